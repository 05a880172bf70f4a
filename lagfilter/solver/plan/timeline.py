"""Where the nodes go: on a grid if the model needs one, closer in pulses, and at every read and jump."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.wanted import distinct
from lagfilter.solver.plan.refinement import Refinement
from lagfilter.solver.plan.required import RequiredTimes
from lagfilter.solver.plan.shifted import Shifted
from lagfilter.solver.sorted_times import nearest

_SHORTEST_STEP = 8
"""In roundings. The phases shift one time's operations over four, and must not mix with the next time's."""
Search = Callable[[float, float], Floats]
"""Finds the times, between two, at which something jumps."""


class Resolution(NamedTuple):
    """How finely a problem is solved.

    A `halved` run takes the nodes of a run at twice the step, required times included, and adds a midpoint in
    every gap. A `wary` one only checks another; see `engine.nonlinear.overlooked`.
    """

    step: float | None = None  # of the grid; None if the problem is exact without one
    halved: bool = False
    wary: bool = False

    @classmethod
    def checking(cls, step: float) -> "Resolution":
        """That of the run which checks one at this step."""
        return cls(2 * step, wary=True)


def lost_in_rounding(step: float | None, rounding: float) -> bool:
    """Whether nodes this far apart could be taken for one another."""
    return step is not None and step <= _SHORTEST_STEP * rounding


def steady_rounding(rounding: float) -> float:
    """The next power of two. A stream's rounding grows with every update, and this seldom does."""
    return float(2.0 ** math.ceil(math.log2(rounding)))


def _on_grid(step: float | None, origin: float, times: Floats) -> Floats | float:
    return origin if step is None else np.rint(times / step) * step


def _settled(step: float | None, origin: float, rounding: float, times: Floats) -> Floats:
    """The times, sorted and distinct. One that is within rounding of the grid moves onto it."""
    times = distinct(times, rounding)
    on_grid = _on_grid(step, origin, times)
    return distinct(np.where(np.abs(times - on_grid) <= rounding, on_grid, times), rounding)


class Timeline:
    """The times of a run's nodes, worked out a chunk at a time.

    They are the grid, the `required` times, the jumps that the `searches` find, and the `refinement`'s nodes.
    """

    def __init__(
        self,
        resolution: Resolution,
        origin: float,
        rounding: float,
        required: Sequence[Shifted],
        searches: Sequence[Search] = (),
        refinement: Refinement | None = None,
        until: float = math.inf,
    ) -> None:
        """Required times from `until` on are ignored, for a grid that is known to have them all."""
        self.step, self.halved = resolution.step, resolution.halved
        self.origin, self.rounding = origin, rounding
        self._searches, self.refinement = searches, refinement
        self._settle = partial(_settled, self.step, origin, rounding)
        self.required = RequiredTimes(required, self._settle, rounding, until)

    def _off_grid(self, required: Floats) -> Floats:
        return required.compress(required != _on_grid(self.step, self.origin, required))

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
        required = self.required.between(-math.inf, math.nextafter(self.origin, -math.inf))
        required = required[np.abs(knots[nearest(knots, required)] - required) > self.rounding]
        return (np.append(knots, self.origin) if doubled else knots), required

    def stop(self, head: float, end: float, nodes: int) -> float:
        """Where a chunk from `head` ends: after about so many `nodes`, and by `end`.

        It ends at a required time if it can, so that regular rows give chunks that are alike.
        """
        stop = self._regular_stop(head, end, nodes)
        return stop if self.refinement is None else self.refinement.stop(head, stop, nodes)

    def _regular_stop(self, head: float, end: float, nodes: int) -> float:
        grid = math.inf
        if self.step is not None:
            index = round(head / self.step) + nodes
            # A halved run stops on the coarser grid, or it would halve the gaps beside the stop once more.
            grid = (index + index % 2 * self.halved) * self.step
        required = self.required.following(head + self.rounding, nodes, min(end, grid) + self.rounding)
        stop = end if len(required) < nodes else min(end, float(required[-1]))
        if grid < stop:
            return float(required[-1]) if len(required) and required[-1] > (head + grid) / 2 else grid
        return stop

    def nodes(self, head: float, stop: float) -> tuple[Floats, Floats]:
        """The knots after `head` up to `stop`, and the other nodes. There is always one at `stop`."""
        knots = grid = self._grid(head, stop)
        required = self.required.between(head + self.rounding, stop + self.rounding)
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
