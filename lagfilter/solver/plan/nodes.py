"""Nodes: values at points in time, and the ids they have within one chunk."""

from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.jit import Flags, Floats, Ints, kernel
from lagfilter.solver.plan.builder import Builder

_NEARBY = 4
"""A search walks forward if its answer is within this many places, and bisects otherwise."""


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
        self.carried = self.base + np.flatnonzero(False if held is None else held.entries)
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
        nodes = np.zeros(len(self.times), bool)
        nodes[self.keep.ravel().nonzero()[0] // self.width] = True
        return Held(self.times[nodes], self.keep[nodes])


@kernel(inline=True)
def _last_below(times: Floats, time: float) -> int:
    """The index of the last of the sorted `times` below `time`, or 0 if none is.

    The bisection has no branch, because the processor would keep mispredicting it for late rows.
    """
    first, count = 0, len(times)
    while count > 1:
        half = count >> 1
        first, count = first + half * (times[first + half] < time), count - half
    return first


@kernel(allocates=True)
def nearest(times: Floats, wanted: Floats) -> Ints:
    """For each time `wanted`, the index of the nearest of the sorted `times`; of two equal ones, the later.

    Each search starts where the last one ended, since what is wanted is nearly always in order.
    """
    found, at, last = np.zeros(len(wanted), np.int64), 0, len(times) - 1
    for index in range(len(wanted) if len(times) else 0):
        time = wanted[index]
        if time < times[at] or (at + _NEARBY <= last and times[at + _NEARBY] <= time):
            at = _last_below(times, time)
        while at < last and abs(times[at + 1] - time) <= abs(times[at] - time):
            at += 1
        found[index] = at
    return found


@kernel(allocates=True)
def count_below(times: Floats, wanted: Floats, or_equal: bool) -> Ints:
    """As `np.searchsorted`, but like `nearest` it starts where the last search ended."""
    found, at = np.zeros(len(wanted), np.int64), 0
    for index in range(len(wanted)):
        time = wanted[index]
        if (at and not times[at - 1] < time) or (at + _NEARBY < len(times) and times[at + _NEARBY] < time):
            at = _last_below(times, time)
        while at < len(times) and times[at] < time:
            at += 1
        found[index] = at
        while or_equal and found[index] < len(times) and times[found[index]] == time:
            found[index] += 1
    return found
