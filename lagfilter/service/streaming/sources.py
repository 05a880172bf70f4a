"""What the feeds read: a job's stored rows and a stream's logged answers, as frames."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lagfilter.formats.json_output import to_json
from lagfilter.service.responses.schemas import JobState
from lagfilter.service.streaming.frames import Availability, Page, Reader, Section, frame
from lagfilter.solver import Columns, Tree
from lagfilter.solver.results import lagged_entries
from lagfilter.store import jobs, progress, results, runs
from lagfilter.store.database import Database
from lagfilter.store.jobs import JobRecord
from lagfilter.store.runs import RunRecord
from lagfilter.store.stream_log import Log

_PAGE_BYTES = 2**16  # of numbers; their text is about four times that


def job_availability(job: JobRecord) -> Availability:
    """A job has an event for each stored row, and an `end` frame once it has ended."""
    return Availability(job.rows_written, _end(job), job) if job.ended else Availability(job.rows_written)


def _end(job: JobRecord) -> bytes:
    return frame("end", JobState.of(job).model_dump_json().encode())


def availability_of_jobs(database: Database, ids: Sequence[str]) -> dict[str, Availability]:
    """The availability of each of these jobs that still exists, by id."""
    return {job.id: job_availability(job) for job in progress.of_jobs(database, ids)}


class JobEvents:
    """Reads the stored rows of a job, or of one `run` of it, as events."""

    def __init__(self, database: Database, owner: str, job: JobRecord, run: RunRecord | None) -> None:
        self._database, self._owner, self._job, self._run = database, owner, job, run

    def reader(self) -> Reader:
        """What a feed needs to send them."""
        section = self._run and Section(self._run.rows, partial(self._end_of_run, self._run.name))
        return Reader(self._owner, self._page, section)

    def _page(self, wanted: range) -> Page:
        """The leading rows of `wanted` that fit a page: how many, and their `estimate` frames."""
        rows = self._run.rows[wanted.start : wanted.stop : wanted.step] if self._run else wanted
        columns = next(results.RowReader(self._database, self._job.id).read(rows))
        row_bytes = sum(column[0].nbytes for column in columns.values())
        count = min(len(columns["times"]), max(1, _PAGE_BYTES // row_bytes))
        labels = self._run_labels(rows[:count]) if self._job.runs and not self._run else [{}] * count
        # The rows that a failed run did not reach are stored as NaN.
        numbers = columns["truth" if "truth" in columns else "covariance"][:count]
        unreached = np.isnan(numbers.reshape(count, -1)).all(axis=1)
        return len(labels), b"".join(
            frame("estimate", to_json(label | self._row(columns, k)), wanted[k])
            for k, label in enumerate(labels)
            if not unreached[k]
        )

    def _run_labels(self, rows: range) -> list[Tree]:
        """The field `run` of the leading rows, as far as one query tells."""
        if not (found := runs.from_row(self._database, self._job.id, rows.start)):
            raise results.Gone(self._job.id)
        stops = [run.stop for run in found]
        return [{"run": found[bisect_right(stops, row)].name} for row in rows if row < stops[-1]]

    def _end_of_run(self, name: str) -> bytes:
        """The closing frame of a job that had this run alone."""
        job = jobs.find(self._database, self._owner, self._job.id)
        if job is None or (run := runs.find(self._database, job.id, name)) is None:
            raise results.Gone(self._job.id)
        alone = replace(job, rows=len(run.rows), runs=0)
        return _end(alone if run.error is None else replace(alone, status="failed", error=run.error))

    @cached_property
    def _lags(self) -> list[float]:
        """From the request, because a running job has no summary yet."""
        return list(results.read_common_request(self._database, self._job.id)["output"]["lags"])

    def _row(self, columns: Columns, k: int) -> Tree:
        values = {name: column[k] for name, column in columns.items()}
        row: Tree = {"time": values["times"]}
        row |= {name: values[name] for name in ("mean", "covariance", "truth") if name in values}
        if "lagged_covariance" in values:
            row["lagged"] = lagged_entries(values, self._lags)
        return row


def availability_of_streams(database: Database, ids: Sequence[str]) -> dict[str, Availability]:
    """The availability of each of these streams that still exists, by id."""
    return {
        stream_id: Availability(last + 1) for stream_id, last in progress.of_streams(database, ids).items()
    }


def stream_page(log: Log, wanted: range) -> Page:
    """The leading log entries of `wanted` that fit a page: how many, and their `estimate` frames."""
    answers = log.answers(wanted)
    return len(answers), b"".join(frame("estimate", answer, wanted[k]) for k, answer in enumerate(answers))
