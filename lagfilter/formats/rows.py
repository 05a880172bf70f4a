"""A result's rows, read in chunks from memory or from storage."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from lagfilter.solver.results import Columns


@dataclass(frozen=True)
class ResultRows:
    """A result's `count` output rows. Each call of `read` yields them all again, in one chunk or more."""

    count: int
    read: Callable[[], Iterable[Columns]]

    def first(self) -> Columns:
        """The first chunk, which shows the columns' names, types and shapes."""
        return next(iter(self.read()))

    def column(self, name: str) -> Iterator[NDArray[Any]]:
        """One column, chunk by chunk, as arrays [rows, ...]."""
        return (chunk[name] for chunk in self.read())
