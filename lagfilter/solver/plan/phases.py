"""The order of a program's operations: by the time at which they are due, and at one time by their phase."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats, Ints


class Phase(Enum):
    """The order of operations that are due at the same time.

    For sorting, each time is shifted by its phase's value in roundings. The values leave room for times that
    differ only by rounding. A reading's time may be a rounding before that of a node which it reads, and its
    arrival a rounding before its time. An output's may be a rounding before that of a reading which it must
    include.
    """

    WHOLE_PATH = -math.inf
    """First in the chunk, whatever the time: the values of a model that sums over its whole path."""
    NODES = -3
    READINGS = 0
    OUTPUTS = 1


class Timing(NamedTuple):
    """When each operation of a batch runs."""

    phase: Phase
    due: Floats

    def keys(self, rounding: float) -> Floats:
        """Numbers that sort into the order of running."""
        return self.due + (-math.inf if self.phase is Phase.WHOLE_PATH else self.phase.value * rounding)


class Schedule(NamedTuple):
    """When each operation of a program runs."""

    order: Ints  # for each operation, its number among those of all the batches as they were added
    timings: list[Timing]  # by batch

    def time_of(self, operation: int) -> float | None:
        """When this operation is due. None for an operation on the whole path, which has no one time."""
        ends = np.cumsum([len(timing.due) for timing in self.timings])
        batch = int(np.searchsorted(ends, self.order[operation], side="right"))
        phase, due = self.timings[batch]
        return None if phase is Phase.WHOLE_PATH else float(due[self.order[operation] - ends[batch]])
