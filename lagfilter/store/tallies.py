"""Totals over ended jobs. Kept in the database, they cover all workers and survive restarts."""

from typing import NamedTuple

from sqlalchemy import Connection, Executable, select

from lagfilter.store.database import Database, upsert
from lagfilter.store.tables import tallies

BOUNDS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0, float("inf"))

_ADDING: dict[str, Executable] = {}  # by dialect: it takes longer to build than to run


class Tally(NamedTuple):
    status: str
    up_to_seconds: float
    jobs: int
    attempts: int
    run_seconds: float
    wait_seconds: float


def add(connection: Connection, status: str, attempts: int, wait_seconds: float, run_seconds: float) -> None:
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
    with database.read() as connection:
        return [Tally(*row) for row in connection.execute(select(tallies))]
