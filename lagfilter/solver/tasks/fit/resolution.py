"""The steps at which a fit runs the filter: a coarse one to search, and then what the tolerance needs."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from lagfilter.solver.errors import InvalidProblem
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.job import with_parameters
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink
from lagfilter.solver.tasks.accuracy.scales import first_step, needs_grid
from lagfilter.solver.tasks.accuracy.solution import solve_to_tolerance, starting_resolution
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Series
from lagfilter.solver.tasks.fit.parameters import read_parameters
from lagfilter.solver.tasks.progress import Stages

_STEPS_A_MEMORY = 32
"""The search's step is not refined past this many in the longest delay, since cost grows as their square."""
_SETTLED = 30
"""In tolerances for each thousand rows, a change of log-likelihood too small to move a parameter much."""
_WORTH_SAVING = 4
"""A step must be this many times the one that the states need for the polish to use it instead."""
_SPACING_SLACK = 1.01
"""A step that equals the rows' spacing but for jitter is not halved again."""


def row_spacing(series: Sequence[Series]) -> float:
    """The usual time between rows."""
    return float(np.median([_row_spacing(each.problem) for each in series]))


def _row_spacing(problem: Problem) -> float:
    times = max((rows.times for rows in problem.rows.values()), key=len)
    return float(np.ptp(times)) / max(len(times) - 1, 1) or problem.end or 1.0


def search_resolution(series: Sequence[Series]) -> Resolution:
    """One step for the whole search, which suits the longest delays: the start may have none at all."""
    return _finest(map(_search_resolution, series))


def _search_resolution(series: Series) -> Resolution:
    (request, problem), widest = series, series.problem
    with suppress(InvalidProblem):
        longest = {each.name: each.high for each in read_parameters(request, problem) if each.is_delay}
        widest = with_parameters(problem, request, longest)
    if not needs_grid(widest) and not needs_grid(problem):
        return Resolution()
    if problem.options.step is not None:
        return Resolution(problem.options.step)
    step = first_step(widest) / 2
    while step > max(_SPACING_SLACK * _row_spacing(problem), widest.system.memory / _STEPS_A_MEMORY):
        step /= 2
    return Resolution(step)


def _finest(resolutions: Iterable[Resolution]) -> Resolution:
    return min(resolutions, key=lambda each: (each.step or math.inf, not each.halved))


def needed_resolution(problems: Iterable[Problem], sink: Sink) -> Resolution:
    """The resolution at which the filter meets the tolerance on all of them. Raises if one cannot be run."""
    return _finest(
        solve_to_tolerance(each, starting_resolution(each), Stages(sink), None).resolution
        for each in problems
    )


def refine(likelihood: Likelihood, values: Floats) -> None:
    """Move to the resolution needed at `values`, or stop well short of it if the likelihood has settled.

    The states' error is judged against their deviations. With little noise in the dynamics they need a far
    finer step than the likelihood does, and the polish would pay for that in each of its hundreds of runs.
    """
    if (step := likelihood.resolution.step) is None:
        return
    needed = needed_resolution(likelihood.problems_at(values, with_outputs=True), likelihood.pause())
    if needed.step is None or needed.step > step:
        return
    problems, last_change = [each.problem for each in likelihood.series], math.inf
    rows = sum(len(each.times) for problem in problems for each in problem.rows.values())
    settled = _SETTLED * problems[0].options.tolerance * max(1.0, rows / 1000)
    while step / 2 >= _WORTH_SAVING * needed.step:
        coarse = likelihood(values)
        likelihood.resolution = Resolution(step := step / 2)
        # Two changes, since one alone may be small by chance.
        if max(last_change / 4, last_change := abs(likelihood(values) - coarse)) <= settled:
            return
    likelihood.resolution = needed
