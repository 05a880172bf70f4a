"""Jobs and streams run in this process, without a service. Requests may hold numpy and pandas values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter import solver
from lagfilter.solver import InvalidProblem, SolveFailed
from lagfilter.solver.results import lagged_entries, without_lagged
from lagfilter.solver.spec.python_values import read_request, read_value

__all__ = ["InvalidProblem", "Result", "SolveFailed", "Stream", "run"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """A job's result, with the fields it has over HTTP. What the task does not give is None or empty."""

    task: str
    states: list[str]
    times: NDArray[Any]
    mean: NDArray[np.float64] | None = None
    covariance: NDArray[np.float64] | None = None
    lagged: list[dict[str, Any]]
    grids: list[dict[str, Any]]
    log_likelihood: float | None
    sensors: dict[str, dict[str, Any]]
    approximation: str | None = None
    step: float | None
    error_estimate: float
    warnings: list[str]
    fit: dict[str, Any] | None = None
    truth: NDArray[np.float64] | None = None
    observations: dict[str, dict[str, Any]] | None = None

    def __repr__(self) -> str:
        return (
            f"<Result of {self.task}: {len(self.times)} times, states {self.states}, "
            f"{len(self.warnings)} warnings>"
        )


def run(job: Mapping[str, Any], *, progress: Callable[[float], object] | None = None) -> Result:
    """Run a job. `progress` is called with the fraction done; raising from it stops the run.

    Raises InvalidProblem, whose `errors` each have a `pointer` and a `detail`, or SolveFailed.
    """
    prepared = solver.prepare(solver.parse_job(read_request(job)))
    sink = _ArraySink(prepared.rows, progress)
    summary = solver.solve(prepared, sink)
    fields = {**summary.fields, **without_lagged(sink.columns)}
    lagged = lagged_entries(sink.columns, fields.pop("lags"))
    return Result(**fields, lagged=lagged, grids=summary.grids)


class _ArraySink:
    """Writes rows straight into the result's arrays, so that they are never held twice."""

    def __init__(self, rows: int, progress: Callable[[float], object] | None) -> None:
        self.columns: solver.Columns = {}
        self._rows, self._progress = rows, progress

    def rows(self, start: int, columns: solver.Columns) -> None:
        for name, part in columns.items():
            if name not in self.columns:
                self.columns[name] = np.empty((self._rows, *part.shape[1:]), part.dtype)
            self.columns[name][start : start + len(part)] = part

    def progress(self, fraction: float) -> None:
        if self._progress is not None:
            self._progress(fraction)


class Stream:
    """A live stream. It takes the body of `POST /v1/streams`, and keeps nothing on disk."""

    def __init__(self, request: Mapping[str, Any]) -> None:
        self._live = solver.LiveFilter.open(solver.parse_stream(read_request(request)))
        self._unit = self._live.request.model.time_unit

    def update(self, update: Mapping[str, Any]) -> dict[str, Any]:
        """Apply `observations`, `inputs` and `time`, all or none, and return the new estimate."""
        self._live = self._live.apply(solver.parse_update(read_value(update, self._unit)))
        return self.estimate()

    def estimate(self, at: Any = None) -> dict[str, Any]:
        """The estimate for the clock, or a forecast for the time `at`."""
        if at is None:
            return self._live.estimate
        return self._live.forecast(read_value(at, self._unit, ("at",)))
