"""Readers that report the state: tracks of estimates, and grids."""

import numpy as np

from lagfilter.solver.engine.program import APPEND, EMIT
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.builder import Read
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.reader import Probe, Reader
from lagfilter.solver.plan.signal import signal_probes, signal_reads


class Tracks(Reader):
    """x(t − lag) for each output time and each lag, the first of which is 0. Laid out [R, lags, n + n²]."""

    def __init__(self, size: int, times: Floats, lags: Floats, due: Floats) -> None:
        self.due, self.size = due, size
        self.probes = [Probe(times - lag if lag else times, np.ones(size, bool)) for lag in (0.0, *lags)]

    def add(self, path: Path, rows: slice) -> int:
        each, due = self.size * (1 + self.size), self.due[rows]
        stride = each * len(self.probes)
        first = path.builder.new_output(len(due) * stride)
        for index, probe in enumerate(self.probes):
            places = np.arange(len(due)) * stride + (first + index * each)
            reads = [Read(path.ids(probe.times[rows]), self.size)]
            path.builder.add(EMIT, Phase.OUTPUTS, due, self.size, reads, target=places)
        return first


class Grids(Reader):
    """For each time, the joint law of the state at every lag and, after that, of each continuous signal."""

    def __init__(self, system: System, times: Floats, lags: Floats, due: Floats) -> None:
        self.order = np.argsort(times, kind="stable")
        self.times, self.due, self.sensors = (
            times[self.order],
            due[self.order],
            system.sensors_in("continuous"),
        )
        self.lagged = Probe(self.times[:, None] - lags, np.ones(system.size, bool))
        self.signals = [signal_probes(sensor.equation, self.times) for sensor in self.sensors]
        self.probes = [self.lagged, *(probe for probes in self.signals for probe in probes)]
        self.entries = len(lags) * system.size + sum(sensor.equation.rows for sensor in self.sensors)

    def add(self, path: Path, rows: slice) -> int:
        builder, due = path.builder, self.due[rows]
        nodes = path.ids(self.lagged.times[rows].T.ravel()).reshape(-1, len(due))
        reads = [Read(ids, path.size) for ids in nodes]
        for sensor, probes in zip(self.sensors, self.signals, strict=True):
            channels = sensor.equation.rows
            signal = builder.new_ids(len(due) * channels) + channels * np.arange(len(due))
            builder.add(
                APPEND,
                Phase.OUTPUTS,
                due,
                channels,
                signal_reads(path, sensor.equation, probes, self.times, rows),
                target=signal,
            )
            reads.append(Read(signal, channels))
        each = self.entries * (1 + self.entries)
        first = builder.new_output(len(due) * each)
        builder.add(EMIT, Phase.OUTPUTS, due, self.entries, reads, target=first + each * np.arange(len(due)))
        return first
