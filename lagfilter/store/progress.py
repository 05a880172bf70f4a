"""How far many jobs or streams have come, in one query. Those that have been deleted are left out."""

from collections.abc import Sequence

from sqlalchemy import bindparam, select

from lagfilter.store.database import Database
from lagfilter.store.jobs import COLUMNS, JobRecord
from lagfilter.store.stream_tables import streams
from lagfilter.store.streams import LAST_SEQUENCE
from lagfilter.store.tables import jobs

_IDS = bindparam("ids", expanding=True, type_=jobs.c.id.type)
_JOBS = select(*COLUMNS).where(jobs.c.id.in_(_IDS))
_STREAMS = select(streams.c.id, LAST_SEQUENCE).where(streams.c.id.in_(_IDS), streams.c.owner.is_not(None))


def of_jobs(database: Database, ids: Sequence[str]) -> list[JobRecord]:
    with database.read() as connection:
        return [JobRecord(*row) for row in connection.execute(_JOBS, {"ids": ids})]


def of_streams(database: Database, ids: Sequence[str]) -> dict[str, int]:
    """The number of each one's last entry."""
    with database.read() as connection:
        return {row[0]: row[1] for row in connection.execute(_STREAMS, {"ids": ids})}
