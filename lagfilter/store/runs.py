"""A job's runs: which rows are each one's, known from submission on, and why any failed."""

from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select

from lagfilter.store.codec import storable
from lagfilter.store.database import Database
from lagfilter.store.job_tables import runs

_NEIGHBOURS = 200
_OF_JOB = select(runs.c.name, runs.c.start, runs.c.stop, runs.c.error).where(
    runs.c.job_id == bindparam("job")
)
_FIND = _OF_JOB.where(runs.c.name == bindparam("run"))
_FROM_ROW = _OF_JOB.where(runs.c.stop > bindparam("row")).order_by(runs.c.stop).limit(_NEIGHBOURS)
_FAIL = (
    runs.update()
    .where(runs.c.job_id == bindparam("job"), runs.c.name == bindparam("run"))
    .values(error=bindparam("reason"))
)


class RunRecord(NamedTuple):
    """A run has its job's rows from `start` up to `stop`. Any `error` is known once the job has succeeded."""

    name: str
    start: int
    stop: int
    error: str | None

    @property
    def rows(self) -> range:
        """Its rows' numbers in the job."""
        return range(self.start, self.stop)


def add(connection: Connection, job_id: str, run_rows: Mapping[str, range]) -> None:
    """Store a new job's runs."""
    values = [
        {"job_id": job_id, "name": name, "start": rows.start, "stop": rows.stop}
        for name, rows in run_rows.items()
    ]
    connection.execute(runs.insert(), values)


def fail(connection: Connection, job_id: str, reasons: Mapping[str, str]) -> None:
    """Store why these runs failed."""
    values = [{"job": job_id, "run": name, "reason": storable(text)} for name, text in reasons.items()]
    connection.execute(_FAIL, values)


def find(database: Database, job_id: str, name: str) -> RunRecord | None:
    """The job's run of this name, or None."""
    if storable(name) != name:
        return None
    with database.read() as connection:
        row = connection.execute(_FIND, {"job": job_id, "run": name}).first()
    return RunRecord(*row) if row else None


def from_row(database: Database, job_id: str, row: int) -> list[RunRecord]:
    """The run that has this row of the job, and some of those after it."""
    with database.read() as connection:
        return [RunRecord(*each) for each in connection.execute(_FROM_ROW, {"job": job_id, "row": row})]


def names_near(database: Database, job_id: str, name: str) -> list[str]:
    """The names that sort closest to this one, in the job's order. They are what a typing error may mean."""
    name = storable(name)
    sides = (
        _OF_JOB.where(runs.c.name < name).order_by(runs.c.name.desc()),
        _OF_JOB.where(runs.c.name >= name).order_by(runs.c.name),
    )
    with database.read() as connection:
        near = [row for side in sides for row in connection.execute(side.limit(_NEIGHBOURS), {"job": job_id})]
    return [row.name for row in sorted(near, key=lambda row: row.start)]
