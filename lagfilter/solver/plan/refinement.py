"""Extra nodes where an expression changes faster than the grid can follow, and only there.

A stretch gets the step halved a fixed number of times, chosen once for the problem. So halving the step
halves every gap in a pulse too, and two runs differ there as they do anywhere else. The nodes depend only on
the model and the step: not on how the run is cut into chunks, or a stream into updates.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.features import RESOLVABLE, path_depth, sources, too_rough
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.survey import Survey
from lagfilter.solver.model.time_scales import CHANGE_PER_STEP, plain_step
from lagfilter.solver.plan.lattice import Lattice

_USUAL_SHARE = 0.25
"""What goes on for this share of a run is left to the grid, whose equal steps are cheaper than local ones."""
_FIXED_STEP_NODES = 0.5
"""A fixed step is never halved, so a stretch gets this over √tolerance times its fewest nodes at once."""
_NODES_PER_KNOT = 4
"""Under a fixed step. Knots stay in the window, and an error in a short piece of the path matters little."""
_STREAM_STEPS = 256
"""A stream surveys whole blocks of so many steps, so that most updates find theirs already done."""
_MOST_STREAM_NODES = 2e7
"""Extra nodes in one update, which is some seconds of work. A job's are counted in its cost instead."""


class _Found(NamedTuple):
    """The extra nodes from `since` to `until`."""

    since: float
    until: float
    breaks: Floats
    nodes: Lattice
    knots: Lattice


def usual_rate(problem: Problem) -> float:
    """How fast the fastest expression changes for much of a job's run."""
    return _usual_rate(_surveys(problem, -math.inf, problem.end), problem.end)


def _usual_rate(surveys: list[Survey], end: float) -> float:
    fastest = 0.0
    for starts, ends, rates, _ in surveys:
        order = np.argsort(-rates)
        lasting = np.cumsum((ends.clip(0, end) - starts.clip(0, end))[order]) > _USUAL_SHARE * end
        fastest = max(fastest, float(rates[order][lasting].max(initial=0.0)))
    return fastest


def _surveys(problem: Problem, since: float, until: float) -> list[Survey]:
    """One for each curve, and last one of all their breaks, with a stretch from each to the next.

    Two breaks close together make a pulse, as the edges of a box do, even if all is plain between them.
    """
    surveys = [each.survey(since, until) for each in sources(problem.system)]
    breaks = np.sort(np.concatenate([np.empty(0), *(each.breaks for each in surveys)]))
    if not len(breaks):
        return surveys
    edges = np.union1d(breaks, [0.0, until] if since <= 0 else [until])
    apart = np.diff(edges) > RESOLVABLE * problem.rounding
    starts, ends = edges[:-1][apart], edges[1:][apart]
    return [*surveys, Survey(starts, ends, 2 / (ends - starts), breaks)]


def refinement_for(problem: Problem, step: float | None, halved: bool) -> "Refinement | None":
    """None if the problem has nothing to refine at any step."""
    return Refinement(problem, step, halved=halved) if step is not None and sources(problem.system) else None


class Refinement:
    def __init__(self, problem: Problem, step: float, *, halved: bool) -> None:
        """A `halved` run gives the nodes of a run at twice its step, for the timeline to halve."""
        self._problem, self._halved, self._step = problem, halved, 2 * step if halved else step
        self._depth, self._live = path_depth(problem.system), problem.task == "stream"
        self._last: _Found | None = None
        fixed = problem.options.step or 0.0
        if self._live:
            usual, plain = self._usual_at_first(_STREAM_STEPS * fixed), fixed
        else:
            plain = max(plain_step(problem, usual := usual_rate(problem)), fixed)
        # At a step of this length a stretch gets just enough nodes, or knots, to see its shape.
        dense = fixed * _FIXED_STEP_NODES / math.sqrt(problem.options.tolerance)
        self._node_scale, self._knot_scale = max(plain, dense), max(plain, dense / _NODES_PER_KNOT)
        # The grid keeps what it nearly resolves, and what is usual unless a fixed step is too long for that.
        self._slowest = 2 * max(
            CHANGE_PER_STEP / self._node_scale, usual * (usual * fixed <= CHANGE_PER_STEP)
        )
        terms = [term for each in problem.system.integrated for term in each.terms if not term.varying]
        self._delays = {0.0, *(delay for term in terms for delay in (term.nearest, term.farthest))}

    def _usual_at_first(self, span: float) -> float:
        with suppress(InvalidProblem):  # the update that gets there is refused
            return _usual_rate(_surveys(self._problem, -math.inf, span), span)
        return 0.0

    def nodes(self, after: float, until: float) -> tuple[Floats, Floats]:
        """The extra knots later than `after` up to `until`, and the other extra nodes. In no order."""
        found, rounding = self._found(after, until), self._problem.rounding
        span = after + rounding, until + rounding
        first, last = np.searchsorted(found.breaks, span, side="right")
        return self._knots(found).times(*span), np.append(found.nodes.times(*span), found.breaks[first:last])

    def past_knots(self, after: float) -> Floats:
        """Extra knots before the start, for a given past. A pair of them holds each of its jumps."""
        if self._problem.system.initial.history != "given":
            return np.empty(0)
        found, gap = self._found(after, 0.0), 4 * self._problem.rounding
        knots = np.concatenate([self._knots(found).times(after, 0.0), found.breaks - gap, found.breaks + gap])
        return np.asarray(knots[(knots > after) & (knots < -2 * gap)])

    def stop(self, head: float, stop: float, nodes: int) -> float:
        """`stop`, or an extra node before it, so that a chunk from `head` holds no more than about so many."""
        found, after, until = self._found(head, stop), head + self._problem.rounding, stop
        if found.nodes.count(np.array([after]), np.array([until]))[0] <= nodes:
            return stop
        limits = after + (until - after) * 0.5 ** np.arange(0, 60, 0.5)
        counts = found.nodes.count(np.full(len(limits), after), limits)
        until = float(limits[counts >= max(nodes // 2, 1)][-1])
        times = np.sort(found.nodes.times(after, until))
        return float(times[min(nodes, len(times)) - 1]) if len(times) else until

    def counts(self) -> tuple[float, float]:
        """About how many extra nodes the run has, and the most extra knots that delays hold at once."""
        end = self._problem.end
        after = end - self._depth if self._live else -self._depth
        found, factor = self._found(after, end), 2 if self._halved else 1
        nodes = found.nodes.count(np.array([after]), np.array([end]))[0] + len(found.breaks)
        return factor * float(nodes), factor * found.knots.most_within(self._depth, after, end)

    def _knots(self, found: _Found) -> Lattice:
        return found.knots.halved() if self._halved else found.knots

    def _found(self, after: float, until: float) -> _Found:
        if self._last is None or after < self._last.since or until > self._last.until:
            if self._live:
                self._last = self._find_live(after, until)
            else:
                end = self._problem.end
                self._last = self._find(_surveys(self._problem, -math.inf, end), -math.inf, math.inf)
        return self._last

    def _find_live(self, after: float, until: float) -> _Found:
        """A stream looks as far back and ahead as a feature can bear on these times, if it can."""
        problem, limit = self._problem, self._problem.limits.max_window
        block, margin = _STREAM_STEPS * (problem.options.step or self._step), 2 * self._node_scale
        since = block * math.floor((after - max(self._delays) - 2 * margin) / block)
        try:
            surveys = _surveys(problem, since, block * math.ceil((until + margin) / block))
        except InvalidProblem:
            surveys = _surveys(problem, since, until)
        found = self._find(surveys, after, until)
        crowd = problem.system.size * found.knots.most_within(self._depth, after - self._depth, until)
        if crowd > limit or found.nodes.count(np.array([after]), np.array([until]))[0] > _MOST_STREAM_NODES:
            changes = [each.rates @ (each.ends - each.starts) + len(each.breaks) for each in surveys]
            where = max(zip(changes, (each.where for each in sources(problem.system)), strict=False))[1]
            if crowd <= limit:
                raise too_rough(where, max(after, 0.0))
            raise refuse(
                where,
                f"Following this expression's pulses through the delays takes {crowd:,.0f} entries of the "
                f"solver's window, and the limit is {limit:,}. Open a stream with a larger options.tolerance.",
            )
        return found

    def _find(self, surveys: list[Survey], since: float, until: float) -> _Found:
        starts, ends, rates = np.hstack(
            [np.array(each[:3])[:, each.rates > self._slowest] for each in surveys]
        )
        breaks = surveys[-1].breaks
        if not len(rates):
            return _Found(since, until, breaks, Lattice(), Lattice())
        rates = np.minimum(rates, 1 / (RESOLVABLE * self._problem.rounding))
        if not self._depth and not self._problem.system.unforgetting:
            return _Found(
                since, until, breaks, self._lattice(starts, ends, rates, self._node_scale), Lattice()
            )
        # The path is drawn straight between knots, so it needs them wherever a pulse has bent it.
        stretches = [(starts, ends, rates), *self._aftermath(ends, rates)]
        echoes = [(a + delay, b + delay, rate) for delay in self._delays for a, b, rate in stretches]
        bent = [np.concatenate(each) for each in zip(*echoes, strict=True)]
        knots = self._lattice(*bent, self._knot_scale)
        if self._node_scale == self._knot_scale:
            return _Found(since, until, breaks, knots, knots)
        nodes = self._lattice(starts, ends, rates, self._node_scale)
        return _Found(since, until, breaks, Lattice(nodes.runs + knots.runs), knots)

    def _aftermath(self, ends: Floats, rates: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """Ever longer and slower stretches after each, for the decay of any fast mode that it has excited."""
        stretches, rate = [], CHANGE_PER_STEP / self._knot_scale
        while (faster := rates > (rate := 2 * rate)).any():
            ends, rates = ends[faster], rates[faster]
            stretches.append((ends, ends + 2 * CHANGE_PER_STEP / rate, np.full(len(ends), rate)))
        return stretches

    def _lattice(self, starts: Floats, ends: Floats, rates: Floats, scale: float) -> Lattice:
        halvings = np.ceil(np.log2(rates * scale / CHANGE_PER_STEP) - 1e-9)
        halvings = np.minimum(halvings, math.floor(math.log2(self._step / (32 * self._problem.rounding))))
        finer = halvings > 0
        return Lattice.covering(self._step, starts[finer], ends[finer], halvings[finer].astype(np.int64))
