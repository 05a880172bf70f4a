"""Readers that report the state: tracks of estimates, and grids."""

import numpy as np

from lagfilter.solver.engine.program import APPEND, EMIT
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.builder import Read
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.reader import Lookup, Reader
from lagfilter.solver.plan.shifted import Shifted
from lagfilter.solver.plan.signal import signal_lookups, signal_reads

ALL = 0
"""As the size of a group of outputs: all of them, after the last row."""


def output_readers(problem: Problem, group: int) -> list[Reader]:
    """The readers of the problem's outputs. Each `group` of estimates is due at the time of its last one."""
    wanted, readers = problem.wanted, list[Reader]()

    def due(times: Floats, group: int) -> Floats:
        if group == ALL:
            return np.full(len(times), problem.end)
        if group == 1:
            return times
        return times.take(np.arange(len(times)) // group * group + group - 1, mode="clip")

    if len(times := wanted.times):
        readers.append(TrackOutputs(problem.system.size, times, wanted.lags, due(times, group)))
    if len(times := wanted.grid_times):
        readers.append(
            GridOutputs(problem.system, times, wanted.grid_lags, due(times, ALL if group == ALL else 1))
        )
    return readers


class TrackOutputs(Reader):
    """x(t − lag) for each output time and each lag, the first of which is 0. Laid out [R, lags, n + n²]."""

    def __init__(self, size: int, times: Floats, lags: Floats, due: Floats) -> None:
        self.due, self.size, everything = due, size, np.ones(size, bool)
        self.lookups = [Lookup(Shifted(times, lag), everything) for lag in (0.0, *lags.tolist())]

    def add(self, path: Path, rows: slice) -> int:
        """Emit the state at each lag, for these rows. Returns their place in the output."""
        each, due = self.size * (1 + self.size), self.due[rows]
        stride = each * len(self.lookups)
        first = path.builder.new_output(len(due) * stride)
        for index, lookup in enumerate(self.lookups):
            places = np.arange(len(due)) * stride + (first + index * each)
            reads = [Read(path.ids(lookup.times[rows]), self.size)]
            path.builder.add(EMIT, Phase.OUTPUTS, due, self.size, reads, target=places)
        return first


class GridOutputs(Reader):
    """For each time, the joint law of the state at every lag and, after that, of each continuous signal."""

    def __init__(self, system: System, times: Floats, lags: Floats, due: Floats) -> None:
        self.order = np.argsort(times, kind="stable")
        self.times, self.due, self.sensors = (
            times[self.order],
            due[self.order],
            system.sensors_in("continuous"),
        )
        # These are few, since a result holds times × lags² for its grids.
        self.lagged = Lookup(Shifted(self.times[:, None] - lags), np.ones(system.size, bool))
        self.signals = [signal_lookups(sensor.equation, self.times) for sensor in self.sensors]
        self.lookups = [self.lagged, *(lookup for lookups in self.signals for lookup in lookups)]
        self.shape = len(lags), system.size
        self.entries = len(lags) * system.size + sum(sensor.equation.rows for sensor in self.sensors)

    def add(self, path: Path, rows: slice) -> int:
        """Append the signals, and emit them jointly with the states. Returns the place in the output."""
        builder, due = path.builder, self.due[rows]
        nodes = path.ids(self.lagged.times[rows].T.ravel()).reshape(-1, len(due))
        reads = [Read(ids, path.size) for ids in nodes]
        for sensor, lookups in zip(self.sensors, self.signals, strict=True):
            channels = sensor.equation.rows
            signal = builder.new_ids(len(due) * channels) + channels * np.arange(len(due))
            builder.add(
                APPEND,
                Phase.OUTPUTS,
                due,
                channels,
                signal_reads(path, sensor.equation, lookups, self.times, rows),
                target=signal,
            )
            reads.append(Read(signal, channels))
        each = self.entries * (1 + self.entries)
        first = builder.new_output(len(due) * each)
        builder.add(EMIT, Phase.OUTPUTS, due, self.entries, reads, target=first + each * np.arange(len(due)))
        return first
