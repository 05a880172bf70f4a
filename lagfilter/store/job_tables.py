"""The tables of the job system. Times are seconds since 1970 by the database's clock."""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("task", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("error", Text),
    Column("rows", BigInteger, nullable=False),
    Column("rows_written", BigInteger, nullable=False),
    # Goes up by one at each claim. A worker may write only while this equals its attempt's number.
    Column("attempts", Integer, nullable=False),
    # Attempts whose lease ran out. One handed back at shutdown does not count against the job.
    Column("losses", Integer, nullable=False),
    Column("lease_until", Double),
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("idempotency_key", Text),
    Column("fingerprint", Text),
    UniqueConstraint("owner", "idempotency_key"),
    Index(None, "owner", "created_at"),
    Index(None, "status", "created_at"),
    Index(None, "finished_at"),
)

# A job's request, summary and grids: each one encoded tree, cut into parts of bounded size.
documents = Table(
    "documents",
    metadata,
    Column("job_id", Text, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("name", Text, primary_key=True),
    Column("part", Integer, primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

# Output rows from `start` up to `stop`, as an encoded tree of columns.
chunks = Table(
    "chunks",
    metadata,
    Column("job_id", Text, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("stop", BigInteger, primary_key=True),
    Column("start", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

workers = Table(
    "workers",
    metadata,
    Column("name", Text, primary_key=True),
    Column("seen_at", Double, nullable=False),
)

# Running totals over ended jobs, by how they ended and how long they ran. They outlive the jobs.
tallies = Table(
    "tallies",
    metadata,
    Column("status", Text, primary_key=True),
    Column("up_to_seconds", Double, primary_key=True),
    Column("jobs", BigInteger, nullable=False),
    Column("attempts", BigInteger, nullable=False),
    Column("run_seconds", Double, nullable=False),
    Column("wait_seconds", Double, nullable=False),
)
