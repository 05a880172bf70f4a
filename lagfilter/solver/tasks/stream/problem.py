"""A stream's recent rows as a problem for the planner."""

import numpy as np

from lagfilter.solver.model.problem import Problem, Wanted
from lagfilter.solver.model.system import System, with_inputs
from lagfilter.solver.spec.requests import StreamRequest
from lagfilter.solver.tasks.stream.inputs import signal_of
from lagfilter.solver.tasks.stream.state import State


def stream_problem(state: State, request: StreamRequest, system: System, time: float) -> Problem:
    """The problem made of the rows and inputs that the stream holds, with one output at `time`."""
    rows, wanted = (
        {name: each.rows for name, each in state.sensors.items()},
        Wanted(np.array([time]), np.array(request.lags)),
    )
    problem = Problem("stream", system, {}, rows, wanted, request.options)
    for name in system.input_widths:
        problem.inputs[name] = signal_of(state.inputs.get(name), name, system, problem.rounding)
    return problem


def system_at(state: State, request: StreamRequest, system: System) -> System:
    """The system with the stream's inputs as they now stand, if any of its coefficients reads one."""
    if not system.scope.signals:
        return system
    return with_inputs(system, request.model, stream_problem(state, request, system, state.clock).inputs)
