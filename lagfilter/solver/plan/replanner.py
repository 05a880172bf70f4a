"""Plans for one series under many values of its parameters, which share all that those leave unchanged.

While no delay changes and the same entries are read, the nodes, the cost and each chunk's structure stay as
they are. A chunk's numbers come in parts: those of its nodes, and those of each reader. The code that planned
a part runs again on the same path, but only if an equation that the part depends on is another.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import pairwise
from operator import is_
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.gaussian import Gaussian
from lagfilter.solver.engine.program import filled
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.model.features import sources
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.builder import Builder
from lagfilter.solver.plan.cost import Cost
from lagfilter.solver.plan.history import prior_made_from
from lagfilter.solver.plan.leaps import Leaps
from lagfilter.solver.plan.long_steps import Care
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.observers import observers
from lagfilter.solver.plan.path import Boundary, Path
from lagfilter.solver.plan.planner import Chunk, Planner
from lagfilter.solver.plan.reader import Location
from lagfilter.solver.plan.timeline import Resolution, Timeline

_OUTLINE_BYTES, _ROW_BYTES = 20_000, 40
"""What an outline holds besides its chunks: some objects, a small prior, and its readers' arrays."""
_MOST_OUTLINES = 64
"""Enough for the usual scan of a delay, which is made three times over the same points."""
_PROGRAM_COPIES = 3
"""A kept chunk takes about so many times the memory of its program, with its path and schedule."""


class _Kept(NamedTuple):
    """A chunk, as it was last filled. Its parts are the nodes and then each reader."""

    chunk: Chunk
    path: Path
    edges: list[tuple[int, int]]  # where each part begins in the pool and the data, and where the last ends
    located: list[int]  # the number of each location's reader
    made_from: list[list[object]]  # by part: its equations and inputs
    nbytes: int


@dataclass
class _Outline:
    """What the plans of one shape share."""

    first: Planner  # for all that depends on the times alone
    nbytes: int
    chunks: dict[tuple[float, float], _Kept] = field(default_factory=dict)  # by start and stop
    stops: dict[tuple[float, float, int | None], float] = field(default_factory=dict)  # see `next_stop`
    prior: tuple[list[object], Gaussian] | None = None  # after what it was made from


class Plans:
    """Makes planners for problems that differ only in the values of their parameters."""

    def __init__(self, room: float) -> None:
        """What they share may take about `room` bytes: half for the shape in use, and half for others."""
        self._room, self._outlines = room / 2, dict[Hashable, _Outline]()  # in the order of their last use

    def planner(self, problem: Problem, resolution: Resolution) -> Planner:
        """One that gives the same programs as `Planner(problem, resolution)`."""
        nbytes = _OUTLINE_BYTES + _ROW_BYTES * sum(map(len, problem.rows.values()))
        if nbytes > self._room or (shape := _shape(problem)) is None:
            return Planner(problem, resolution)
        if (outline := self._outlines.pop((resolution, shape), None)) is None:
            outline = _Outline(Planner(problem, resolution), nbytes)
            held = sum([each.nbytes for each in self._outlines.values()])
            while held > self._room or len(self._outlines) >= _MOST_OUTLINES:
                held -= self._outlines.pop(next(iter(self._outlines))).nbytes
        self._outlines[resolution, shape] = outline
        return _Replanner(problem, outline, self._room)


def _shape(problem: Problem) -> Hashable | None:
    """All that parameters can change of where the nodes go and what is read. None if any value may."""
    system, shape = problem.system, list[object]()
    if system.nonlinear or system.keeps_whole_path or sources(system):
        return None
    jumps_need_nodes = system.kind != "discrete"
    for equation in system.equations():
        for term in equation.terms + (equation.input_reads if jumps_need_nodes else ()):
            if term.varying is not None:
                return None
            shape += term.nearest, term.farthest
        shape += [term.matrix.columns_read.tobytes() for term in equation.terms]
    if jumps_need_nodes:
        shape += [each.breaks.tobytes() for each in system.coefficients()]
        shape += [each.changes.tobytes() for each in problem.inputs.values()]
    return tuple(shape)


class _Replanner(Planner):
    """Takes what it can from its outline, and leaves there what it has had to plan."""

    def __init__(self, problem: Problem, outline: _Outline, room: float) -> None:
        self._outline, self._first, self._room = outline, outline.first, room
        self._added: tuple[Path, list[tuple[int, int]]] | None = None
        super().__init__(problem, self._first.resolution)
        self.origin, self._depths = self._first.origin, self._first._depths

    @cached_property
    def observers(self) -> list[Observer]:
        if self._sensor_noise is not None:
            return observers(self.problem, self.resolution, self._sensor_noise)
        sensors = zip(self._first.observers, self.system.sensors.values(), strict=True)
        return [each.with_numbers(sensor, self.problem.inputs) for each, sensor in sensors]

    @cached_property
    def timeline(self) -> Timeline:
        return self._first.timeline

    @cached_property
    def cost(self) -> Cost:
        return self._first.cost

    @cached_property
    def leaps(self) -> Leaps:
        shared = self._first.leaps
        # How far a leap goes depends on the numbers.
        return Leaps(self.problem, self.step, self.readers, self._depths) if len(shared) else shared

    @cached_property
    def _past(self) -> tuple[Path, Boundary]:
        return self._first._past

    @cached_property
    def _made_from(self) -> list[list[object]]:
        system, inputs = self.system, self.problem.inputs.values()
        everything, apart = [*system.equations(), *inputs], self._sensor_noise is None
        return [
            [*system.integrated, *inputs] if apart else everything,
            *(
                [reader.sensor.equation, *inputs] if apart and isinstance(reader, Observer) else everything
                for reader in self.readers
            ),
        ]

    def start(self) -> tuple[Gaussian, Boundary]:
        outline, made_from = self._outline, prior_made_from(self.problem)
        if outline.prior is not None and all(map(is_, outline.prior[0], made_from)):
            return outline.prior[1], self._past[1]
        gaussian, boundary = super().start()
        if gaussian.covariance.nbytes + gaussian.factor.nbytes < _OUTLINE_BYTES / 2:
            outline.prior = made_from, gaussian
        return gaussian, boundary

    def next_stop(self, boundary: Boundary, end: float, nodes: int | None = None) -> float:
        stops, key = self._outline.stops, (boundary.planned_to, end, nodes)
        if key not in stops or len(self.leaps):
            stops[key] = super().next_stop(boundary, end, nodes)
        return stops[key]

    def chunk(self, before: Boundary, stop: float, care: Care = Care.USUAL) -> Chunk:
        if care is not Care.USUAL or self.leaps.covers(before.head, stop):
            return super().chunk(before, stop, care)
        outline, key = self._outline, (before.planned_to, stop)
        if kept := outline.chunks.pop(key, None):
            outline.nbytes -= kept.nbytes
            kept = self._refilled(kept) if kept.chunk.before is before else None
        kept = kept or self._planned(before, stop)
        if outline.nbytes + kept.nbytes <= self._room:
            outline.chunks[key], outline.nbytes = kept, outline.nbytes + kept.nbytes
        return kept.chunk

    def _planned(self, before: Boundary, stop: float) -> _Kept:
        chunk = super().chunk(before, stop)
        assert self._added is not None
        structure, pool, data = chunk.program
        nbytes = _PROGRAM_COPIES * sum(each.nbytes for each in (*structure[:6], pool, data))
        located = [self.readers.index(each.reader) for each in chunk.locations]
        return _Kept(chunk, *self._added, located, self._made_from, nbytes)

    def _add_operations(self, path: Path, care: Care) -> list[Location]:
        edges, found = [path.builder.sizes], []
        for part in range(1 + len(self.readers)):
            found.append(self._add_part(path, part, care))
            edges.append(path.builder.sizes)
        self._added = path, edges
        return list(filter(None, found))

    def _add_part(self, path: Path, part: int, care: Care) -> Location | None:
        if part:
            return self.readers[part - 1].plan(path)
        self._append_nodes(path, care)
        return None

    def _refilled(self, kept: _Kept) -> _Kept | None:
        """The chunk with this problem's numbers. None if they need another structure."""
        chunk, path = kept.chunk, kept.path
        structure, pool, data = chunk.program.structure, chunk.program.pool.copy(), chunk.program.data.copy()
        for part, (start, end) in enumerate(pairwise(kept.edges)):
            if start == end or all(map(is_, kept.made_from[part], self._made_from[part])):
                continue
            path.builder, path.needs_roots = Builder(self.rounding), path.needs_roots and part > 0
            with np.errstate(all="ignore"):
                self._add_part(path, part, Care.USUAL)
            matrices, vectors, used = path.builder.numbers()
            in_pool, in_data = map(slice, start, end)
            # A delay's weights are read where they are not zero, which the shape cannot foretell.
            if len(vectors) != len(data[in_data]) or used.tobytes() != structure.used[in_pool].tobytes():
                return None
            pool[in_pool], data[in_data] = matrices, vectors
        locations = [
            Location(self.readers[number], each.rows, each.place)
            for number, each in zip(kept.located, chunk.locations, strict=True)
        ]
        chunk = chunk._replace(
            program=filled(structure, pool, data), locations=locations, needs_roots=path.needs_roots
        )
        return kept._replace(chunk=chunk, made_from=self._made_from)
