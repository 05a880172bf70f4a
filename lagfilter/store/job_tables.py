"""The tables of the job system. Times are seconds since 1970 by the database's clock."""

from sqlalchemy import (
    JSON,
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
    Column("runs", Integer, nullable=False, server_default="0"),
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
    Column("description", Text),
    Column("files", JSON, nullable=False, server_default="[]"),
    # Both of those in one case, to search in. SQLite's own lower() knows only ASCII.
    Column("keywords", Text, nullable=False, server_default=""),
    # The URL that gets the job's record when it ends, and whether it has. Both are null without one.
    Column("webhook", Text),
    Column("webhook_status", Text),
    UniqueConstraint("owner", "idempotency_key"),
    Index(None, "owner", "created_at"),
    Index(None, "status", "created_at"),
    Index(None, "status", "owner", "created_at"),
    Index(None, "finished_at"),
)

# A higher number means that the owner had a job started more recently.
# It outlives the jobs, so deleting them gains no turn.
turns = Table(
    "turns",
    metadata,
    Column("owner", Text, primary_key=True),
    Column("number", BigInteger, nullable=False),
)

# Webhooks still to be delivered. Each holds all that it needs, since its job may be deleted first.
deliveries = Table(
    "deliveries",
    metadata,
    Column("job_id", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("url", Text, nullable=False),
    # The job's row as it ended, as an encoded tree.
    Column("record", LargeBinary, nullable=False),
    Column("tries", Integer, nullable=False),
    # When to try next. While a try is under way, it is when to take that try for lost.
    Column("due_at", Double, nullable=False),
    Index(None, "due_at"),
)

# Tokens that stand in for a key in the URL of one job's or stream's events.
links = Table(
    "links",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("topic", Text, nullable=False),
    Column("expires_at", Double, nullable=False),
    Index(None, "expires_at"),
)

# A run has its job's output rows from `start` up to `stop`. Its `error` is set when the job succeeds.
runs = Table(
    "runs",
    metadata,
    Column("job_id", Text, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("name", Text, primary_key=True),
    Column("start", BigInteger, nullable=False),
    Column("stop", BigInteger, nullable=False),
    Column("error", Text),
    Index(None, "job_id", "stop"),
)

# A job's request, and its and its runs' summaries and grids: each one encoded tree, in parts of bounded size.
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
