"""A stretch of a discrete model in which one block's program serves for every block, with other data."""

import math
from dataclasses import dataclass

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.plan.nodes import Held
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.outputs import GridOutputs
from lagfilter.solver.plan.path import Boundary
from lagfilter.solver.plan.planner import Chunk, Planner
from lagfilter.solver.plan.reader import Location

_BLOCK_STEPS, _MOST_BLOCK_STEPS = 128, 1024
"""A block has at least the first number of steps. The rows' pattern must repeat within the second."""


@dataclass(frozen=True)
class Repeating:
    """So many `blocks` of one `length` in time, from `since`."""

    planner: Planner
    since: float
    length: float
    blocks: int

    def block(self, boundary: Boundary) -> Chunk | None:
        """The first block, from the boundary at `since`. None if it leaves other values than it was given."""
        chunk, rounding = self.planner.chunk(boundary, self.since + self.length), self.planner.rounding
        for given, left in zip(boundary.held.values(), chunk.after.held.values(), strict=True):
            if not np.array_equal(given.entries, left.entries):
                return None
            if (np.abs(left.times - given.times - self.length) > rounding).any():
                return None
        return chunk

    def rows(self, location: Location, first: int, count: int) -> slice:
        """A reader's rows in `count` blocks from number `first`, given their `location` in block 0."""
        start, each = location.rows.start, location.rows.stop - location.rows.start
        return slice(start + first * each, start + (first + count) * each)

    def fill(self, chunk: Chunk, first: int, data: Floats) -> None:
        """Write into `data` [B, data_size] that of the B blocks from number `first`."""
        problem, count = self.planner.problem, len(data)
        if (
            dynamics := problem.system.dynamics
        ).forced:  # the steps are planned first, so their data comes first
            period = self.planner.step or 1.0
            start, steps = round(self.since / period), round(self.length / period)
            now = period * np.arange(start + first * steps, start + (first + count) * steps, dtype=np.float64)
            data[:, : steps * dynamics.rows] = dynamics.forcing(problem.inputs, now).reshape(count, -1)
        for location in chunk.locations:
            if isinstance(reader := location.reader, Observer):
                values = reader.observed(self.rows(location, first, count)).reshape(count, -1)
                data[:, location.place : location.place + values.shape[1]] = values

    def moved(self, boundary: Boundary, blocks: int) -> Boundary:
        """The boundary so many blocks later."""
        period = self.planner.step or 1.0

        def later(times: Floats | float) -> Floats:
            return np.asarray(period * np.rint((times + blocks * self.length) / period))

        held = {name: Held(later(each.times), each.entries) for name, each in boundary.held.items()}
        head = float(later(boundary.head))
        return Boundary(head, head + self.planner.rounding, held)


def repeating_stretch(planner: Planner, fewest_blocks: int) -> Repeating | None:
    """Where a constant, discrete model has evenly spaced rows and outputs, if that lasts long enough."""
    problem, period = planner.problem, planner.problem.axis.period
    if period is None or problem.end < period * _BLOCK_STEPS * fewest_blocks:
        return None
    for equation in problem.system.equations():
        if any(term.varying for term in equation.terms):
            return None
        matrices = [equation.intensity, equation.gain, *(term.matrix for term in equation.terms)]
        if any(each and (each.reads_inputs or not each.constant) for each in matrices):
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
    return (
        Repeating(planner, since, length, blocks)
        if blocks >= fewest_blocks and cycle <= _MOST_BLOCK_STEPS
        else None
    )


def _steps_apart(times: Floats, period: float) -> int:
    """How many periods each time is after the one before. 0 if that varies."""
    gaps = np.diff(times)
    if not len(gaps) or not np.isfinite(gaps[0]):
        return 0
    return round(gaps[0] / period) if np.ptp(gaps) < period / 2 else 0
