"""The step is halved until a run agrees with the one at twice its step.

The error estimate is their whole difference. At second order that is three times the error; at first order,
which a stiff mode or a rough kernel can force, it is still the error itself.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import numpy as np

from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Collector, Sink
from lagfilter.solver.tasks.accuracy.budget import cost_of, fits, planner_for, too_large
from lagfilter.solver.tasks.accuracy.distance import Answer, Sampling, distance
from lagfilter.solver.tasks.accuracy.scales import (
    blind_step,
    first_step,
    gaps_matter,
    mostly_grid,
    needs_grid,
    row_times,
    varies,
)
from lagfilter.solver.tasks.filter import run_filter
from lagfilter.solver.tasks.harvest import Outcome
from lagfilter.solver.tasks.progress import Stages
from lagfilter.solver.tasks.smooth import run_smoother

_LONG_RUN = 2.0
"""Seconds. A longer run is made only once, and its rows are sent on as they come."""
_PATIENCE, _HOPELESS_PATIENCE = 60.0, 3.0
"""Seconds that one run may take to meet the tolerance, and to get closer to one that is out of reach."""
_TRIFLE = 5e-4
"""Seconds. A shorter run is nearly all planning, so a small job starts finer and saves a round."""
_PILOT_ROWS = 1000
_RETRIES = 3
_COMPARED_NUMBERS = 4_000_000
_UNKNOWN = 1.0
"""The error reported when it cannot be estimated: a whole standard deviation."""


@dataclass(frozen=True)
class Solution:
    resolution: Resolution
    error: float
    outcome: Outcome

    def warnings(self, problem: Problem) -> Iterator[str]:
        tolerance = problem.options.tolerance
        if self.error > tolerance:
            remedy = "Shorten options.step, or leave it out."
            if problem.options.step is None:
                remedy = (
                    "A shorter step was too costly; set options.step to force one. A "
                    "mode far faster than the "
                    "step that feeds a delay or a window, or a rough kernel, is the usual cause."
                )
            yield (
                f"The tolerance of {tolerance:g} was not met: at step {self.resolution.step:g} the error is "
                f"estimated at {self.error:.2g}. {remedy}"
            )
        if self.outcome.blur > tolerance:
            yield (
                "A sensor is so much sharper than the state it reads that rounding may swamp the smallest "
                "variances. Let it read a single state, or give it no noise at all if it is exact."
            )


def run(planner: Planner, sink: Sink) -> Outcome:
    return (run_smoother if planner.problem.task == "smooth" else run_filter)(planner, sink)


def starting_resolution(problem: Problem) -> Resolution:
    """Where the search begins. Raises if even that is past the limits."""
    if not needs_grid(problem):
        candidates = [Resolution()]
    elif problem.options.step is not None:
        candidates = [Resolution(problem.options.step)]
    else:
        step = first_step(problem)
        # Resolve fast modes too, as far as patience allows. A warning says if that was not far enough.
        while step > blind_step(problem) / 4 and _seconds(problem, Resolution(step / 2)) < _HOPELESS_PATIENCE:
            step /= 2
        candidates = [Resolution(step * factor) for factor in (1, 2, 4)]
    for resolution in candidates:
        if fits(problem, cost_of(problem, resolution)):
            return resolution
    raise too_large(problem, candidates[0], cost_of(problem, candidates[0]))


def _seconds(
    problem: Problem, resolution: Resolution, plan: Callable[[Problem, Resolution], Planner] = planner_for
) -> float:
    """Infinite past the limits."""
    cost = cost_of(problem, resolution, plan)
    return cost.seconds if fits(problem, cost) else math.inf


def solve_to_tolerance(problem: Problem, start: Resolution, stages: Stages, target: Sink | None) -> Solution:
    """The answer's rows go to `target`."""
    if start.step is None:
        return Solution(start, 0.0, run(planner_for(problem, start), stages.next(1.0, target)))
    solution = _refine(problem, start, stages, target)
    if (solution.resolution.step or 0.0) > blind_step(problem):
        return replace(solution, error=max(solution.error, _UNKNOWN))
    return solution


def _refine(problem: Problem, start: Resolution, stages: Stages, target: Sink | None) -> Solution:
    assert start.step is not None
    ladder = _Ladder(problem, stages)
    if problem.options.step is not None or not ladder.affords(ladder.rung(start.step), math.inf):
        return ladder.final(start, target)
    times = row_times(problem)
    pilot_end = max(times[min(_PILOT_ROWS, len(times) - 1)], 10 * problem.reach, 40 * start.step)
    if 10 * pilot_end > problem.end or problem.system.unforgetting:
        step = start.step
        if target is not None and ladder.affords(ladder.rung(step / 4), _TRIFLE):
            step /= 4
        return ladder.climb(step, problem.options.tolerance, target)
    # The worst of many rows is worse than the worst of a few, so the pilot aims lower.
    pilot = _Ladder(problem.until(pilot_end), stages, whole=ladder)
    step = pilot.climb(start.step, problem.options.tolerance / 1.5, None).resolution.step or start.step
    # A model that varies may need a shorter step later on, so there the pilot only says where to start.
    if ladder.seconds(ladder.rung(step)) > _LONG_RUN and not varies(problem.system):
        return ladder.final(ladder.rung(step), target)
    return ladder.climb(step, problem.options.tolerance, target)


class _Ladder:
    def __init__(self, problem: Problem, stages: Stages, whole: "_Ladder | None" = None) -> None:
        """A pilot's ladder goes no further than the `whole` problem can afford."""
        self.problem, self.stages, self.whole = problem, stages, whole or self
        # A rung is costed and then run, and one planner does for both.
        self.planner = planner = lru_cache(2)(partial(planner_for, problem))
        self.seconds = cache(partial(_seconds, problem, plan=lambda _, resolution: planner(resolution)))

    def rung(self, step: float) -> Resolution:
        return Resolution(step, halved=gaps_matter(self.problem, step))

    def affords(self, resolution: Resolution, seconds: float) -> bool:
        return self.whole.seconds(resolution) < seconds

    def answer(
        self, resolution: Resolution, share: float | None = None, rows: Collector | None = None
    ) -> Answer:
        """One run, which takes that `share` of what is left of the progress bar."""
        planner, rows = self.planner(resolution), rows or Collector()
        outcome = run(planner, self.stages.next(share or min(0.25, planner.cost.seconds / 2), rows))
        return Answer(rows.columns(), outcome)

    def climb(self, step: float, tolerance: float, target: Sink | None) -> Solution:
        first_cost, retries = self.whole.seconds(self.rung(step)), _RETRIES
        coarse: Answer | None = None
        last: tuple[float, float] | None = None  # the step and the difference of the rung before
        while True:
            try:
                coarse, fine = coarse or self.answer(Resolution(2 * step)), self.answer(self.rung(step))
            except (SolveFailed, InvalidProblem):
                # The step itself may be what is unstable.
                if not retries or not self.affords(self.rung(step / 2), _HOPELESS_PATIENCE):
                    return self.final(self.rung(step), target)
                step, retries, coarse = step / 2, retries - 1, None
                continue
            difference = distance(fine, coarse)
            order, error = _order_and_error(step, difference, last)
            needed = math.ceil(math.log2(max(error, tolerance) / tolerance) / order)
            reachable = needed < 60 and self.affords(self.rung(step / 2**needed), _PATIENCE + 30 * first_cost)
            patience = math.inf if reachable else _HOPELESS_PATIENCE + 3 * first_cost
            halvings = max(
                (k for k in range(1, min(needed, 2) + 1) if self.affords(self.rung(step / 2**k), patience)),
                default=0,
            )
            if not halvings:
                self.stages.next(1.0 if target else 0.0, target).rows(0, fine.columns)
                return Solution(self.rung(step), error, fine.outcome)
            coarse = fine if halvings == 1 and not self.rung(step).halved else None
            last, step = (step, difference), step / 2**halvings
            sure = error / 2 ** (order * halvings) < 0.7 * tolerance and error < 0.1
            if sure and self.seconds(self.rung(step)) > _LONG_RUN:
                return self.final(self.rung(step), target)

    def final(self, resolution: Resolution, target: Sink | None) -> Solution:
        """Run at this resolution whatever its error turns out to be, and send its rows on at once."""
        assert resolution.step is not None
        size, wanted = self.problem.system.size, self.problem.wanted
        stride = 1 + len(wanted.times) * (1 + len(wanted.lags)) * size * (1 + size) // _COMPARED_NUMBERS
        fine = self.answer(resolution, 0.75 if target else 0.2, Sampling(stride, target))
        if resolution == self.rung(resolution.step) or mostly_grid(
            self.planner(resolution).timeline.marks, resolution.step
        ):
            with suppress(SolveFailed, InvalidProblem):
                coarse = self.answer(
                    Resolution(2 * resolution.step), 1.0 if target else 0.1, Sampling(stride, None)
                )
                return Solution(resolution, distance(fine, coarse), fine.outcome)
        return Solution(resolution, self._error_from_finer(resolution), fine.outcome)

    def _error_from_finer(self, resolution: Resolution) -> float:
        """When no coarser run can tell, compare with a finer one over as much of the problem as is cheap."""
        assert resolution.step is not None
        finer, budget = Resolution(resolution.step / 2, halved=True), 0.2 + self.seconds(resolution) / 4
        for share in 0.5 ** np.arange(12):
            part = _Ladder(
                self.problem.until(share * self.problem.end) if share < 1 else self.problem, self.stages
            )
            if part.seconds(finer) <= budget:
                try:
                    return 2 * distance(part.answer(finer), part.answer(resolution))
                except (SolveFailed, InvalidProblem):
                    break
        return _UNKNOWN


def _order_and_error(step: float, difference: float, last: tuple[float, float] | None) -> tuple[float, float]:
    """The order seen so far, and the error it implies."""
    if last is None or not difference or not last[1]:
        return 2.0, difference
    order = math.log(last[1] / difference) / math.log(last[0] / step)
    # Below first order the differences still to come add up to more than this one. Far above second order,
    # the two runs probably agree by chance.
    slow = difference / max(2 ** min(order, 1.0) - 1, 0.25)
    return min(max(order, 1.0), 2.0), max(slow, min(last[1], 0.01) * (step / last[0]) ** 2 / 4)
