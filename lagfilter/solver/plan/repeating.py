"""A stretch of a discrete model in which one block's program serves for every block, with other data."""

import math
from dataclasses import dataclass

import numpy as np

from lagfilter.solver.engine.program import filled
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.cross_covariance import CorrelatedEquation
from lagfilter.solver.plan.nodes import Held
from lagfilter.solver.plan.nonlinear_operations import Evaluations, nonlinear_plan
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.outputs import GridOutputs
from lagfilter.solver.plan.path import Boundary
from lagfilter.solver.plan.phases import Schedule, Timing
from lagfilter.solver.plan.planner import Chunk, Planner
from lagfilter.solver.plan.reader import Location

_BLOCK_STEPS, _MOST_BLOCK_STEPS = 129, 1024
"""A block has at least the first number of steps. It is odd, or segments would lie a power of two apart in
memory and compete for the same cache lines. The rows' pattern must repeat within the second number."""
_FEWEST_BLOCKS = 32
"""A shorter stretch saves too little."""


@dataclass(frozen=True)
class Repeating:
    """So many `blocks` of one `length` in time, from `since`. The rows repeat every `cycle` steps."""

    planner: Planner
    since: float
    length: float
    blocks: int
    cycle: int

    @property
    def _period(self) -> float:
        return self.planner.step or 1.0

    def _steps(self, since: float, until: float) -> int:
        return round((until - since) / self._period)

    def block(self, boundary: Boundary) -> Chunk | None:
        """The first block, from the boundary at `since`. None if it cannot be repeated."""
        chunk = self.planner.chunk(boundary, self.since + self.length)
        return chunk if self._repeats(chunk) else None

    def _repeats(self, chunk: Chunk) -> bool:
        """Whether it spans whole cycles, and leaves values like those that it was given."""
        length = chunk.stop - chunk.before.head
        return not self._steps(0.0, length) % self.cycle and all(
            np.array_equal(given.entries, left.entries)
            and (np.abs(left.times - given.times - length) <= self.planner.rounding).all()
            for given, left in zip(chunk.before.held.values(), chunk.after.held.values(), strict=True)
        )

    def again(self, last: Chunk, stop: float) -> Chunk | None:
        """The chunk from the `last` to `stop`, made from that one. None unless only its data differ."""
        head, steps = last.before.head, self._steps(last.stop, stop)
        inside = self.since <= head and stop <= self.since + self.blocks * self.length
        if (
            not inside
            or steps != self._steps(head, last.stop)
            or not last.locations
            or not self._repeats(last)
        ):
            return None
        data = last.program.data.copy()
        self.fill(last, 1, data[None])
        timings = [Timing(phase, due + steps * self._period) for phase, due in last.schedule.timings]
        schedule, nonlinear = Schedule(last.schedule.order, timings), last.nonlinear
        if nonlinear is not None:
            evaluations = [self._evaluated_later(each, steps) for each in nonlinear.evaluations]
            nonlinear = nonlinear_plan(evaluations, schedule, nonlinear)
        locations = [each._replace(rows=self.rows(each, 1, 1)) for each in last.locations]
        program, after = (
            filled(last.program.structure, last.program.pool, data),
            self.moved(last.after, stop - last.stop),
        )
        return Chunk(program, schedule, locations, last.after, after, stop, False, nonlinear)

    def _evaluated_later(self, evaluations: Evaluations, steps: int) -> Evaluations:
        times = self._later(evaluations.times, steps * self._period)
        records = evaluations.instructions.knowns(self.planner.problem.inputs, times)
        return evaluations._replace(times=times, records=records)

    def rows(self, location: Location, first: int, count: int) -> slice:
        """A reader's rows in `count` repeats of a chunk from number `first`, given their `location` in it."""
        start, each = location.rows.start, location.rows.stop - location.rows.start
        return slice(start + first * each, start + (first + count) * each)

    def fill(self, chunk: Chunk, first: int, data: Floats) -> None:
        """Write into `data` [B, data_size] that of B repeats of the chunk, from number `first`."""
        problem, dynamics, count = self.planner.problem, self.planner.system.dynamics, len(data)
        if dynamics.forced and dynamics.nonlinear is None:
            start, steps = self._steps(0.0, chunk.before.head), self._steps(chunk.before.head, chunk.stop)
            now = self._period * np.arange(
                start + first * steps, start + (first + count) * steps, dtype=np.float64
            )
            # The steps are planned first, so their data comes first.
            data[:, : steps * dynamics.rows] = dynamics.forcing(problem.inputs, now).reshape(count, -1)
        for location in chunk.locations:
            if isinstance(reader := location.reader, Observer):
                values = reader.observed(self.rows(location, first, count)).reshape(count, -1)
                data[:, location.place : location.place + values.shape[1]] = values

    def moved(self, boundary: Boundary, shift: float) -> Boundary:
        """The boundary so much later."""
        held = {
            name: Held(self._later(each.times, shift), each.entries) for name, each in boundary.held.items()
        }
        head = float(self._later(boundary.head, shift))
        return Boundary(head, head + self.planner.rounding, held)

    def _later(self, times: Floats | float, shift: float) -> Floats:
        return np.asarray(self._period * np.rint((times + shift) / self._period))


def repeating_stretch(planner: Planner) -> Repeating | None:
    """Where a constant, discrete model has evenly spaced rows and outputs, if that lasts long enough."""
    problem, period = planner.problem, planner.problem.axis.period
    if period is None or problem.end < period * _BLOCK_STEPS * _FEWEST_BLOCKS:
        return None
    if problem.task == "covariance" or any(rows.variances is not None for rows in problem.rows.values()):
        return None
    for equation in problem.system.equations():
        if isinstance(equation, CorrelatedEquation) or any(term.varying for term in equation.terms):
            return None
        matrices = [equation.intensity, equation.gain, *(term.matrix for term in equation.terms)]
        if any(each and not each.constant for each in matrices):
            return None
    since, until, cycle = 0.0, min([problem.end, *problem.wanted.grid_times]), 1
    for reader in planner.readers:
        if isinstance(reader, GridOutputs) or not len(reader.due):
            continue
        times = reader.rows.times if isinstance(reader, Observer) else reader.due
        steps = _steps_apart(times, period)
        if not steps or (times is not reader.due and _steps_apart(reader.due, period) != steps):
            return None
        since, until, cycle = max(since, reader.due[0]), min(until, times[-1]), math.lcm(cycle, steps)
    length = period * cycle * -(-_BLOCK_STEPS // cycle)
    # The first block is left for the prior to fade, and the last for what the outputs at the end hold back.
    since, until = period * round((since + problem.reach + length) / period), until - problem.reach - length
    blocks = int((until - since) / length)
    if blocks < _FEWEST_BLOCKS or cycle > _MOST_BLOCK_STEPS:
        return None
    return Repeating(planner, since, length, blocks, cycle)


def _steps_apart(times: Floats, period: float) -> int:
    """How many periods each time is after the one before. 0 if that varies."""
    gaps = np.diff(times)
    if not len(gaps) or not np.isfinite(gaps[0]):
        return 0
    return round(gaps[0] / period) if np.ptp(gaps) < period / 2 else 0
