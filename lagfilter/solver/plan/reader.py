"""The base of sensors and outputs. A reader says where it needs nodes, and holds them until it is due."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.shifted import Shifted, farthest_back


class Lookup(NamedTuple):
    """Each of a reader's R rows reads some `entries` of the state at a time, or from `since` to that time."""

    times: Shifted  # [R], or [R, L] for L times a row
    entries: Flags  # [n]
    since: Shifted | None = None  # [R], for a window


class Location(NamedTuple):
    """Where a chunk put some of a reader's rows: in the program's data, or in its output."""

    reader: "Reader"
    rows: slice
    place: int


class Reader(ABC):
    """Something that reads the path: R rows of a sensor or an output, sorted by when they are `due` [R]."""

    due: Floats
    lookups: list[Lookup]

    def required(self) -> Iterator[Shifted]:
        """The times at which its R rows need nodes, in series [R] or [R, L]."""
        for lookup in self.lookups:
            yield lookup.times
            if lookup.since is not None:
                yield lookup.since

    @abstractmethod
    def add(self, path: Path, rows: slice) -> int:
        """Add the operations for these rows. Returns their place, for the location."""

    def plan(self, path: Path) -> Location | None:
        """Add the operations for the rows that are due in this chunk. None if there are no such rows."""
        first, last = self.due.searchsorted([path.planned_from, path.planned_to], side="right").tolist()
        return (
            Location(self, slice(first, last), self.add(path, slice(first, last))) if first < last else None
        )

    def waiting_at(self, times: Floats | float) -> tuple[Any, Any]:
        """At each time, the range of the rows that are due later and may have read something by then."""
        return self.due.searchsorted(times, "right"), self._earliest.searchsorted(times, "right")

    def waiting(self, path: Path) -> slice:
        """The rows that are due after this chunk and may read something in it or before it."""
        first = 0 if path.before is None else int(self.due.searchsorted(path.planned_to, side="right"))
        return slice(first, int(self._earliest.searchsorted(path.planned_to, side="right")))

    def hold(self, path: Path) -> None:
        """Keep the entries of the path that rows due after this chunk will read."""
        rows = self.waiting(path)
        for lookup in self.lookups if rows.start < rows.stop else ():
            path.keep(lookup.times[rows], lookup.entries)
            if lookup.since is not None:
                path.keep(lookup.since[rows], lookup.entries)
                path.keep_knots(lookup.since[rows].min(), lookup.entries)

    @cached_property
    def _earliest(self) -> Floats:
        """The earliest time that each row, or any after it, reads."""
        earliest = self.due
        for times in (each[:] for each in farthest_back(self.required())):
            earliest = np.minimum(earliest, times if times.ndim == 1 else times.min(axis=1))
        if (earliest[1:] >= earliest[:-1]).all():  # as is usual, and much quicker to check
            return earliest
        return np.minimum.accumulate(earliest[::-1])[::-1].copy()
