"""Running a stream from its settled window up to a time, and settling further when that is worth it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.forward import run_forward
from lagfilter.solver.errors import refuse
from lagfilter.solver.model.problem import Problem, Wanted
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.cost import Cost, grid_cost
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Tree
from lagfilter.solver.spec.requests import StreamRequest
from lagfilter.solver.tasks.accuracy.scales import needs_grid
from lagfilter.solver.tasks.harvest import Harvest, Readings
from lagfilter.solver.tasks.passes import forward_passes, overflow
from lagfilter.solver.tasks.stream.inputs import forget_input, signal_of
from lagfilter.solver.tasks.stream.state import Settled, State, cut_of

_SETTLE_ROWS, _SETTLE_NODES = 16, 32
"""Settling takes a second plan, so it waits until it saves this much on every later update."""
_MOST_ANCHORED_ROWS = 4096
_UPDATES_PER_JOB = 60
"""One update may take this share of a job's work limit, since it holds the stream meanwhile."""


class Ran(NamedTuple):
    estimate: Tree
    settled: Settled | None
    readings: dict[str, Readings]


def stream_problem(state: State, request: StreamRequest, system: System, time: float) -> Problem:
    rows = {name: each.rows for name, each in state.sensors.items()}
    problem = Problem(
        "stream", system, {}, rows, Wanted(np.array([time]), np.array(request.lags)), request.options
    )
    problem.inputs.update(
        {
            name: signal_of(state.inputs.get(name), name, system, problem.rounding)
            for name in system.input_widths
        }
    )
    return problem


def stream_planner(problem: Problem, request: StreamRequest) -> Planner:
    """A discrete model's nodes are all on its grid, so it holds them for late rows instead of going back."""
    period = problem.axis.period
    resolution = Resolution(request.options.step if needs_grid(problem) else None)
    return Planner(problem, resolution, retain=request.max_lateness + problem.reach if period else 0.0)


def run_tail(
    state: State, request: StreamRequest, system: System, time: float, where: str, *, settle: bool
) -> Ran:
    """`where` is blamed if the run would be too large."""
    planner = stream_planner(stream_problem(state, request, system, time), request)
    _require_affordable(planner, state, where)
    settled, harvest, estimate = state.settled, Harvest(planner), {}
    stop = _settling_time(planner, state, request) if settle else None
    window, frontier = settled or planner.start()
    for end in (time,) if stop is None else (stop, time):
        for chunk, done in forward_passes(planner, run_forward, window, frontier, end):
            if not np.isfinite(done.output).all():
                raise overflow(planner, chunk)
            window, frontier = done.window, chunk.after
            harvest.innovations(chunk, done.report)
            if found := harvest.estimates(chunk.receipts, done.output):
                estimate = {key: column[0].copy() for key, column in found[1].items()}
        if end == stop:
            settled = Settled(window, frontier)
    lagged = [
        {"lag": lag, "mean": estimate["lagged_mean"][k], "covariance": estimate["lagged_covariance"][k]}
        for k, lag in enumerate(request.lags)
    ]
    tree = {
        "time": planner.problem.axis.label(time),
        "mean": estimate["mean"],
        "covariance": estimate["covariance"],
    }
    return Ran(tree | {"lagged": lagged}, settled, harvest.readings)


def _require_affordable(planner: Planner, state: State, where: str) -> None:
    problem, limits = planner.problem, planner.problem.limits
    share = 1.0 if state.settled is None else 1 - state.settled.frontier.head / problem.end
    allowed = limits.max_work_seconds / _UPDATES_PER_JOB

    def require(cost: Cost) -> None:
        window = cost.window
        if problem.system.unforgetting and state.settled is not None:
            window = len(state.settled.window.mean) + share * cost.window
        if window > limits.max_window:
            remedy = "Send fewer rows at a time, or open a stream with a larger options.step or shorter lags."
            if problem.system.unforgetting:
                remedy = (
                    "A Volterra path is held whole: open a new stream, with a larger "
                    "options.step to go further."
                )
            raise refuse(
                where,
                f"The solver's window would hold {window:,.4g} entries and the limit is "
                f"{limits.max_window:,}. {remedy}",
            )
        if share * cost.seconds > allowed:
            detail = (
                f"Getting to this time would take about {share * cost.seconds:,.3g} s and one "
                f"request may take {allowed:g} s."
            )
            raise refuse(
                where, f"{detail} Check its unit, or move the clock there in shorter steps of `time`."
            )

    require(grid_cost(problem, planner.step))
    require(planner.cost)


def _settling_time(planner: Planner, state: State, request: StreamRequest) -> float | None:
    """The latest time that no future row or estimate can read, if it is worth settling there."""
    problem, step = planner.problem, planner.step
    if problem.axis.period is not None:
        time = state.clock - problem.axis.period
    else:
        sampled = [sensor.equation.memory for sensor in problem.system.sensors_in("sampled")]
        reach = max([0.0, *sampled, *(each.interval for each in state.sensors.values())])
        time = state.clock - max([request.max_lateness + reach, *request.lags]) - 8 * problem.rounding
    if step is not None:
        time = step * math.floor(time / step + (0.5 if problem.axis.period else 0.0))
    cut = max(cut_of(state.settled), 0.0)
    rows = sum(
        int(np.diff(np.searchsorted(each.due, [cut, time], side="right"))[0]) for each in planner.observers
    )
    worth_it = rows >= _SETTLE_ROWS or (step is not None and time - cut >= _SETTLE_NODES * step)
    return time if worth_it and time > cut + 2 * problem.rounding else None


def with_settled(state: State, ran: Ran, request: StreamRequest, system: System) -> State:
    """Move on to the new settled window, and forget what it makes needless."""
    if ran.settled is state.settled or ran.settled is None:
        return state
    waiting = [state.sensors.get(sensor.name) for sensor in system.sensors_in("continuous")]
    needed = min(
        (each.latest_kept if each else 0.0 for each in waiting if not (each and each.rows.cumulative)),
        default=np.inf,
    )
    held = sum(len(each.rows) for each in state.sensors.values())
    choices = [ran.settled, state.settled, state.anchor] if held <= _MOST_ANCHORED_ROWS else []
    anchor = next((choice for choice in choices if cut_of(choice) < needed), ran.settled)
    if anchor is None:
        return replace(state, settled=ran.settled)
    # A row that ends right at the cut stays, to mark that the integral restarts there.
    oldest = anchor.frontier.head - 2 * (anchor.frontier.cut - anchor.frontier.head)
    sensors = {}
    for name, each in state.sensors.items():
        due = ran.readings[name].as_supplied(ran.readings[name].observer.due)
        sensors[name] = each._replace(rows=each.rows.take(due >= oldest))
    earliest = min(
        [
            oldest,
            state.clock - request.max_lateness,
            *(each.rows.times.min(initial=oldest) for each in sensors.values()),
        ]
    )
    inputs = {name: forget_input(each, name, system, earliest) for name, each in state.inputs.items()}
    return replace(state, settled=ran.settled, anchor=anchor, sensors=sensors, inputs=inputs)
