"""The progress of many jobs or streams in one query, for the event feeds. Deleted ones are left out."""

from collections.abc import Sequence

from sqlalchemy import bindparam, select

from lagfilter.store.database import Database
from lagfilter.store.job_tables import jobs
from lagfilter.store.jobs import COLUMNS, JobRecord
from lagfilter.store.stream_tables import streams
from lagfilter.store.streams import LAST_SEQUENCE

_IDS = bindparam("ids", expanding=True, type_=jobs.c.id.type)
_JOBS = select(*COLUMNS).where(jobs.c.id.in_(_IDS))
_STREAMS = select(streams.c.id, LAST_SEQUENCE).where(streams.c.id.in_(_IDS), streams.c.owner.is_not(None))


def of_jobs(database: Database, ids: Sequence[str]) -> list[JobRecord]:
    """The jobs with these ids, whoever owns them."""
    with database.read() as connection:
        return [JobRecord(*row) for row in connection.execute(_JOBS, {"ids": ids})]


def of_streams(database: Database, ids: Sequence[str]) -> dict[str, int]:
    """By stream id, the sequence number of the last entry in its log."""
    with database.read() as connection:
        return {row[0]: row[1] for row in connection.execute(_STREAMS, {"ids": ids})}
