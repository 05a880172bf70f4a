"""Whether a problem needs a grid, and the coarsest step worth trying.

Two runs that both miss a feature agree with each other, so comparing runs is honest only from a step that
already sees the model's feedback, its oscillations and the shape of its coefficients.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient, When
from lagfilter.solver.model.probing import scattered
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.system import System
from lagfilter.solver.model.wanted import distinct
from lagfilter.solver.spec.expression import Expression


def varies(system: System) -> bool:
    """Whether something that is integrated over time is an expression in it."""
    return any(each.variables - {"lag"} for equation in system.integrated for each in equation.coefficients())


def needs_grid(problem: Problem) -> bool:
    system = problem.system
    windows = any(term.window for equation in system.equations() for term in equation.terms)
    remembers = any(equation.memory for equation in system.integrated)
    return system.kind != "discrete" and (
        system.unforgetting or remembers or windows or varies(system) or bool(problem.watched)
    )


def row_times(problem: Problem) -> Floats:
    times = [np.zeros(1), problem.wanted.times, *(rows.times for rows in problem.rows.values())]
    return distinct(np.concatenate(times), problem.rounding)


def gaps_matter(problem: Problem, step: float) -> bool:
    """Whether the error depends on the gap between any two nodes, and not only on the grid.

    Where rows are closer than the step, a finer grid then leaves the error as it was, and so would hide it.
    """
    system = problem.system
    delays = [t.nearest for each in system.integrated for t in each.terms if t.farthest and not t.window]
    return (
        system.unforgetting
        or varies(system)
        or bool(problem.watched)
        or step > min(delays, default=math.inf) / 2
    )


def mostly_grid(marks: Floats, step: float) -> bool:
    """Whether the marks are so sparse that twice the step has four times the error."""
    gaps = np.diff(marks) / step
    return bool(gaps @ np.minimum(gaps, 2) ** 2 >= 3.5 * (gaps @ np.minimum(gaps, 1) ** 2))


def _matrices(system: System) -> tuple[Floats, Floats]:
    """The dynamics near the start: the part that is integrated exactly, and the rest."""
    direct, delayed = np.zeros((2, system.size, system.size))
    for term in system.dynamics.terms:
        span = term.farthest - term.nearest if term.window else 1.0
        ago = (term.nearest + term.farthest) / 2 if term.window else 0.1 * (system.kind == "volterra")
        (delayed if term.farthest or system.kind == "volterra" else direct)[:] += (
            _near_start(term.matrix, ago) * span
        )
    return np.clip(direct, -1e150, 1e150), np.clip(delayed, -1e150, 1e150)


def _period_of(rate: float) -> float:
    return 1 / float(rate) if 0 < rate < math.inf else math.inf


def feedback_time(system: System) -> float:
    """How long the delayed terms take to act. A much longer step gives nonsense."""
    return _period_of(np.abs(np.linalg.eigvals(_matrices(system)[1])).max())


def settling_time(system: System) -> float:
    """Of the slowest mode that moves at all."""
    rates = np.abs(np.linalg.eigvals(np.add(*_matrices(system))))
    return _period_of(rates[rates > 1e-9 * rates.max()].min(initial=np.inf))


def blind_step(problem: Problem) -> float:
    """Past this step two runs can agree and both be wrong: they alias a ringing mode, or watch too seldom."""
    system = problem.system
    read = np.full(system.size, system.unforgetting or varies(system) or bool(problem.watched))
    sampled = [
        term for sensor in system.sensors_in("sampled") for term in sensor.equation.terms if term.window
    ]
    for term in [*sampled, *(term for each in system.integrated for term in each.terms if term.farthest)]:
        read |= term.matrix.columns_read
    modes, shapes = np.linalg.eig(_matrices(system)[0])
    ringing = (np.abs(modes.imag) > np.abs(modes.real)) & (np.abs(shapes[read]) > 1e-12).any(axis=0)
    period = _period_of(np.abs(modes.imag)[ringing].max(initial=0.0))
    return 2 * min(period, settling_time(system) if problem.watched else math.inf)


def _near_start(coefficient: Coefficient, ago: float) -> Floats:
    values: Floats = coefficient.fixed[0].copy()
    for formula in coefficient.formulas:
        if formula.piece == 0:
            entry = formula.expression({**coefficient.parameters, "t": ago, "s": 0.0, "lag": ago})
            values[formula.rows, formula.columns] = entry if np.isfinite(entry) else 0.0
    return values


def first_step(problem: Problem) -> float:
    """A power of two times the rows' spacing if they are regular, so that rows fall on the grid."""
    system, gaps = problem.system, np.diff(row_times(problem))
    horizon = problem.end or system.memory or 1.0
    step = min(horizon / 8, feedback_time(system) / 2)
    # Down to the rows' spacing, a shorter step is nearly free unless it widens the window.
    spacing = float(gaps.mean()) if len(gaps) else horizon
    step = min(step, spacing if system.unforgetting else max(system.memory / 2, spacing))
    unit = system.memory or horizon
    series = max((rows.times for rows in problem.rows.values()), key=len, default=problem.wanted.times)
    if len(series) > 2 and np.ptp(np.diff(series)) <= 2 * problem.rounding < series[-1] - series[0]:
        unit = float(series[-1] - series[0]) / (len(series) - 1)
        if abs((tidy := float(f"{unit:.6g}")) - unit) * len(series) <= 2 * problem.rounding:
            unit = tidy
    step = unit * 2.0 ** math.floor(math.log2(max(step, 1e-300) / unit) + 1e-9)
    for function, length in _shapes(system, horizon):
        step = _resolving(function, length, step)
    return step


def _shapes(system: System, horizon: float) -> Iterator[tuple[Callable[[Floats], Floats], float]]:
    """Each formula that is integrated, as a function of its time or its lag, with the length it runs over."""
    spans = {
        id(t.matrix): (t.nearest, t.farthest) for each in system.equations() for t in each.terms if t.window
    }
    instants = {
        id(c) for sensor in system.sensors_in("sampled") for c in sensor.equation.coefficients()
    } - spans.keys()
    for coefficient in system.coefficients():
        near, far = spans.get(id(coefficient), (0.0, horizon if coefficient.held_in_s else 0.0))
        for expression in {f.expression for f in coefficient.formulas if id(coefficient) not in instants}:
            if expression.names & {"t", "s"} and not coefficient.held_in_s:
                yield partial(_value, expression, coefficient.parameters, near=(near + far) / 2), horizon
            if expression.names & {"s", "lag"} and far > near:
                yield partial(_value, expression, coefficient.parameters, horizon, near), far - near


def _value(
    expression: Expression, parameters: dict[str, float], t: When, near: When, beyond: When = 0.0
) -> Floats:
    return np.asarray(expression({**parameters, "t": t, "s": t - near - beyond, "lag": near + beyond}))


def _resolving(function: Callable[[Floats], Floats], length: float, step: float) -> float:
    """Halve the step until the function, held at each cell's middle, looks like itself."""
    points = length * np.sort(np.concatenate([scattered(2048), np.geomspace(1e-7, 1e-2, 128)]))
    weights, exact = np.gradient(points), np.nan_to_num(function(points), posinf=0.0, neginf=0.0)
    with np.errstate(all="ignore"):
        size = weights @ (np.abs(exact - np.median(exact)) + 0.01 * np.abs(exact))
        for _ in range(14):
            middles = np.minimum((np.floor(points / step) + 0.5) * step, (points + length) / 2)
            if not weights @ np.abs(function(middles) - exact) > 0.4 * size:
                break
            step /= 2
    return step
