"""Totals over ended jobs, for the metrics. Being stored, they cover all workers and survive restarts."""

from typing import NamedTuple

from sqlalchemy import Connection, Executable, select

from lagfilter.store.database import Database, upsert
from lagfilter.store.job_tables import tallies

# The upper bounds, in seconds, of the buckets of the job duration histogram.
BOUNDS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0, float("inf"))

_ADDING: dict[str, Executable] = {}  # the statement, cached by dialect: it is slower to build than to run


class Tally(NamedTuple):
    """The totals for jobs with one status whose run time fell in the bucket that ends at `up_to_seconds`."""

    status: str
    up_to_seconds: float
    jobs: int
    attempts: int
    run_seconds: float
    wait_seconds: float


def add(connection: Connection, status: str, attempts: int, wait_seconds: float, run_seconds: float) -> None:
    """Count one ended job, in the transaction that ends it."""
    bound = next(bound for bound in BOUNDS if run_seconds <= bound)
    tally = Tally(status, bound, 1, attempts, max(run_seconds, 0), max(wait_seconds, 0))
    if connection.dialect.name not in _ADDING:
        insert = upsert(connection, tallies)
        sums = {name: tallies.c[name] + insert.excluded[name] for name in Tally._fields[2:]}
        _ADDING[connection.dialect.name] = insert.on_conflict_do_update(
            index_elements=Tally._fields[:2], set_=sums
        )
    connection.execute(_ADDING[connection.dialect.name], tally._asdict())


def read(database: Database) -> list[Tally]:
    """All the totals, one for each status and bucket that has had a job."""
    with database.read() as connection:
        return [Tally(*row) for row in connection.execute(select(tallies))]
