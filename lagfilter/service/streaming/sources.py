"""What the feeds read: a job's stored rows and a stream's logged answers, as frames."""

from collections.abc import Sequence
from functools import cached_property

from lagfilter.formats.json_output import to_json
from lagfilter.service.responses.schemas import JobState
from lagfilter.service.streaming.frames import Availability, Page, frame
from lagfilter.solver import Columns, Tree
from lagfilter.solver.results import lagged_entries
from lagfilter.store import progress, results
from lagfilter.store.database import Database
from lagfilter.store.jobs import JobRecord
from lagfilter.store.stream_log import Log

_PAGE_BYTES = 2**16  # of numbers; their text is about four times that


def job_availability(job: JobRecord) -> Availability:
    """A job has an event for each stored row, and an `end` frame once it has ended."""
    end = frame("end", JobState.of(job).model_dump_json().encode()) if job.ended else None
    return Availability(job.rows_written, end)


def availability_of_jobs(database: Database, ids: Sequence[str]) -> dict[str, Availability]:
    """The availability of each of these jobs that still exists, by id."""
    return {job.id: job_availability(job) for job in progress.of_jobs(database, ids)}


class JobRows:
    """Reads one job's stored rows as events."""

    def __init__(self, database: Database, job_id: str) -> None:
        self._database = database
        self._job_id = job_id

    def page(self, wanted: range) -> Page:
        """The leading rows of `wanted` that fit a page: how many, and their `estimate` frames."""
        _, columns = next(
            results.read_rows(self._database, self._job_id, wanted.start, wanted.stop, wanted.step)
        )
        row_bytes = sum(column[0].nbytes for column in columns.values())
        count = min(len(columns["times"]), max(1, _PAGE_BYTES // row_bytes))
        return count, b"".join(
            frame("estimate", to_json(self._row(columns, k)), wanted[k]) for k in range(count)
        )

    @cached_property
    def _lags(self) -> list[float]:
        """From the request, because a running job has no summary yet."""
        return list(results.read_request(self._database, self._job_id)["output"]["lags"])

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
