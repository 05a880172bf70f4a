"""Extra nodes where an expression changes faster than the grid can follow, and only there.

A stretch gets the step halved a fixed number of times, chosen once for the problem. So halving the step
halves every gap in a pulse too, and two runs differ there as they do anywhere else. The nodes do not depend
on how the run is cut into chunks, or a stream into updates.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lagfilter.solver.errors import InvalidProblem
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.changes import usual_rate
from lagfilter.solver.model.features import Source, sources, too_rough
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.time_scales import CHANGE_PER_STEP, plain_step
from lagfilter.solver.plan.lattice import Lattice
from lagfilter.solver.plan.placement import Density, PathUse, Placed, place

_FIXED_STEP_NODES = 1.0
"""A fixed step is never halved, so a stretch gets this over √tolerance times its fewest nodes at once."""
_STREAM_STEPS = 256
"""A stream surveys whole blocks of so many steps, so that most updates find theirs already done."""
_MOST_STREAM_NODES = 5e6
"""Extra nodes in one update, which is some seconds of work. A job's are counted in its cost instead."""
_BESIDE_JUMP = 4
"""In roundings: how far to each side of a jump its two knots lie, so that they are told apart from it."""


def refinement_for(problem: Problem, step: float | None, halved: bool) -> "Refinement | None":
    """The problem's extra nodes at this step. None if it has nothing to refine at any step."""
    if step is None or not (curves := sources(problem.system)):
        return None
    if problem.task != "stream":
        slowest = _left_to_grid(usual_rate(curves, problem.end, problem.rounding), problem)
        surveys = (each.survey(-math.inf, problem.end) for each in curves)
        if not any(len(each.breaks) or (each.rates > slowest).any() for each in surveys):
            return None
    return Refinement(problem, curves, step, halved)


def _left_to_grid(usual: float, problem: Problem) -> float:
    """The fastest rate of change that needs no extra nodes.

    The grid is chosen to suit rates near the `usual` one, unless its step is fixed and too long for that.
    """
    return 2 * usual if usual * (problem.options.step or 0.0) <= CHANGE_PER_STEP else 0.0


class Refinement:
    """The extra nodes of one problem at one step."""

    def __init__(self, problem: Problem, curves: tuple[Source, ...], step: float, halved: bool) -> None:
        """A `halved` run gives the nodes of a run at twice its step, for the timeline to halve."""
        if problem.task == "stream" and problem.options.step is None:  # it sets a step for each update
            own = {"step": 2 * step if halved else step}
            problem = replace(problem, options=problem.options.model_copy(update=own))
        self._problem, self._sources, self._halved = problem, curves, halved
        self._use, self._live = PathUse.of(problem.system), problem.task == "stream"
        self._last: tuple[float, float, Placed] | None = None
        fixed, usual = problem.options.step or 0.0, 0.0
        if self._live:
            plain, block = fixed, _STREAM_STEPS * fixed
            with suppress(InvalidProblem):  # only the update that gets there is refused
                usual = usual_rate(curves, block, problem.axis.rounding(block))
        else:
            usual = usual_rate(curves, problem.end, problem.rounding)
            plain = max(plain_step(problem, usual), fixed)
        scale = max(plain, fixed * _FIXED_STEP_NODES / math.sqrt(problem.options.tolerance))
        # A stretch is not worth uneven steps if one halving would do for it.
        slowest = max(_left_to_grid(usual, problem), 2 * CHANGE_PER_STEP / scale)
        self._density = Density(2 * step if halved else step, problem.options.step, slowest, scale, plain)

    def nodes(self, after: float, until: float) -> tuple[Floats, Floats]:
        """The extra knots later than `after` up to `until`, and the other extra nodes. In no order."""
        placed, rounding = self._placed(after, until), self._problem.rounding
        span = after + rounding, until + rounding
        part = slice(*np.searchsorted(placed.breaks, span, side="right"))
        breaks, corners = placed.breaks[part], placed.corners[part]
        knots = np.append(self._knots(placed).times(*span), breaks[corners])
        return knots, np.append(placed.nodes.times(*span), breaks)

    def past_knots(self, after: float) -> Floats:
        """Extra knots before the start, for a given past. A pair of them holds each of its jumps."""
        if self._problem.system.initial.history == "stationary":
            return np.empty(0)
        placed, gap = self._placed(after, 0.0), _BESIDE_JUMP * self._problem.rounding
        pairs = np.append(placed.breaks - gap, placed.breaks + gap)
        knots = np.append(self._knots(placed).times(after, 0.0), pairs)
        return np.asarray(knots[(knots > after) & (knots < -2 * gap)])

    def stop(self, head: float, stop: float, nodes: int) -> float:
        """`stop`, or an earlier extra node, so that a chunk from `head` has at most about so many `nodes`."""
        lattice, after = self._placed(head, stop).nodes, head + self._problem.rounding
        if not lattice.runs or lattice.count(after, stop) <= nodes:
            return stop
        # Only the first few are made, as there may be millions.
        limits = after + (stop - after) * 0.5 ** np.arange(0, 60, 0.5)
        until = float(limits[lattice.count(after, limits) >= nodes][-1])
        times = np.sort(lattice.times(after, until))
        return float(times[:nodes][-1])

    def counts(self) -> tuple[float, float]:
        """About how many extra nodes the run has, and the most extra knots that delays hold at once."""
        end, factor = self._problem.end, 2 if self._halved else 1
        placed = self._placed(end, end)
        nodes = 0.0 if self._live else float(placed.nodes.count(0.0, end)) + len(placed.breaks)
        return factor * nodes, factor * placed.crowd

    def _knots(self, placed: Placed) -> Lattice:
        return placed.knots.halved() if self._halved else placed.knots

    def _placed(self, after: float, until: float) -> Placed:
        if self._last is None or after < self._last[0] or until > self._last[1]:
            if self._live:
                self._last = after, until, self._placed_live(after, until)
            else:
                self._last = -math.inf, math.inf, self._place(-math.inf, self._problem.end)
        return self._last[2]

    def _place(self, since: float, until: float) -> Placed:
        rounding = self._problem.axis.rounding(until + self._problem.reach)
        return place(self._sources, (since, until), rounding, self._use, self._density)

    def _placed_live(self, after: float, until: float) -> Placed:
        """A stream's extra nodes. It surveys as far back and ahead as a feature can affect these times.

        If an expression cannot be followed that far ahead, it surveys only up to `until`.
        """
        block, margin = _STREAM_STEPS * self._density.least_scale, 2 * self._density.scale
        since = block * math.floor((after - 2 * self._use.depth - 2 * margin) / block)
        try:
            placed = self._place(since, block * math.ceil((until + margin) / block))
        except InvalidProblem:
            placed = self._place(since, until)
        crowded = placed.crowd * self._use.states > self._problem.limits.max_window
        if crowded or (placed.nodes.runs and placed.nodes.count(after, until) > _MOST_STREAM_NODES):
            busiest = max(self._sources, key=lambda each: len(each.survey(since, until).rates))
            raise too_rough(busiest.where, max(after, 0.0))
        return placed
