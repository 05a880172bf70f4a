"""The service's answers as numpy arrays: T times, n states, L lags, m channels."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._values import Floats, Time, floats, time, times

if TYPE_CHECKING:
    import pandas


class _Moments:
    covariance: Floats

    @property
    def std(self) -> Floats:
        """Standard deviations, shaped like `mean`."""
        return np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=-2, axis2=-1), 0.0))


@dataclass(frozen=True, eq=False)
class Lagged(_Moments):
    """The state `lag` earlier, given the same rows. Shaped like the estimate or result that holds it."""

    lag: float
    mean: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Estimate(_Moments):
    """The state at one time: `mean` [n] and `covariance` [n, n].

    `sequence` is a job's row number, or the number of updates that a stream has accepted. `time` is
    None until a stream whose clock starts at its first row has had one. `dropped` and `rejected` list,
    by sensor, the rows of a stream's last update that were stale or outside the gate. What a task does
    not compute is empty: the mean of a `covariance` job, and all but `truth` of a `simulate` job.
    """

    sequence: int
    time: Time | None
    mean: Floats
    covariance: Floats
    lagged: list[Lagged] = field(repr=False)
    truth: Floats = field(repr=False)
    dropped: dict[str, list[int]] = field(repr=False)
    rejected: dict[str, list[int]] = field(repr=False)
    warnings: list[str] = field(repr=False)
    approximation: str | None = field(default=None, repr=False)  # "extended" from a nonlinear stream
    run: str | None = field(default=None, repr=False)  # in the events of all of a job's runs


@dataclass(frozen=True, eq=False)
class Grid:
    """The joint estimate of the recent past: `mean` [L, n], `covariance` [L, L, n, n], gains [L, n, m]."""

    time: Time
    lags: Floats
    mean: Floats
    covariance: Floats
    gain: dict[str, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Result(_Moments):
    """A job's result: `times` [T], `mean` [T, n] and `covariance` [T, n, n].

    A simulation has `truth` [T, n] and `observations` instead. Arrays that a task does not compute are
    empty. `approximation` is "extended" if the model is nonlinear, and None if it is linear.

    `runs` has the result of each run that succeeded, and `failed_runs` the reason for each other. The job's
    own rows are then those of all the `runs`, one run after another.
    """

    times: NDArray[Any]
    states: list[str]
    mean: Floats
    covariance: Floats
    lagged: list[Lagged]
    log_likelihood: float | None
    sensors: dict[str, dict[str, Any]]
    step: float | None
    error_estimate: float | None
    warnings: list[str]
    fit: dict[str, Any] | None
    truth: Floats
    observations: dict[str, Any] | None
    approximation: str | None = None
    identified: dict[str, Any] | None = None
    inputs: dict[str, dict[str, Any]] | None = None
    seed: int | None = None
    runs: dict[str, "Result"] = field(default_factory=dict)
    failed_runs: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        runs = f", {len(self.runs)} runs" * bool(self.runs)
        runs += f" and {len(self.failed_runs)} that failed" * bool(self.failed_runs)
        return f"<Result: {len(self.times)} times, states {self.states}{runs}, {len(self.warnings)} warnings>"

    def to_pandas(self, lag: float | None = None) -> "pandas.DataFrame":
        """A row for each time, with each state's mean and `<state>_std`: now, or at one of the job's lags.

        With runs, the index has the levels `run` and `time`.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("Data frames need pandas: pip install pandas") from None

        tracks: dict[float | None, Result | Lagged] = {part.lag: part for part in self.lagged}
        if lag is not None and lag not in tracks:
            raise ValueError(f"Expected one of the job's output lags, {list(tracks)}; got {lag}.")
        track = tracks.get(lag, self)
        blocks = [(self.truth, ""), (track.mean, ""), (track.std, "_std")]
        index = pandas.Index(self.times, name="time")
        if self.times.dtype.kind == "M":
            index = index.tz_localize("UTC")
        if self.runs:
            runs = pandas.Index(list(self.runs), name="run").repeat(
                [len(run.times) for run in self.runs.values()]
            )
            index = pandas.MultiIndex.from_arrays([runs, index])
        blocks = [(block, suffix) for block, suffix in blocks if block.size]
        names = [state + suffix for _, suffix in blocks for state in self.states]
        values = np.hstack([block for block, _ in blocks]) if blocks else None
        return pandas.DataFrame(values, index=index, columns=names)


def _moments(body: dict[str, Any]) -> dict[str, Any]:
    return {"mean": floats(body.get("mean") or []), "covariance": floats(body.get("covariance") or [[]])}


def _lagged(body: dict[str, Any]) -> list[Lagged]:
    return [Lagged(lag=part["lag"], **_moments(part)) for part in body.get("lagged", [])]


def read_estimate(body: dict[str, Any], sequence: int | None = None) -> Estimate:
    """An estimate from its JSON. A job's event has no `sequence` field, so its row number is passed in."""
    return Estimate(
        sequence=body["sequence"] if sequence is None else sequence,
        time=None if body["time"] is None else time(body["time"]),
        **_moments(body),
        lagged=_lagged(body),
        truth=floats(body.get("truth", [])),
        dropped=body.get("dropped", {}),
        rejected=body.get("rejected", {}),
        approximation=body.get("approximation"),
        warnings=body.get("warnings", []),
        run=body.get("run"),
    )


def read_grid(body: dict[str, Any]) -> Grid:
    """A grid from its JSON."""
    gain = {sensor: floats(values) for sensor, values in body["gain"].items()}
    return Grid(time=time(body["time"]), lags=floats(body["lags"]), **_moments(body), gain=gain)


def _read_sensor(body: dict[str, Any]) -> dict[str, Any]:
    readers = {"times": times, "values": floats, "innovations": floats, "variances": floats}
    if body.get("free_run"):
        body = body | {"free_run": _read_sensor(body["free_run"])}
    return body | {name: read(body[name]) for name, read in readers.items() if body.get(name) is not None}


def read_result(body: dict[str, Any]) -> Result:
    """A result from its JSON."""
    return Result(
        times=times(body["times"]),
        states=body["states"],
        **_moments(body),
        lagged=_lagged(body),
        log_likelihood=body.get("log_likelihood"),
        sensors={name: _read_sensor(sensor) for name, sensor in (body.get("sensors") or {}).items()},
        step=body.get("step"),
        error_estimate=body.get("error_estimate"),
        warnings=body.get("warnings", []),
        fit=body.get("fit"),
        truth=floats(body.get("truth") or []),
        observations=body.get("observations"),
        seed=body.get("seed"),
        identified=body.get("identified"),
        inputs=body.get("inputs") and {name: _read_sensor(rows) for name, rows in body["inputs"].items()},
        approximation=body.get("approximation"),
    )
