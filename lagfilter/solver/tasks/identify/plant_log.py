"""A plant's log in units that make its numbers near 1, so that the search is the same in any units."""

from dataclasses import dataclass, replace

import numpy as np

from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.spec.requests import JobRequest

_BURST = 20
"""A thinned log keeps runs of so many rows, which still show the disturbance's short memory."""


@dataclass(frozen=True)
class Drive:
    """An input, less its `level` and over its `size`."""

    name: str
    changes: Floats  # [K]: sorted times; the first is that of its first row, whether or not it changes there
    levels: Floats  # [K]
    level: float  # its value before the log, as given, or else its first
    size: float  # its range; 0 if it never moves before the last reading
    past_known: bool  # whether the job gave its `before`

    @property
    def moves(self) -> Floats:
        """The times at which it does change."""
        return np.asarray(self.changes[np.diff(self.levels, prepend=0.0) != 0])


@dataclass(frozen=True)
class PlantLog:
    """Times count in the usual `spacing` of the readings. Those are less their `mean`, and over `size`."""

    times: Floats  # [R], sorted
    readings: Floats  # [R], none missing
    rows: Ints  # [R]: their numbers as supplied
    drives: list[Drive]
    spacing: float
    mean: float
    size: float
    skipped: bool = False  # whether its first readings were left out

    @property
    def span(self) -> float:
        """From the first reading to the last."""
        return float(self.times[-1] - self.times[0])

    def take(self, chosen: Ints | slice) -> "PlantLog":
        """Only some of the readings."""
        return replace(self, times=self.times[chosen], readings=self.readings[chosen], rows=self.rows[chosen])

    def thinned(self, most: int) -> "PlantLog":
        """At most about so many readings: half of them evenly spread, and half in short runs."""
        if (count := len(self.times)) <= most:
            return self
        runs = np.linspace(0, count - _BURST, most // 2 // _BURST).astype(int)[:, None] + np.arange(_BURST)
        return self.take(np.union1d(runs, np.linspace(0, count - 1, most // 2).astype(int)))


def read_log(problem: Problem, request: JobRequest, given: set[str]) -> PlantLog:
    """From a problem with one sensor and two readings or more. `given` are the inputs with `before`."""
    (rows,) = problem.rows.values()
    read = np.flatnonzero(~np.isnan(rows.values[:, 0]))
    read = read[np.argsort(rows.times[read], kind="stable")]
    times, values = rows.times[read], rows.values[read, 0]
    steps = np.diff(times)
    spacing = float(np.median(steps[steps > problem.rounding])) if (steps > problem.rounding).any() else 1.0
    drives = []
    for name in request.inputs:
        held = problem.inputs[name]
        count = int(np.searchsorted(held.times, times[-1] - problem.rounding))
        levels = held.levels[: count + 1, 0]
        kept = (np.diff(levels) != 0) | (np.arange(count) == 0)
        size = float(np.ptp(levels))
        scaled = (levels[1:][kept] - levels[0]) / (size or 1.0)
        drives.append(Drive(name, held.times[:count][kept] / spacing, scaled, levels[0], size, name in given))
    mean = float(np.median(values))
    reach = float(np.abs(values - mean).max())  # divided by first, so that no square overflows
    size = reach * float(np.std((values - mean) / reach)) if reach else 0.0
    return PlantLog(times / spacing, (values - mean) / (size or 1.0), read, drives, spacing, mean, size)
