"""Choosing the step of a recursion: how its runs are made, compared and costed."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from lagfilter.solver.errors import SolveFailed, refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.published.mesh import Mesh, break_times, make_mesh
from lagfilter.solver.published.recursion import Recursion, RecursionCost, RecursionOverflow, Track, run
from lagfilter.solver.results import Sink
from lagfilter.solver.step_search import StepSearch, Trial

_SECONDS_TO_IMPROVE = 5.0
"""The estimated time that a run may take, once two have been compared."""
_UNKNOWN = 1e300
"""The error of a run that overflowed: above any tolerance, but still a JSON number."""
_FEWEST_CELLS = 32
"""The first mesh has at least this many cells, so that comparing it with the next means something."""
_SAME_TIME = 0.01
"""Two runs that overflow within this share of the same time show that the equations themselves do."""


class Refined(NamedTuple):
    """The final run's estimates, its step and its estimated error."""

    track: Track
    step: float
    error: float


def require_affordable(problem: Problem, method: type[Recursion]) -> None:
    """Refuse a job unless the run at half its first step, which every job makes, is within the limits."""
    step, limits = _first_step(problem, method), problem.limits
    breaks = sum(len(times) * blocks for times, blocks in break_times(problem).survey())
    cells = max(min(problem.end / step, 1e30), breaks)
    if _fits(problem, method.cost(problem, 2 * cells, step / 2), limits.max_work_seconds):
        cells = len(_first_mesh(problem, method).widths)
    if not _fits(problem, cost := method.cost(problem, 2 * cells, step / 2), limits.max_work_seconds):
        raise refuse(
            "/options/step",
            f"At step {step:.3g} this method would take about {cost.seconds:.3g} s and "
            f"{cost.numbers / 2**17:.3g} MiB; the limits are {limits.max_work_seconds:g} s and "
            f"{limits.max_result_bytes / 2**20:g} MiB. Use a longer step, a shorter horizon, fewer rows, "
            'or method "optimal".',
        )


def refine(problem: Problem, method: type[Recursion], times: Floats, sink: Sink) -> Refined:
    """The method's track at the sorted `times`, at the given step or at one that meets the tolerance."""
    halving = _Halving(problem, method, times, sink)
    if problem.options.step is not None:
        mesh, first = halving.first
        track = _or_fail(problem, first)
        return Refined(track, mesh.step, 1.5 * _distance(problem, track, halving.attempt(mesh.halved())))
    step, (_, outcome), error = halving.search(halving.first[0].step / 2, problem.options.tolerance)
    return Refined(_or_fail(problem, outcome), step, error)


_Run = tuple[Mesh, Track | RecursionOverflow]


class _Halving(StepSearch[_Run]):
    """Each trial halves every cell of the mesh before it."""

    def __init__(self, problem: Problem, method: type[Recursion], times: Floats, sink: Sink) -> None:
        self._problem, self._method, self._times, self._sink = problem, method, times, sink
        self._attempts = count()
        mesh = _first_mesh(problem, method)
        self.first: _Run = mesh, self.attempt(mesh)

    def attempt(self, mesh: Mesh) -> Track | RecursionOverflow:
        tick = _ticker(self._sink, next(self._attempts))
        try:
            with np.errstate(all="ignore"):
                return run(self._problem, self._method, mesh, self._times, tick)
        except RecursionOverflow as overflow:
            return overflow

    def trial(self, step: float, last: Trial[_Run] | None) -> Trial[_Run]:
        mesh, coarse = last.run if last else self.first
        mesh = mesh.halved()
        fine = self.attempt(mesh)
        if isinstance(fine, RecursionOverflow):
            # A step that is merely too long overflows too, but at a time that moves with the step.
            same_time = (
                isinstance(coarse, RecursionOverflow) and abs(coarse.time / fine.time - 1) < _SAME_TIME
            )
            error = 0.0 if same_time else _UNKNOWN
        else:
            error = _distance(self._problem, fine, coarse) / 2  # a third at second order; the rest is margin
        return Trial(step, (mesh, fine), error)

    def shorter_step(self, trial: Trial[_Run]) -> float | None:
        cost = self._method.cost(self._problem, 2 * len(trial.run[0].widths), trial.step / 2)
        return trial.step / 2 if _fits(self._problem, cost, _SECONDS_TO_IMPROVE) else None


def _first_step(problem: Problem, method: type[Recursion]) -> float:
    with np.errstate(all="ignore"):
        return problem.options.step or 1 / min(
            max(_FEWEST_CELLS / (problem.end or 1.0), 2 * method.speed(problem)), 1e300
        )


def _first_mesh(problem: Problem, method: type[Recursion]) -> Mesh:
    required = np.concatenate([problem.wanted.times, problem.wanted.grid_times, method.required(problem)])
    with np.errstate(all="ignore"):
        return make_mesh(problem, _first_step(problem, method), required)


def _fits(problem: Problem, cost: RecursionCost, seconds: float) -> bool:
    limits = problem.limits
    return (
        cost.seconds <= min(seconds, limits.max_work_seconds) and 8 * cost.numbers <= limits.max_result_bytes
    )


def _ticker(sink: Sink, level: int) -> Callable[[float], None]:
    """A progress callback for run number `level`, which takes half of what is left of the bar."""
    calls, furthest = count(), 0.0

    def tick(fraction: float) -> None:
        nonlocal furthest
        furthest = max(furthest, fraction)
        if next(calls) % 16 == 0:
            sink.progress(1 - (1 - furthest / 2) / 2**level)

    return tick


def _distance(problem: Problem, track: Track, other: Track | RecursionOverflow) -> float:
    """The largest difference between two runs, in the standard deviations that the method claims.

    Where a deviation is zero, the mean is measured against its own largest size.
    """
    if isinstance(other, RecursionOverflow):
        return _UNKNOWN
    with np.errstate(all="ignore"):
        spread = np.sqrt(np.abs(np.diagonal(track.covariance, axis1=1, axis2=2)))
        errors = [np.abs(track.covariance - other.covariance) / (spread[:, :, None] * spread[:, None])]
        if problem.task == "filter":
            errors.append(
                np.abs(track.mean - other.mean) / np.where(spread > 0, spread, np.abs(track.mean).max(0))
            )
    return min(max(float(np.nan_to_num(error).max()) for error in errors), _UNKNOWN)


def _or_fail(problem: Problem, outcome: Track | RecursionOverflow) -> Track:
    if isinstance(outcome, Track):
        return outcome
    remedy = "" if problem.options.step is None else " leave options.step out in case it is too long,"
    raise SolveFailed(
        f'The equations of method "{problem.options.method}" overflow at time '
        f'{problem.axis.describe(outcome.time)}. End the job before then,{remedy} or use method "optimal".'
    )
