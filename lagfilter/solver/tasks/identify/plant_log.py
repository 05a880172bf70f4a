"""A plant's log in units that make its numbers near 1, so that the search is the same in any units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.model.problem import Problem

_BURST = 20
"""A thinned log keeps bursts of so many rows, which still show the disturbance's short memory."""
_THINNED_RUNS = 6
"""Of many runs, it keeps about so many."""


@dataclass(frozen=True)
class Drive:
    """An input, less its `level` and over its `size`."""

    name: str
    changes: Floats  # [K]: sorted times; the first is that of its first row, whether or not it changes there
    levels: Floats  # [K]
    level: float  # its value before the log, as given, or else its first
    size: float  # its widest range in any run; 0 if it never moves before the last reading
    past_known: bool  # whether the job gave its `before`

    @property
    def moves(self) -> Floats:
        """The times at which it does change."""
        return np.asarray(self.changes[np.diff(self.levels, prepend=0.0) != 0])


@dataclass(frozen=True)
class PlantLog:
    """One run. Times count in the readings' usual `spacing`. Readings are less `median`, over `size`."""

    times: Floats  # [R], sorted
    readings: Floats  # [R], none missing
    rows: Ints  # [R]: their numbers as supplied
    drives: list[Drive]
    spacing: float
    median: float
    size: float
    skipped: bool = False  # whether its first readings were left out

    @property
    def span(self) -> float:
        """From the first reading to the last."""
        return float(self.times[-1] - self.times[0])

    def take(self, chosen: Ints | slice) -> "PlantLog":
        """Only some of the readings."""
        return replace(self, times=self.times[chosen], readings=self.readings[chosen], rows=self.rows[chosen])

    def since(self, time: float) -> "PlantLog":
        """Without the readings before a time by which all earlier moves have reached the plant."""
        drives = [replace(drive, past_known=True) for drive in self.drives]
        return replace(
            self.take(slice(int(np.searchsorted(self.times, time)), None)), drives=drives, skipped=True
        )

    def thinned(self, most: int) -> "PlantLog":
        """At most about so many readings: half of them evenly spread, and half in short bursts."""
        if (count := len(self.times)) <= most:
            return self
        bursts = np.linspace(0, count - _BURST, most // 2 // _BURST).astype(int)[:, None] + np.arange(_BURST)
        return self.take(np.union1d(bursts, np.linspace(0, count - 1, most // 2).astype(int)))


@dataclass(frozen=True)
class PlantLogs:
    """The logs of one plant's runs, in the same units. A job without runs has one."""

    runs: list[PlantLog]

    @cached_property
    def count(self) -> int:
        """How many readings they hold."""
        return sum(len(run.times) for run in self.runs)

    @cached_property
    def span(self) -> float:
        """That of the longest."""
        return max(run.span for run in self.runs)

    @property
    def first(self) -> PlantLog:
        """For what all the runs share: `spacing`, `size`, and the inputs' names and sizes."""
        return self.runs[0]

    def moving(self, index: int) -> list[PlantLog]:
        """The runs in which this input moves."""
        return [run for run in self.runs if len(run.drives[index].moves)]

    def since(self, time: float) -> "PlantLogs":
        """See `PlantLog.since`."""
        return PlantLogs([run.since(time) for run in self.runs])

    def thinned(self, most: int) -> "PlantLogs":
        """At most about so many readings, from a few runs among which every input moves."""
        if self.count <= most:
            return self
        movers = list(filter(None, map(self.moving, range(len(self.first.drives)))))
        each = max(_THINNED_RUNS, most * len(self.runs) // self.count) // len(movers) or 1
        chosen = {id(run): run for runs in movers for run in runs[:: -(-len(runs) // each)]}
        return PlantLogs([run.thinned(most // len(chosen)) for run in chosen.values()])


def read_logs(problems: Sequence[Problem], inputs: Sequence[str], given: Sequence[set[str]]) -> PlantLogs:
    """From problems with one sensor and some readings. `given` are each one's inputs that have `before`."""
    runs = [_unscaled(problem, inputs, known) for problem, known in zip(problems, given, strict=True)]
    steps = np.concatenate([np.diff(run.times) for run in runs])
    steps = steps[steps > max(problem.rounding for problem in problems)]
    spacing = float(np.median(steps)) if len(steps) else 1.0
    sizes = [max(run.drives[index].size for run in runs) for index in range(len(inputs))]

    def scaled(run: PlantLog) -> PlantLog:
        drives = [
            replace(drive, changes=drive.changes / spacing, levels=drive.levels / (own or 1.0), size=own)
            for drive, own in zip(run.drives, sizes, strict=True)
        ]
        return replace(run, times=run.times / spacing, drives=drives, spacing=spacing)

    return rescaled([scaled(run) for run in runs])


def rescaled(runs: list[PlantLog]) -> PlantLogs:
    """The runs with their readings divided by their common deviation."""
    readings = np.concatenate([run.readings for run in runs])
    reach = float(np.abs(readings).max())  # divided by first, so that no square overflows
    size = reach * float(np.std(readings / reach)) if reach else 0.0
    return PlantLogs(
        [replace(run, readings=run.readings / (size or 1.0), size=size * run.size) for run in runs]
    )


def _unscaled(problem: Problem, inputs: Sequence[str], given: set[str]) -> PlantLog:
    (rows,) = problem.rows.values()
    read = np.flatnonzero(~np.isnan(rows.values[:, 0]))
    read = read[np.argsort(rows.times[read], kind="stable")]
    times, values, drives = rows.times[read], rows.values[read, 0], []
    for name in inputs:
        held = problem.inputs[name]
        count = int(np.searchsorted(held.times, times[-1] - problem.rounding))
        levels = held.levels[: count + 1, 0]
        kept = (np.diff(levels) != 0) | (np.arange(count) == 0)
        moves = held.times[:count][kept], levels[1:][kept] - levels[0]
        drives.append(Drive(name, *moves, levels[0], float(np.ptp(levels)), name in given))
    median = float(np.median(values))
    return PlantLog(times, values - median, read, drives, 1.0, median, 1.0)
