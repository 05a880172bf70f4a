"""The step for a simulation, whose own error cannot be seen in one random draw."""

from contextlib import suppress
from dataclasses import replace

from lagfilter.solver.errors import SolveFailed
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.tasks.accuracy.budget import planner_for
from lagfilter.solver.tasks.accuracy.runs import seconds_of
from lagfilter.solver.tasks.accuracy.solution import Solution, solve_to_tolerance
from lagfilter.solver.tasks.progress import Stages
from lagfilter.solver.tasks.rounding import UNKNOWN_ERROR
from lagfilter.solver.tasks.unpacking import Outcome

_NO_OUTCOME = Outcome(None, [], {}, 0.0)
_TRIAL_STEPS, _TRIAL_HALVINGS = 256, 4
"""A nonlinear model is tried over so many first steps, since an unobserved chaotic one's variance overflows.
If it fails even so, that span is halved up to so often."""
_FINER = ((8, 2.0), (64, 0.005))
"""Noise that passes through a curved equation adds an error of first order, which no trial shows. So the
step is made 8 times shorter if a run then takes under 2 s, and 64 times if under 5 ms."""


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
    longest = step
    for factor, seconds in _FINER if problem.options.step is None else ():
        while step > longest / factor and seconds_of(planner_for(problem, Resolution(step / 2))) < seconds:
            step /= 2
    return Solution(Resolution(step), error, _NO_OUTCOME)
