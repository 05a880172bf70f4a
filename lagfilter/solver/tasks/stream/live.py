"""A stream as an immutable value: applying an update gives a new one, so a refused update changes nothing."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lagfilter.solver.errors import InvalidProblem, pointer, refuse
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.limits import Limits
from lagfilter.solver.model.axis import Axis, as_times
from lagfilter.solver.model.features import lost_features
from lagfilter.solver.model.job import read_axis, require_few_values, require_known, series_times
from lagfilter.solver.model.noise_only import noise_only_warnings
from lagfilter.solver.model.scope import Scope
from lagfilter.solver.model.system import System, read_system
from lagfilter.solver.model.wanted import read_lags
from lagfilter.solver.plan.stream_plans import StreamPlans
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Tree
from lagfilter.solver.spec.parse import parse_time
from lagfilter.solver.spec.requests import StreamRequest, StreamUpdate
from lagfilter.solver.tasks.accuracy.scales import needs_grid
from lagfilter.solver.tasks.stream import clock
from lagfilter.solver.tasks.stream.gates import judge
from lagfilter.solver.tasks.stream.inputs import admit_input, before_warnings
from lagfilter.solver.tasks.stream.own_step import run_at_own_step, with_outlook
from lagfilter.solver.tasks.stream.problem import stream_problem, system_at
from lagfilter.solver.tasks.stream.recent import Ran, run_recent
from lagfilter.solver.tasks.stream.rows import admit_rows, arriving
from lagfilter.solver.tasks.stream.settling import with_settled
from lagfilter.solver.tasks.stream.state import READABLE_FORMATS, State, from_tree, size_of, to_tree
from lagfilter.solver.tasks.stream.step import choose_step, given_step_warnings


@dataclass(frozen=True)
class LiveFilter:
    """A stream after some updates. `estimate` is the one at its clock, with the last update's warnings."""

    request: StreamRequest
    estimate: Tree
    _system: System
    _state: State
    _plans: StreamPlans = field(default_factory=StreamPlans)

    @classmethod
    @np.errstate(all="ignore")
    def open(cls, request: StreamRequest, limits: Limits | None = None) -> "LiveFilter":
        """A new stream, whose `request` holds the step chosen for it. Raises InvalidProblem."""
        if request.options.method != "optimal":
            raise refuse(
                "/options/method", 'A stream runs only the "optimal" method. Post a job to compare others.'
            )
        state = State()
        system = _system(request, state, limits or Limits())
        read_lags(request.lags, "/lags", system)
        warnings = [*system.scope.warnings, *noise_only_warnings(system)]
        problem = stream_problem(state, request, system, 0.0)
        if needs_grid(problem) and request.options.step is None and not system.nonlinear:
            step, missed = choose_step(problem)
            warnings += missed
            options = request.options.model_copy(update={"step": step})
            request = request.model_copy(update={"options": options})
        elif needs_grid(problem) and request.options.step is not None:
            warnings += given_step_warnings(problem, request.options.step)
        where = (
            "/max_lateness"
            if system.kind == "discrete" and request.max_lateness > problem.reach
            else "/model"
        )
        system = system_at(state, request, system)
        estimate = _run(state, request, system, StreamPlans(), 0.0, where, settle=False)[0].estimate
        if system.scope.axis.from_data:
            estimate["time"] = None
        return cls(request, estimate | {"dropped": {}, "rejected": {}, "warnings": warnings}, system, state)

    @np.errstate(all="ignore")
    def apply(self, update: StreamUpdate) -> "LiveFilter":
        """The stream after this update. Raises InvalidProblem or SolveFailed."""
        request, limits = self.request, self._system.scope.limits
        require_few_values(update, limits)
        require_known(update, self._system)
        state, system = self._begun(update)
        if not state.begun:
            return replace(self, estimate=self.estimate | {"warnings": []})
        axis, stamps = system.scope.axis, [clock.Stamp(state.clock, "")]
        if update.time is not None:
            time = float(axis.offsets(update.time, "/time"))
            clock.require_forward(time, state, request, axis)
            axis.require_whole(np.array(time), "/time")
            stamps.append(clock.Stamp(time, "/time"))
        admitted = {
            name: admit_rows(name, series, state, request, system)
            for name, series in update.observations.items()
        }
        for name, new in admitted.items():
            if len(times := new.sensor.rows.times[len(new.sensor.rows) - len(new.numbers) :]):
                where = pointer("observations", name, "times", int(new.numbers[times.argmax()]))
                stamps.append(clock.Stamp(float(times.max()), where))
        latest = max(stamps, key=lambda stamp: stamp.time)
        clock.require_plausible(latest, state, request, axis)
        if system.nonlinear:
            admitted = {name: arriving(new, latest.time, request) for name, new in admitted.items()}
        state = replace(
            state,
            clock=latest.time,
            moves=state.moves + (latest.time > state.clock),
            settled=state.fallback if any(new.needs_fallback for new in admitted.values()) else state.settled,
            sensors=state.sensors | {name: new.sensor for name, new in admitted.items()},
            inputs=state.inputs
            | {name: admit_input(name, series, state, system) for name, series in update.inputs.items()},
        )
        system = system_at(state, request, system)
        of_inputs = before_warnings(self._state, state, request.model, system)
        of_pulses = list(lost_features(system, self._state.clock, state.clock))
        ran, state = _run(state, request, system, self._plans, state.clock, latest.where, settle=True)
        state, rejected, warnings = judge(state, admitted, ran.readings, axis)
        if ran.settled is not None and ran.settled is not state.settled:
            state, missed = with_settled(
                state, ran.settled, ran.readings, request, system, self._plans, ran.step
            )
            warnings += missed
        notes = {
            "dropped": {name: new.dropped for name, new in admitted.items() if new.dropped},
            "rejected": rejected,
            "warnings": [text for new in admitted.values() for text in new.warnings]
            + of_inputs
            + of_pulses
            + warnings
            + ran.warnings,
        }
        return LiveFilter(request, ran.estimate | notes, system, state, self._plans)

    def _begun(self, update: StreamUpdate) -> tuple[State, System]:
        """The state and system for this update. The first times sent fix the kind of axis, and may set t₀."""
        state, system, model = self._state, self._system, self.request.model
        if state.begun:
            return state, system
        times = [*series_times(update)] or ([] if update.time is None else [as_times(update.time)])
        if not times and not update.observations and not update.inputs:
            return state, system
        axis = read_axis(model, times)
        state = replace(state, begun=True, origin=axis.label(0.0) if axis.from_data else None)
        return state, _system(self.request, state, system.scope.limits)

    @np.errstate(all="ignore")
    def forecast(self, at: Any) -> Tree:
        """The estimate at the time `at`, which is not before the clock, from the rows so far."""
        axis, state = self._system.scope.axis, self._state
        if axis.from_data and not state.begun:
            raise refuse("/at", "This stream starts at its first row, and none has come. Send one first.")
        time = float(axis.from_start(parse_time(at, "/at"), "/at"))
        if time < state.clock - axis.rounding(state.clock):
            detail = (
                f"Expected the clock's time, {axis.describe(state.clock)}, or later; "
                f"got {axis.describe(time)}."
            )
            raise refuse("/at", f"{detail} For the past, open a stream with `lags`.")
        time = max(time, state.clock)
        ran, _ = _run(state, self.request, self._system, self._plans, time, "/at", settle=False)
        return ran.estimate | {"dropped": {}, "rejected": {}, "warnings": ran.warnings}

    def checkpoint(self) -> Tree:
        """All that `restore` needs besides the request, as a tree."""
        return to_tree(self._state) | {"estimate": self.estimate}

    @classmethod
    def restore(
        cls, request: StreamRequest, checkpoint: Tree, limits: Limits | None = None
    ) -> "LiveFilter | None":
        """The stream saved in a checkpoint, or None if its format is unknown: then replay the updates."""
        if checkpoint.get("format") not in READABLE_FORMATS:
            return None
        state = from_tree(checkpoint)
        system = system_at(state, request, _system(request, state, limits or Limits()))
        return cls(request, checkpoint["estimate"], system, state)

    @cached_property
    def nbytes(self) -> int:
        """Roughly the memory that the stream's state takes."""
        return size_of(to_tree(self._state))


def _run(
    state: State,
    request: StreamRequest,
    system: System,
    plans: StreamPlans,
    time: float,
    where: str,
    *,
    settle: bool,
) -> tuple[Ran, State]:
    """As `run_recent`. A nonlinear model with no fixed step chooses one, which goes in the state."""

    def run(resolution: Resolution | None, kept: bool) -> Ran:
        return run_recent(
            state, request, system, plans, time, where, settle=settle and kept, resolution=resolution
        )

    def forecast(resolution: Resolution, until: float, lags: list[float]) -> Ran:
        asked = request.model_copy(update={"lags": lags})
        return run_recent(state, asked, system, plans, until, where, settle=False, resolution=resolution)

    if (
        system.nonlinear
        and request.options.step is None
        and needs_grid(stream_problem(state, request, system, time))
    ):
        if settle:
            state = with_outlook(forecast, state, system, request.options.tolerance)
        return run_at_own_step(run, state, system, time, request.options.tolerance)
    return run(None, True), state


def _system(request: StreamRequest, state: State, limits: Limits) -> System:
    """The stream's model, read on its time axis.

    Until the first times come it may be unknown whether they are numbers or stamps, so both are tried.
    """
    model, axis = request.model, read_axis(request.model, [])

    def on(axis: Axis) -> System:
        return read_system(model, Scope(model.parameters, axis, limits))

    if state.origin is not None:
        return on(
            replace(
                axis,
                origin=as_times(
                    state.origin.removesuffix("Z") if isinstance(state.origin, str) else state.origin
                ),
                from_data=True,
            )
        )
    try:
        return on(axis)
    except InvalidProblem as error:
        if state.begun or model.initial.time not in (None, "first"):
            raise
        try:
            return on(replace(axis, origin=as_times("9000-01-01"), from_data=True))
        except InvalidProblem:
            raise error from None
