"""`sampled` sensors: each row reads the path at a few instants, or over a window."""

from collections.abc import Mapping

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.plan.builder import Read
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.sensor_noise import SensorNoise
from lagfilter.solver.plan.signal import signal_lookups, signal_reads


class SampledObserver(Observer):
    """A `sampled` sensor's rows."""

    def __init__(
        self,
        sensor: SensorModel,
        rows: Rows,
        inputs: Mapping[str, HeldInput],
        shared: SensorNoise | None = None,
    ) -> None:
        """A discrete model's sensor with a cross-covariance reads its noise from the `shared` values."""
        # However long such a sensor's delay, a row's noise does not exist before the row's own time.
        super().__init__(sensor, rows, inputs, rows.times - (0.0 if shared else shortest_delay(sensor)))
        self._shared = shared
        self.lookups = signal_lookups(sensor.equation, self.rows.times)

    def known_part(self, rows: slice) -> Floats | float:
        """[rows, channels]: the sensor's offset and input terms, or 0 if it has none."""
        equation = self.sensor.equation
        return equation.forcing(self.inputs, self.rows.times[rows]) if equation.forced else 0.0

    def add(self, path: Path, rows: slice) -> int:
        """Observe these rows. Returns their place in the data."""
        reads = signal_reads(path, self.sensor.equation, self.lookups, self.rows.times, rows)
        return self.observe_with_noise(path, rows, reads)

    def observe_with_noise(self, path: Path, rows: slice, reads: list[Read]) -> int:
        """As `observe`, with the sensor's noise, or the rows' own variances where those are given."""
        times = self.rows.times[rows]
        if self._shared:
            noise_read = self._shared.row_read(
                path, self.sensor.name, times, ~np.isnan(self.rows.values[rows])
            )
            return self.observe(path, rows, [*reads, noise_read])
        noise = self.sensor.equation.noise(times)
        if self.rows.variances is not None:
            noise = _replaced(noise, self.rows.variances[rows])
        return self.observe(path, rows, reads, path.builder.matrices(noise))


def shortest_delay(sensor: SensorModel) -> float:
    """The least delay at which the sensor reads the state; 0 if it reads none."""
    return min((term.nearest for term in sensor.equation.terms), default=0.0)


def _replaced(noise: Floats, variances: Floats) -> Floats:
    """`noise` with the rows' own `variances` [R, channels] in place of the sensor's, except where NaN.

    A channel with a variance of its own is independent of the others.
    """
    kept = np.isnan(variances)
    own = np.where(kept, 0.0, variances)[:, :, None] * np.eye(variances.shape[1])
    return np.asarray(noise * (kept[:, :, None] & kept[:, None, :]) + own)
