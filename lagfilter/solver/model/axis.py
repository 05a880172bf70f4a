"""The time axis: between the user's numbers or stamps and model time, which counts from t₀."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Floats

_MICROSECONDS = {"ms": 1e3, "s": 1e6, "min": 6e7, "h": 3.6e9, "d": 8.64e10}
_LAST_STAMP = np.datetime64("9999-12-31T23:59:59", "us")
WHOLE = 1e-6
"""The fraction of a period by which a discrete model's time may miss a step."""
_RELATIVE_ROUNDING = 4e-13
"""Of the span: some 2,000 float64 roundings, to allow for times that are sums of steps and delays."""


def as_times(value: float | str | NDArray[Any]) -> NDArray[Any]:
    """A request's time or times as an array."""
    return np.array(value, "datetime64[us]") if isinstance(value, str) else np.asarray(value)


@dataclass(frozen=True)
class Axis:
    """Converts between the times that a user writes and model time."""

    origin: NDArray[Any]  # t₀, as a number or a stamp
    unit: str
    period: float | None  # of a discrete model
    from_data: bool = False  # whether t₀ was taken from the first row

    @property
    def dated(self) -> bool:
        """Whether the user's times are stamps rather than numbers."""
        return self.origin.dtype.kind == "M"

    def offsets(self, value: float | str | NDArray[Any], where: str) -> Floats:
        """The user's times as model times, in the same shape. Refuses a mix of stamps and numbers."""
        times = as_times(value)
        if not times.size:
            return np.empty(times.shape)
        if (times.dtype.kind == "M") != self.dated:
            wanted, got = ("ISO 8601 stamps", "a number") if self.dated else ("numbers", "a stamp")
            detail = f"Expected {wanted}, like the start time {self.describe(0)}, got {got}."
            raise refuse(where, f"{detail} Write all times, model.initial.time too, the same way.")
        since = times - self.origin
        return np.asarray(since.astype(np.int64) / _MICROSECONDS[self.unit] if self.dated else since)

    def labels(self, offsets: Floats | float) -> NDArray[Any]:
        """Model times as the user writes them."""
        if not self.dated:
            return np.asarray(self.origin + offsets)
        ticks = np.rint(np.clip(np.asarray(offsets) * _MICROSECONDS[self.unit], -1e18, 1e18))
        return np.asarray(np.minimum(self.origin + ticks.astype("timedelta64[us]"), _LAST_STAMP))

    def label(self, offset: float) -> float | str:
        """One model time as JSON carries it."""
        time = self.labels(offset)
        return f"{time.item().isoformat()}Z" if self.dated else float(time)

    def describe(self, offset: float) -> str:
        """One model time as text for a message."""
        time = self.label(offset)
        return time if isinstance(time, str) else f"{time:.{15 if abs(time) > 1e6 else 9}g}"

    def rounding(self, span: float) -> float:
        """The distance within which two model times, of sizes up to `span`, count as equal."""
        written = 0.0 if self.dated else 2 * math.ulp(abs(float(self.origin)) + span)
        if self.period is None:
            return max(written + _RELATIVE_ROUNDING * span, 1e-300)
        tick = 1 / _MICROSECONDS[self.unit] if self.dated else 0.0
        return min(written + _RELATIVE_ROUNDING * span + tick + WHOLE * self.period, 0.1 * self.period)

    def require_whole(self, offsets: Floats, where: str, *, lengths: bool = False) -> None:
        """In a discrete model, refuse times (or `lengths` of time) that are not whole periods."""
        if self.period is None or not offsets.size:
            return
        off = np.abs(offsets - self.period * np.rint(offsets / self.period))
        if off.max() > (rounding := self.rounding(float(np.abs(offsets).max()))):
            row = int((off > rounding).argmax())
            value = offsets.flat[row]
            got = f"{value:g}" if lengths else f"{self.describe(value)}, which is {value:g} after the start"
            detail = f"Expected a whole number of periods ({self.period:g}), got {got}."
            raise refuse(
                f"{where}/{row}" if offsets.ndim else where,
                f"{detail} Round it, change model.period, or use a `delay` model.",
            )

    def from_start(self, value: float | str | NDArray[Any], where: str) -> Floats:
        """Offsets of times at which the state is read: none before t₀, and whole periods if discrete."""
        offsets = self.offsets(value, where)
        if offsets.size and (least := offsets.min()) < 0:
            if least < -self.rounding(float(np.abs(offsets).max())):
                detail = (
                    f"Expected a time from the start, {self.describe(0)}, on; got {self.describe(least)}."
                )
                raise refuse(
                    f"{where}/{offsets.argmin()}" if offsets.ndim else where,
                    f'{detail} Move model.initial.time back, or set it to "first".',
                )
            offsets = np.maximum(offsets, 0.0)
        self.require_whole(offsets, where)
        return offsets
