"""The papers' own recursions, for comparison with the optimal filter. None is the conditional mean."""

from collections.abc import Iterator

import numpy as np

from lagfilter.solver.model.problem import Problem
from lagfilter.solver.published.commensurate import Commensurate
from lagfilter.solver.published.kalman_bucy import KalmanBucy
from lagfilter.solver.published.recursion import Recursion, Track
from lagfilter.solver.published.refinement import Refined, refine, require_affordable
from lagfilter.solver.published.scope import require_in_scope
from lagfilter.solver.published.volterra_recursion import VolterraRecursion
from lagfilter.solver.published.watching import undelayed
from lagfilter.solver.results import Sink, Summary, Tree

__all__ = ["check", "solve"]

_METHODS: dict[str, type[Recursion]] = {
    "kalman-bucy": KalmanBucy,
    "commensurate": Commensurate,
    "volterra-recursion": VolterraRecursion,
}
_CHUNK_ROWS = 4096
"""Rows go to the sink this many at a time, so that no stored chunk is very large."""


def check(problem: Problem) -> None:
    """Refuse a problem that is outside the scope of its method, or too large."""
    method = _METHODS[problem.options.method]
    require_in_scope(problem, method.model_type, method.sensor_mode)
    method.check(problem)
    require_affordable(problem, method)


def solve(problem: Problem, sink: Sink) -> Summary:
    """Run the problem's published method, and send its rows to the sink."""
    method, wanted = _METHODS[problem.options.method], problem.wanted
    times = np.union1d(wanted.times, wanted.grid_times)
    refined = refine(problem, method, times, sink)
    track = refined.track
    for start in range(0, len(wanted.times), _CHUNK_ROWS):
        rows = np.searchsorted(times, wanted.times[start : start + _CHUNK_ROWS])
        columns = {"times": problem.axis.labels(times[rows]), "covariance": track.covariance[rows]}
        sink.rows(start, columns | ({"mean": track.mean[rows]} if problem.task == "filter" else {}))
    fields = {
        "task": problem.task,
        "states": problem.system.states,
        "lags": [],
        "step": refined.step,
        "approximation": None,
        "error_estimate": refined.error,
        "log_likelihood": None,
        "warnings": [*problem.warnings, *_warnings(problem, method, times, refined)],
        "sensors": {},
    }
    return Summary(
        fields, [_grid(problem, track, int(np.searchsorted(times, t)), t) for t in wanted.grid_times]
    )


def _grid(problem: Problem, track: Track, row: int, time: float) -> Tree:
    gain = {}
    for sensor in problem.system.sensors_in("continuous"):
        seen = undelayed(sensor.equation, np.array([time]), problem.system.size)[0] @ track.for_gain[row].T
        gain[sensor.name] = np.linalg.lstsq(sensor.equation.noise(time), seen)[0].T[None]
    grid = {
        "time": problem.axis.label(time),
        "lags": np.zeros(1),
        "covariance": track.covariance[row][None, None],
    }
    return grid | {"gain": gain} | ({"mean": track.mean[row][None]} if problem.task == "filter" else {})


def _warnings(
    problem: Problem, method: type[Recursion], times: np.ndarray, refined: Refined
) -> Iterator[str]:
    yield (
        f"Method {problem.options.method!r} is a published recursion, for comparison. {method.caveat} "
        "So its estimate may not be optimal, and its covariance is what it claims, not its real error. "
        "It estimates only the present state, so grids hold lag 0 alone."
    )
    variances = np.diagonal(refined.track.covariance, axis1=1, axis2=2).min(axis=1)
    if (variances < 0).any():
        row = int((variances < 0).argmax())
        yield (
            f"The recursion reports a negative variance, first at time {problem.axis.describe(times[row])} "
            f'({variances[row]:.4g}). No real error has one. Use method "optimal".'
        )
    if problem.options.step is None and refined.error > problem.options.tolerance:
        yield (
            f"The tolerance of {problem.options.tolerance:g} was not met: at step {refined.step:.3g} the "
            f"recursion is solved to about {refined.error:.2g}. Set a smaller options.step to go further."
        )
