"""The times at which a run must have nodes: sorted, distinct, and worked out a block at a time.

Irregular rows with many lags or terms require rows × lags of them, which may be far too many to hold. Most
problems fit in a single block.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.probing import scattered
from lagfilter.solver.plan.shifted import Shifted

BLOCK_TIMES = 2**19
"""A block is made from about this many times, of which any number may turn out to be equal."""
_FEW_SERIES = 3
"""Up to so many times the longest series is also one block, as the request itself is about that large."""
_TIMES_FOR_AN_EDGE = 64
"""The blocks' edges are placed by a sample with this many times for each block."""
_SURVEYED_BLOCKS = 5
"""Totals over the run are estimated from so many blocks."""
_MARGIN = 4
"""In roundings: how far past its edges a block looks, so that it merges times as its neighbours do."""


class _Sorted(NamedTuple):
    """A series whose own times are in order, with the range of its delay."""

    series: Shifted
    shortest: float
    longest: float

    def between(self, since: float, until: float) -> Floats:
        first, last = self.series.times.searchsorted([since + self.shortest, until + self.longest])
        times = self.series[first:last]
        return times if self.shortest == self.longest else times[(times >= since) & (times < until)]


class RequiredTimes:
    """All the times of some `series` that are before `until`, as `settle` sorts and merges them."""

    def __init__(
        self, series: Sequence[Shifted], settle: Callable[[Floats], Floats], rounding: float, until: float
    ) -> None:
        self._settle, self._margin, self._until = settle, _MARGIN * rounding, until
        self._edges = np.empty(0)  # block k ends just before edge k, and the last at `until`
        self._blocks: dict[int, Floats] = {}  # the latest in use
        self._surveyed: dict[int, Floats] = {}
        self._sorted: list[_Sorted] = []
        unlike = list({(id(each.times), each.delay): each.flat() for each in series if len(each)}.values())
        lengths = [0, *map(len, unlike)]
        if sum(lengths) <= BLOCK_TIMES + _FEW_SERIES * max(lengths):
            parts = (each[:] for each in unlike)
            if until < math.inf:
                parts = (times[times < until] for times in parts)
            self._blocks[0] = settle(np.concatenate([np.empty(0), *parts]))
        else:
            self._sorted = list(_in_order(unlike, until))
            self._edges = _edges([each.series for each in self._sorted], until)

    def between(self, after: float, until: float) -> Floats:
        """The times later than `after`, up to `until`."""
        return self.following(after, math.inf, until)

    def following(self, after: float, count: float, until: float) -> Floats:
        """The same, but no more than the first `count` of them."""
        parts = []
        first, last = self._edges.searchsorted([after, until], "right") if len(self._edges) else (0, 0)
        for index in range(first, max(first, last) + 1):
            block = self._block(index)
            start, stop = block.searchsorted([after, until], "right").tolist()
            parts.append(block[start : int(min(stop, start + count))])
            if not (count := count - len(parts[-1])):
                break
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def survey(self) -> list[tuple[Floats, float]]:
        """Some of the blocks, spread over the run, each with the number of blocks that it stands for."""
        blocks = len(self._edges) + 1
        count = min(blocks, _SURVEYED_BLOCKS)
        for index in (int((place + 0.5) * blocks / count) for place in range(count)):
            self._surveyed[index] = self._block(index)
        return [(block, blocks / count) for block in self._surveyed.values()]

    def _block(self, index: int) -> Floats:
        if index in self._surveyed:
            return self._surveyed[index]
        if index not in self._blocks:
            since = self._edges[index - 1] if index else -math.inf
            until = self._edges[index] if index < len(self._edges) else self._until
            parts = (each.between(since - self._margin, until + self._margin) for each in self._sorted)
            times = self._settle(np.concatenate([np.empty(0), *parts]))
            # A chunk may straddle an edge, so the neighbours stay.
            self._blocks = {near: block for near, block in self._blocks.items() if abs(near - index) == 1}
            self._blocks[index] = times[slice(*times.searchsorted([since, until]))]
        return self._blocks[index]


def _in_order(series: list[Shifted], until: float) -> Iterator[_Sorted]:
    """Each series with its own times sorted and distinct, less those that cannot fall before `until`."""
    ordered: dict[int, Floats] = {}
    for each in series:
        if (times := ordered.get(id(each.times))) is None:
            rising = (each.times[1:] > each.times[:-1]).all()
            times = ordered[id(each.times)] = each.times if rising else np.unique(each.times)
        delays = each.delay(times) if callable(each.delay) else each.delay
        shortest, longest = float(np.min(delays)), float(np.max(delays))
        if count := times.searchsorted(until + longest, "right"):
            yield _Sorted(Shifted(times[:count], each.delay), shortest, longest)


def _edges(series: list[Shifted], until: float) -> Floats:
    """Times that divide all those of the `series` into blocks of about equal size."""
    ends = np.cumsum([0, *map(len, series)])
    blocks = math.ceil(ends[-1] / BLOCK_TIMES)
    if blocks <= 1:
        return np.empty(0)
    picks = (ends[-1] * scattered(blocks * _TIMES_FOR_AN_EDGE)).astype(np.int64)
    by_series = np.split(picks, picks.searchsorted(ends[1:-1]))
    sample = [
        each[own - first] for each, own, first in zip(series, by_series, ends, strict=False) if len(own)
    ]
    edges = np.unique(np.sort(np.concatenate(sample))[_TIMES_FOR_AN_EDGE::_TIMES_FOR_AN_EDGE])
    return edges[edges < until]
