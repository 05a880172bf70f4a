"""Live streams, their logs and their checkpoints."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "streams",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("owner", sa.Text),
        sa.Column("description", sa.LargeBinary, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.UniqueConstraint("owner", "idempotency_key"),
    )
    op.create_index("ix_streams_owner_created_at", "streams", ["owner", "created_at"])
    op.create_table(
        "stream_log",
        sa.Column("stream_id", sa.Text, sa.ForeignKey("streams.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("sequence", sa.BigInteger, primary_key=True),
        sa.Column("accepted_at", sa.Double, nullable=False),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("answer", sa.LargeBinary, nullable=False),
        sa.Column("request", sa.LargeBinary, nullable=False),
        sa.UniqueConstraint("stream_id", "idempotency_key"),
    )
    op.create_table(
        "stream_checkpoints",
        sa.Column("stream_id", sa.Text, sa.ForeignKey("streams.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("sequence", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    if op.get_context().dialect.name == "postgresql":
        op.execute("ALTER TABLE stream_checkpoints ALTER COLUMN data SET STORAGE EXTERNAL")
