"""Running a stream from its settled Gaussian up to a time."""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.forward import run_forward
from lagfilter.solver.errors import refuse
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.cost import Cost, grid_cost
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.plan.stream_plans import StreamPlans
from lagfilter.solver.plan.timeline import Resolution, lost_in_rounding
from lagfilter.solver.results import Tree, lagged_entries
from lagfilter.solver.spec.requests import StreamRequest
from lagfilter.solver.tasks.accuracy.scales import needs_grid
from lagfilter.solver.tasks.failures import overflow
from lagfilter.solver.tasks.passes import Passes
from lagfilter.solver.tasks.preflight import require_resolvable
from lagfilter.solver.tasks.rounding import rounding_warnings
from lagfilter.solver.tasks.stream import oversight
from lagfilter.solver.tasks.stream.problem import stream_problem
from lagfilter.solver.tasks.stream.settling import time_to_settle_at
from lagfilter.solver.tasks.stream.state import Settled, State
from lagfilter.solver.tasks.unpacking import Readings, Unpacker

_UPDATES_PER_JOB = 60
"""An update may take a job's work limit divided by this, since it blocks the stream meanwhile."""


class Ran(NamedTuple):
    """What `run_recent` found. `settled` is the state's own, unless the run moved it forward."""

    estimate: Tree
    settled: Settled | None
    readings: dict[str, Readings]
    warnings: list[str]
    step: float | None


def run_recent(
    state: State,
    request: StreamRequest,
    system: System,
    plans: StreamPlans,
    time: float,
    where: str,
    *,
    settle: bool,
    resolution: Resolution | None = None,
) -> Ran:
    """Filter from the settled Gaussian up to `time`, and give the estimate there.

    With `settle`, a later settled Gaussian is kept on the way if that is worthwhile. `where` is the pointer
    to blame if the run would be too large. The `resolution` is by default the request's step.
    """
    problem = stream_problem(state, request, system, time)
    resolution = resolution or Resolution(request.options.step if needs_grid(problem) else None)
    # A discrete model's nodes are all on its grid, so it holds them for late rows instead of going back.
    retain = request.max_lateness + problem.reach if problem.axis.period else 0.0
    planner = plans.planner(problem, resolution, state.settled and state.settled.boundary, retain)
    oversight.hold(_require_affordable(planner, state, where))
    settled, unpacker, estimate = state.settled, Unpacker(planner), {}
    stop = time_to_settle_at(planner, state, request) if settle else None
    gaussian, boundary = settled or planner.start()
    passes = Passes(planner, run_forward, seconds=system.scope.limits.max_work_seconds / _UPDATES_PER_JOB)
    for end in (time,) if stop is None else (stop, time):
        for chunk, _, done, after, rounding in passes.run(gaussian, boundary, end):
            oversight.proceed()
            if not np.isfinite(done.output).all():
                raise overflow(planner, chunk)
            gaussian, boundary = after, chunk.after
            unpacker.note_rounding(rounding)
            unpacker.note_curvature(chunk, done.curvature)
            unpacker.innovations(chunk.locations, done.report)
            if found := unpacker.estimates(chunk.locations, done.output):
                estimate = {key: column[0].copy() for key, column in found[1].items()}
        if end == stop:
            settled = Settled(gaussian, boundary)
    tree = {
        "time": planner.problem.axis.label(time),
        "mean": estimate["mean"],
        "covariance": estimate["covariance"],
    }
    if system.nonlinear:
        tree["approximation"] = "extended"
    return Ran(
        tree | {"lagged": lagged_entries(estimate, request.lags)},
        settled,
        unpacker.readings,
        [*rounding_warnings(planner.problem, unpacker.rounding), *unpacker.curvature_warnings()],
        planner.step,
    )


def _require_affordable(planner: Planner, state: State, where: str) -> float:
    """Refuse a run that is too large. Returns how many values it will hold."""
    problem, limits = planner.problem, planner.problem.limits
    share = 1.0 if state.settled is None else 1 - state.settled.boundary.head / problem.end
    allowed = limits.max_work_seconds / _UPDATES_PER_JOB

    def require(cost: Cost, share: float) -> float:
        held = cost.held
        if problem.system.keeps_whole_path and state.settled is not None:
            held = len(state.settled.gaussian.mean) + share * cost.held
        if held > limits.max_window:
            remedy = "Send fewer rows at a time, or open a stream with a larger options.step or shorter lags."
            if problem.system.keeps_whole_path:
                remedy = (
                    "A Volterra path is held whole: open a new stream, with a larger "
                    "options.step to go further."
                )
            raise refuse(
                where,
                f"The solver would hold {held:,.4g} values at once and the limit is "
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
        return held

    require(grid_cost(problem, planner.step), share)
    require_resolvable(problem, "/lags")
    if lost_in_rounding(planner.step, problem.rounding):
        detail = f"By this time the step, {planner.step:g}, is lost in the rounding of times and lags."
        raise refuse(where, f"{detail} Open a stream with a later start, a longer step or shorter lags.")
    if state.settled is not None and not problem.system.keeps_whole_path:
        share = 1 - planner.share(state.settled.boundary.head)
    return require(planner.cost, share)
