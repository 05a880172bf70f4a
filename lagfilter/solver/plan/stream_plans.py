"""A stream's plans, used again whenever its rows come round in the same way.

A linear model with constant matrices has no clock of its own. Its program depends only on how the times lie
relative to each other and to the grid, which is their *rhythm*. So a feed at a regular rate needs just a few
programs, with new data each time.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.program import filled
from lagfilter.solver.jit import Floats
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.model.cross_covariance import CorrelatedEquation
from lagfilter.solver.model.features import sources
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.breaks import fixed_breaks
from lagfilter.solver.plan.cost import Cost
from lagfilter.solver.plan.long_steps import Care
from lagfilter.solver.plan.nodes import Held
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.path import Boundary
from lagfilter.solver.plan.phases import Schedule, Timing
from lagfilter.solver.plan.planner import Chunk, Planner
from lagfilter.solver.plan.reader import Location
from lagfilter.solver.plan.recipes import GridRecipes, same_each_step, same_length_within
from lagfilter.solver.plan.timeline import Resolution, steady_rounding

_RECENT = 64
"""A rhythm's plans are kept once it has come twice within so many of a stream's runs."""
_MOST_RHYTHMS, _RHYTHM_BYTES = 1024, 2**15
"""All of a process's streams keep so many rhythms between them, each with programs of up to this size.
A larger program takes long enough to run that its planning matters less."""


class _Kept(NamedTuple):
    """A chunk without its readers, which hold the rows that it was planned for."""

    chunk: Chunk
    origin: float  # from which the times of its rhythm counted
    places: list[tuple[int, int, int]]  # for each location: the reader's number, its rows, and their place


@dataclass
class _Rhythm:
    """What the runs of one rhythm share. Threads may fill it in together, and all find the same."""

    times: Floats | None = None  # counted from the run's origin
    cost: Cost | None = None  # of the run alone, from its first boundary on
    chunks: dict[tuple[int, int], _Kept] = field(default_factory=dict)
    nbytes: int = 0


@lru_cache(_MOST_RHYTHMS)
def _rhythm(stream: object, key: bytes) -> _Rhythm:
    return _Rhythm()


class StreamPlans:
    """Makes one stream's planners. It only saves work, so all versions of the stream share it."""

    def __init__(self) -> None:
        self._recipes: GridRecipes = {}
        self._timeless: tuple[System, bool] | None = None  # the latest system, and whether it is
        self._recent, self._stream = deque[int](maxlen=_RECENT), object()

    def planner(
        self, problem: Problem, resolution: Resolution, start: Boundary | None, retain: float = 0.0
    ) -> Planner:
        """One that gives the same programs as a plain one, to rounding, for a run from `start` on."""
        if (timeless := self._timeless) is None or timeless[0] is not problem.system:
            timeless = self._timeless = problem.system, _is_timeless(problem.system)
        own_noise = any(rows.variances is not None for rows in problem.rows.values())
        if start is None or start.head <= 0 or own_noise or not timeless[1]:
            return Planner(problem, resolution, retain=retain, recipes=self._recipes)
        planner = _Repeater(problem, resolution, retain, self._recipes, start)
        key, times = planner.rhythm()
        if hash(key) in self._recent:
            planner.follow(_rhythm(self._stream, key), times)
        self._recent.append(hash(key))
        return planner


def _is_timeless(system: System) -> bool:
    """Whether its matrices are the same at any time. Offsets and inputs only change a program's data."""
    return (
        not system.nonlinear
        and system.kind != "volterra"
        and all(sensor.mode == "sampled" for sensor in system.sensors.values())
        and all(
            same_each_step(each) and not isinstance(each, CorrelatedEquation) for each in system.equations()
        )
        and not any(term.varying for term in system.dynamics.input_terms)
        and not sources(system)
    )


class _Repeater(Planner):
    """Takes what it can from its rhythm, and leaves there what it has had to plan."""

    def __init__(
        self, problem: Problem, resolution: Resolution, retain: float, recipes: GridRecipes, start: Boundary
    ) -> None:
        super().__init__(problem, resolution, retain=retain, recipes=recipes)
        step, self._start, self._unit = self.step, start, steady_rounding(self.rounding)
        self._origin = step * math.floor((start.head + self.rounding) / step) if step else start.head
        self._shared: _Rhythm | None = None

    def rhythm(self) -> tuple[bytes, Floats]:
        """All that the programs depend on, with the times rounded; and those times as they are."""
        problem, (head, planned_to, held) = self.problem, self._start
        series = [
            np.array([head, problem.end]),
            problem.wanted.times,
            *(each.times for each in held.values()),
        ]
        flags = [each.entries.tobytes() for each in held.values()]
        for observer in self.observers:
            rows = slice(observer.due.searchsorted(planned_to, "right"), None)
            series += observer.due[rows], observer.rows.times[rows]
            flags.append(b"" if observer.rows.gated is None else observer.rows.gated[rows].tobytes())
        if problem.axis.period is None:
            jumps = np.concatenate([each[:] for each in fixed_breaks(problem)])
            series.append(jumps[(jumps > head) & (jumps <= problem.end + self.rounding)])
        times = np.concatenate(series) - self._origin
        sizes = np.array([self._unit, self.step or 0.0, *map(len, series)])
        return b"".join(
            [sizes.tobytes(), *flags, np.rint(times / self._unit).astype(np.int64).tobytes()]
        ), times

    def follow(self, shared: _Rhythm, times: Floats) -> None:
        """Share plans with other runs whose rounded times are the same, if the `times` themselves are too."""
        if shared.times is None:
            shared.times = times
        # A discrete model's times only name its steps.
        if self.problem.axis.period or np.abs(times - shared.times).max() <= same_length_within(
            self.problem.end
        ):
            self._shared = shared

    @cached_property
    def cost(self) -> Cost:
        """That of this run alone, and not of all the stream's time."""
        if self._shared and self._shared.cost:
            return self._shared.cost
        whole = self._estimated_cost()
        cost = whole._replace(seconds=whole.seconds * (1 - super().share(self._start.head)))
        if self._shared:
            self._shared.cost = cost
        return cost

    def share(self, time: float) -> float:
        head = self._start.head
        return min(max(time - head, 0.0) / (self.problem.end - head or 1.0), 1.0)

    def next_stop(self, boundary: Boundary, end: float, nodes: int | None = None) -> float:
        if nodes is None and self._shared and self._span(boundary, end) in self._shared.chunks:
            return end
        return super().next_stop(boundary, end, nodes)

    def chunk(self, before: Boundary, stop: float, care: Care = Care.USUAL) -> Chunk:
        if (shared := self._shared) is None or care is not Care.USUAL:
            return super().chunk(before, stop, care)
        if (kept := shared.chunks.get(span := self._span(before, stop))) and (
            chunk := self._again(kept, before, stop)
        ):
            return chunk
        chunk = super().chunk(before, stop)
        structure, pool, data = chunk.program
        nbytes = shared.nbytes + sum(each.nbytes for each in (*structure[:6], pool, data))
        refillable = chunk.forcing is not None or not self.system.dynamics.forced
        if refillable and nbytes <= _RHYTHM_BYTES and not self.leaps.covers(before.head, stop):
            places = [
                (self.readers.index(reader), rows.stop - rows.start, place)
                for reader, rows, place in chunk.locations
            ]
            shared.chunks[span], shared.nbytes = (
                _Kept(chunk._replace(locations=[]), self._origin, places),
                nbytes,
            )
        return chunk

    def _span(self, before: Boundary, stop: float) -> tuple[int, int]:
        return round((before.head - self._origin) / self._unit), round((stop - self._origin) / self._unit)

    def _again(self, kept: _Kept, before: Boundary, stop: float) -> Chunk | None:
        """The kept chunk, moved to this run's time and given its data. None if it does not quite fit."""
        old, shift = kept.chunk, self._origin - kept.origin
        given = zip(before.held.values(), old.before.held.values(), strict=True)
        if any(ours.entries.tobytes() != theirs.entries.tobytes() for ours, theirs in given):
            return None
        after = self._moved(old.after, shift)
        due = [
            reader.due.searchsorted([before.planned_to, after.planned_to], "right").tolist()
            for reader in self.readers
        ]
        counts = [(number, last - first) for number, (first, last) in enumerate(due) if last > first]
        if counts != [each[:2] for each in kept.places] or after.planned_to < stop:
            return None
        structure, pool, data = old.program.structure, old.program.pool, old.program.data.copy()
        if old.forcing is not None:
            known = old.forcing(self.system.integrated, self.problem.inputs, shift).ravel()
            data[: len(known)] = known  # the steps are planned first, so their data comes first
        locations = [
            Location(self.readers[number], slice(*due[number]), place) for number, _, place in kept.places
        ]
        for reader, rows, place in locations:
            if isinstance(reader, Observer):
                values = reader.observed(rows).ravel()
                data[place : place + len(values)] = values
        timings = [Timing(phase, times + shift) for phase, times in old.schedule.timings]
        schedule = Schedule(old.schedule.order, timings)
        return Chunk(filled(structure, pool, data), schedule, locations, before, after, stop, old.needs_roots)

    def _moved(self, boundary: Boundary, shift: float) -> Boundary:
        held = {}
        for name, (times, entries) in boundary.held.items():
            # Knots must lie exactly on the grid.
            step = self.step if name == "knots" else None
            held[name] = Held(step * np.rint((times + shift) / step) if step else times + shift, entries)
        head = max(float(each.times[-1]) for each in held.values() if len(each.times))
        return Boundary(head, head + (boundary.planned_to - boundary.head), held)
