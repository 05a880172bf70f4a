"""The time scales of a model and of its rows, and the longest step that resolves both."""

import math

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.system import System
from lagfilter.solver.model.wanted import distinct

CHANGE_PER_STEP = 1.5
"""The most that an expression may change in one step and still be resolved, in radians or factors of e."""
_FEWEST_STEPS = 8
"""A run has at least this many steps, so that one at twice the step still has several to compare."""


def row_times(problem: Problem) -> Floats:
    """The start, and the distinct times of all rows and outputs."""
    times = [np.zeros(1), problem.wanted.times, *(rows.times for rows in problem.rows.values())]
    return distinct(np.concatenate(times), problem.rounding)


def matrices_near_start(system: System) -> tuple[Floats, Floats]:
    """The dynamics near t₀ as two matrices [n, n]: undelayed terms, and delayed or Volterra ones."""
    direct, delayed = both = np.zeros((2, system.size, system.size))
    for term in system.dynamics.terms:
        span = term.farthest - term.nearest if term.window else 1.0
        ago = (term.nearest + term.farthest) / 2 if term.window else 0.1 * (system.kind == "volterra")
        (delayed if term.farthest or system.kind == "volterra" else direct)[:] += (
            _near_start(term.matrix, ago) * span
        )
    both.clip(-1e150, 1e150, out=both)
    return direct, delayed


def period_of(rate: float) -> float:
    """1 / rate, or infinity if the rate is zero, infinite or NaN."""
    return 1 / float(rate) if 0 < rate < math.inf else math.inf


def feedback_time(system: System) -> float:
    """How long the delayed terms take to act. A much longer step gives nonsense."""
    return period_of(np.abs(np.linalg.eigvals(matrices_near_start(system)[1])).max())


def settling_time(system: System) -> float:
    """The time constant of the slowest mode whose rate is not zero, with all delays ignored."""
    rates = np.abs(np.linalg.eigvals(np.add(*matrices_near_start(system))))
    return period_of(rates[rates > 1e-9 * rates.max()].min(initial=np.inf))


def _near_start(coefficient: Coefficient, ago: float) -> Floats:
    values: Floats = coefficient.fixed[0].copy()
    for formula in coefficient.formulas:
        if formula.piece == 0:
            entry = formula.expression({**coefficient.parameters, "t": ago, "s": 0.0, "lag": ago})
            values[formula.rows, formula.columns] = entry if np.isfinite(entry) else 0.0
    return values


def plain_step(problem: Problem, usual_rate: float) -> float:
    """A first step that resolves the delayed feedback, and expressions that change at `usual_rate`.

    If the rows are regular it is their spacing times a power of two, so that they line up with the grid.
    """
    system, gaps = problem.system, np.diff(row_times(problem))
    horizon = problem.end or system.memory or 1.0
    step = min(horizon / _FEWEST_STEPS, feedback_time(system) / 2, CHANGE_PER_STEP * period_of(usual_rate))
    # Down to the rows' spacing, a shorter step is nearly free unless it adds to the values held.
    spacing = float(gaps.mean()) if len(gaps) else horizon
    step = min(step, spacing if system.keeps_whole_path else max(system.memory / 2, spacing))
    unit = system.memory or horizon
    series = max((rows.times for rows in problem.rows.values()), key=len, default=problem.wanted.times)
    if len(series) > 2 and np.ptp(np.diff(series)) <= 2 * problem.rounding < series[-1] - series[0]:
        unit = float(series[-1] - series[0]) / (len(series) - 1)
        if abs((tidy := float(f"{unit:.6g}")) - unit) * len(series) <= 2 * problem.rounding:
            unit = tidy
    return float(unit * 2.0 ** math.floor(math.log2(max(step, 1e-300) / unit) + 1e-9))
