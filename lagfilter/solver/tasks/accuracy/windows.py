"""The error of a sampled sensor's window that is about as short as the step, or shorter.

A row reads its window through the two ends and the knots between them. If doubling the step removes none of
those knots, two runs agree exactly, however wrong both are. So that error is worked out from the model.
"""

import numpy as np

from lagfilter.solver.model.equation import LinearEquation, LinearTerm
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.system import System
from lagfilter.solver.model.time_scales import matrices_near_start
from lagfilter.solver.plan.recipes import same_each_step
from lagfilter.solver.tasks.rounding import UNKNOWN_ERROR

_FEWEST_STEPS = 3
"""A window of so many steps has two knots inside it, and so one that twice the step lacks."""


def unseen_error(problem: Problem, step: float) -> float:
    """About the largest error, in deviations, that comparing this step with twice it may not show."""
    errors = [0.0]
    for sensor in problem.system.sensors_in("sampled"):
        rows = problem.rows.get(sensor.name)
        for term in sensor.equation.terms if rows or problem.task == "stream" else ():
            if term.window and 0 < term.farthest - term.nearest < _FEWEST_STEPS * step:
                own = (
                    np.inf if rows is None or rows.variances is None else np.fmin.reduce(rows.variances, None)
                )
                errors.append(_error(problem, sensor.equation, term, step, float(own)))
    return max(errors)


def resolving_step(system: System) -> float:
    """The longest step at which comparing runs shows the error of every window."""
    terms = [term for sensor in system.sensors_in("sampled") for term in sensor.equation.terms if term.window]
    return min(filter(None, (term.farthest - term.nearest for term in terms)), default=np.inf) / _FEWEST_STEPS


def _error(
    problem: Problem, sensor: LinearEquation, term: LinearTerm, step: float, own_noise: float
) -> float:
    """What straight lines leave out of the path: its noise beside the sensor's, and its bend."""
    system, span = problem.system, term.farthest - term.nearest
    known = not system.nonlinear and system.kind == "delay" and term.matrix.constant
    if not (known and same_each_step(system.dynamics) and same_each_step(sensor)):
        return UNKNOWN_ERROR
    direct, delayed = matrices_near_start(system)
    length, reads = min(step, span), term.matrix.at(0.0)
    # Brownian motion departs from its chords by the first factor, and its integral by the second.
    left_out = sum(
        span * factor * np.einsum("ci,ij,cj->c", matrix, system.dynamics.noise(0.0), matrix)
        for factor, matrix in ((length**2 / 12, reads), (length**4 / 720, reads @ direct))
    )
    shares = np.where(left_out > 0, left_out / np.fmin(sensor.noise(0.0).diagonal(), own_noise), 0.0)
    bend = (length * np.abs(np.linalg.eigvals(np.abs(direct) + np.abs(delayed))).max()) ** 2
    return float(min(shares.max() + bend, UNKNOWN_ERROR))
