"""Times less a delay. Many lags or terms share one array of times, so their memory is not rows × delays."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from lagfilter.solver.jit import Floats


class Shifted:
    """Each of R `times` less a `delay`, which is a number or a function of the times.

    It is indexed like an array, and works out only the part that is asked for.
    """

    __slots__ = ("delay", "times")

    def __init__(self, times: Floats, delay: float | Callable[[Floats], Floats | float] = 0.0) -> None:
        self.times, self.delay = times, delay

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Any) -> Floats:
        times: Floats = self.times[rows]
        if callable(self.delay):
            return times - self.delay(times)
        return times - self.delay if self.delay else times

    def flat(self) -> "Shifted":
        """The same as one series, if it has several times [R, L] for each row."""
        return self if self.times.ndim == 1 else Shifted(self[:].ravel())

    def within(self, since: float, until: float) -> "Shifted":
        """Those from `since` to just before `until`. It needs a fixed delay, and some times in order."""
        if since <= self[0] and self[-1] < until:
            return self
        first, last = (bisect_left(self, time) for time in (since, until))
        return Shifted(self.times[first:last], self.delay)


def farthest_back(series: Iterable[Shifted]) -> Iterator[Shifted]:
    """The series, less those that another on the same times always precedes."""
    fixed: dict[int, tuple[float, Shifted]] = {}
    for each in series:
        if callable(each.delay):
            yield each
        elif id(each.times) not in fixed or each.delay > fixed[id(each.times)][0]:
            fixed[id(each.times)] = each.delay, each
    yield from (each for _, each in fixed.values())
