"""The step for a simulation, whose own error cannot be seen in one random draw."""

import math
from contextlib import suppress
from dataclasses import replace

from lagfilter.solver.engine.nonlinear.bias import Bias
from lagfilter.solver.errors import SolveFailed
from lagfilter.solver.model.problem import Problem, Wanted
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.tasks.accuracy.budget import planner_for
from lagfilter.solver.tasks.accuracy.runs import seconds_of
from lagfilter.solver.tasks.accuracy.solution import Solution, solve_to_tolerance
from lagfilter.solver.tasks.progress import Stages
from lagfilter.solver.tasks.rounding import UNKNOWN_ERROR
from lagfilter.solver.tasks.simulate import run_simulation
from lagfilter.solver.tasks.unpacking import Outcome

_NO_OUTCOME = Outcome(None, [], {}, 0.0)
_TRIAL_STEPS, _TRIAL_HALVINGS = 256, 4
"""A nonlinear model is tried over so many first steps, since an unobserved chaotic one's variance overflows.
If it fails even so, that span is halved up to so often."""
_FINER = ((8, 2.0), (64, 0.015))
"""Noise that reads the state adds an error of first order, which no trial shows. So the step is made 8 times
shorter if a run then takes under 2 s, and 64 times if under 15 ms."""
_PILOT_STEPS, _MOST_HALVINGS = 20_000, 4
"""The error from a curved drift is measured on a draw of at most so many steps. At a step far too long that
draw says little, so it is measured again after so many halvings."""
_UNSEEN = 10
"""In tolerances, an error of a draw's moments that it would take a very long draw to see."""
_SECONDS_IF_UNSEEN, _MOST_SECONDS = 2.0, 60.0
"""How long a run may be made to take for an error below that, and for one above."""


def simulation_step(problem: Problem, start: Resolution, stages: Stages) -> Solution:
    """A step at which both the unobserved moments and the filter's covariance meet the tolerance."""
    if start.step is None:
        return Solution(start, 0.0, _NO_OUTCOME)
    unobserved = replace(problem, task="filter", rows={})
    if problem.system.nonlinear:
        return _for_nonlinear(problem, unobserved, start, stages)
    observed = replace(problem, task="covariance", rows=problem.with_all_sensors().at_once().rows)
    trials = [solve_to_tolerance(trial, start, stages, None) for trial in (unobserved, observed)]
    finest = min(trials, key=lambda trial: (trial.resolution.step, not trial.resolution.halved))
    return replace(finest, error=max(trial.error for trial in trials))


def _for_nonlinear(problem: Problem, unobserved: Problem, start: Resolution, stages: Stages) -> Solution:
    assert start.step is not None
    step, error, span = start.step, UNKNOWN_ERROR, min(problem.end, _TRIAL_STEPS * start.step)
    for halvings in range(_TRIAL_HALVINGS + 1):
        with suppress(SolveFailed):
            trial = solve_to_tolerance(unobserved.until(span / 2**halvings), start, stages, None)
            step, error = trial.resolution.step or step, trial.error
            break
    step, bias = _shortened(problem, step, stages)
    if bias > _UNSEEN * problem.options.tolerance:
        error = max(error, bias)
    return Solution(Resolution(step), error, _NO_OUTCOME)


def _shortened(problem: Problem, first: float, stages: Stages) -> tuple[float, float]:
    """Halve the step while that is worth its time. Returns the step, and the error from a curved drift."""
    step, bias, measured_at = first, 0.0, math.inf
    while True:
        seconds = _worth(first / step, bias / problem.options.tolerance)
        fresh = step > measured_at / 2**_MOST_HALVINGS
        if (
            (fresh or measured_at == math.inf)
            and problem.options.step is None
            and seconds_of(planner_for(problem, Resolution(step / 2))) < seconds
        ):
            step, bias = step / 2, bias / 2
        elif fresh:
            return step, bias
        else:
            bias, measured_at = _bias(problem, step, stages), step


def _worth(shortening: float, excess: float) -> float:
    """The seconds that a run at half a step is worth.

    The step is `shortening` times shorter than the first, and its drift leaves `excess` tolerances of error.
    """
    for_noise = (seconds for factor, seconds in _FINER if shortening < factor)
    return max([_MOST_SECONDS if excess > _UNSEEN else _SECONDS_IF_UNSEEN if excess > 1 else 0.0, *for_noise])


def _bias(problem: Problem, step: float, stages: Stages) -> float:
    bias, pilot = Bias.blank(problem.system.size), replace(problem, rows={}, wanted=Wanted())
    with suppress(SolveFailed):  # the steps until then still tell whether their length was the cause
        run_simulation(
            pilot.until(min(problem.end, _PILOT_STEPS * step)), Resolution(step), stages.next(0.05), bias
        )
    return bias.worst()
