"""Run by Alembic, inside the transaction that `lagfilter.store.schema.migrate` opened."""

from alembic import context

from lagfilter.store import job_tables, stream_tables  # noqa: F401  (each adds its tables to the metadata)

context.configure(**context.config.attributes, target_metadata=job_tables.metadata)
context.run_migrations()
