"""What the three sensor modes share: rows in order of use, and the operations that observe them."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from scipy import special

from lagfilter.solver.engine.program import NONE, OBSERVE
from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.plan.builder import Places, Read
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.reader import Reader


class Observer(Reader):
    """A sensor's rows, sorted by when they are due.

    `order` [R] gives each one's index among the rows as supplied. It is None if they were in order already.
    """

    def __init__(
        self, sensor: SensorModel, rows: Rows, inputs: Mapping[str, HeldInput], ready: Floats
    ) -> None:
        """A row is due when it has arrived and is `ready` [R]: the last value that it reads exists."""
        self.sensor, self.inputs, self.lookups = sensor, inputs, []
        self.rows, self.due = rows, np.maximum(rows.arrivals, ready)
        self.order: Ints | None = None
        if (self.due[1:] <= self.due[:-1]).any():
            self.order = np.lexsort((rows.times, self.due))
            self.rows, self.due = rows.take(self.order), self.due[self.order]

    def with_numbers(self, sensor: SensorModel, inputs: Mapping[str, HeldInput]) -> Self:
        """The same rows for a sensor that reads the same entries at the same delays."""
        other = object.__new__(type(self))  # as `copy.copy` would, in a third of the time
        vars(other).update(vars(self), sensor=sensor, inputs=inputs)
        return other

    def known_part(self, rows: slice) -> Floats | float:
        """[rows, channels] or a scalar: the known part of the readings, which is subtracted from them."""
        return 0.0

    def observed(self, rows: slice) -> Floats:
        """[rows, channels]: the readings as the engine takes them."""
        values = self.rows.values[rows]
        if self.rows.scales is not None:
            values = values * self.rows.scales[rows, None]
        return values - self.known_part(rows)

    def observe(self, path: Path, rows: slice, reads: Sequence[Read], noise: Places = NONE) -> int:
        """Observe each row as the sum of the `reads` plus `noise`. Returns their place in the data."""
        data = path.builder.data(values := self.observed(rows))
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
        """[1, channels]: the largest chi-square that the gate accepts, for 1, 2, … channels."""
        freedom = np.arange(1, self.sensor.equation.rows + 1)
        return np.asarray(2 * special.gammaincinv(freedom / 2, self.sensor.gate))[None]
