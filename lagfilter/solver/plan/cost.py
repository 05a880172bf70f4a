"""The time and memory that a plan will take, estimated before any of it is built."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.breaks import BISECTIONS, jumps_read_late
from lagfilter.solver.plan.convolution import noise_fades, noise_width
from lagfilter.solver.plan.instructions import Instructions
from lagfilter.solver.plan.leaps import SHORTEST_LEAP, can_leap
from lagfilter.solver.plan.reader import Reader
from lagfilter.solver.plan.recipes import same_each_step
from lagfilter.solver.plan.strides import Strides
from lagfilter.solver.plan.timeline import Timeline
from lagfilter.solver.plan.waiting import most_waiting
from lagfilter.solver.plan.work import SECONDS, Work
from lagfilter.solver.plan.workload import BLAS_STATES, Scale, integral_lengths, row_work, step_work

_STATIONARY_WORK, _FEW_STATES_SPEEDUP, _MANY_STATES_SPEEDUP = 20, 20, 0.3
"""A stationary past of N values takes _STATIONARY_WORK N³ multiply-adds, divided by a speedup. With fewer
than BLAS_STATES states its equations are sparse, and much quicker to solve.
"""
_CHUNK_SECONDS = 0.1
"""A chunk should run for at least this long, so that the Python that plans it costs little in comparison."""
_CHUNK_COPIES = 100
"""It should also run for as long as this many copies of the covariance, which is copied in and out."""
CHUNK_BYTES = 2**27
"""About the most memory that planning a chunk may take."""
_BYTES = Work(operations=300, reads=110, numbers=24, weighings=120)
"""What each takes while its chunk is planned, with the temporaries and what is kept of the chunk before."""
_PATTERN = 240
"""A chunk's nodes are a multiple of this if they can be. It has many divisors, so most repeating patterns of
rows fit a whole number of times, and consecutive chunks are alike.
"""
_MOST_CHUNK_NODES = 32 * _PATTERN
"""Longer chunks would save little, and the steady gain can begin only after whole chunks have repeated."""
_WHOLE_PATH_VALUES = 256
"""New values in a chunk when the whole path is held. A Volterra model solves for them as one dense block."""
_WHOLE_PATH_CHUNKS, _MOST_BLOCK = 4, 512
"""A long path is cut into so many chunks, of up to so many values, as each copies the whole covariance."""
_DELAY_LENGTH = 10
"""A delay that varies is taken to be an expression of so many operations, where it reads a jump."""
_SAMPLE = 512
"""Up to so many times off the grid show whether the steps beside them repeat."""


class Cost(NamedTuple):
    """The estimated size of a run."""

    nodes: float  # in the whole run
    held: float  # values held, at the peak
    seconds: float
    chunk_nodes: int  # how many nodes to plan at a time
    row_bytes: tuple[float, ...] = ()  # for each reader, the memory that planning one of its rows takes


def grid_cost(problem: Problem, step: float | None) -> Cost:
    """A rough lower bound from the grid alone. It makes no array of nodes, so any step is safe to try."""
    system = problem.system
    if step is None:
        return Cost(0, system.size, 0.0, 1)
    nodes = _grid_nodes(problem, step)
    leaping = (len(problem.wanted.times) + sum(map(len, problem.rows.values())) + 1) * SHORTEST_LEAP
    if leaping < nodes and can_leap(problem):
        nodes = leaping
    spans = [t.farthest - t.nearest for equation in system.equations() for t in equation.terms if t.window]
    remembered = [t.farthest for each in system.integrated for t in each.terms if t.matrix.columns_read.any()]
    held = nodes * _path_width(problem) if system.keeps_whole_path else max([0.0, *spans, *remembered]) / step
    return Cost(nodes, held, nodes * SECONDS.operations, 1)


def _grid_nodes(problem: Problem, step: float | None) -> float:
    before = problem.reach if problem.system.initial.history == "stationary" else 0.0
    return (problem.end + before) / step if step else 0.0


def only_draws(problem: Problem, step: float | None) -> bool:
    """Whether it is a simulation that needs no covariance. A linear one on a grid does, to check its step."""
    system = problem.system
    return problem.task == "simulate" and (step is None or system.kind == "discrete" or system.nonlinear)


def estimate_cost(
    problem: Problem,
    timeline: Timeline,
    readers: Sequence[Reader],
    depths: Floats,
    saved_steps: float,
    code: Instructions | None,
) -> Cost:
    """The cost of running the problem on this timeline.

    `depths` [n] is how long each state's past is held, `saved_steps` how many steps the leaps save, and
    `code` the instructions of nonlinear dynamics.
    """
    system, step, size = problem.system, timeline.step, problem.system.size
    off_grid = _off_grid(timeline, step)
    nodes = max(_grid_nodes(problem, step) - saved_steps, 0.0) + off_grid + 1
    if timeline.halved and step is not None:
        extra = _off_grid(timeline, 2 * step)
        nodes += extra + min(extra, _grid_nodes(problem, 2 * step))
    extra_nodes, extra_knots = (0.0, 0.0) if timeline.refinement is None else timeline.refinement.counts()
    searched = [] if system.kind == "discrete" else [len(jumps) for _, jumps in jumps_read_late(problem)]
    crossings = sum(searched)
    counted_share = (nodes + extra_nodes) / (nodes + extra_nodes + crossings)
    nodes += extra_nodes + crossings
    width, integrals = sum(equation.rows for equation in system.integrated), integral_lengths(problem)
    if system.keeps_whole_path:
        held = nodes * _path_width(problem) + size * problem.system.memory / (step or np.inf)
        scale = Scale(step, held / 2, held**2 / 3, nodes / 2, integrals)
    else:
        held = (float(depths.sum()) / step if step else 0.0) + width
        held += most_waiting(problem, timeline, readers, depths)
        scale = Scale(step, held, held**2, 0.0, integrals)
        held += extra_knots * max(1, int(np.count_nonzero(depths)))
    if only_draws(problem, step):
        scale = scale._replace(held=0.0, square=0.0)

    own_share = _own_recipes(problem, timeline, off_grid) / nodes
    each_step = step_work(system, code, scale, own_share if own_share < 0.5 else 1.0)  # see `_distinct_steps`
    if step and system.kind == "delay" and Strides.suit(problem, depths > 0):
        left = Strides.share_of_work(problem, step, nodes)
        each_step.blas, each_step.loops = left * each_step.blas, left * each_step.loops
    work, calls, row_bytes = Work(), each_step.calls, []
    work.add(each_step, nodes)
    for reader in readers:
        each_row = row_work(reader, size, scale)
        work.add(each_row, len(reader.due))
        calls += each_row.calls * min(len(reader.due) * _PATTERN / nodes, 1.0)
        row_bytes.append(each_row.priced(_BYTES))
    work.calls = 0.0  # they are for each chunk, and are added once the chunks are known
    work.formulas += crossings * BISECTIONS * _DELAY_LENGTH
    calls += 3 * BISECTIONS * sum(count > 1 for count in searched)
    if system.keeps_whole_path:
        chunk = max(1, _WHOLE_PATH_VALUES // width, int(min(nodes / _WHOLE_PATH_CHUNKS, _MOST_BLOCK / width)))
        chunk = max(1, chunk // (2 if timeline.halved else 1))
    else:
        # One step may read all the extra knots, and every step of its chunk is then padded to that length.
        node_bytes = work.priced(_BYTES) / nodes + width * size * extra_knots * _BYTES.weighings
        seconds = max(
            _CHUNK_SECONDS, _CHUNK_COPIES * scale.square * SECONDS.loops, 10 * calls * SECONDS.calls
        )
        most = min(seconds * nodes / work.priced(SECONDS), CHUNK_BYTES / node_bytes)
        # Where a delay that varies reads a jump is found only as its chunk is planned.
        most = min(most * counted_share, _MOST_CHUNK_NODES)
        chunk = int(most // _PATTERN * _PATTERN) or max(1, int(most))
    work.add(Work(calls=calls, numbers=scale.square), nodes * counted_share / chunk)
    if system.initial.history == "stationary":
        past_values = size * (1 + system.dynamics.memory / (step or 1))
        speedup = _FEW_STATES_SPEEDUP if size < BLAS_STATES else _MANY_STATES_SPEEDUP
        work.blas += _STATIONARY_WORK * past_values**3 / speedup
    return Cost(nodes, held, work.priced(SECONDS), chunk, tuple(row_bytes))


def _off_grid(timeline: Timeline, step: float | None) -> float:
    """About how many of the required times are not on a grid of this step."""
    return sum(
        blocks * (len(times) if step is None else np.count_nonzero(times != np.rint(times / step) * step))
        for times, blocks in timeline.required.survey()
    )


def _own_recipes(problem: Problem, timeline: Timeline, off_grid: float) -> float:
    """About how many steps of a continuous model cannot share a recipe with others."""
    system, step = problem.system, timeline.step
    if system.kind == "discrete":
        return 0.0
    if system.keeps_whole_path or not all(map(same_each_step, system.integrated)):
        return math.inf
    memory = max(equation.memory for equation in system.integrated)
    if memory and timeline.refinement is not None:
        return math.inf
    own = off_grid * (1 if step is None else 4 if timeline.halved else 2)
    if off_grid > _SAMPLE / 4:
        times = timeline.required.survey()[0][0]
        times = times[len(times) // 2 :][:_SAMPLE]
        kinds = np.rint((np.diff(times) if step is None else times % step) / (16 * timeline.rounding))
        own *= len(np.unique(kinds)) / max(len(kinds), 1)
    return own + memory / (step or math.inf)  # those that read the start are each of a kind


def _path_width(problem: Problem) -> int:
    """Entries that each node adds for good, when the whole path is held."""
    system = problem.system
    equations = [sensor.equation for sensor in system.sensors_in("volterra")]
    equations += [system.dynamics] if system.kind == "volterra" else []
    return system.size + sum(noise_width(equation) for equation in equations if noise_fades(equation))
