"""What the solver hands back, and how it does so while it runs.

Results are trees: dicts and lists whose leaves are JSON scalars or numpy arrays. Times are float64, or
datetime64[us] in UTC when the request carried dates. NaN appears only in per-row sensor arrays, where
it means "no value in this cell" and is written as null.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Tree = dict[str, Any]
Columns = dict[str, NDArray[Any]]
"""Consecutive output rows, T of them, for n states and K lags.

`times` [T] always. `mean` [T, n] unless the task is `covariance` or `simulate`; `covariance` [T, n, n]
unless it is `simulate`, which has `truth` [T, n] instead. With lags, `lagged_mean` [T, K, n] and
`lagged_covariance` [T, K, n, n] are there whenever `mean` and `covariance` are.

A job with runs has each run's rows after those of the run before. A run that fails keeps its place: from
where it stopped, its rows have NaN in every column but `times`.
"""


def at_lag(columns: Columns, k: int) -> Columns:
    """The `mean` [..., n] and `covariance` [..., n, n] at the k-th lag, for whichever the task computes.

    `columns` may hold T rows, or be a single row without that axis. The arrays returned are views.
    """
    found = {}
    if "lagged_mean" in columns:
        found["mean"] = columns["lagged_mean"][..., k, :]
    if "lagged_covariance" in columns:
        found["covariance"] = columns["lagged_covariance"][..., k, :, :]
    return found


def lagged_entries(columns: Columns, lags: Iterable[float]) -> list[Tree]:
    """A result's field `lagged`: for each lag, the `lag` itself and the arrays that `at_lag` gives."""
    return [{"lag": lag, **at_lag(columns, k)} for k, lag in enumerate(lags)]


def without_lagged(columns: Columns) -> Columns:
    """The columns that a result shows under their own names: all but those that go into `lagged`."""
    return {name: column for name, column in columns.items() if not name.startswith("lagged_")}


@dataclass(frozen=True)
class Summary:
    """All of a result but its rows.

    `fields` holds `task`, `states`, `lags`, `step` (None when no grid was needed), `error_estimate`,
    `log_likelihood` (None without data), `warnings` (sentences) and `sensors`: by name, `times` [R],
    `values`, `innovations` and `variances` [R, m] in the order and form supplied, `rejected` (row
    numbers), `mean_nis`, `nis_range` and `whiteness`. A fit adds `fit`; an identification, that and
    `identified`; a simulation, `observations`. A free run adds `inputs`, and each sensor's `free_run`.

    Each grid holds `time`, `lags` [L], `covariance` [L, L, n, n], `gain` (by sensor, [L, n, m]) and,
    unless the task is `covariance`, `mean` [L, n].

    A job with runs has no sensors or grids of its own. Its field `runs` has an outline of each, and `runs`
    here makes the whole summary of each that succeeded. Of thousands, a caller may want only a few.
    """

    fields: Tree
    grids: list[Tree]
    runs: dict[str, Callable[[], "Summary"]] = field(default_factory=dict)


class Sink(Protocol):
    """Receives a run as it happens. Raising from either method stops the run."""

    def rows(self, start: int, columns: Columns) -> None:
        """Final output rows from number `start` on: in order, each once, the same on every run."""

    def progress(self, fraction: float) -> None:
        """Called several times a second at least, with a fraction that never falls."""


@dataclass
class Collector:
    """A sink that keeps the rows in memory."""

    parts: list[Columns] = field(default_factory=list)

    def rows(self, start: int, columns: Columns) -> None:
        """Keep these rows."""
        self.parts.append(columns)

    def progress(self, fraction: float) -> None:
        """Progress is ignored."""
        pass

    def columns(self) -> Columns:
        """All the rows so far, joined into one array [T, ...] for each column."""
        return {name: np.concatenate([part[name] for part in self.parts]) for name in self.parts[0]}
