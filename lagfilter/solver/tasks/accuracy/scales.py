"""Whether a problem needs a grid, and the coarsest step worth trying.

Two runs that both miss a feature agree with each other, so comparing runs is honest only from a step that
already sees the model's feedback, its oscillations and the usual shape of its coefficients.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.changes import usual_rate
from lagfilter.solver.model.features import sources
from lagfilter.solver.model.probing import scattered
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.survey import Curve
from lagfilter.solver.model.system import System
from lagfilter.solver.model.time_scales import matrices_near_start, period_of, plain_step, settling_time
from lagfilter.solver.model.time_scales import row_times as row_times
from lagfilter.solver.plan.required import RequiredTimes
from lagfilter.solver.spec.expression import Expression

_NONLINEAR_STEPS = 64
"""How fast a nonlinear model moves is not known ahead, so its first run has at least so many steps."""
_KERNEL_CELLS = 256
"""A kernel's shape asks for at most so many cells. A sharper feature is integrated within its cell."""
_NEARLY_FOUR = 3.5
"""Doubling the step must multiply the error by this much for the difference of two runs to measure it."""
_SHAPE_ERROR = 0.4
"""A step resolves a kernel if holding it constant in each cell misses at most this share of its variation."""


def varies(system: System) -> bool:
    """Whether steps differ from each other: the dynamics are nonlinear, or what is integrated uses `t`."""
    in_time = any(
        each.variables - {"lag"} for equation in system.integrated for each in equation.coefficients()
    )
    return in_time or system.dynamics.nonlinear is not None


def needs_grid(problem: Problem) -> bool:
    """Whether the answer depends on a step. If not, nodes at the required times alone make it exact."""
    system = problem.system
    windows = any(term.window for equation in system.equations() for term in equation.terms)
    remembers = any(equation.memory for equation in system.integrated)
    return system.kind != "discrete" and (
        system.keeps_whole_path or remembers or windows or varies(system) or bool(problem.watched)
    )


def gaps_matter(problem: Problem, step: float) -> bool:
    """Whether the error depends on the gap between any two nodes, and not only on the grid.

    Where rows are closer than the step, a finer grid then leaves the error as it was, and so would hide it.
    """
    system = problem.system
    delays = [t.nearest for each in system.integrated for t in each.terms if t.farthest and not t.window]
    return (
        system.keeps_whole_path
        or varies(system)
        or bool(problem.watched)
        or step > min(delays, default=math.inf) / 2
    )


def mostly_grid(required: RequiredTimes, step: float) -> bool:
    """Whether the `required` times are so sparse that twice the step has nearly four times the error."""
    gaps = np.concatenate([np.diff(times) for times, _ in required.survey()]) / step
    return bool(gaps @ np.minimum(gaps, 2) ** 2 >= _NEARLY_FOUR * (gaps @ np.minimum(gaps, 1) ** 2))


def blind_step(problem: Problem, longest: float = math.inf) -> float:
    """The step past which two runs can agree and both be wrong, or the `longest` of interest if that is less.

    They would then alias an oscillating mode, or read a continuously observed sensor too seldom.
    """
    system = problem.system
    drift = matrices_near_start(system)[0]
    # No mode turns faster than the norm of the skew part (Bendixson), which is quick to find.
    if not problem.watched and longest <= 2 * period_of(np.abs(drift - drift.T).sum(axis=1).max() / 2):
        return longest
    read = np.full(system.size, system.keeps_whole_path or varies(system) or bool(problem.watched))
    sampled = [
        term for sensor in system.sensors_in("sampled") for term in sensor.equation.terms if term.window
    ]
    for term in [*sampled, *(term for each in system.integrated for term in each.terms if term.farthest)]:
        read |= term.matrix.columns_read
    modes, shapes = np.linalg.eig(drift)
    ringing = (np.abs(modes.imag) > np.abs(modes.real)) & (np.abs(shapes[read]) > 1e-12).any(axis=0)
    period = period_of(np.abs(modes.imag)[ringing].max(initial=0.0))
    return min(longest, 2 * min(period, settling_time(system) if problem.watched else math.inf))


def first_step(problem: Problem) -> float:
    """The step that the search starts from. It ignores brief fast changes, which get nodes of their own."""
    horizon = problem.end or problem.system.memory or 1.0
    usual = usual_rate(sources(problem.system), problem.end, problem.rounding)
    step = _resolving_kernels(problem.system, horizon, plain_step(problem, usual))
    while problem.system.dynamics.nonlinear is not None and step > horizon / _NONLINEAR_STEPS:
        step /= 2
    return step


def _resolving_kernels(system: System, horizon: float, step: float) -> float:
    """Halve the step until it sees the shape that each window and Volterra kernel has along its lag."""
    spans = {
        id(t.matrix): (t.nearest, t.farthest) for each in system.equations() for t in each.terms if t.window
    }
    for coefficient in system.coefficients():
        near, far = spans.get(id(coefficient), (0.0, horizon if coefficient.held_in_s else 0.0))
        for expression in {formula.expression for formula in coefficient.formulas}:
            if far > near and ("lag" in expression.names or {"t", "s"} <= expression.names):
                plain = _without_shapes_in_s(expression, coefficient.parameters, horizon)
                kernel = partial(_along_lag, plain, coefficient.parameters, horizon, near)
                step = _resolving(kernel, far - near, step)
    return step


def _without_shapes_in_s(expression: Expression, parameters: dict[str, float], horizon: float) -> Expression:
    """With 1 for each part that is a curve in `s` alone, such as a dose, since those get their own nodes."""
    for part in expression.parts_in("s"):
        slope = Curve.of(part, parameters).enclose(np.zeros(1), np.array([horizon])).slope
        if slope[0] != slope[1]:
            expression = expression.replacing(part, 1.0)
    return expression


def _along_lag(
    expression: Expression, parameters: dict[str, float], t: float, near: float, beyond: Floats
) -> Floats:
    return np.asarray(expression({**parameters, "t": t, "s": t - near - beyond, "lag": near + beyond}))


def _resolving(function: Callable[[Floats], Floats], length: float, step: float) -> float:
    """Halve the step until holding the function at each cell's middle value roughly reproduces it."""
    points = length * np.sort(np.concatenate([scattered(2048), np.geomspace(1e-7, 1e-2, 128)]))
    weights, exact = np.gradient(points), np.nan_to_num(function(points), posinf=0.0, neginf=0.0)
    with np.errstate(all="ignore"):
        size = weights @ (np.abs(exact - np.median(exact)) + 0.01 * np.abs(exact))
        while step > length / _KERNEL_CELLS:
            middles = np.minimum((np.floor(points / step) + 0.5) * step, (points + length) / 2)
            if not weights @ np.abs(function(middles) - exact) > _SHAPE_ERROR * size:
                break
            step /= 2
    return step
