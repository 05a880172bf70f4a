"""What the three sensor modes share: rows in order of use, and the operations that condition on them."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from lagfilter.solver.engine.program import NONE, OBSERVE
from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.plan.builder import Places, Read
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.reader import Reader


class Observer(Reader):
    """A sensor's rows, sorted by when they are due. `order` says which of the rows supplied each one is."""

    def __init__(
        self, sensor: SensorModel, rows: Rows, inputs: Mapping[str, HeldInput], ready: Floats
    ) -> None:
        """A row is `ready` once the last value that it reads exists."""
        self.sensor, self.inputs, self.lookups = sensor, inputs, []
        self.rows, self.due = rows, np.maximum(rows.arrivals, ready)
        self.order: Ints | None = None
        if (self.due[1:] <= self.due[:-1]).any():
            self.order = np.lexsort((rows.times, self.due))
            self.rows, self.due = rows.take(self.order), self.due[self.order]

    def known_part(self, rows: slice) -> Floats | float:
        """What the values hold besides the part that the engine predicts."""
        return 0.0

    def observe(self, path: Path, rows: slice, reads: Sequence[Read], noise: Places = NONE) -> int:
        values = self.rows.values[rows]
        if self.rows.scales is not None:
            values = values * self.rows.scales[rows, None]
        data = path.builder.data(values - self.known_part(rows))
        gate: Places = NONE
        if self.rows.gated is not None:
            gate = np.where(self.rows.gated[rows], path.builder.matrices(self._thresholds), NONE)
        path.builder.add(
            OBSERVE,
            Phase.READINGS,
            self.due[rows],
            values.shape[1],
            reads,
            data=data,
            noise=noise,
            gate_or_root=gate,
        )
        return int(data[0])

    @cached_property
    def _thresholds(self) -> Floats:
        freedom = np.arange(1, self.sensor.equation.rows + 1)
        return np.asarray(2 * special.gammaincinv(freedom / 2, self.sensor.gate))[None]
