"""A job's result as arrays, a data frame or a picture."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.formats.rows import ResultRows

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """A job's result, with the fields it has over HTTP. What the task does not give is None or empty.

    With `runs`, its rows are those of each run that succeeded, one run after another.
    """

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
    identified: dict[str, Any] | None = None
    inputs: dict[str, dict[str, Any]] | None = None
    truth: NDArray[np.float64] | None = None
    observations: dict[str, dict[str, Any]] | None = None
    seed: int | None = None
    runs: Mapping[str, "Result"] = field(default_factory=dict)
    failed_runs: dict[str, str] = field(default_factory=dict)
    """Why each of them failed."""
    _run_rows: dict[str, range] = field(default_factory=dict)
    _time_unit: str = "s"

    def __repr__(self) -> str:
        what = f"{len(self.times)} times, states {self.states}"
        if self.identified is not None:
            what = self.identified["transfer_function"]
        if self.runs:
            what += f", {len(self.runs)} runs" + f" and {len(self.failed_runs)} that failed" * bool(
                self.failed_runs
            )
        return f"<Result of {self.task}: {what}, {len(self.warnings)} warnings>"

    @property
    def std(self) -> NDArray[np.float64] | None:
        """Standard deviations, shaped like `mean`."""
        return _deviations(self.covariance)

    def to_pandas(self, lag: float | None = None) -> "pandas.DataFrame":
        """A row for each time, with each state's mean and `<state>_std`: now, or at one of the job's lags.

        With runs, the index has the levels `run` and `time`.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("Data frames need pandas: pip install pandas") from None

        tracks = {part["lag"]: part for part in self.lagged}
        if lag is not None and lag not in tracks:
            raise ValueError(f"Expected one of the job's output lags, {list(tracks)}; got {lag}.")
        track = tracks.get(lag, vars(self))
        parts = [(self.truth, ""), (track.get("mean"), ""), (_deviations(track.get("covariance")), "_std")]
        blocks = [(block, suffix) for block, suffix in parts if block is not None]
        index = pandas.Index(self.times, name="time")
        if self.times.dtype.kind == "M":
            index = index.tz_localize("UTC")
        if self.runs:
            names = pandas.Index(list(self._run_rows), name="run")
            index = pandas.MultiIndex.from_arrays(
                [names.repeat(list(map(len, self._run_rows.values()))), index]
            )
        return pandas.DataFrame(
            np.hstack([block for block, _ in blocks]),
            index=index,
            columns=[state + suffix for _, suffix in blocks for state in self.states],
        )

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        states: Sequence[str] = (),
        sensors: Sequence[str] = (),
    ) -> "Figure":
        """The picture that the service draws, as a matplotlib figure. It is also saved to any `path`."""
        if self.runs:
            raise ValueError(f"Each run has its own picture: use runs[{next(iter(self.runs))!r}].plot().")
        from lagfilter.plots import result_figure

        columns = {name: getattr(self, name) for name in ("times", "mean", "covariance", "truth")}
        for name in ("mean", "covariance"):
            if self.lagged and name in self.lagged[0]:
                columns[f"lagged_{name}"] = np.stack([part[name] for part in self.lagged], axis=1)
        rows = ResultRows(
            len(self.times), lambda: [{name: each for name, each in columns.items() if each is not None}]
        )
        summary = vars(self) | {"lags": [part["lag"] for part in self.lagged]}
        figure = result_figure(summary, rows, lambda: self._time_unit, states, sensors)
        if path is not None:
            Path(path).write_bytes(figure.rendered(Path(path).suffix[1:].lower() or "png"))
        return figure


def _deviations(covariance: NDArray[np.float64] | None) -> NDArray[np.float64] | None:
    if covariance is None:
        return None
    return np.asarray(np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0)))
