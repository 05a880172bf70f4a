"""The free run: what a model's sensors would read under the inputs alone, with no noise and no correction.

One-step predictions follow the readings even under a poor model, since each starts from the reading before.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.nonlinear_parts import NonlinearParts
from lagfilter.solver.model.problem import Problem, Wanted
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Collector, Sink, Tree
from lagfilter.solver.tasks.accuracy.budget import planner_for
from lagfilter.solver.tasks.accuracy.runs import run
from lagfilter.solver.tasks.simulate import run_without_noise

_FIRST_ROWS = 500
"""So many rows say all that there is to say of the start, and show a growth fast enough to matter."""
_LITTLE = 20.0
"""A model with inputs that explains a smaller percentage gets a warning."""
_GROWTH = 16.0
"""From the middle of a run to its end, a chain of up to four integrators grows by less than this factor."""


def free_runs(
    problem: Problem, resolution: Resolution, sink: Sink
) -> tuple[dict[str, Tree | None], list[str]]:
    """Each sensor's field `free_run`, and warnings. The fields are None if the run overflows."""
    try:
        started = _from_likeliest_start(problem, resolution)
        drawn = run_without_noise(replace(started, wanted=Wanted()), resolution, sink)
    except (SolveFailed, InvalidProblem) as error:
        warning = f"There is no free run, since the model does not last without its readings. {error}"
        return dict.fromkeys(problem.rows), [warning]
    reports = {
        name: _compared(rows.values, drawn[name].values, problem.system.sensors[name].equation.nonlinear)
        for name, rows in problem.rows.items()
    }
    return dict(reports), list(_warnings(problem, reports))


def input_rows(problem: Problem) -> Tree:
    """The result's field `inputs`: each one's rows in order of time, as they were held."""
    return {
        name: {"times": problem.axis.labels(held.times), "values": held.levels[1:]}
        for name, held in problem.inputs.items()
    }


def is_unstable(problem: Problem, resolution: Resolution) -> bool:
    """Whether a small change in a linear model's start grows faster than any chain of integrators would."""
    if problem.system.nonlinear:
        return False  # chaos grows like that too, and is no mistake
    first = replace(_first_part(problem), wanted=Wanted())
    # With every value there, or a channel that starts late would look like growth.
    first = replace(
        first,
        rows={name: replace(each, values=np.zeros_like(each.values)) for name, each in first.rows.items()},
    )
    try:
        one, other = (
            run_without_noise(first, resolution, Collector(), nudged=each) for each in (False, True)
        )
    except SolveFailed:
        return True
    for name, rows in first.rows.items():
        apart = np.nan_to_num(np.abs(one[name].values - other[name].values)).max(axis=1)
        early, late = (apart[part].max(initial=0.0) for part in (rows.times <= first.end / 2, slice(None)))
        if late > _GROWTH * early > 0:
            return True
    return False


def _first_part(problem: Problem) -> Problem:
    times = np.sort(max((rows.times for rows in problem.rows.values()), key=len), kind="stable")
    return problem.until(float(times[_FIRST_ROWS])) if len(times) > _FIRST_ROWS else problem


def _from_likeliest_start(problem: Problem, resolution: Resolution) -> Problem:
    """With the smoother's estimate of the start as its mean. A vague prior's own mean says nothing."""
    initial = problem.system.initial
    if (
        initial.history == "stationary"
        or not initial.mean.constant
        or not initial.covariance.at(0.0, 0.0).any()
    ):
        return problem
    first, sink = replace(_first_part(problem), task="smooth", wanted=Wanted(np.zeros(1))), Collector()
    run(planner_for(first, resolution), sink)
    mean = Coefficient(initial.mean.where, sink.columns()["mean"][:, :, None])
    return replace(problem, system=replace(problem.system, initial=replace(initial, mean=mean)))


def _compared(readings: Floats, free: Floats, parts: NonlinearParts | None) -> Tree:
    """Both are [R, m], and NaN in the same places. A channel that wraps is moved to its readings' turn."""
    periods = np.zeros(free.shape[1]) if parts is None or parts.wrap is None else parts.wrap
    free, errors, explained = free.copy(), list[float | None](), list[float | None]()
    for read, run_freely, period in zip(readings.T, free.T, periods, strict=True):
        if period:
            run_freely += period * np.rint((read - run_freely) / period)
        known = ~np.isnan(read)
        error = float(np.sqrt(np.mean((read[known] - run_freely[known]) ** 2))) if known.any() else np.nan
        share = 100 * (1 - (error / _spread(read[known], period)) ** 2) if known.any() else np.nan
        errors.append(error if np.isfinite(error) else None)
        explained.append(float(share) if np.isfinite(share) else None)
    return {"values": free, "rms_error": errors, "explained": explained}


def _spread(values: Floats, period: float) -> np.floating:
    """The standard deviation. With a period, it is taken about their mean direction."""
    if period:
        centre = np.angle(np.exp(2j * np.pi * values / period).sum()) * period / (2 * np.pi)
        values = values - period * np.rint((values - centre) / period)
    return np.std(values)


def _warnings(problem: Problem, reports: dict[str, Tree]) -> Iterator[str]:
    """Only if no sensor is explained, since one may be meant to read what no input reaches."""
    shares = {name: max(filter(None, each["explained"]), default=None) for name, each in reports.items()}
    known = {name: share for name, share in shares.items() if share is not None}
    driven = any(problem.system.reads_of(name) for name in problem.inputs)
    if driven and known and max(known.values()) < _LITTLE:
        name = max(known, key=known.__getitem__)
        share = f"only {known[name]:.0f}%" if known[name] >= 0.5 else "none"
        yield (
            f"Run on its inputs alone, the model explains {share} of the variation in {name!r}, however "
            "well its one-step predictions follow the readings. Unless disturbances really cause the rest, "
            "as they do under tight control, do not rely on its gains and delays."
        )
