"""The checks on a job that need part of its plan."""

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.model.coefficient import BATCH_TIMES
from lagfilter.solver.model.cross_covariance import CorrelatedEquation, joint_noise
from lagfilter.solver.model.probing import whole_delays
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.stationary import stationary_law
from lagfilter.solver.plan.timeline import Resolution

_BATCH_NUMBERS = 2**20
"""Coefficients are evaluated about this many numbers at a time, to bound the memory."""
_NEGLIGIBLE = 1e-9
"""Times closer than this are taken to be meant as equal, so merging them loses nothing."""


def preflight(problem: Problem, start: Resolution) -> None:
    """Refuse a job that would fail once planned.

    The causes are times too close to tell apart, a sampled sensor that is invalid at one of its rows, and a
    stationary history that does not exist.
    """
    require_resolvable(problem, "/output")
    for sensor in problem.system.sensors_in("sampled"):
        if sensor.name in problem.rows:
            _check_rows(problem, sensor.name)
    system = problem.system
    if system.initial.history == "stationary":
        memory = system.dynamics.memory
        step = problem.axis.period or (max(start.step / 4, memory / 256) if start.step else None)
        stationary_law(system, problem.inputs, step, 1 + int(np.ceil(memory / (step or 1) - 1e-6)))


def require_resolvable(problem: Problem, lags_at: str) -> None:
    """Refuse a lag or delay so long that its rounding would merge distinct times.

    Times are compared at the precision of the longest one. `lags_at` is the pointer to blame for a lag.
    """
    if problem.axis.period is not None or problem.reach <= 1000 * problem.end:
        return
    terms = [term for each in problem.system.equations() for term in each.terms + each.input_terms]
    times = [np.zeros(1), problem.wanted.times, *(rows.times for rows in problem.rows.values())]
    spans = np.concatenate(
        [np.diff(np.sort(np.concatenate(times))), problem.wanted.lags, [term.farthest for term in terms]]
    )
    shortest = spans.min(where=spans > _NEGLIGIBLE, initial=np.inf)
    if problem.axis.rounding(problem.reach) - problem.axis.rounding(0.0) > 1e-3 * shortest:
        raise refuse(
            "/model" if problem.reach == problem.system.memory else lags_at,
            f"Beside a lag or delay of {problem.reach:g}, times {shortest:g} apart cannot be told from each "
            "other. Check its unit, or shorten it.",
        )


def _check_rows(problem: Problem, name: str) -> None:
    """Evaluate a sampled sensor's coefficients at each of its rows."""
    equation, times = problem.system.sensors[name].equation, problem.rows[name].times
    if not any(each.formulas or each.reads_inputs for each in equation.coefficients()):
        return
    numbers = equation.rows * max(equation.rows, problem.system.size)
    size = max(1, min(_BATCH_NUMBERS // numbers, BATCH_TIMES))
    for batch in (times[first : first + size] for first in range(0, len(times), size)):
        equation.noise(batch)
        if isinstance(equation, CorrelatedEquation):
            joint_noise([problem.system.dynamics, equation], batch)
        equation.forcing(problem.inputs, batch)
        for term in equation.terms + equation.input_reads:
            term.matrix.at(batch, batch - (term.nearest + term.farthest) / 2)
            if term.varying is not None:
                whole_delays(problem.system, np.asarray(term.delay(batch)), term.varying.where)
