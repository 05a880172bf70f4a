"""When a stream's settled Gaussian moves forward, and what can then be forgotten."""

import math
from dataclasses import replace

import numpy as np

from lagfilter.solver.model.system import System
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.plan.stream_plans import StreamPlans
from lagfilter.solver.plan.timeline import steady_rounding
from lagfilter.solver.spec.requests import StreamRequest
from lagfilter.solver.tasks.accuracy.scales import needs_grid
from lagfilter.solver.tasks.stream.inputs import forget_input
from lagfilter.solver.tasks.stream.problem import stream_problem
from lagfilter.solver.tasks.stream.state import Settled, State, planned_to
from lagfilter.solver.tasks.stream.step_check import follow
from lagfilter.solver.tasks.unpacking import Readings

_SETTLE_MOVES, _SETTLE_ROWS, _SETTLE_SECONDS = 8, 32, 3e-4
"""Settling takes a second plan and a run of the coarse filter. So it is done only once in this many moves of
the clock, or when it saves later updates this many rows or seconds."""
_MOST_HELD_ROWS = 4096
"""Past this many rows held, the fallback moves on even if a silent continuous sensor may still need it."""


def time_to_settle_at(planner: Planner, state: State, request: StreamRequest) -> float | None:
    """The latest time that no future row or estimate can read, if it is worth settling there."""
    problem, step = planner.problem, planner.step
    if problem.axis.period is not None:
        time = problem.axis.period * (round(state.clock / problem.axis.period) - 1)
    else:
        sampled = [sensor.equation.memory for sensor in problem.system.sensors_in("sampled")]
        reach = max([0.0, *sampled, *(each.interval for each in state.sensors.values())])
        time = (
            state.clock
            - max([request.max_lateness + reach, *request.lags])
            - 8 * steady_rounding(problem.rounding)
        )
        if step is not None:
            time = 2 * step * math.floor(time / (2 * step))  # on the coarse filter's grid too
    settled_to = max(planned_to(state.settled), 0.0)
    rows = sum(
        each.due.searchsorted(time, "right") - each.due.searchsorted(settled_to, "right")
        for each in planner.observers
    )
    saving = planner.cost.seconds * (planner.share(time) - planner.share(settled_to))
    worth_it = state.moves % _SETTLE_MOVES == 0 or rows >= _SETTLE_ROWS or saving >= _SETTLE_SECONDS
    return time if worth_it and time > settled_to + 2 * problem.rounding else None


def with_settled(
    state: State,
    settled: Settled,
    readings: dict[str, Readings],
    request: StreamRequest,
    system: System,
    plans: StreamPlans,
    step: float | None,
) -> tuple[State, list[str]]:
    """Move on to a new settled Gaussian, and forget what it makes needless. Also returns warnings."""
    fallback = _next_fallback(state, settled, system)
    if fallback is None or fallback is state.fallback:
        return replace(state, settled=settled), []
    problem, warnings = stream_problem(state, request, system, state.clock), list[str]()
    if step is not None and needs_grid(problem):
        state, warnings = follow(state, fallback, problem, plans, step)
    # A row that ends right at the boundary stays, to mark that the integral restarts there.
    oldest = fallback.boundary.head - 2 * (fallback.boundary.planned_to - fallback.boundary.head)
    sensors = {}
    for name, each in state.sensors.items():
        due = readings[name].as_supplied(readings[name].observer.due)
        sensors[name] = each._replace(rows=each.rows.take(due >= oldest))
    times = [each.rows.times.min(initial=oldest) for each in sensors.values()]
    earliest = min([oldest, state.clock - request.max_lateness, *times])
    inputs = {name: forget_input(each, name, system, earliest) for name, each in state.inputs.items()}
    return replace(state, settled=settled, fallback=fallback, sensors=sensors, inputs=inputs), warnings


def _next_fallback(state: State, settled: Settled, system: System) -> Settled | None:
    """The latest Gaussian from before every continuous sensor's last row, unless too many rows wait on it."""
    waiting = [state.sensors.get(sensor.name) for sensor in system.sensors_in("continuous")]
    last_rows = [each.latest_kept if each else 0.0 for each in waiting if not (each and each.rows.cumulative)]
    held = sum(len(each.rows) for each in state.sensors.values())
    choices = [settled, state.settled, state.fallback] if held <= _MOST_HELD_ROWS else []
    return next(
        (choice for choice in choices if planned_to(choice) < min(last_rows, default=np.inf)), settled
    )
