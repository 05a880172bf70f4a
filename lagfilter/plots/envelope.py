"""Thins a series to what a picture can show, keeping every extreme so that no spike is lost."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MOST_POINTS = 1000
_LARGEST = 1e300  # beyond this, an axis's span overflows
_DAY = np.timedelta64(1, "D")


def as_axis(times: NDArray[Any]) -> Floats:
    """Times [T] as floats. Dates become days since 1970, as matplotlib counts them."""
    return np.asarray((times - np.datetime64(0, "us")) / _DAY if times.dtype.kind == "M" else times, float)


class Envelope:
    """The least and greatest value of some quantities in each bin of time, gathered chunk by chunk.

    `count` rows will be added in all, with times inside `span`. If that is no more than MOST_POINTS, each row
    has a bin to itself and nothing is thinned.
    """

    def __init__(self, count: int, span: tuple[float, float], quantities: int) -> None:
        self.thinned = count > MOST_POINTS
        self._span = span
        self._seen = 0
        self._least, self._greatest = np.full((2, 1 + quantities, min(count, MOST_POINTS)), np.nan)

    @classmethod
    def of(cls, times: Floats, *quantities: Floats) -> "Envelope":
        """The envelope of a whole series: `times` [T], and each quantity [T]."""
        envelope = cls(len(times), (times.min(), times.max()) if len(times) else (0, 0), len(quantities))
        envelope.add(times, *quantities)
        return envelope

    def add(self, times: Floats, *quantities: Floats) -> None:
        """Add a chunk of rows: `times` [T], and each quantity [T]."""
        if self.thinned:
            first, last = self._span
            indices = ((times - first) / (last - first or 1) * (MOST_POINTS - 1)).astype(int)
        else:
            indices = self._seen + np.arange(len(times))
        self._seen += len(times)
        for least, greatest, values in zip(self._least, self._greatest, (times, *quantities), strict=True):
            values = np.clip(values, -_LARGEST, _LARGEST)
            np.fmin.at(least, indices, values)
            np.fmax.at(greatest, indices, values)

    def bounds(self) -> tuple[Floats, Floats, Floats]:
        """The bins' times [P] in order, and the least and greatest of each quantity [quantities, P]."""
        times = self._least[0] / 2 + self._greatest[0] / 2
        order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]
        return times[order], self._least[1:, order], self._greatest[1:, order]
