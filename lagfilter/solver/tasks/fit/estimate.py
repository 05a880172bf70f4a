"""A whole fit: search the delays, polish at the step that the tolerance needs, and report."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagfilter.solver.errors import InvalidProblem, SolveFailed, refuse
from lagfilter.solver.model.problem import Problem, Wanted
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Tree
from lagfilter.solver.spec.requests import JobRequest
from lagfilter.solver.tasks.accuracy.budget import cost_of
from lagfilter.solver.tasks.accuracy.ladder import solve_to_tolerance, starting_resolution
from lagfilter.solver.tasks.accuracy.scales import first_step, needs_grid
from lagfilter.solver.tasks.fit.climb import Peak, climb
from lagfilter.solver.tasks.fit.delays import Search, search_delay
from lagfilter.solver.tasks.fit.likelihood import Likelihood, expected_runs
from lagfilter.solver.tasks.fit.parameters import read_parameters
from lagfilter.solver.tasks.fit.uncertainty import uncertainty
from lagfilter.solver.tasks.progress import Stages

_FINE = 1e-5
_RIVAL = 2.0
"""A peak this close to the highest may overtake it at a finer step."""


class Fit(NamedTuple):
    problem: Problem  # at the optimum
    report: Tree
    warnings: list[str]


def require_affordable(request: JobRequest, problem: Problem, start: Resolution) -> None:
    if request.task == "fit":
        runs, limit = expected_runs(read_parameters(request, problem)), problem.limits.max_work_seconds
        if (seconds := runs * cost_of(replace(problem, wanted=Wanted()).at_once(), start).seconds) > limit:
            detail = (
                f"The fit would run the filter about {runs:,} times, in {seconds:,.3g} s, "
                f"and the limit is {limit:g} s."
            )
            if problem.mixed_units:
                raise refuse(problem.mixed_units[0].pointer, f"{detail} {problem.mixed_units[0].detail}")
            raise refuse("/fit", f"{detail} Fit on fewer rows, or fewer parameters.")


def estimate(request: JobRequest, problem: Problem, stages: Stages) -> Fit:
    parameters, bar = read_parameters(request, problem), stages.next(0.9)
    likelihood = Likelihood(request, problem, parameters, bar)
    start, spacing = np.array([each.start for each in parameters]), _row_spacing(problem)
    likelihood.resolution = _search_resolution(likelihood, problem, spacing)
    peaks, searches = _search(likelihood, Peak(start, likelihood(start)), spacing)
    if not math.isfinite(peaks[0].height):
        solve_to_tolerance(
            problem, starting_resolution(problem), Stages(likelihood.pause()), None
        )  # this says why
        raise SolveFailed("The model is invalid at the start and at every point tried. Give a stable start.")

    smooth = [index for index, each in enumerate(parameters) if not each.stride]
    if likelihood.resolution.step is not None:
        rough = likelihood.problem_at(climb(likelihood, peaks[0].values, smooth, 0.01).values, problem)
        needed = solve_to_tolerance(
            rough, starting_resolution(rough), Stages(likelihood.pause()), None
        ).resolution
        if needed.step is not None and needed.step <= likelihood.resolution.step:
            likelihood.resolution = needed
    rivals = [
        peak
        for peak in peaks[:3]
        if peak.height >= peaks[0].height - _RIVAL * bool(likelihood.resolution.step)
    ]
    best = max(
        (climb(likelihood, peak.values, smooth, _FINE) for peak in rivals), key=lambda peak: peak.height
    )
    best = _onto_bounds(likelihood, best, smooth)
    return Fit(likelihood.problem_at(best.values, problem), *_report(request, likelihood, best, searches))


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
    while step > max(1.01 * spacing, widest.system.memory / 32):
        step /= 2
    return Resolution(step)


def _search(likelihood: Likelihood, start: Peak, spacing: float) -> tuple[list[Peak], dict[int, Search]]:
    """One delay at a time, round and round until none has moved since the others were searched."""
    delays = [index for index, each in enumerate(likelihood.parameters) if each.is_delay]
    peaks, searches, unchanged = [start], {}, 0
    for index in delays * 4:
        before = peaks[0]
        searches[index] = search_delay(likelihood, before, index, spacing)
        peaks = searches[index].peaks
        stride = likelihood.parameters[index].stride or spacing
        moved = abs(peaks[0].values[index] - before.values[index]) > stride / 2 or before is start
        unchanged = 1 if moved else unchanged + 1
        if unchanged == len(delays):
            break
    return peaks, searches


def _onto_bounds(likelihood: Likelihood, peak: Peak, free: list[int]) -> Peak:
    """A variance that the data do not want creeps toward its bound without end. Put it there."""
    for index in free:
        each = likelihood.parameters[index]
        trials = [
            np.where(np.arange(len(peak.values)) == index, end, peak.values) for end in (each.low, each.high)
        ]
        as_good = [trial for trial in trials if likelihood(trial) >= peak.height - _FINE]
        if len(as_good) == 1:
            peak = peak._replace(values=as_good[0], height=likelihood(as_good[0]))
    return peak


def _report(
    request: JobRequest, likelihood: Likelihood, best: Peak, searches: dict[int, Search]
) -> tuple[Tree, list[str]]:
    parameters, values = likelihood.parameters, likelihood.named(best.values)
    ends = [each.lattice()[[0, -1]] if each.stride else (each.low, each.high) for each in parameters]
    at_bound = [bool(value in pair) for value, pair in zip(best.values, ends, strict=True)]
    errors, warnings = uncertainty(
        likelihood, best, [k for k, each in enumerate(parameters) if not (each.stride or at_bound[k])]
    )
    warnings += [
        f"The fit left {each.name!r} at its bound, {values[each.name]:g}. Widen the "
        "bounds if it could lie beyond."
        for each, stuck in zip(parameters, at_bound, strict=True)
        if stuck
    ]
    if not best.converged:
        warnings.append(
            "The fit was still improving when it stopped. Post fit.model again to go on from there."
        )
    profiles = {}
    for index, search in searches.items():
        delays, heights = zip(
            *sorted((search.profile | {float(best.values[index]): best.height}).items()), strict=True
        )
        # The scan ran at the search's step, which may flatter a point; none is really above the optimum.
        profiles[parameters[index].name] = {
            "values": np.array(delays),
            "log_likelihood": np.minimum(heights, best.height),
        }
    report = {
        "parameters": {
            each.name: {
                "value": values[each.name],
                "std_error": errors.get(index),
                "at_bound": at_bound[index],
            }
            for index, each in enumerate(parameters)
        },
        "converged": best.converged,
        "profiles": profiles,
        "model": request.model.document() | {"parameters": request.model.parameters | values},
    }
    return report, warnings
