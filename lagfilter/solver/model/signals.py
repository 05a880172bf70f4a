"""Known functions of time, such as a held input, that a formula applies as it would `sin`."""

import weakref
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.spec.intervals import Enclosure, either, hull, tightened, zeros
from lagfilter.solver.spec.operations import Operation


class Signal(ABC):
    """A function of one time."""

    @abstractmethod
    def at(self, times: Any) -> Floats:
        """The values [...] at `times` [...]."""

    @abstractmethod
    def enclose(self, time: Enclosure) -> Enclosure:
        """Bounds over cells of time."""

    def length(self, rate: float) -> float:
        """How many plain operations one value takes, if inputs have `rate` rows in a unit of time."""
        return 1.0

    @cached_property
    def operation(self) -> Operation:
        """For a formula, whose owner must keep the signal alive.

        Formulas are keys of caches that outlive a job, and those must not hold on to its data.
        """
        signal = weakref.proxy(self)
        return Operation(lambda times: signal.at(times), lambda time: signal.enclose(time))


class HeldSignal(Signal):
    """An input of one channel."""

    def __init__(self, held: HeldInput) -> None:
        self.held = held

    @property
    def changes(self) -> Floats:
        """The sorted times at which it jumps."""
        return self.held.changes

    def at(self, times: Any) -> Floats:
        return self.held.at(np.asarray(times))[..., 0]

    def enclose(self, time: Enclosure) -> Enclosure:
        time, changes, levels = tightened(time), self.changes, self.held.levels
        first, last = (np.searchsorted(changes, end, side="right") for end in time.value)
        values = np.append(levels[0], self.at(changes))
        middle = values[np.searchsorted(changes, time.middle, side="right")]
        if not (jumps := last > first).any():
            return Enclosure((middle, middle), (0.0, 0.0), middle, time.radius)
        passing = (changes.take(index, mode="clip") for index in (first, last - 1))
        early, late = (zeros(time._replace(middle=time.middle - each), jumps) for each in passing)
        return Enclosure(
            either(last > first + 1, (levels.min(), levels.max()), hull(values[first], values[last])),
            either(jumps, (-np.inf, np.inf), (0.0, 0.0)),
            middle,
            time.radius,
            breaks=(np.minimum(early[0], late[0]), np.maximum(early[1], late[1])),
        )
