"""The time and memory that a plan will take, estimated before any of it is built."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.continuous import ContinuousObserver
from lagfilter.solver.plan.convolution import noise_fades, noise_width
from lagfilter.solver.plan.leaps import SHORTEST_LEAP, can_leap
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.reader import Reader
from lagfilter.solver.plan.sensor_noise import SensorNoise
from lagfilter.solver.plan.timeline import Timeline

_OPERATION_SECONDS = 1.5e-7
"""The overhead of one engine operation. Like all the times here, it is a rough figure for one core."""
_BLAS_SECONDS, _ROW_SECONDS = 3e-11, 2e-10
"""One multiply-add: in BLAS, and in a kernel's loop over a row."""
_PLANNING_SECONDS = 3e-8
"""Working out one number of a program."""
_PLANNED_SHARE = 0.1
"""Unless the whole path is held, steps share recipes, so only about this share of numbers is worked out."""
_NODE_MATRICES = 4
"""The square matrices that a continuous model's step plans: those of its `Flow`."""
_BLAS_STATES = 8
"""From this many states on, the engine appends a node by BLAS."""
_READING_PASSES = 20
"""Besides its downdate, a reading costs about this many passes over a row of the covariance."""
_OUTPUT_WORK = 10
"""An output costs about this many multiply-adds for each entry of its covariance."""
_STATIONARY_WORK, _FEW_STATES_SPEEDUP, _MANY_STATES_SPEEDUP = 20, 20, 0.3
"""A stationary past of N values takes _STATIONARY_WORK N³ multiply-adds, divided by a speedup. With fewer
than _BLAS_STATES states its equations are sparse, and much quicker to solve.
"""
_CHUNK_SECONDS = 0.1
"""A chunk should run for at least this long, so that the Python that plans it costs little in comparison."""
_CHUNK_COPIES = 100
"""It should also run for as long as this many copies of the covariance, which is copied in and out."""
_CHUNK_NUMBERS = 2_000_000
"""The most numbers in a chunk's program and lagged outputs, to bound its memory."""
_PATTERN = 240
"""A chunk's nodes are a multiple of this if they can be. It has many divisors, so most repeating patterns of
rows fit a whole number of times, and consecutive chunks are alike.
"""
_MOST_CHUNK_NODES = 32 * _PATTERN
"""Longer chunks would save little, and the steady gain can begin only after whole chunks have repeated."""
_WHOLE_PATH_VALUES = 256
"""New values in a chunk when the whole path is held. A Volterra model solves for them as one dense block."""
_NONLINEAR_SECONDS, _FLOW_WORK, _NONLINEAR_NUMBERS = 4e-7, 30, 8
"""A nonlinear step takes this long for each read, and so many products of n × n matrices. Planning it takes
so many times the numbers of a linear one."""


class Cost(NamedTuple):
    """The estimated size of a run."""

    nodes: float  # in the whole run
    held: float  # values held, at the peak
    seconds: float
    chunk_nodes: int  # how many nodes to plan at a time


def grid_cost(problem: Problem, step: float | None) -> Cost:
    """A rough lower bound from the grid alone. It makes no array of nodes, so any step is safe to try."""
    system = problem.system
    if step is None:
        return Cost(0, system.size, 0.0, 1)
    nodes = _grid_nodes(problem, step)
    if can_leap(problem):
        times = len(problem.wanted.times) + sum(map(len, problem.rows.values()))
        nodes = min(nodes, (times + 1) * SHORTEST_LEAP)
    spans = [t.farthest - t.nearest for equation in system.equations() for t in equation.terms if t.window]
    remembered = [t.farthest for each in system.integrated for t in each.terms if t.matrix.columns_read.any()]
    held = nodes * _path_width(problem) if system.keeps_whole_path else max([0.0, *spans, *remembered]) / step
    return Cost(nodes, held, nodes * _OPERATION_SECONDS, 1)


def _grid_nodes(problem: Problem, step: float | None) -> float:
    before = problem.reach if problem.system.initial.history == "stationary" else 0.0
    return (problem.end + before) / step if step else 0.0


def estimate_cost(
    problem: Problem, timeline: Timeline, readers: Sequence[Reader], depths: Floats, saved_steps: float
) -> Cost:
    """The cost of running the problem on this timeline.

    `depths` [n] is how long each state's past is held, and `saved_steps` how many steps the leaps save.
    """
    system, step, size = problem.system, timeline.step, problem.system.size
    required = timeline.required
    nodes = max(_grid_nodes(problem, step) - saved_steps, 0.0) + _off_grid(required, step) + 1
    if timeline.halved and step is not None:
        extra = _off_grid(required, 2 * step)
        nodes += extra + min(extra, _grid_nodes(problem, 2 * step))
    extra_nodes, extra_knots = (0.0, 0.0) if timeline.refinement is None else timeline.refinement.counts()
    nodes += extra_nodes
    width = sum(equation.rows for equation in system.integrated)
    remembered = float(depths.sum()) / step if step else 0.0
    spans, read = (
        sum(t.farthest - t.nearest for each in equations for t in each.terms if t.window) / (step or 1)
        for equations in (system.integrated, system.equations())
    )
    if system.keeps_whole_path:
        held = nodes * _path_width(problem) + size * problem.system.memory / (step or np.inf)
        columns, square = held / 2, held**2 / 3
    else:
        held = remembered + width + _most_waiting(problem, timeline, readers, depths)
        columns, square = size * (spans + 2 * sum(len(each.terms) for each in system.integrated)), held**2
        held += extra_knots * max(1, int(np.count_nonzero(depths)))

    readings = sum(
        len(each.due) * each.sensor.equation.rows for each in readers if isinstance(each, Observer)
    )
    spans_read = (read - spans) * readings / nodes  # a sampled window is read at its rows, not at every node
    columns += 0.0 if system.keeps_whole_path else size * spans_read
    outputs = len(problem.wanted.times) * (1 + len(problem.wanted.lags))
    numbers = (
        width * (columns + _NODE_MATRICES * width) if system.kind != "discrete" else size * (columns + size)
    )
    appending = (
        width
        * columns
        * held
        * (_BLAS_SECONDS if system.keeps_whole_path or size >= _BLAS_STATES else _ROW_SECONDS)
    )
    planning = numbers * _PLANNING_SECONDS * (1 if system.keeps_whole_path else _PLANNED_SHARE)
    seconds = nodes * (_OPERATION_SECONDS + appending + planning) + readings * (
        _OPERATION_SECONDS + square * _BLAS_SECONDS + _READING_PASSES * held * _ROW_SECONDS
    )
    seconds += outputs * (_OPERATION_SECONDS + _OUTPUT_WORK * size * size * _ROW_SECONDS)
    if system.dynamics.nonlinear is not None:
        seconds += nodes * (_NONLINEAR_SECONDS * (1 + columns / size) + _FLOW_WORK * size**3 * _ROW_SECONDS)
        numbers *= _NONLINEAR_NUMBERS
    if system.initial.history == "stationary":
        past_values = size * (1 + system.dynamics.memory / (step or 1))
        speedup = _FEW_STATES_SPEEDUP if size < _BLAS_STATES else _MANY_STATES_SPEEDUP
        seconds += _STATIONARY_WORK * _BLAS_SECONDS * past_values**3 / speedup
    if system.keeps_whole_path:
        return Cost(
            nodes, held, seconds, max(1, _WHOLE_PATH_VALUES // width // (2 if timeline.halved else 1))
        )
    chunk = max(_CHUNK_SECONDS, _CHUNK_COPIES * square * _ROW_SECONDS) * nodes / seconds
    # One step may read all the extra knots, and every step of its chunk is then padded to that length.
    numbers += width * size * extra_knots
    chunk = min(chunk, _CHUNK_NUMBERS / (numbers + size * size * len(problem.wanted.lags)), _MOST_CHUNK_NODES)
    return Cost(nodes, held, seconds, int(chunk // _PATTERN * _PATTERN) or max(1, int(chunk)))


def _off_grid(required: Floats, step: float | None) -> int:
    """How many of the required times are not on the grid."""
    return (
        len(required) if step is None else int(np.count_nonzero(required != np.rint(required / step) * step))
    )


def _path_width(problem: Problem) -> int:
    """Entries that each node adds for good, when the whole path is held."""
    system = problem.system
    equations = [sensor.equation for sensor in system.sensors_in("volterra")]
    equations += [system.dynamics] if system.kind == "volterra" else []
    return system.size + sum(noise_width(equation) for equation in equations if noise_fades(equation))


def _most_waiting(problem: Problem, timeline: Timeline, readers: Sequence[Reader], depths: Floats) -> float:
    """The most entries held at once for rows and outputs that are not yet due."""
    system, rounding, step = problem.system, timeline.rounding, timeline.step
    # A discrete model's nodes are all knots, which the dynamics hold for a while in any case.
    free = float(depths.min()) if system.kind == "discrete" else 0.0
    total, longest, entries, starts, ends = 0.0, 0.0, np.zeros(system.size, bool), [], []
    for reader in readers:
        if isinstance(reader, SensorNoise):
            total += reader.most_held()
        if isinstance(reader, ContinuousObserver) and len(reader.due):
            pieces = np.searchsorted(reader.edges, [reader.starts, reader.due])
            total += reader.sensor.equation.rows * float(np.max(pieces[1] - pieces[0]))
        for lookup in reader.lookups:
            for times in (lookup.times, lookup.since):
                if times is not None and (waits := reader.due - times.T > free + rounding).any():
                    starts.append(times.T[waits] + free)
                    ends.append(np.broadcast_to(reader.due, waits.shape)[waits])
                    entries |= lookup.entries
            if lookup.since is not None and len(reader.due):
                longest = max(longest, float(np.max(reader.due - lookup.since)))
    if starts:
        held_from, held_until = np.concatenate(starts), np.concatenate(ends)
        order = np.argsort(held_from, kind="stable")
        held_from, held_until = held_from[order], held_until[order]
        firsts = np.flatnonzero(np.append(True, np.diff(held_from) > rounding))
        held_from, held_until = (
            np.maximum(held_from[firsts], timeline.origin),
            np.sort(np.maximum.reduceat(held_until, firsts), kind="stable"),
        )
        total += int(entries.sum()) * float(
            np.max(np.arange(1, len(held_from) + 1) - np.searchsorted(held_until, held_from))
        )
    return total + (float(np.maximum(longest - depths, 0).sum()) / step if step else 0.0)
