"""A result's rows, wherever they are kept."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from lagfilter.solver.results import Columns, at_lag


@dataclass(frozen=True)
class ResultRows:
    """`count` output rows. Each call of `read` goes through them anew, in one chunk or more."""

    count: int
    read: Callable[[], Iterable[Columns]]

    def first(self) -> Columns:
        return next(iter(self.read()))

    def column(self, name: str, lag: int | None = None) -> Iterator[NDArray[Any]]:
        return (chunk[name] if lag is None else at_lag(chunk, lag)[name] for chunk in self.read())
