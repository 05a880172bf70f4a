"""One attempt at one job: read the request, solve it, store the rows as they come, end the job."""

import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from lagfilter import logs
from lagfilter.formats.runs import failed_runs
from lagfilter.settings import Settings
from lagfilter.solver import Columns, InvalidProblem, SolveFailed, Summary, parse_job, prepare, solve
from lagfilter.store import results
from lagfilter.store.attempts import Attempt, RunEnd, StoredChunk, Superseded
from lagfilter.store.codec import UnknownFormat
from lagfilter.store.database import Unavailable
from lagfilter.worker.lease import Lease

log = logging.getLogger(__name__)
Answer = TypeVar("Answer")
# Rows are written once this many bytes are waiting, or this long after the last write. Each write is a
# transaction, so fewer are quicker; but subscribers see a row only once it is written.
_CHUNK_BYTES = 2**20
_CHUNK_SECONDS = 0.025


def run(attempt: Attempt, settings: Settings, stopping: Callable[[], bool]) -> None:
    """Run a claimed job until it ends or is taken away. `stopping` is true once the worker shuts down."""
    began = time.monotonic()
    with logs.tagged(job_id=attempt.job_id, attempt=attempt.number):
        log.info("job started")
        try:
            with Lease(attempt, settings.max_job_seconds, stopping) as lease:
                outcome = _solve_and_end(attempt, lease, settings)
        except (Superseded, results.Gone):
            outcome = "job stopped"
        except Unavailable as error:
            log.error("job abandoned until its lease runs out", extra={"reason": str(error)})
            return
        except SystemExit:  # SIGTERM, sent to this process and not only to its parent
            with contextlib.suppress(Superseded, Unavailable):
                attempt.hand_back()
            raise
        log.info(outcome, extra={"seconds": round(time.monotonic() - began, 4)})


def _solve_and_end(attempt: Attempt, lease: Lease, settings: Settings) -> str:
    sink = _ChunkSink(attempt, lease)
    try:
        document = sink.with_retries(results.read_request, attempt.database, attempt.job_id)
        warnings = document.pop("warnings", [])  # from reading the job's tables
        summary = solve(prepare(parse_job(document), settings.limits, warnings), sink)
        sink.finish(summary)
    except (Superseded, results.Gone, Unavailable):
        raise
    except (SolveFailed, InvalidProblem, UnknownFormat) as error:
        reason = str(error)
    except MemoryError:
        reason = "The worker ran out of memory. Make the job smaller or give the worker more."
    except Exception:
        log.exception("unexpected error")
        reason = "A fault in lagfilter. The worker's log has the cause, under this job's id."
    else:
        return "job succeeded"
    sink.with_retries(attempt.fail, reason)
    return "job failed"


class _ChunkSink:
    """Receives the solver's rows, gathers them briefly, and stores them in chunks of bounded size."""

    def __init__(self, attempt: Attempt, lease: Lease) -> None:
        self._attempt = attempt
        self._lease = lease
        self._written = attempt.rows_kept
        self._waiting: list[Columns] = []
        self._waiting_bytes = 0
        self._due = time.monotonic() + _CHUNK_SECONDS

    def rows(self, start: int, columns: Columns) -> None:
        # Rows are the same on every run, so those that an earlier attempt stored stay as they are.
        skip = max(self._attempt.rows_kept - start, 0)
        if skip < len(columns["times"]):
            self._waiting.append({name: column[skip:].copy() for name, column in columns.items()})
            self._waiting_bytes += sum(column.nbytes for column in self._waiting[-1].values())
        self._write_if_due()

    def progress(self, fraction: float) -> None:
        self._lease.progress = min(float(fraction), 0.999)
        self._write_if_due()

    def finish(self, summary: Summary) -> None:
        chunks = self._take()
        for chunk in chunks[:-1]:
            self.with_retries(self._attempt.append, *chunk)
        ends: dict[str, RunEnd] = dict(failed_runs(summary.fields))
        for name, make in summary.runs.items():
            run = make()
            ends[name] = run.fields, run.grids
        last = chunks[-1] if chunks else None
        self.with_retries(self._attempt.succeed, summary.fields, summary.grids, last, ends)

    def _take(self) -> list[StoredChunk]:
        if not self._waiting:
            return []
        columns = {name: np.concatenate([part[name] for part in self._waiting]) for name in self._waiting[0]}
        count = len(columns["times"])
        size = max(1, count * 2 * _CHUNK_BYTES // self._waiting_bytes)
        chunks = [
            (self._written + first, {name: column[first : first + size] for name, column in columns.items()})
            for first in range(0, count, size)
        ]
        self._written += count
        self._waiting, self._waiting_bytes = [], 0
        return chunks

    def with_retries(self, action: Callable[..., Answer], *arguments: Any) -> Answer:
        """Call `action`. Retry for up to one lease if the database is down, so a restart loses no work."""
        deadline = time.monotonic() + self._attempt.lease_seconds
        while True:
            try:
                return action(*arguments)
            except Unavailable:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.2)
                self._lease.check()

    def _write_if_due(self) -> None:
        self._lease.check()
        if self._waiting and (self._waiting_bytes >= _CHUNK_BYTES or time.monotonic() >= self._due):
            for chunk in self._take():
                self.with_retries(self._attempt.append, *chunk)
            self._due = time.monotonic() + _CHUNK_SECONDS
