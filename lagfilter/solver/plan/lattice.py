"""Nodes closer together than the grid's: runs of the multiples of step / 2, step / 4 and so on.

They are kept as runs, so they can be counted before any is made. Each spacing's multiples include those of
the next longer one and the grid, so runs that overlap share their nodes.
"""

from dataclasses import dataclass

import numpy as np

from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.model.coefficient import When


@dataclass(frozen=True)
class KnotRuns:
    """K runs of the multiples of `spacing`, from firsts[k] to lasts[k] times it. Sorted, and disjoint."""

    spacing: float
    firsts: Floats  # [K], whole numbers
    lasts: Floats  # [K]

    def within(self, after: float, until: float) -> "KnotRuns":
        """The parts of the runs that are later than `after`, up to `until`."""
        low, high = np.floor(after / self.spacing) + 1, np.floor(until / self.spacing)
        part = slice(np.searchsorted(self.lasts, low), np.searchsorted(self.firsts, high, side="right"))
        return KnotRuns(self.spacing, np.maximum(self.firsts[part], low), np.minimum(self.lasts[part], high))

    def count_to(self, times: When) -> Floats:
        """How many nodes there are up to each time."""
        index = np.floor(times / self.spacing)
        begun = np.searchsorted(self.firsts, index, side="right")
        to_come = np.maximum(self.lasts[begun - 1] - index, 0)
        return np.where(begun > 0, self._totals[begun - 1] - to_come, 0.0)

    @cached_property
    def _totals(self) -> Floats:
        return np.cumsum(self.lasts - self.firsts + 1)

    def times(self) -> Floats:
        """The times of all the nodes, in order."""
        counts = (self.lasts - self.firsts + 1).astype(np.int64)
        shifts = np.repeat(self.firsts - (np.cumsum(counts) - counts), counts)
        return np.asarray((shifts + np.arange(len(shifts))) * self.spacing)


@dataclass(frozen=True)
class Lattice:
    """Runs at several spacings."""

    runs: tuple[KnotRuns, ...] = ()

    @classmethod
    def covering(cls, step: float, starts: Floats, ends: Floats, halvings: Ints) -> "Lattice":
        """Runs that cover P stretches from `starts` to `ends`, each at a spacing of step / 2^halvings."""
        runs = []
        for level in np.unique(halvings).tolist():
            spacing, chosen = step / 2.0**level, np.flatnonzero(halvings == level)
            chosen = chosen[np.argsort(starts[chosen])]
            firsts = np.floor(starts[chosen] / spacing)
            lasts = np.maximum.accumulate(np.ceil(ends[chosen] / spacing))
            begins = np.append(True, firsts[1:] > lasts[:-1])
            runs.append(KnotRuns(spacing, firsts[begins], lasts[np.roll(begins, -1)]))
        return cls(tuple(runs))

    def halved(self) -> "Lattice":
        """With a node in the middle of each gap of each run."""
        return Lattice(
            tuple(KnotRuns(each.spacing / 2, 2 * each.firsts, 2 * each.lasts) for each in self.runs)
        )

    def times(self, after: float, until: float) -> Floats:
        """The nodes later than `after`, up to `until`: in no order, and some more than once."""
        return np.concatenate([np.empty(0), *(each.within(after, until).times() for each in self.runs)])

    def count(self, after: When, until: When) -> Floats:
        """How many nodes `times` would give, for arguments that broadcast together."""
        counts = (each.count_to(until) - each.count_to(after) for each in self.runs)
        return sum(counts, np.zeros(np.broadcast(after, until).shape))

    def most_within(self, length: float) -> float:
        """About the most nodes in any stretch of this length."""
        starts = np.concatenate([np.empty(0), *((each.firsts - 1) * each.spacing for each in self.runs)])
        return float(self.count(starts, starts + length).max(initial=0.0))
