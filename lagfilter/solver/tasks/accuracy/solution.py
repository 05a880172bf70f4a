"""Solving a problem to its tolerance: where the search for a step starts, and what the user is told."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink
from lagfilter.solver.tasks.accuracy.budget import cost_of, fits, planner_for, too_large
from lagfilter.solver.tasks.accuracy.convergence import Estimate
from lagfilter.solver.tasks.accuracy.distance import Answer, distance
from lagfilter.solver.tasks.accuracy.roughness import singular
from lagfilter.solver.tasks.accuracy.runs import Runs, run
from lagfilter.solver.tasks.accuracy.scales import blind_step, first_step, needs_grid, row_times, varies
from lagfilter.solver.tasks.accuracy.search import LONG_RUN, SECONDS_TO_IMPROVE, ToleranceSearch
from lagfilter.solver.tasks.accuracy.windows import unseen_error
from lagfilter.solver.tasks.progress import Stages
from lagfilter.solver.tasks.rounding import UNKNOWN_ERROR, rounding_warnings
from lagfilter.solver.tasks.unpacking import Outcome

_SMALL_JOB_DIVISOR = 4
"""A job that is mostly planning divides its first step by this, and so saves the trial that would have."""
_WORTH_SAVING, _HARDLY_MORE = 0.05, 1.25
"""A first run of over so many seconds gets a shorter step, if its time grows by at most this factor."""
_BELOW_BLIND = 4
"""The first step is this far below one that could alias a mode, so that the coarser runs see the mode too."""
_LONGER_STARTS = (1, 2, 4)
"""Multiples of the first step to fall back on when it is past the limits. A longer one would mislead."""
_PILOT_ROWS, _PILOT_REACHES, _PILOT_STEPS = 1000, 10, 40
"""A pilot is a search on the first part of a long job. So that the filter settles in it, it spans at least
this many rows, longest delays and steps."""
_PILOT_SHARE = 0.1
"""A pilot that is a larger share of the job saves too little."""
_PILOT_MARGIN = 1.5
"""A pilot divides the tolerance by this, since the worst of many rows is worse than the worst of a few."""
_CHEAP_CHECK = 0.125
"""A pilot's step is checked on the whole job if that adds less than this share to the work."""


@dataclass(frozen=True)
class Solution:
    """The run that answers a problem, and its estimated error."""

    resolution: Resolution
    error: float
    outcome: Outcome
    stopped_early: bool = False  # its rows were sent on before its error was known

    def warnings(self, problem: Problem) -> Iterator[str]:
        """What the user must know about the answer's accuracy."""
        tolerance = problem.options.tolerance
        if self.error > tolerance:
            remedy = "Shorten options.step, or leave it out."
            if problem.options.step is None and self.stopped_early:
                remedy = (
                    "Shorter runs had suggested that this step would do, and a long job is run only once. "
                    "Set a shorter options.step."
                )
            elif problem.options.step is None:
                remedy = (
                    "A step short enough would take over a minute or pass the limit on values held; set "
                    "options.step to force one. A mode far faster than the step that feeds a delay or a "
                    "window, or a very short window or kernel, is the usual cause."
                )
            yield (
                f"The tolerance of {tolerance:g} was not met: at step {self.resolution.step:g} the error is "
                f"estimated at {self.error:.2g}. {remedy}"
            )
        yield from rounding_warnings(problem, self.outcome.rounding)
        yield from self.outcome.warnings


def starting_resolution(problem: Problem) -> Resolution:
    """Where the search begins. Raises if even that is past the limits, or if a kernel is not integrable."""
    singular(problem)
    cost = cache(lambda resolution: cost_of(planner_for(problem, resolution)))
    if not needs_grid(problem):
        candidates = [Resolution()]
    elif problem.options.step is not None:
        candidates = [Resolution(problem.options.step)]
    else:
        step = first_step(problem)
        resolving = blind_step(problem, _BELOW_BLIND * step) / _BELOW_BLIND
        # Resolve fast modes and short windows too, as far as is cheap. A warning says if that was too little.
        while step > resolving or unseen_error(problem, step) > problem.options.tolerance:
            if not fits(problem, finer := cost(Resolution(step / 2))) or finer.seconds >= SECONDS_TO_IMPROVE:
                break
            step /= 2
        candidates = [Resolution(step * factor) for factor in _LONGER_STARTS]
    for resolution in candidates:
        if fits(problem, cost(resolution)):
            return resolution
    raise too_large(problem, candidates[0], cost(candidates[0]))


def solve_to_tolerance(problem: Problem, start: Resolution, stages: Stages, target: Sink | None) -> Solution:
    """Search from `start`, which is from `starting_resolution`. The answer's rows go to `target`."""
    if start.step is None:
        return Solution(start, 0.0, run(planner_for(problem, start), stages.next(1.0, target)))
    solution = _refine(Runs(problem, stages), start.step, target)
    step = solution.resolution.step or 0.0
    unseen = UNKNOWN_ERROR if step > blind_step(problem, step) else unseen_error(problem, step)
    return replace(solution, error=max(solution.error, unseen))


def _refine(runs: Runs, step: float, target: Sink | None) -> Solution:
    problem, tolerance = runs.problem, runs.problem.options.tolerance
    times, is_free = row_times(problem), problem.options.step is None
    pilot_end = max(
        times[min(_PILOT_ROWS, len(times) - 1)], _PILOT_REACHES * problem.reach, _PILOT_STEPS * step
    )
    has_pilot = pilot_end <= _PILOT_SHARE * problem.end and not problem.system.keeps_whole_path
    if (
        is_free
        and not has_pilot
        and target is not None
        and runs.is_mostly_planning(step / _SMALL_JOB_DIVISOR)
    ):
        step /= _SMALL_JOB_DIVISOR
    elif not is_free or math.isinf(runs.seconds(runs.resolution(step))):
        outcome, estimate = runs.commit(Resolution(step), target)
        return Solution(Resolution(step), estimate.error, outcome)
    elif has_pilot:
        pilot = Runs(problem.until(pilot_end), runs.stages)
        trial = ToleranceSearch(pilot, tolerance / _PILOT_MARGIN, None, whole=runs).solve(step)
        step = trial.step
        # A model that varies may need a shorter step later on, so there the pilot only says where to start.
        if runs.seconds(runs.resolution(step)) > LONG_RUN and not varies(problem.system):
            step, coarse = _checked_step(runs, step) if trial.error <= tolerance else (step, None)
            outcome, estimate = runs.commit(runs.resolution(step), target, coarse=coarse)
            return _solution(runs, step, outcome, estimate, stopped_early=trial.error <= tolerance)
    elif target is not None:
        step = _shortened_for_free(runs, step, problem.end / len(times))
    step, result, _ = ToleranceSearch(runs, tolerance, target).solve(step)
    return _solution(runs, step, result.outcome, result.estimate, stopped_early=result.columns is None)


def _shortened_for_free(runs: Runs, step: float, spacing: float) -> float:
    """Where rows outnumber the grid's nodes, a shorter step costs hardly more, and may save trials."""
    seconds = runs.seconds(runs.resolution(step))
    while seconds > _WORTH_SAVING and step > 2 * spacing:
        if runs.seconds(runs.resolution(step / 2)) > _HARDLY_MORE * seconds:
            break
        step /= 2
    return step


def _checked_step(runs: Runs, step: float) -> tuple[float, Answer | None]:
    """A pilot's step, or half of it if coarser runs of the whole job say that later rows need that.

    Also gives the run at twice the step, if that was made.
    """
    seconds = runs.seconds(runs.resolution(step))
    coarse, coarser = Resolution.checking(step), Resolution.checking(2 * step)
    if runs.seconds(coarser) < _CHEAP_CHECK * seconds and runs.seconds(runs.resolution(step / 2)) < math.inf:
        with suppress(SolveFailed, InvalidProblem):
            answer = runs.answer(coarse)
            expected = distance(answer, runs.answer(coarser)) / 4  # at second order
            return (step / 2, None) if expected > runs.problem.options.tolerance else (step, answer)
    return step, None


def _solution(
    runs: Runs, step: float, outcome: Outcome, estimate: Estimate, *, stopped_early: bool
) -> Solution:
    """The solution, with its error estimate's safety margin dropped if only that exceeds the tolerance."""
    met_narrowly = estimate.least <= runs.problem.options.tolerance < estimate.error
    return Solution(
        runs.resolution(step), estimate.least if met_narrowly else estimate.error, outcome, stopped_early
    )
