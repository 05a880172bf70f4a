"""A whole fit: search at a coarse step, polish at the step that the tolerance needs, and report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lagfilter.solver.errors import InvalidProblem, SolveFailed, refuse
from lagfilter.solver.model.job import with_parameters
from lagfilter.solver.model.problem import Wanted
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink
from lagfilter.solver.tasks.accuracy.budget import cost_of, planner_for
from lagfilter.solver.tasks.fit.finish import finish
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Series
from lagfilter.solver.tasks.fit.pace import Part
from lagfilter.solver.tasks.fit.parameters import expected_runs, read_parameters, starts_of
from lagfilter.solver.tasks.fit.per_run import PerRunSearch
from lagfilter.solver.tasks.fit.report import Fit, Fitted, model_with, report
from lagfilter.solver.tasks.fit.resolution import needed_resolution, refine, row_spacing, search_resolution
from lagfilter.solver.tasks.fit.search import Search
from lagfilter.solver.tasks.progress import Stages

_SHARE_OF_PROGRESS = 0.97
"""The fit's share of the progress bar. The rest is for the filter at the optimum."""
_RIVAL, _MOST_RIVALS = 2.0, 3
"""A peak this close to the highest may overtake it at a finer step. Each costs a polish at that step."""


def require_feasible(series: Sequence[Series], starts: Sequence[Resolution]) -> None:
    """Refuse a fit with no readings, or whose expected runs of the filter would pass the limit on work."""
    if not any(map(_has_readings, series)):
        raise refuse("/observations", "A fit needs at least one observed value, and there is none. Add rows.")
    request, problem = series[0]
    runs, limit = expected_runs(read_parameters(request, problem)), problem.limits.max_work_seconds
    bare = (replace(each.problem, wanted=Wanted()).at_once() for each in series)
    if (seconds := runs * sum(cost_of(each).seconds for each in map(planner_for, bare, starts))) > limit:
        detail = (
            f"The fit would run the filter about {runs * len(series):,} times, in {seconds:,.3g} s, "
            f"and the limit is {limit:g} s."
        )
        if problem.mixed_units:
            raise refuse(problem.mixed_units[0].pointer, f"{detail} {problem.mixed_units[0].detail}")
        raise refuse("/fit", f"{detail} Fit on fewer rows, or fewer parameters.")


def estimate(series: Sequence[Series], stages: Stages) -> Fit:
    """Maximise the likelihood over the requests' `fit`. Raises SolveFailed if no valid model is found.

    One run that cannot be filtered would leave no valid model for the others, so it is left out.
    """
    everything = range(len(series))
    read = [k for k in everything if _has_readings(series[k])]
    usable = [k for k in read if len(read) > 1 and _runs_at_start(series[k], stages.next(0.0))] or read
    found = _fit([series[k] for k in usable], stages)
    failures = {k: _failure(series[k], found.values, stages.next(0.0)) for k in {*everything} - {*usable}}
    if None in failures.values():  # only the start was at fault
        usable = [k for k in everything if failures.get(k) is None]
        found = _fit([_started_at(series[k], found.values) for k in usable], stages)
    fitted = dict(zip(usable, found.each, strict=True))
    return found._replace(
        each=[fitted.get(k) or Fitted(series[k].problem, {}, [], failures[k]) for k in everything]
    )


def _has_readings(series: Series) -> bool:
    return not all(np.isnan(rows.values).all() for rows in series.problem.rows.values())


def _runs_at_start(series: Series, sink: Sink) -> bool:
    likelihood = Likelihood([series], [], sink)
    likelihood.resolution = search_resolution([series])
    return math.isfinite(likelihood(np.empty(0)))


def _failure(series: Series, values: Mapping[str, float], sink: Sink) -> str | None:
    if not _has_readings(series):
        return "It has no readings."
    try:
        needed_resolution([_started_at(series, values).problem], sink)
    except (SolveFailed, InvalidProblem) as error:
        return str(error)
    return None


def _started_at(series: Series, values: Mapping[str, float]) -> Series:
    model = series.request.model
    model = model.model_copy(update={"parameters": {**model.parameters, **values}})
    return Series(
        series.request.model_copy(update={"model": model}),
        with_parameters(series.problem, series.request, values),
    )


def _fit(series: Sequence[Series], stages: Stages) -> Fit:
    sink = stages.next(_SHARE_OF_PROGRESS)
    if any(bounds.per_run for bounds in series[0].request.fit.values()):
        return PerRunSearch(series, sink).run()
    parameters = read_parameters(*series[0])
    likelihood = Likelihood(series, parameters, sink)
    likelihood.resolution = search_resolution(series)
    search = Search(likelihood, row_spacing(series))
    search.run(starts_of(parameters))
    best, rivals = search.best(), search.peaks[:1]

    likelihood.pace.begin(Part.FINISH)
    if likelihood.resolution.step is not None:
        rivals = [peak for peak in search.peaks[:_MOST_RIVALS] if peak.height >= best.height - _RIVAL]
    refine(likelihood, best.values)
    optimum = finish(likelihood, [peak.values for peak in rivals])
    if not search.finished:
        optimum = optimum._replace(peak=optimum.peak._replace(converged=False))
    values, (fields, warnings) = (
        likelihood.named(optimum.peak.values),
        report(likelihood, optimum, search.scans),
    )
    each = [
        Fitted(problem, fields | {"model": model_with(request, values)}, warnings)
        for (request, _), problem in zip(
            series, likelihood.problems_at(optimum.peak.values, with_outputs=True), strict=True
        )
    ]
    return Fit(each, values, fields, warnings, len(parameters))
