"""Where the nodes go: on a grid if the model needs one, closer in pulses, and at every read and jump."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.wanted import distinct
from lagfilter.solver.plan.refinement import Refinement
from lagfilter.solver.sorted_times import nearest

_SHORTEST_STEP = 8
"""In roundings. The phases shift one time's operations over four, and must not mix with the next time's."""
Search = Callable[[float, float], Floats]
"""Finds the times, between two, at which something jumps."""


class Resolution(NamedTuple):
    """How finely a problem is solved.

    A `halved` run takes the nodes of a run at twice the step, required times included, and adds a midpoint in
    every gap.
    """

    step: float | None = None  # of the grid; None if the problem is exact without one
    halved: bool = False


def lost_in_rounding(step: float | None, rounding: float) -> bool:
    """Whether nodes this far apart could be taken for one another."""
    return step is not None and step <= _SHORTEST_STEP * rounding


class Timeline:
    """The times of a run's nodes, worked out a chunk at a time.

    They are the grid, the `required` times, the jumps that the `searches` find, and the `refinement`'s nodes.
    """

    def __init__(
        self,
        resolution: Resolution,
        origin: float,
        rounding: float,
        required: Iterable[Floats],
        searches: Sequence[Search] = (),
        refinement: Refinement | None = None,
    ) -> None:
        self.step, self.halved, self.origin, self.rounding = *resolution, origin, rounding
        self._searches, self.refinement = searches, refinement
        self.required = self._settle(np.concatenate([np.empty(0), *required]))

    def _settle(self, required: Floats) -> Floats:
        """The times, sorted and distinct. One that is within rounding of the grid moves onto it."""
        required = distinct(required, self.rounding)
        on_grid = self._on_grid(required)
        return distinct(
            np.where(np.abs(required - on_grid) <= self.rounding, on_grid, required), self.rounding
        )

    def _on_grid(self, required: Floats) -> Floats | float:
        return self.origin if self.step is None else np.rint(required / self.step) * self.step

    def _off_grid(self, required: Floats) -> Floats:
        return required.compress(required != self._on_grid(required))

    def _grid(self, after: float, until: float) -> Floats:
        if self.step is None:
            return np.empty(0)
        first, last = (math.floor((time + self.rounding) / self.step) + 1 for time in (after, until))
        return np.arange(first, last, dtype=np.float64) * self.step

    def _with(self, grid: Floats, knots: Floats) -> Floats:
        return self._settle(np.concatenate([grid, knots])) if len(knots) else grid

    def regular(self, knots: Floats) -> bool:
        """Whether all these knots are on the grid."""
        return self.refinement is None or not len(self._off_grid(knots))

    def past(self, depth: float, *, doubled: bool) -> tuple[Floats, Floats]:
        """The knots from `depth` before the origin up to it, and the other required times before the origin.

        If `doubled`, the origin has two knots, for the values just before and after a jump.
        """
        knots = np.array([self.origin])
        if self.step is not None and depth > 0:
            knots = self._grid(self.origin - depth - self.step, self.origin)
            knots = np.append(knots[0] - self.step, knots) if knots[0] > self.origin - depth else knots
            if self.refinement is not None:
                knots = self._with(knots, self.refinement.past_knots(float(knots[0])))
        required = self.required[self.required < self.origin]
        required = required[np.abs(knots[nearest(knots, required)] - required) > self.rounding]
        return (np.append(knots, self.origin) if doubled else knots), required

    def stop(self, head: float, end: float, nodes: int) -> float:
        """Where a chunk from `head` ends: after about so many `nodes`, and by `end`.

        It ends at a required time if it can, so that regular rows give chunks that are alike.
        """
        stop = self._regular_stop(head, end, nodes)
        return stop if self.refinement is None else self.refinement.stop(head, stop, nodes)

    def _regular_stop(self, head: float, end: float, nodes: int) -> float:
        first = int(np.searchsorted(self.required, head + self.rounding, side="right"))
        stop = (
            end if first + nodes > len(self.required) else min(end, float(self.required[first + nodes - 1]))
        )
        if self.step is None:
            return stop
        index = round(head / self.step) + nodes
        # A halved run stops on the coarser grid, or it would halve the gaps beside the stop once more.
        if (grid := (index + index % 2 * self.halved) * self.step) < stop:
            last = int(np.searchsorted(self.required, grid + self.rounding, side="right")) - 1
            near = last >= first and self.required[last] > (head + grid) / 2
            return float(self.required[last]) if near else grid
        return stop

    def nodes(self, head: float, stop: float) -> tuple[Floats, Floats]:
        """The knots after `head` up to `stop`, and the other nodes. There is always one at `stop`."""
        knots = grid = self._grid(head, stop)
        first, last = np.searchsorted(
            self.required, [head + self.rounding, stop + self.rounding], side="right"
        )
        required = self.required[first:last]
        found = [search(max(head, 0.0), stop) for search in self._searches if stop > max(head, 0.0)]
        if self.refinement is not None and stop > head:
            local_knots, others = self.refinement.nodes(head, stop)
            knots = self._with(grid, local_knots)
            found.append(others)
        if any(map(len, found)):
            required = self._settle(np.concatenate([required, *found]))
            required = required[(required > head + self.rounding) & (required <= stop + self.rounding)]
        wanted, required = required, self._off_grid(required)
        if stop > max([head, *knots[-1:], *required[-1:]]) + self.rounding:
            required = np.append(required, stop)
        if self.halved and self.step is not None:
            coarse = grid[np.rint(grid / self.step) % 2 == 0]
            times = np.sort(np.concatenate([[head, stop], coarse, wanted]), kind="stable")
            middles = ((times[:-1] + times[1:]) / 2)[np.diff(times) > _SHORTEST_STEP * self.rounding]
            required = self._off_grid(self._settle(np.concatenate([required, middles])))
        if knots is not grid:
            required = required[np.abs(knots[nearest(knots, required)] - required) > self.rounding]
        return knots, required
