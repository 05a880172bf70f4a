"""Known signals that drive the system, each held from one row to the next."""

from dataclasses import dataclass

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Floats


@dataclass(frozen=True)
class HeldInput:
    """An input of k channels that keeps each row's value until the next row."""

    times: Floats  # [R], sorted
    levels: Floats  # [1 + R, k]: `before`, then each row's values; NaN never
    rounding: float = 0.0
    resting: bool = False  # under a stationary history, the system before t₀ sees only `before`

    def at(self, times: Floats, now: Floats | None = None) -> Floats:
        """The values [..., k] at `times`, as read by the system at `now`."""
        rows = np.searchsorted(self.times, times + self.rounding, side="right")
        if self.resting and now is not None:
            rows = np.where(now < -self.rounding, 0, rows)
        return self.levels.take(rows, axis=0)

    def changes(self) -> Floats:
        """The times of the rows whose value differs from the one before."""
        return np.asarray(self.times[(self.levels[1:] != self.levels[:-1]).any(axis=1)])


def held_input(
    times: Floats, values: Floats, before: Floats, where: str, rounding: float, resting: bool
) -> HeldInput:
    """The input with rows `times` [R] and `values` [R, k], and the value `before` [k] until the first.

    The rows are sorted, and a missing value repeats the one before it. Two values at one time are refused.
    """
    order = np.argsort(times, kind="stable")
    times, levels = times[order], np.vstack([before, values[order]])
    given = ~np.isnan(levels)
    last_given_at = np.append(-np.inf, times)[:-1, None]
    if not given.all():
        source = np.maximum.accumulate(np.where(given, np.arange(len(levels))[:, None], 0), axis=0)
        levels = np.take_along_axis(levels, source, axis=0)
        last_given_at = np.append(-np.inf, times)[source[:-1]]
    clash = (times[:, None] - last_given_at <= rounding) & (levels[1:] != levels[:-1])
    if clash.any():
        detail = "This input has two different values at one time, and can hold only one. Drop a row."
        raise refuse(f"{where}/times/{order[clash.any(axis=1).argmax()]}", detail)
    return HeldInput(times, levels, rounding, resting)
