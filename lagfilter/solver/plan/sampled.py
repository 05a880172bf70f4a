"""`sampled` sensors: each row reads the path at a few instants, or over a window."""

from collections.abc import Mapping

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.signal import signal_lookups, signal_reads


class SampledObserver(Observer):
    def __init__(self, sensor: SensorModel, rows: Rows, inputs: Mapping[str, HeldInput]) -> None:
        super().__init__(sensor, rows, inputs, rows.times - shortest_delay(sensor))
        self.lookups = signal_lookups(sensor.equation, self.rows.times)

    def known_part(self, rows: slice) -> Floats | float:
        equation = self.sensor.equation
        return equation.forcing(self.inputs, self.rows.times[rows]) if equation.forced else 0.0

    def add(self, path: Path, rows: slice) -> int:
        equation = self.sensor.equation
        reads = signal_reads(path, equation, self.lookups, self.rows.times, rows)
        noise = equation.noise(self.rows.times[rows])
        if self.rows.variances is not None:
            noise = _replaced(noise, self.rows.variances[rows])
        return self.observe(path, rows, reads, path.builder.matrices(noise))


def shortest_delay(sensor: SensorModel) -> float:
    return min((term.nearest for term in sensor.equation.terms), default=0.0)


def _replaced(noise: Floats, variances: Floats) -> Floats:
    """A channel with a variance of its own is independent of the others; a null one keeps the sensor's."""
    kept = np.isnan(variances)
    own = np.where(kept, 0.0, variances)[:, :, None] * np.eye(variances.shape[1])
    return np.asarray(noise * (kept[:, :, None] & kept[:, None, :]) + own)
