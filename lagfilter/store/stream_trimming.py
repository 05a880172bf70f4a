"""Removing the oldest updates from streams' logs.

Entry 0 stays, since it holds the model. So does the entry of the checkpoint, and everything after it.
"""

from itertools import takewhile

from sqlalchemy import select

from lagfilter.store.database import Database, Now, lock
from lagfilter.store.stream_tables import stream_checkpoints, stream_log, streams
from lagfilter.store.streams import CLEARED_AT_ONCE, LAST_SEQUENCE


def with_old_updates(database: Database, seconds: float) -> list[tuple[str, str]]:
    """The owner and id of each stream with an update more than `seconds` old, other than its latest."""
    oldest = stream_log.alias("oldest")
    query = (
        select(streams.c.owner, streams.c.id)
        .join(oldest, (oldest.c.stream_id == streams.c.id) & (oldest.c.sequence == streams.c.first_sequence))
        .where(streams.c.owner.is_not(None), oldest.c.accepted_at < Now() - seconds)
        .where(streams.c.first_sequence < LAST_SEQUENCE)
    )
    with database.read() as connection:
        return [(owner, stream_id) for owner, stream_id in connection.execute(query)]


def trim(database: Database, stream_id: str, seconds: float) -> bool:
    """Remove a batch of the updates more than `seconds` old. Returns whether more may be left."""
    entry = stream_log.c
    saved = select(stream_checkpoints.c.sequence).where(stream_checkpoints.c.stream_id == stream_id)
    covered = (
        select(entry.sequence, (entry.accepted_at < Now() - seconds).label("old"))
        .where(entry.stream_id == stream_id, entry.sequence > 0, entry.sequence < saved.scalar_subquery())
        .order_by(entry.sequence)
        .limit(CLEARED_AT_ONCE)
    )
    with database.write() as connection:
        lock(connection, f"stream {stream_id}")
        old = [row.sequence for row in takewhile(lambda row: row.old, connection.execute(covered).all())]
        if old:
            batch = entry.sequence.between(old[0], old[-1])
            connection.execute(stream_log.delete().where(entry.stream_id == stream_id, batch))
            connection.execute(
                streams.update().where(streams.c.id == stream_id).values(first_sequence=old[-1] + 1)
            )
    return len(old) == CLEARED_AT_ONCE
