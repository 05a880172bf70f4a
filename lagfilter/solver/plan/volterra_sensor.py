"""`volterra` sensors: each row integrates the whole path. A chunk's rows are appended as one block."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.linalg import block_diag

from lagfilter.solver.engine.program import APPEND, NONE
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.plan.builder import Read
from lagfilter.solver.plan.convolution import Convolution
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.reader import Location
from lagfilter.solver.plan.shifted import Shifted


class VolterraObserver(Observer):
    """A `volterra` sensor's rows."""

    _convolution: Convolution

    def __init__(self, sensor: SensorModel, rows: Rows, inputs: Mapping[str, HeldInput]) -> None:
        super().__init__(sensor, rows, inputs, rows.times)

    def required(self) -> Iterator[Shifted]:
        """The rows' times [R], at which their integrals end."""
        yield Shifted(self.rows.times)

    def plan(self, path: Path) -> Location | None:
        """As `Reader.plan`. The sensor's noise is appended first, even in a chunk with no row due."""
        sensor = self.sensor
        self._convolution = Convolution(path, f"sensor {sensor.name}", sensor.equation, sensor.measure)
        self._convolution.keep(self.rows.times[self.waiting(path)].min(initial=np.inf))
        return super().plan(path)

    def add(self, path: Path, rows: slice) -> int:
        """Append the rows' integrals as one block, and observe each. Returns their place in the data."""
        builder, channels, noise_nodes = path.builder, self.sensor.equation.rows, self._convolution.noise
        state, noise, known, own_noise = self._convolution.integrals(self.rows.times[rows], self.inputs)
        reads = [Read(path.knots.base, state.shape[1], builder.weights(state))]
        if noise.size:
            reads.append(Read(noise_nodes.base, noise.shape[1], builder.weights(noise)))
        first = builder.new_ids(len(known))
        data = builder.data(known[None])
        added = NONE if own_noise is None else builder.matrices(block_diag(*own_noise))
        builder.add(
            APPEND,
            Phase.WHOLE_PATH,
            np.array([path.head]),
            len(known),
            reads,
            target=first,
            data=data,
            noise=added,
        )
        values = np.arange(first, first + len(known), channels)
        return self.observe(path, rows, [Read(values, channels, builder.weights(np.eye(channels)))])
