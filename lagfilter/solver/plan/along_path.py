"""A nonlinear chunk made linear, by linearising it along a given path."""

import numpy as np

from lagfilter.solver.engine.halts import OutOfDomain
from lagfilter.solver.engine.nonlinear.linearise import along_path
from lagfilter.solver.engine.program import Program
from lagfilter.solver.model.problem import Problem, StatePath
from lagfilter.solver.plan.domain import out_of_domain
from lagfilter.solver.plan.nonlinear_operations import NonlinearPlan
from lagfilter.solver.plan.path import Path


def linearised_along(problem: Problem, path: Path, program: Program, plan: NonlinearPlan) -> Program:
    """The program of the chunk `path`, with its numbers filled in about `problem.path`."""
    assert problem.path is not None
    times = np.concatenate([path.knots.times, path.between.times])  # in the order of their ids
    twice = np.flatnonzero(np.diff(path.knots.times) == 0)
    times[twice] -= StatePath.JUST_BEFORE * problem.rounding  # the first of the two knots at the start
    try:
        return along_path(program, plan.tables, problem.path.at(times).ravel())
    except OutOfDomain as halt:
        raise out_of_domain(problem, plan, halt) from None
