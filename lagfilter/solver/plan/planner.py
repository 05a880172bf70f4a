"""A problem at one resolution, planned a chunk at a time so that memory does not grow with the horizon."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.gaussian import Gaussian
from lagfilter.solver.engine.nonlinear.tables import NonlinearTables
from lagfilter.solver.engine.program import Program
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.along_path import linearised_along
from lagfilter.solver.plan.breaks import delayed_breaks, fixed_breaks, jump_reads
from lagfilter.solver.plan.builder import Built
from lagfilter.solver.plan.chunk_limits import require_room, stop_within_memory
from lagfilter.solver.plan.continuous import ContinuousObserver
from lagfilter.solver.plan.cost import Cost, estimate_cost
from lagfilter.solver.plan.delay import append_delay_nodes
from lagfilter.solver.plan.discrete import append_discrete_nodes
from lagfilter.solver.plan.history import first_gaussian
from lagfilter.solver.plan.instructions import Instructions
from lagfilter.solver.plan.leaps import Leaps
from lagfilter.solver.plan.long_steps import CARE_SECONDS, Care, with_bounded_growth
from lagfilter.solver.plan.nonlinear_nodes import append_mapped_nodes, append_stepped_nodes
from lagfilter.solver.plan.nonlinear_operations import NonlinearPlan, nonlinear_plan
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.observers import observers
from lagfilter.solver.plan.outputs import output_readers
from lagfilter.solver.plan.path import Boundary, Forcing, Path
from lagfilter.solver.plan.phases import Phase, Schedule
from lagfilter.solver.plan.reader import Location, Reader
from lagfilter.solver.plan.recipes import GridRecipes
from lagfilter.solver.plan.refinement import refinement_for
from lagfilter.solver.plan.sensor_noise import SensorNoise, sensor_noise
from lagfilter.solver.plan.shifted import Shifted, farthest_back
from lagfilter.solver.plan.strides import Strides
from lagfilter.solver.plan.timeline import Resolution, Timeline
from lagfilter.solver.plan.volterra import append_running_integrals, append_volterra_nodes


class Chunk(NamedTuple):
    """One program, with what is needed to read its results and to go on from it."""

    program: Program
    schedule: Schedule
    locations: list[Location]
    before: Boundary
    after: Boundary
    stop: float  # with `before`, all it takes to plan this chunk again
    needs_roots: bool  # whether it has a step that is too long to trust to the usual engine
    nonlinear: NonlinearPlan | None = None  # if some of the program's numbers wait for the means
    care_seconds: float = 0.0  # about how long its long steps took to plan
    forcing: Forcing | None = None

    @property
    def tables(self) -> NonlinearTables | None:
        """What the engine needs to fill in those numbers."""
        return self.nonlinear and self.nonlinear.tables


class Planner:
    """Plans a problem's chunks. Making one is cheap: each part is worked out when it is first needed."""

    def __init__(
        self,
        problem: Problem,
        resolution: Resolution,
        *,
        group: int = 1,
        retain: float = 0.0,
        recipes: GridRecipes | None = None,
    ) -> None:
        """Outputs are made `group` at a time. The state is held for `retain` at least, for rows to come.

        Planners of one system, such as a stream's, may share their `recipes`.
        """
        self.problem, self.system, self.rounding = problem, problem.system, problem.rounding
        self.resolution = resolution if problem.axis.period is None else Resolution(problem.axis.period)
        self.step, self._group, self._retain = self.resolution.step, group, retain
        self._recipes = {} if recipes is None else recipes
        self._last: Built | None = None
        self._last_nonlinear: NonlinearPlan | None = None

    @cached_property
    def origin(self) -> float:
        """The time of the first node. A stationary past is planned like any other stretch of time."""
        reach, step = self.problem.reach, self.step
        if self.system.initial.history != "stationary" or not reach:
            return 0.0
        return -(math.ceil(reach / step) * step if step else reach)

    @cached_property
    def _sensor_noise(self) -> SensorNoise | None:
        return sensor_noise(self.problem, self._retain)

    @cached_property
    def observers(self) -> list[Observer]:
        """A reader for each sensor."""
        return observers(self.problem, self.resolution, self._sensor_noise)

    @cached_property
    def readers(self) -> list[Reader]:
        """All that reads the path: the sensors, then the outputs."""
        return [
            *self.observers,
            *filter(None, [self._sensor_noise]),
            *output_readers(self.problem, self._group),
        ]

    @cached_property
    def _continuous(self) -> list[ContinuousObserver]:
        return [reader for reader in self.observers if isinstance(reader, ContinuousObserver)]

    @cached_property
    def _dynamics_code(self) -> Instructions | None:
        system = self.system
        if system.dynamics.nonlinear is None:
            return None
        stepped, wary = system.kind == "delay", self.resolution.wary
        return Instructions(system.dynamics, system.states, self.step, stepped=stepped, wary=wary)

    @cached_property
    def timeline(self) -> Timeline:
        """Where the nodes go, given the times that the readers and the model's jumps require."""
        required = [times for reader in self.readers for times in reader.required()]
        if self.system.kind == "discrete":
            return Timeline(self.resolution, self.origin, self.rounding, required, until=0.0)
        if self.system.dynamics.nonlinear is not None:  # a row changes the steps after it is used
            required += [Shifted(reader.due) for reader in self.observers]
        required += [times.within(0.0, self.problem.end) for times in fixed_breaks(self.problem)]
        required += jump_reads(self.problem)
        searches = delayed_breaks(self.problem)
        refinement = refinement_for(self.problem, self.step, self.resolution.halved)
        return Timeline(self.resolution, self.origin, self.rounding, required, searches, refinement)

    @cached_property
    def cost(self) -> Cost:
        """The estimated time and size of the whole run."""
        return self._estimated_cost()

    def _estimated_cost(self) -> Cost:
        return estimate_cost(
            self.problem,
            self.timeline,
            self.readers,
            self._depths,
            self.leaps.saved_steps(),
            self._dynamics_code,
        )

    @cached_property
    def leaps(self) -> Leaps:
        """The stretches that one operation can cross."""
        return Leaps(self.problem, self.step, self.readers, self._depths)

    @cached_property
    def _strides(self) -> Strides | None:
        delayed = self._depths > 0
        return (
            Strides(delayed, self.timeline.required.between) if Strides.suit(self.problem, delayed) else None
        )

    @cached_property
    def _depths(self) -> Floats:
        """For each state, how long the model itself goes on reading its past."""
        system = self.system
        depths = np.full(system.size, self._retain)
        for equation in [*system.integrated, *(sensor.equation for sensor in system.sensors_in("volterra"))]:
            for term in equation.terms:
                depths = np.maximum(depths, term.farthest * term.matrix.columns_read)
        return depths

    def start(self) -> tuple[Gaussian, Boundary]:
        """The prior at the origin, with as much of the past as is read, and the boundary to plan from."""
        path, boundary = self._past
        return first_gaussian(self.problem, path, self.step), boundary

    @cached_property
    def _past(self) -> tuple[Path, Boundary]:
        spans = [
            lookup.since for reader in self.readers for lookup in reader.lookups if lookup.since is not None
        ]
        depth = max(
            [self._depths.max(), *(self.origin - since[:].min(initial=0.0) for since in farthest_back(spans))]
        )
        if self.system.initial.history == "stationary":
            depth = max(self.system.dynamics.memory, self._retain)
        path = self._path(None, *self.timeline.past(depth, doubled=self.system.kind != "discrete"))
        self._hold(path)
        return path, path.boundary()._replace(planned_to=-np.inf)

    def next_stop(self, boundary: Boundary, end: float, nodes: int | None = None) -> float:
        """Where the chunk after `boundary` ends: after about so many `nodes` or one leap, and by `end`."""
        head = boundary.head
        landing = self.leaps.landing(head, end)
        if landing is not None and self.timeline.regular(boundary.held["knots"].times):
            return landing
        goal = min(end, self.leaps.next_start(head))
        if head < -self.rounding and self.system.kind != "discrete":
            goal = min(end, 0.0)  # see `_append_nodes`
        stop_after = partial(self.timeline.stop, head, goal)
        return stop_within_memory(self.problem, self.readers, self.cost, boundary, stop_after, nodes)

    def share(self, time: float) -> float:
        """How much of the work is done when the path has reached this time."""
        done, whole = (self.leaps.stepped(each) - self.origin for each in (time, self.problem.end))
        return min(done / (whole or 1.0), 1.0) ** (3 if self.system.keeps_whole_path else 1)

    def chunk(self, before: Boundary, stop: float, care: Care = Care.USUAL) -> Chunk:
        """The program that takes the path from `before` to `stop`, with all rows and outputs due by then."""
        if self.leaps.covers(before.head, stop):
            return self._leap(before, stop, care)
        knots, between = self.timeline.nodes(before.head, stop)
        if care is not Care.USUAL and self.system.kind == "delay":
            between = with_bounded_growth(self.system.dynamics, before.head, knots, between)
        path = self._path(before, knots, between)
        with np.errstate(all="ignore"):  # the engine names the time of an overflow
            locations = self._add_operations(path, care)
        self._hold(path)
        self._last = program, schedule, *_ = path.builder.finish(*path.ends(), self._last)
        require_room(self.problem, program.structure.size, stop)
        nonlinear = None
        if path.evaluations:
            nonlinear = self._last_nonlinear = nonlinear_plan(
                path.evaluations, schedule, self._last_nonlinear
            )
        if nonlinear is not None and self.problem.path is not None:
            program, nonlinear = linearised_along(self.problem, path, program, nonlinear), None
        after = path.boundary()
        return Chunk(
            program,
            schedule,
            locations,
            before,
            after,
            stop,
            path.needs_roots,
            nonlinear,
            path.care_seconds,
            path.forcing,
        )

    def _add_operations(self, path: Path, care: Care) -> list[Location]:
        self._append_nodes(path, care)
        return [location for reader in self.readers if (location := reader.plan(path))]

    def _leap(self, before: Boundary, stop: float, care: Care) -> Chunk:
        path = self._path(before, self.leaps.last_knots(stop), np.empty(0))
        self._hold(path)
        with np.errstate(all="ignore"):
            kept = self.leaps.append(path, care)
        program, schedule, *_ = path.builder.finish(path.ends()[0], kept)
        return Chunk(program, schedule, [], before, path.boundary(), stop, path.needs_roots)

    def _path(self, before: Boundary | None, knots: Floats, between: Floats) -> Path:
        system = self.system
        if system.keeps_whole_path:
            knots, between = np.sort(np.concatenate([knots, between]), kind="stable"), between[:0]
        channels = sum(equation.rows for equation in system.integrated[1:])
        apart = system.kind == "volterra"
        path = Path(
            before, knots, between, system.size, system.size + (0 if apart else channels), self.rounding
        )
        path.builder.keeps_slopes = self.problem.path is not None
        if apart and channels:
            path.family("integrals", knots, channels)
        if self._sensor_noise is not None:
            self._sensor_noise.reserve(path)
        return path

    def _append_nodes(self, path: Path, care: Care) -> None:
        system, inputs = self.system, self.problem.inputs
        if system.kind == "volterra":
            append_volterra_nodes(path, system.dynamics, inputs)
        if not len(path.new_times):
            return
        if self._dynamics_code is not None and system.kind == "discrete":
            path.evaluations.append(
                append_mapped_nodes(path, system, self._dynamics_code, inputs, self._sensor_noise)
            )
        elif self._dynamics_code is not None:
            dues = [
                each.due[slice(*np.searchsorted(each.due, [path.start, path.head]))]
                for each in self.observers
            ]
            readings = np.sort(np.concatenate([np.empty(0), *dues]))
            path.evaluations.append(append_stepped_nodes(path, system, self._dynamics_code, inputs, readings))
        elif system.kind == "discrete":
            append_discrete_nodes(path, system, inputs, self.step or 1.0, self._sensor_noise)
        elif system.kind == "delay":
            # A Volterra sensor's block of rows needs all of the chunk's nodes to be there first.
            phase = Phase.WHOLE_PATH if system.keeps_whole_path else Phase.NODES
            equations, known = system.integrated, self._recipes
            if path.head <= self.rounding:  # a stationary past, in which no sensor is running yet
                equations, known = [system.dynamics, *(each.silenced() for each in equations[1:])], {}
            regular = not system.keeps_whole_path and self.timeline.regular(path.knots.times)
            # A nonlinear stream changes its step, so the knots that it holds may be of another.
            spacing = (
                self.step if regular and not (system.nonlinear and self.problem.task == "stream") else None
            )
            continuing = self._continuing(path)
            seconds = min(CARE_SECONDS, self.problem.limits.max_work_seconds)
            append_delay_nodes(
                path,
                equations,
                inputs,
                continuing,
                spacing,
                self.origin,
                phase,
                care,
                seconds,
                known,
                self._strides,
            )
        elif self._continuous:
            append_running_integrals(path, system.integrated[1:], inputs, self._continuing(path))

    def _continuing(self, path: Path) -> Flags:
        """[steps, channels]: which running integrals go on through each step, and do not restart."""
        starts = path.steps()[0]
        if not self._continuous:
            return np.empty((len(starts), 0), bool)
        columns = [
            reader.continues(starts)
            for reader in self._continuous
            for _ in range(reader.sensor.equation.rows)
        ]
        return np.column_stack(columns)

    def _hold(self, path: Path) -> None:
        """Keep the entries that later chunks will read: the head, the delays' past and the readers'."""
        everything = np.ones(self.system.size, bool)
        path.keep(np.array([path.head]), everything)
        if self.system.keeps_whole_path:
            path.knots.keep[:, : path.size] = True
        for depth in set(self._depths.tolist()) - {0.0}:
            path.keep_knots(path.head - depth, self._depths == depth)
        for reader in self.readers:
            reader.hold(path)
