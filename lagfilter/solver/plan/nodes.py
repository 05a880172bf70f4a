"""Nodes: values at points in time, and the ids they have within one chunk."""

from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.plan.builder import Builder


class Held(NamedTuple):
    """The nodes of one family that pass from a chunk to the next, and which of their entries do."""

    times: Floats  # [K]
    entries: Flags  # [K, width]


class Family:
    """Nodes of one width in order of time: those held from the last chunk, then this chunk's own.

    Their ids are consecutive, so one term can read a run of them. A node is dropped at the end of the
    chunk unless its entries are set in `keep` [nodes, width].
    """

    def __init__(self, builder: Builder, held: Held | None, new_times: Floats, width: int) -> None:
        self.width, self.first_new = width, 0 if held is None else len(held.times)
        self.times = new_times if held is None else np.concatenate([held.times, new_times])
        self.base = builder.new_ids(len(self.times) * width)
        self.carried = (
            np.empty(0, np.int64) if held is None else self.base + held.entries.ravel().nonzero()[0]
        )
        self.keep = np.zeros((len(self.times), width), bool)

    def ids(self, index: Any) -> Any:
        """The first id of the node at `index`, which is a number or an array."""
        return self.base + self.width * index

    def new_ids(self) -> Ints:
        """The first id of each of this chunk's own nodes."""
        return np.arange(self.ids(self.first_new), self.ids(len(self.times)), self.width)

    def kept(self) -> Ints:
        """The ids of the entries that pass to the next chunk."""
        return self.base + self.keep.ravel().nonzero()[0]

    def held(self) -> Held:
        """The nodes that pass to the next chunk, with their kept entries."""
        if not len(self.times):
            return Held(self.times, self.keep)
        nodes = np.zeros(len(self.times), bool)
        nodes[self.keep.ravel().nonzero()[0] // self.width] = True
        return Held(self.times[nodes], self.keep[nodes])
