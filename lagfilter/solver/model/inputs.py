"""Known signals that drive the system, each held from one row to the next."""

from dataclasses import dataclass

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.sorted_times import count_reached


@dataclass(frozen=True)
class HeldInput:
    """An input of k channels that keeps each row's value until the next row."""

    times: Floats  # [R], sorted
    levels: Floats  # [1 + R, k]: `before`, then each row's values; NaN never
    rounding: float = 0.0
    resting: bool = False  # under a stationary history, the system before t₀ sees only `before`

    def at(self, times: Floats, now: Floats | None = None) -> Floats:
        """The values [..., k] at `times`, as read by the system at `now`."""
        rows = count_reached(self.times, times, self.rounding)
        if self.resting and now is not None:
            rows = np.where(now < -self.rounding, 0, rows)
        return self.levels.take(rows, axis=0)

    @cached_property
    def changes(self) -> Floats:
        """The times of the rows whose value differs from the one before."""
        return np.asarray(self.times[(self.levels[1:] != self.levels[:-1]).any(axis=1)])


def held_input(times: Floats, values: Floats, before: Floats, rounding: float, resting: bool) -> HeldInput:
    """The input with rows `times` [R] and `values` [R, k], and the value `before` [k] until the first.

    The rows are sorted, and a missing value repeats the one before it. Of rows at one time, the last holds.
    """
    if tied := (np.diff(times) <= rounding).any():
        order = np.argsort(times, kind="stable")
        # Times that differ only by rounding are one time, at which the rows keep the order they came in.
        moment = np.cumsum(np.diff(times[order], prepend=-np.inf) > rounding)
        times, values = times[order], values[order[np.lexsort((order, moment))]]
    levels = np.concatenate([before[None], values])
    if (missing := np.isnan(levels)).any():
        source = np.maximum.accumulate(np.where(missing, 0, np.arange(len(levels))[:, None]), axis=0)
        levels = np.take_along_axis(levels, source, axis=0)
    if tied:
        last = np.diff(times, append=np.inf) > rounding
        times, levels = times[last], levels[np.append(True, last)]
    return HeldInput(np.array(times), levels, rounding, resting)
