"""The tables of live streams. A stream's state is its checkpoint, if it has one, and the log after that."""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    ForeignKey,
    Index,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
)

from lagfilter.store.job_tables import metadata

streams = Table(
    "streams",
    metadata,
    Column("id", Text, primary_key=True),
    # Null once the stream is deleted, while its log is being cleared away.
    Column("owner", Text),
    # An encoded tree of the stream's fixed fields, such as its states, time unit and step.
    Column("description", LargeBinary, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("idempotency_key", Text),
    Column("fingerprint", Text, nullable=False),
    # The number of the oldest update still in the log. Above 1, the stream depends on its checkpoint.
    Column("first_sequence", BigInteger, nullable=False, server_default="1"),
    UniqueConstraint("owner", "idempotency_key"),
    Index(None, "owner", "created_at"),
)

# Entry 0 is the request that opened the stream, and each later one an accepted update.
# If two processes append the same sequence number at once, the primary key refuses the second.
stream_log = Table(
    "stream_log",
    metadata,
    Column("stream_id", Text, ForeignKey("streams.id", ondelete="CASCADE"), primary_key=True),
    Column("sequence", BigInteger, primary_key=True),
    Column("accepted_at", Double, nullable=False),
    Column("idempotency_key", Text),
    # The estimate as the JSON that was sent, for repeated requests and for events.
    Column("answer", LargeBinary, nullable=False),
    Column("request", LargeBinary, nullable=False),
    UniqueConstraint("stream_id", "idempotency_key"),
)

stream_checkpoints = Table(
    "stream_checkpoints",
    metadata,
    Column("stream_id", Text, ForeignKey("streams.id", ondelete="CASCADE"), primary_key=True),
    Column("sequence", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
)
