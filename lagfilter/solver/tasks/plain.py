"""Which problems the engine that runs abreast can take."""

import numpy as np

from lagfilter.solver.engine.abreast import MOST_SLOTS
from lagfilter.solver.model.cross_covariance import CorrelatedEquation
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.planner import Planner


def suits_abreast(planner: Planner) -> bool:
    """Whether the problem is plain, and by its estimated size may have a small enough program."""
    return planner.cost.held <= 2 * MOST_SLOTS and _is_plain(planner.problem)


def _is_plain(problem: Problem) -> bool:
    """Whether it is a linear filter whose sampled sensors have constant, independent noise and no gate."""
    system = problem.system
    if problem.task in ("smooth", "covariance", "simulate") or system.nonlinear or system.keeps_whole_path:
        return False
    for sensor in system.sensors.values():
        equation, rows = sensor.equation, problem.rows.get(sensor.name)
        if sensor.mode != "sampled" or sensor.gate or isinstance(equation, CorrelatedEquation):
            return False
        if rows is not None and rows.variances is not None:
            return False
        if any(each and not each.constant for each in (equation.intensity, equation.gain)):
            return False
        noise = equation.noise(0.0)
        if not noise.diagonal().all() or np.count_nonzero(noise) > len(noise):
            return False
    return True
