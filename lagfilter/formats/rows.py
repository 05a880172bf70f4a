"""A result's rows, read in chunks from memory or from storage."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.results import Columns

ReadRows = Callable[[range], Iterable[Columns]]
"""Gives a job's rows with these numbers, in one chunk or more."""
_KEPT_BYTES = 2**24


@dataclass(frozen=True)
class ResultRows:
    """A result's `count` output rows. Each call of `read` yields them all again, in one chunk or more."""

    count: int
    read: Callable[[], Iterable[Columns]]

    @classmethod
    def of(cls, wanted: range, read: ReadRows) -> "ResultRows":
        """The wanted rows. A small selection is kept in memory; a large one is read again for each column."""

        def chunks() -> Iterator[Columns]:
            return (
                {name: np.ascontiguousarray(part) for name, part in each.items()} for each in read(wanted)
            )

        if not wanted:  # a chunk without rows still gives the columns' names and shapes
            [first] = read(range(1))
            return cls(0, lambda: [{name: column[:0] for name, column in first.items()}])
        kept, size = [], 0
        for chunk in chunks():
            kept.append(chunk)
            size += sum(column.nbytes for column in chunk.values())
            if size > _KEPT_BYTES:
                return cls(len(wanted), chunks)
        return cls(len(wanted), lambda: kept)

    def first(self) -> Columns:
        """The first chunk, which shows the columns' names, types and shapes."""
        return next(iter(self.read()))

    def column(self, name: str) -> Iterator[NDArray[Any]]:
        """One column, chunk by chunk, as arrays [rows, ...]."""
        return (chunk[name] for chunk in self.read())


def grouped(chunks: Iterable[Columns], nbytes: int) -> Iterator[list[Columns]]:
    """The chunks in order, in groups that each end as soon as they hold so many bytes."""
    group, size = [], 0
    for chunk in chunks:
        group.append(chunk)
        if (size := size + sum(column.nbytes for column in chunk.values())) >= nbytes:
            yield group
            group, size = [], 0
    if group:
        yield group
