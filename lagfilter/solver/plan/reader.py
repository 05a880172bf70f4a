"""What every reader of the path shares: it says where it needs nodes, and holds them until its turn."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.plan.path import Path


class Probe(NamedTuple):
    """Each of a reader's R rows reads some `entries` of the state at a time, or from `since` to that time."""

    times: Floats  # [R], or [R, L] for L times a row
    entries: Flags
    since: Floats | None = None


class Receipt(NamedTuple):
    """Where a chunk put some of a reader's rows: in the program's data, or in its output."""

    reader: "Reader"
    rows: slice
    place: int


class Reader(ABC):
    """R rows, sorted by when they are `due`."""

    due: Floats
    probes: list[Probe]

    def marks(self) -> Iterator[Floats]:
        """The times at which it needs nodes."""
        for probe in self.probes:
            yield probe.times if probe.times.ndim == 1 else probe.times.ravel()
            if probe.since is not None:
                yield probe.since

    @abstractmethod
    def add(self, path: Path, rows: slice) -> int:
        """Add the operations for these rows. Returns their place, for the receipt."""

    def plan(self, path: Path) -> Receipt | None:
        first, last = np.searchsorted(self.due, [path.old_cut, path.cut], side="right").tolist()
        return Receipt(self, slice(first, last), self.add(path, slice(first, last))) if first < last else None

    def waiting(self, path: Path) -> slice:
        """The rows that are due after this chunk and may read something in it or before it."""
        first = 0 if path.before is None else int(np.searchsorted(self.due, path.cut, side="right"))
        return slice(first, int(np.searchsorted(self._earliest, path.cut, side="right")))

    def hold(self, path: Path) -> None:
        rows = self.waiting(path)
        for probe in self.probes if rows.start < rows.stop else ():
            path.keep(probe.times[rows], probe.entries)
            if probe.since is not None:
                path.keep(probe.since[rows], probe.entries)
                path.keep_knots(probe.since[rows].min(), probe.entries)

    @cached_property
    def _earliest(self) -> Floats:
        """The earliest time that each row, or any after it, reads."""
        earliest = self.due
        for times in self.marks():
            each_row = times if len(times) == len(earliest) else times.reshape(len(earliest), -1).min(axis=1)
            earliest = np.minimum(earliest, each_row)
        return np.minimum.accumulate(earliest[::-1])[::-1].copy()
