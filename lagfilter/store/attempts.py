"""A worker's writes to the job that it has claimed.

Each claim starts a numbered attempt. A write succeeds only while the job is still running under that number,
and otherwise raises Superseded. Every write is safe to repeat.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray
from sqlalchemy import Connection, Update, bindparam, case

from lagfilter.store import codec, results, runs
from lagfilter.store.database import Database, Now, announce, upsert
from lagfilter.store.job_tables import chunks, jobs
from lagfilter.store.jobs import end, ending

StoredChunk = tuple[int, dict[str, NDArray[Any]]]
"""The first row's number, and the columns."""
RunEnd = tuple[dict[str, Any], list[dict[str, Any]]] | str
"""A run's summary and grids, or why it failed."""
_CURRENT = (
    (jobs.c.id == bindparam("job")) & (jobs.c.attempts == bindparam("attempt")) & (jobs.c.status == "running")
)
_RENEW = jobs.update().where(_CURRENT).values(lease_until=Now() + bindparam("lease"))
_NOTE_ROWS = _RENEW.values(rows_written=bindparam("stop"))
_NOTE_PROGRESS = _RENEW.values(
    progress=case((jobs.c.progress < bindparam("done"), bindparam("done")), else_=jobs.c.progress)
)
_HAND_BACK = jobs.update().where(_CURRENT).values(status="queued", lease_until=None)
_SUCCEED = ending(_CURRENT, "succeeded", progress=1.0, rows=jobs.c.rows_written)
_FAIL = ending(_CURRENT, "failed", error=bindparam("reason"))


class Superseded(Exception):
    """The job is no longer this attempt's: it has ended, was deleted, or went to another worker."""


@dataclass(frozen=True)
class Attempt:
    """One worker's claim on one job."""

    database: Database
    lease_seconds: float
    job_id: str
    number: int
    rows_kept: int  # written by earlier attempts

    def renew(self, progress: float) -> None:
        """Extend the lease, and store the progress unless the stored one is higher."""
        with self.database.write() as connection:
            self._update(connection, _NOTE_PROGRESS, done=progress)

    def append(self, start: int, columns: dict[str, NDArray[Any]]) -> None:
        """Store a chunk of output rows, the first of which is row number `start`."""
        with self.database.write(_bytes_of(columns)) as connection:
            self._append(connection, start, columns)

    def succeed(
        self,
        summary: dict[str, Any],
        grids: list[dict[str, Any]],
        last: StoredChunk | None = None,
        run_ends: Mapping[str, RunEnd] | None = None,
    ) -> None:
        """Store the summary and grids, and end the job as succeeded.

        `last` is the final chunk of rows. Storing it here lets a small job finish in one transaction.
        """
        # Thousands of runs take a second to encode, which is better spent before the database is locked.
        documents, failures = list(results.outcome_documents(summary, grids)), {}
        for name, run_end in (run_ends or {}).items():
            if isinstance(run_end, str):
                failures[name] = run_end
            else:
                documents += results.outcome_documents(*run_end, name)
        # A long outcome takes many transactions, so that other writes can go between them. Nobody reads it
        # until the job has succeeded.
        batches = results.in_batches(self.job_id, documents)
        batch, is_first = next(batches), True
        for following in batches:
            with self.database.write(_size(batch)) as connection:
                self._update(connection)
                self._put(connection, batch, is_first)
            batch, is_first = following, False
        with self.database.write(_size(batch) + (0 if last is None else _bytes_of(last[1]))) as connection:
            # The first update locks this job's row before the long write. `end` comes last, because it
            # locks the tallies, which all workers share.
            if last is None:
                self._update(connection)
            else:
                self._append(connection, *last)
            self._put(connection, batch, is_first)
            if failures:
                runs.fail(connection, self.job_id, failures)
            end(connection, _SUCCEED, job=self.job_id, attempt=self.number)

    def fail(self, reason: str) -> None:
        """End the job as failed. `reason` is shown to its owner."""
        with self.database.write() as connection:
            if not end(
                connection, _FAIL, job=self.job_id, attempt=self.number, reason=codec.storable(reason)
            ):
                raise Superseded

    def hand_back(self) -> None:
        """Put the job back in the queue, without counting this attempt towards the limit."""
        with self.database.write() as connection:
            self._update(connection, _HAND_BACK)

    def _append(self, connection: Connection, start: int, columns: dict[str, NDArray[Any]]) -> None:
        stop = start + len(columns["times"])
        chunk = {"job_id": self.job_id, "start": start, "stop": stop, "data": codec.encode(columns)}
        self._update(connection, _NOTE_ROWS, stop=stop)
        connection.execute(upsert(connection, chunks).on_conflict_do_nothing(), chunk)
        announce(connection, self.job_id)

    def _put(self, connection: Connection, batch: results.Parts, is_first: bool) -> None:
        if is_first:
            results.remove_outcome(connection, self.job_id)
        results.put_parts(connection, batch)

    def _update(self, connection: Connection, statement: Update = _RENEW, **parameters: Any) -> None:
        own = {"job": self.job_id, "attempt": self.number}
        if statement is not _HAND_BACK:
            own["lease"] = self.lease_seconds
        if not connection.execute(statement, own | parameters).rowcount:
            raise Superseded


def _size(batch: results.Parts) -> int:
    return sum(len(part["data"]) for part in batch)


def _bytes_of(columns: dict[str, NDArray[Any]]) -> int:
    return sum(column.nbytes for column in columns.values())
