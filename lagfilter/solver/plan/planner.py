"""A problem at one resolution, planned a chunk at a time so that memory does not grow with the horizon."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.program import Program
from lagfilter.solver.engine.window import Window
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.breaks import delayed_breaks, fixed_breaks, jump_reads
from lagfilter.solver.plan.builder import Built
from lagfilter.solver.plan.continuous import ContinuousObserver
from lagfilter.solver.plan.cost import Cost, estimate_cost
from lagfilter.solver.plan.delay import append_delay_nodes
from lagfilter.solver.plan.discrete import append_discrete_nodes
from lagfilter.solver.plan.history import first_window, least_variances
from lagfilter.solver.plan.leaps import Leaps
from lagfilter.solver.plan.long_steps import Care, with_bounded_growth
from lagfilter.solver.plan.observers import observers
from lagfilter.solver.plan.outputs import Grids, Tracks
from lagfilter.solver.plan.path import Frontier, Path
from lagfilter.solver.plan.phases import Phase, Schedule
from lagfilter.solver.plan.reader import Reader, Receipt
from lagfilter.solver.plan.recipes import GridRecipes
from lagfilter.solver.plan.refinement import refinement_for
from lagfilter.solver.plan.timeline import Resolution, Timeline
from lagfilter.solver.plan.volterra import append_running_integrals, append_volterra_nodes

ALL = 0
"""As a group of outputs: all of them, after the last row."""


class Chunk(NamedTuple):
    program: Program
    schedule: Schedule
    receipts: list[Receipt]
    before: Frontier
    after: Frontier
    stop: float  # with `before`, all it takes to plan this chunk again
    needs_roots: bool  # whether it has a step that is too long to trust to the usual engine


class Planner:
    def __init__(
        self,
        problem: Problem,
        resolution: Resolution,
        *,
        group: int = 1,
        retain: float = 0.0,
        recipes: GridRecipes | None = None,
    ) -> None:
        """Outputs wait to be made `group` at a time. `retain` holds the state for rows not yet known.

        Planners of one system, such as a stream's, may share their `recipes`.
        """
        self._recipes = {} if recipes is None else recipes
        self.problem, self.system, self.rounding = problem, problem.system, problem.rounding
        self.resolution = resolution if problem.axis.period is None else Resolution(problem.axis.period)
        self.retain, self.step, wanted = retain, self.resolution.step, problem.wanted
        self.origin = 0.0
        self._last: Built | None = None
        if self.system.initial.history == "stationary" and problem.reach:
            # The past is a stretch of the same process, so it is planned like any other.
            self.origin = -(math.ceil(problem.reach / self.step) * self.step if self.step else problem.reach)
        self.observers = observers(problem, self.resolution)
        self.readers: list[Reader] = [*self.observers]

        def due(times: Floats) -> Floats:
            if group == ALL:
                return np.full(len(times), problem.end)
            return (
                times
                if group == 1
                else times.take(np.arange(len(times)) // group * group + group - 1, mode="clip")
            )

        if len(wanted.times):
            self.readers.append(Tracks(self.system.size, wanted.times, wanted.lags, due(wanted.times)))
        if len(times := wanted.grid_times):
            self.readers.append(
                Grids(self.system, times, wanted.grid_lags, due(times) if group == ALL else times)
            )
        self._continuous = [reader for reader in self.observers if isinstance(reader, ContinuousObserver)]

    @cached_property
    def timeline(self) -> Timeline:
        marks = [times for reader in self.readers for times in reader.marks()]
        if self.system.kind == "discrete":
            return Timeline(
                self.resolution, self.origin, self.rounding, [times[times < 0] for times in marks]
            )
        breaks = [times[(times >= 0) & (times < self.problem.end)] for times in fixed_breaks(self.problem)]
        marks = [*{id(times): times for times in marks}.values(), *breaks, *jump_reads(self.problem)]
        searches, refinement = delayed_breaks(self.problem), refinement_for(self.problem, *self.resolution)
        return Timeline(self.resolution, self.origin, self.rounding, marks, searches, refinement)

    @cached_property
    def cost(self) -> Cost:
        return estimate_cost(
            self.problem, self.timeline, self.readers, self._depths, self.leaps.saved_steps()
        )

    @cached_property
    def leaps(self) -> Leaps:
        return Leaps(self.problem, self.step, self.readers, self._depths)

    @cached_property
    def _depths(self) -> Floats:
        """For each state, how long the model itself goes on reading its past."""
        system = self.system
        depths = np.full(system.size, self.retain)
        for equation in [*system.integrated, *(sensor.equation for sensor in system.sensors_in("volterra"))]:
            for term in equation.terms:
                depths = np.maximum(depths, term.farthest * term.matrix.columns_read)
        return depths

    def start(self) -> tuple[Window, Frontier]:
        spans = [probe.since for reader in self.readers for probe in reader.probes if probe.since is not None]
        depth = max([self._depths.max(), *(self.origin - since.min(initial=0.0) for since in spans)])
        if self.system.initial.history == "stationary":
            depth = max(self.system.dynamics.memory, self.retain)
        path = self._path(None, *self.timeline.past(depth, doubled=self.system.kind != "discrete"))
        self._hold(path)
        window = first_window(self.problem, path, self.step)._replace(least=least_variances(self.problem))
        return window, path.frontier()._replace(cut=-np.inf)

    def next_stop(self, frontier: Frontier, end: float, nodes: int | None = None) -> float:
        """Where the chunk after `frontier` ends: after about so many `nodes` or one leap, and by `end`."""
        head = frontier.head
        landing = self.leaps.landing(head, end)
        if landing is not None and self.timeline.regular(frontier.held["knots"].times):
            return landing
        goal = min(end, 0.0) if head < -self.rounding else min(end, self.leaps.next_start(head))
        return self.timeline.stop(head, goal, nodes or self.cost.chunk_nodes)

    def share(self, time: float) -> float:
        """How much of the work is done when the path has reached this time."""
        done, whole = (self.leaps.stepped(each) - self.origin for each in (time, self.problem.end))
        return min(done / (whole or 1.0), 1.0) ** (3 if self.system.unforgetting else 1)

    def chunk(self, before: Frontier, stop: float, care: Care = Care.USUAL) -> Chunk:
        """The program that takes the path from `before` to `stop`, with all rows and outputs due by then."""
        if self.leaps.covers(before.head, stop):
            return self._leap(before, stop, care)
        knots, between = self.timeline.nodes(before.head, stop)
        if care is not Care.USUAL and self.system.kind == "delay":
            between = with_bounded_growth(self.system.dynamics, before.head, knots, between)
        path = self._path(before, knots, between)
        with np.errstate(all="ignore"):  # the engine names the time of an overflow
            self._append_nodes(path, care)
            receipts = [receipt for reader in self.readers if (receipt := reader.plan(path))]
        self._hold(path)
        self._last = program, schedule, _ = path.builder.finish(*path.ends(), self._last)
        return Chunk(program, schedule, receipts, before, path.frontier(), stop, path.needs_roots)

    def _leap(self, before: Frontier, stop: float, care: Care) -> Chunk:
        path = self._path(before, self.leaps.last_knots(stop), np.empty(0))
        self._hold(path)
        with np.errstate(all="ignore"):
            kept = self.leaps.append(path, care)
        program, schedule, _ = path.builder.finish(path.ends()[0], kept)
        return Chunk(program, schedule, [], before, path.frontier(), stop, path.needs_roots)

    def _path(self, before: Frontier | None, knots: Floats, between: Floats) -> Path:
        system = self.system
        if system.unforgetting:
            knots, between = np.sort(np.concatenate([knots, between]), kind="stable"), between[:0]
        channels = sum(equation.rows for equation in system.integrated[1:])
        apart = system.kind == "volterra"
        path = Path(
            before, knots, between, system.size, system.size + (0 if apart else channels), self.rounding
        )
        if apart and channels:
            path.family("integrals", knots, channels)
        return path

    def _append_nodes(self, path: Path, care: Care) -> None:
        system, inputs = self.system, self.problem.inputs
        if system.kind == "volterra":
            append_volterra_nodes(path, system.dynamics, inputs)
        if not len(path.new_times):
            return
        if system.kind == "discrete":
            append_discrete_nodes(path, system, inputs, self.step or 1.0)
        elif system.kind == "delay":
            # A Volterra sensor's block of rows needs all of the chunk's nodes to be there first.
            phase = Phase.WHOLE_PATH if system.unforgetting else Phase.NODES
            equations, known = system.integrated, self._recipes
            if path.head <= self.rounding:  # a stationary past, in which no sensor is running yet
                equations, known = [system.dynamics, *(each.silenced() for each in equations[1:])], {}
            regular = not system.unforgetting and self.timeline.regular(path.knots.times)
            spacing = self.step if regular else None
            append_delay_nodes(
                path, equations, inputs, self._continuing(path), spacing, self.origin, phase, care, known
            )
        elif self._continuous:
            append_running_integrals(path, system.integrated[1:], inputs, self._continuing(path))

    def _continuing(self, path: Path) -> Flags:
        starts = path.steps()[0]
        columns = [
            reader.continues(starts)
            for reader in self._continuous
            for _ in range(reader.sensor.equation.rows)
        ]
        return np.column_stack([np.empty((len(starts), 0), bool), *columns])

    def _hold(self, path: Path) -> None:
        everything = np.ones(self.system.size, bool)
        path.keep(np.array([path.head]), everything)
        if self.system.unforgetting:
            path.knots.keep[:, : path.size] = True
        for depth in set(self._depths.tolist()) - {0.0}:
            path.keep_knots(path.head - depth, self._depths == depth)
        for reader in self.readers:
            reader.hold(path)
