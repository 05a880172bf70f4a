"""Where the nodes go: a regular grid if the model needs one, and every time that something reads or jumps."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.wanted import distinct
from lagfilter.solver.plan.nodes import nearest


class Resolution(NamedTuple):
    """How finely a problem is solved."""

    step: float | None = None  # of the grid; None if the problem is exact without one
    halved: bool = False  # whether every gap that twice the step would leave is halved, those at marks too


class Timeline:
    def __init__(
        self,
        resolution: Resolution,
        origin: float,
        rounding: float,
        marks: Iterable[Floats],
        searches: Sequence[Callable[[Floats], Floats]] = (),
    ) -> None:
        self.step, self.halved, self.origin, self.rounding = *resolution, origin, rounding
        self._searches = searches
        self.marks = self._settle(np.concatenate([np.empty(0), *marks]))

    def _settle(self, marks: Floats) -> Floats:
        """Sorted and distinct; a mark that is on the grid but for rounding moves onto it."""
        marks = distinct(marks, self.rounding)
        on_grid = self._on_grid(marks)
        return distinct(np.where(np.abs(marks - on_grid) <= self.rounding, on_grid, marks), self.rounding)

    def _on_grid(self, marks: Floats) -> Floats | float:
        return self.origin if self.step is None else np.rint(marks / self.step) * self.step

    def _off_grid(self, marks: Floats) -> Floats:
        return marks.compress(marks != self._on_grid(marks))

    def _grid(self, after: float, until: float) -> Floats:
        if self.step is None:
            return np.empty(0)
        first, last = (math.floor((time + self.rounding) / self.step) + 1 for time in (after, until))
        return np.arange(first, last, dtype=np.float64) * self.step

    def past(self, depth: float, *, doubled: bool) -> tuple[Floats, Floats]:
        """Knots from `depth` before the origin up to it, and the marks before it that are not among them."""
        knots = np.array([self.origin])
        if self.step is not None and depth > 0:
            knots = self._grid(self.origin - depth - self.step, self.origin)
            knots = np.append(knots[0] - self.step, knots) if knots[0] > self.origin - depth else knots
        marks = self.marks[self.marks < self.origin]
        marks = marks[np.abs(knots[nearest(knots, marks)] - marks) > self.rounding]
        return (np.append(knots, self.origin) if doubled else knots), marks

    def stop(self, head: float, end: float, nodes: int) -> float:
        """Where a chunk of about so many nodes ends: at a mark if it can, so regular chunks are alike."""
        first = int(np.searchsorted(self.marks, head + self.rounding, side="right"))
        stop = end if first + nodes > len(self.marks) else min(end, float(self.marks[first + nodes - 1]))
        if self.step is not None and (grid := (round(head / self.step) + nodes) * self.step) < stop:
            last = int(np.searchsorted(self.marks, grid + self.rounding, side="right")) - 1
            near = last >= first and self.marks[last] > (head + grid) / 2
            return float(self.marks[last]) if near else grid
        return stop

    def nodes(self, head: float, stop: float) -> tuple[Floats, Floats]:
        """The grid's nodes after `head` up to `stop`, and the others. There is always one at `stop`."""
        grid = self._grid(head, stop)
        first, last = np.searchsorted(self.marks, [head + self.rounding, stop + self.rounding], side="right")
        marks = self.marks[first:last]
        if self._searches and stop > head:
            samples = np.linspace(max(head, 0.0), max(stop, 0.0), 8 * (len(grid) + 8))
            marks = self._settle(np.concatenate([marks, *(search(samples) for search in self._searches)]))
            marks = marks[(marks > head + self.rounding) & (marks <= stop + self.rounding)]
        wanted, marks = marks, self._off_grid(marks)
        if stop > max([head, *grid[-1:], *marks[-1:]]) + self.rounding:
            marks = np.append(marks, stop)
        if self.halved and self.step is not None:
            coarse = grid[np.rint(grid / self.step) % 2 == 0]
            times = np.sort(np.concatenate([[head, stop], coarse, wanted]), kind="stable")
            middles = ((times[:-1] + times[1:]) / 2)[np.diff(times) > 8 * self.rounding]
            marks = self._off_grid(self._settle(np.concatenate([marks, middles])))
        return grid, marks
