"""What a plan will take, worked out before any of it is built."""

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
from lagfilter.solver.plan.timeline import Timeline

# Rough seconds for an operation, a multiply-add in BLAS, one in a row loop, and a planned number.
_OPERATION, _BLAS, _ROW, _PLANNED = 1.5e-7, 3e-11, 2e-10, 3e-8
_CHUNK_SECONDS, _CHUNK_NUMBERS, _PATTERN = 0.1, 2_000_000, 240


class Cost(NamedTuple):
    nodes: float
    held: float  # entries, at the peak
    seconds: float
    chunk_nodes: int


def grid_cost(problem: Problem, step: float | None) -> Cost:
    """A rough lower bound from the grid alone, which is safe to work out for any step."""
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
    return Cost(nodes, held, nodes * _OPERATION, 1)


def _grid_nodes(problem: Problem, step: float | None) -> float:
    before = problem.reach if problem.system.initial.history == "stationary" else 0.0
    return (problem.end + before) / step if step else 0.0


def estimate_cost(
    problem: Problem, timeline: Timeline, readers: Sequence[Reader], depths: Floats, saved_steps: float
) -> Cost:
    """`depths` [n] is how long each state's past is held, and `saved_steps` how many steps leaps save."""
    system, step, size = problem.system, timeline.step, problem.system.size
    required = timeline.required
    nodes = max(_grid_nodes(problem, step) - saved_steps, 0.0) + _off_grid(required, step) + 1
    if timeline.halved and step is not None:
        extra = _off_grid(required, 2 * step)
        nodes += extra + min(extra, _grid_nodes(problem, 2 * step))
    local, crowd = (0.0, 0.0) if timeline.refinement is None else timeline.refinement.counts()
    nodes += local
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
        held += crowd * max(1, int(np.count_nonzero(depths)))

    readings = sum(
        len(each.due) * each.sensor.equation.rows for each in readers if isinstance(each, Observer)
    )
    spans_read = (read - spans) * readings / nodes  # a sampled window is read at its rows, not at every node
    columns += 0.0 if system.keeps_whole_path else size * spans_read
    outputs = len(problem.wanted.times) * (1 + len(problem.wanted.lags))
    numbers = width * (columns + 4 * width) if system.kind != "discrete" else size * (columns + size)
    appending = width * columns * held * (_BLAS if system.keeps_whole_path or size >= 8 else _ROW)
    planning = numbers * _PLANNED * (1 if system.keeps_whole_path else 0.1)
    seconds = nodes * (_OPERATION + appending + planning) + readings * (
        _OPERATION + square * _BLAS + 20 * held * _ROW
    )
    seconds += outputs * (_OPERATION + 10 * size * size * _ROW)
    if system.initial.history == "stationary":
        seconds += (
            20 * _BLAS * (size * (1 + system.dynamics.memory / (step or 1))) ** 3 / (20 if size < 8 else 0.3)
        )
    if system.keeps_whole_path:
        return Cost(nodes, held, seconds, max(1, 256 // width // (2 if timeline.halved else 1)))
    # Long enough to pay for copying the window; a multiple of _PATTERN holds whole cycles of most patterns.
    chunk = max(_CHUNK_SECONDS, 100 * square * _ROW) * nodes / seconds
    numbers += width * size * crowd  # one step may read them all, and then its whole chunk has room for them
    chunk = min(chunk, _CHUNK_NUMBERS / (numbers + size * size * len(problem.wanted.lags)), 32 * _PATTERN)
    return Cost(nodes, held, seconds, int(chunk // _PATTERN * _PATTERN) or max(1, int(chunk)))


def _off_grid(required: Floats, step: float | None) -> int:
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
    total, longest, entries, births, deaths = 0.0, 0.0, np.zeros(system.size, bool), [], []
    for reader in readers:
        if isinstance(reader, ContinuousObserver) and len(reader.due):
            pieces = np.searchsorted(reader.edges, [reader.starts, reader.due])
            total += reader.sensor.equation.rows * float(np.max(pieces[1] - pieces[0]))
        for lookup in reader.lookups:
            for times in (lookup.times, lookup.since):
                if times is not None and (waits := reader.due - times.T > free + rounding).any():
                    births.append(times.T[waits] + free)
                    deaths.append(np.broadcast_to(reader.due, waits.shape)[waits])
                    entries |= lookup.entries
            if lookup.since is not None and len(reader.due):
                longest = max(longest, float(np.max(reader.due - lookup.since)))
    if births:
        born, dead = np.concatenate(births), np.concatenate(deaths)
        order = np.argsort(born, kind="stable")
        born, dead = born[order], dead[order]
        firsts = np.flatnonzero(np.append(True, np.diff(born) > rounding))
        born, dead = (
            np.maximum(born[firsts], timeline.origin),
            np.sort(np.maximum.reduceat(dead, firsts), kind="stable"),
        )
        total += int(entries.sum()) * float(np.max(np.arange(1, len(born) + 1) - np.searchsorted(dead, born)))
    return total + (float(np.maximum(longest - depths, 0).sum()) / step if step else 0.0)
