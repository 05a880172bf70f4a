"""The checks on a job that need part of its plan."""

import numpy as np

from lagfilter.solver.model.probing import whole_delays
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.stationary import stationary_law
from lagfilter.solver.plan.timeline import Resolution

_BATCH_NUMBERS = 2**20


def preflight(problem: Problem, start: Resolution) -> None:
    for sensor in problem.system.sensors_in("sampled"):
        if sensor.name in problem.rows:
            _check_rows(problem, sensor.name)
    system = problem.system
    if system.initial.history == "stationary":
        memory = system.dynamics.memory
        step = problem.axis.period or (max(start.step / 4, memory / 256) if start.step else None)
        stationary_law(system, problem.inputs, step, 1 + int(np.ceil(memory / (step or 1) - 1e-6)))


def _check_rows(problem: Problem, name: str) -> None:
    """Evaluate a sampled sensor's coefficients at each of its rows."""
    equation, times = problem.system.sensors[name].equation, problem.rows[name].times
    if not any(coefficient.formulas for coefficient in equation.coefficients()):
        return
    size = max(1, _BATCH_NUMBERS // (equation.rows * max(equation.rows, problem.system.size)))
    for batch in (times[first : first + size] for first in range(0, len(times), size)):
        equation.noise(batch)
        equation.forcing(problem.inputs, batch)
        for term in equation.terms + equation.input_terms:
            term.matrix.at(batch, batch - (term.nearest + term.farthest) / 2)
            if term.varying is not None:
                whole_delays(problem.system, np.asarray(term.delay(batch)), term.varying.where)
