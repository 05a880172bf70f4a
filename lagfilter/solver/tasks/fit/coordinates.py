"""Coordinates around a point, in which a move of 1 is a large but reasonable change in any parameter."""

from collections.abc import Mapping

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.parameters import Parameter

Ranges = Mapping[int, tuple[float, float]]
"""Narrower bounds for some of the parameters, by index."""


class Coordinates:
    """For the n `free` parameters, with the origin at `values`.

    A parameter that goes by decades is asinh(value / floor): logarithmic above its entry in `floors` [n], and
    linear below, so that it can reach zero and leave it. A delay is linear in units of its range. Any other
    is linear in units of its own size, or of its floor if that is larger.
    """

    def __init__(
        self, parameters: list[Parameter], values: Floats, free: list[int], floors: Floats, narrowed: Ranges
    ) -> None:
        chosen = {index: parameters[index] for index in free}
        self._values, self._free, self._floors = values, free, floors
        self._bounds = np.array([narrowed.get(k, (each.low, each.high)) for k, each in chosen.items()]).T
        self._by_decades = np.array([each.by_decades for each in chosen.values()])
        self._origin = np.arcsinh(values[free] / floors)
        delays, (low, high) = [each.is_delay for each in chosen.values()], self._bounds
        # [n] the change in each value for a small move, divided by that move
        self.units = np.where(delays, high - low, np.hypot(values[free], floors))
        # [2, n] the moves that reach the lower and the upper bounds
        self.room = np.where(
            self._by_decades,
            np.arcsinh(self._bounds / floors) - self._origin,
            (self._bounds - values[free]) / self.units,
        )

    def values(self, move: Floats) -> Floats:
        """All the parameters after a `move` [n]. One that reaches a bound is exactly on it."""
        start, (low, high) = self._values[self._free], self._bounds
        ends = np.where(
            self._by_decades, self._floors * np.sinh(self._origin + move), start + self.units * move
        )
        ends = np.where(move <= self.room[0], low, np.where(move >= self.room[1], high, ends))
        values = self._values.copy()
        values[self._free] = np.where(move == 0, start, ends).clip(low, high)
        return values
