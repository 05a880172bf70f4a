"""Task `smooth` for a nonlinear model: the most likely path, by damped Gauss–Newton rounds.

Each round linearises the model along the last path, and runs the linear smoother on that. The first path is
the filter's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagfilter.solver.errors import SolveFailed
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem, StatePath, Wanted
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.results import Collector, Columns, Sink
from lagfilter.solver.tasks.filter import run_filter
from lagfilter.solver.tasks.progress import Stages
from lagfilter.solver.tasks.smooth import run_smoother, smoothing_planner
from lagfilter.solver.tasks.unpacking import Outcome

MOST_ROUNDS = 100
_SETTLED, _ATTAINABLE = 0.01, 1e-9
"""The path has settled when a round moves it by this share of the tolerance, or by the second figure."""
_LEAST_SHARE = 1e-3
"""The search gives up rather than take a smaller share of a round's move."""
_WORSE = 1.5
"""A move is taken back if the next round's is longer by this factor."""
_KNOWN = 1e-6
"""A state that is known exactly is measured against this share of its largest value."""
_ROUND_BAR = 0.2
"""The share of what is left of the progress bar that one round takes."""


class _Round(NamedTuple):
    values: Floats  # [T, n]: the path that it was linearised along
    move: Floats  # [T, n]: from there to the smoothed means
    deviations: Floats  # [T, n]


class _Means(Collector):
    """Keeps the variances in place of the covariances, which would take n times the memory."""

    def rows(self, start: int, columns: Columns) -> None:
        variances = np.einsum("tii->ti", columns["covariance"])
        self.parts.append({"mean": columns["mean"].copy(), "variances": variances.copy()})


def run_likely_path(planner: Planner, sink: Sink) -> Outcome:
    """Smooth the planner's problem. The likelihood and the readings in the outcome are the filter's."""
    problem, stages, first = planner.problem, Stages(sink), _Means()
    times, resolution = _node_times(planner), planner.resolution._replace(halved=False)
    at_nodes = replace(problem, wanted=Wanted(times))
    filtered = run_filter(Planner(at_nodes, resolution), stages.next(_ROUND_BAR, first))
    rows = {}
    for name, each in problem.rows.items():
        rejected = filtered.readings[name].as_supplied(filtered.readings[name].rejected)
        rows[name] = replace(each, values=np.where(rejected[:, None], np.nan, each.values), gated=None)

    def run_round(values: Floats) -> _Round:
        found, along = _Means(), replace(at_nodes, rows=rows, path=StatePath(times, values))
        run_smoother(smoothing_planner(along, resolution), stages.next(_ROUND_BAR, found))
        mean, variances = found.columns().values()
        return _Round(
            values, mean - values, np.maximum(np.sqrt(variances), _KNOWN * np.abs(mean).max(axis=0) + 1e-300)
        )

    last, share, warnings = run_round(first.columns()["mean"]), 1.0, list(filtered.warnings)
    settled = max(_SETTLED * problem.options.tolerance, _ATTAINABLE)
    for _ in range(MOST_ROUNDS):
        if np.abs(last.move / last.deviations).max() <= settled or share < _LEAST_SHARE:
            break
        try:
            last, share = _damped(last, run_round(last.values + share * last.move), share)
        except SolveFailed:
            share /= 4  # the move left the domain of an equation
    if (left := np.abs(last.move / last.deviations)).max() > problem.options.tolerance:
        warnings.append(_unsettled(problem, float(left.max()), float(times[left.max(axis=1).argmax()])))
    along = replace(problem, rows=rows, path=StatePath(times, last.values))
    smoothed = run_smoother(smoothing_planner(along, planner.resolution), stages.next(1.0, sink))
    rounding = max(filtered.rounding, smoothed.rounding)
    return replace(filtered, grids=smoothed.grids, rounding=rounding, warnings=tuple(warnings))


def _damped(last: _Round, new: _Round, share: float) -> tuple[_Round, float]:
    """The round to go on from and the share of its move to take, after taking that `share` of the last's.

    Two moves that oppose each other mean that the search overshoots, and the share is then cut to what
    would have landed between them (Aitken's rule).
    """
    before, after = ((each.move / last.deviations).ravel() for each in (last, new))
    if after @ after > _WORSE**2 * (before @ before):
        return last, share / 4
    change = after - before
    suited = -share * float(before @ change) / max(float(change @ change), 1e-300)
    return new, min(max(suited, share / 4), 1.0) if suited > 0 else min(2 * share, 1.0)


def _node_times(planner: Planner) -> Floats:
    """Every time at which the planner's run has a node that an equation may read, the past included."""
    problem, timeline = planner.problem, planner.timeline
    times = [*timeline.past(problem.system.memory, doubled=False), *timeline.nodes(0.0, problem.end)]
    if problem.system.memory and problem.axis.period is None:
        times.append(np.array([-StatePath.JUST_BEFORE * problem.rounding]))
    return np.unique(np.concatenate(times))


def _unsettled(problem: Problem, left: float, time: float) -> str:
    return (
        f"The search for the most likely path did not converge: near time {problem.axis.describe(time)} it "
        f"would still move by {left:.2g} standard deviations. A jump or a kink in the equations can cause "
        "that, or data that allow several paths. Smooth the equations, or give a prior closer to the truth."
    )
