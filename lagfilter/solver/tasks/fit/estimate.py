"""A whole fit: search at a coarse step, polish at the step that the tolerance needs, and report."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagfilter.solver.errors import InvalidProblem, SolveFailed, refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem, Wanted
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Tree
from lagfilter.solver.spec.requests import JobRequest
from lagfilter.solver.tasks.accuracy.budget import cost_of, planner_for
from lagfilter.solver.tasks.accuracy.scales import first_step, needs_grid
from lagfilter.solver.tasks.accuracy.solution import solve_to_tolerance, starting_resolution
from lagfilter.solver.tasks.fit.finish import finish
from lagfilter.solver.tasks.fit.likelihood import Likelihood
from lagfilter.solver.tasks.fit.pace import Part
from lagfilter.solver.tasks.fit.parameters import expected_runs, read_parameters
from lagfilter.solver.tasks.fit.report import report
from lagfilter.solver.tasks.fit.search import Search
from lagfilter.solver.tasks.progress import Stages

_SHARE_OF_PROGRESS = 0.97
"""The fit's share of the progress bar. The rest is for the filter at the optimum."""
_RIVAL, _MOST_RIVALS = 2.0, 3
"""A peak this close to the highest may overtake it at a finer step. Each costs a polish at that step."""
_STEPS_A_MEMORY = 32
"""The search's step is not refined past this many in the longest delay, since cost grows as their square."""
_SETTLED = 30
"""In tolerances for each thousand rows, a change of log-likelihood too small to move a parameter much."""
_WORTH_SAVING = 4
"""A step must be this many times the one that the states need for the polish to use it instead."""
_SPACING_SLACK = 1.01
"""A step that equals the rows' spacing but for jitter is not halved again."""


class Fit(NamedTuple):
    """What a fit found."""

    problem: Problem  # at the optimum
    report: Tree
    warnings: list[str]


def require_affordable(request: JobRequest, problem: Problem, start: Resolution) -> None:
    """Refuse a fit whose expected runs of the filter would pass the limit on work."""
    if request.task == "fit":
        runs, limit = expected_runs(read_parameters(request, problem)), problem.limits.max_work_seconds
        if (
            seconds := runs * cost_of(planner_for(replace(problem, wanted=Wanted()).at_once(), start)).seconds
        ) > limit:
            detail = (
                f"The fit would run the filter about {runs:,} times, in {seconds:,.3g} s, "
                f"and the limit is {limit:g} s."
            )
            if problem.mixed_units:
                raise refuse(problem.mixed_units[0].pointer, f"{detail} {problem.mixed_units[0].detail}")
            raise refuse("/fit", f"{detail} Fit on fewer rows, or fewer parameters.")


def estimate(request: JobRequest, problem: Problem, stages: Stages) -> Fit:
    """Maximise the likelihood over the request's `fit`. Raises SolveFailed if no valid model is found."""
    parameters, spacing = read_parameters(request, problem), _row_spacing(problem)
    likelihood = Likelihood(request, problem, parameters, stages.next(_SHARE_OF_PROGRESS))
    likelihood.resolution = _search_resolution(likelihood, problem, spacing)
    search = Search(likelihood, spacing)
    search.run(np.array([each.start for each in parameters]))
    best, rivals = search.peaks[0], search.peaks[:1]
    if not math.isfinite(best.height):
        _needed_resolution(likelihood, problem)  # running the start raises an error that gives the reason
        raise SolveFailed("The model is invalid at the start and at every point tried. Give a stable start.")

    likelihood.pace.begin(Part.FINISH)
    if likelihood.resolution.step is not None:
        rivals = [peak for peak in search.peaks[:_MOST_RIVALS] if peak.height >= best.height - _RIVAL]
        needed = _needed_resolution(likelihood, likelihood.problem_at(best.values, problem))
        if needed.step is not None and needed.step <= likelihood.resolution.step:
            _refine(likelihood, best.values, needed, problem)
    optimum = finish(likelihood, [peak.values for peak in rivals])
    if not search.finished:
        optimum = optimum._replace(peak=optimum.peak._replace(converged=False))
    fitted = likelihood.problem_at(optimum.peak.values, problem)
    return Fit(fitted, *report(request, likelihood, optimum, search.scans))


def _refine(likelihood: Likelihood, values: Floats, needed: Resolution, problem: Problem) -> None:
    """Move to the `needed` resolution, or stop well short of it if the likelihood has settled by then.

    The states' error is judged against their deviations. With little noise in the dynamics they need a far
    finer step than the likelihood does, and the polish would pay for that in each of its hundreds of runs.
    """
    rows = sum(len(each.times) for each in problem.rows.values())
    settled = _SETTLED * problem.options.tolerance * max(1.0, rows / 1000)
    step, last_change = likelihood.resolution.step, math.inf
    while step is not None and needed.step is not None and step / 2 >= _WORTH_SAVING * needed.step:
        coarse = likelihood(values)
        likelihood.resolution = Resolution(step := step / 2)
        # Two changes, since one alone may be small by chance.
        if max(last_change / 4, last_change := abs(likelihood(values) - coarse)) <= settled:
            return
    likelihood.resolution = needed


def _needed_resolution(likelihood: Likelihood, problem: Problem) -> Resolution:
    """The resolution at which the filter meets the tolerance on this problem."""
    stages = Stages(likelihood.pause())
    return solve_to_tolerance(problem, starting_resolution(problem), stages, None).resolution


def _row_spacing(problem: Problem) -> float:
    times = max((rows.times for rows in problem.rows.values()), key=len)
    return float(np.ptp(times)) / max(len(times) - 1, 1) or problem.end or 1.0


def _search_resolution(likelihood: Likelihood, problem: Problem, spacing: float) -> Resolution:
    """One step for the whole search, which suits the longest delays: the start may have none at all."""
    widest = problem
    with suppress(InvalidProblem):
        longest = [each.high if each.is_delay else each.start for each in likelihood.parameters]
        widest = likelihood.problem_at(np.array(longest), problem)
    if not needs_grid(widest) and not needs_grid(problem):
        return Resolution()
    if problem.options.step is not None:
        return Resolution(problem.options.step)
    step = first_step(widest) / 2
    while step > max(_SPACING_SLACK * spacing, widest.system.memory / _STEPS_A_MEMORY):
        step /= 2
    return Resolution(step)
