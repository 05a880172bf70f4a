"""A sensor's rows: when each was taken, what it covers, when it became known and what it read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.model.axis import Axis
from lagfilter.solver.model.series import read_times, read_values
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.spec.series import Observations

AT_ONCE = -np.inf
"""An arrival that lets a row be used as soon as the values it reads exist."""
_REGULAR_SPREAD = 1.2
"""Rows are regular if the upper quartile of their lengths is less than this times the lower."""
_LONG_IF_REGULAR, _LONG_IF_IRREGULAR = 1.7, 10
"""A row this many times the median length suggests lost rows. One lost regular row doubles the length."""


@dataclass(frozen=True)
class Rows:
    """A sensor's R rows of m channels, in the order supplied."""

    times: Floats  # [R]
    arrivals: Floats  # [R]
    values: Floats  # [R, m], NaN where missing
    variances: Floats | None = None  # [R, m], NaN where the sensor's own noise holds
    starts: Floats | None = None  # [R]: where a continuous row's interval begins
    scales: Floats | None = None  # [R]: what turns a continuous row's value into an integral
    gated: Flags | None = None  # [R]: the rows that the sensor's gate is to judge
    cumulative: bool = False

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def end(self) -> float:
        """The last time at which any is taken or arrives, or 0 if that is later."""
        return float(max(self.times.max(initial=0.0), self.arrivals.max(initial=0.0)))

    def arrays(self) -> dict[str, Any]:
        """The fields that hold arrays, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def take(self, chosen: Any) -> "Rows":
        """The rows that a mask, a slice or a list of indices selects."""
        return Rows(
            **{name: array[chosen] for name, array in self.arrays().items()}, cumulative=self.cumulative
        )

    def at_once(self) -> "Rows":
        """The same rows, each to be used as soon as the values that it reads exist."""
        return replace(self, arrivals=np.full(len(self), AT_ONCE))


def no_rows(sensor: SensorModel) -> Rows:
    """An empty series with this sensor's number of channels."""
    return Rows(np.empty(0), np.empty(0), np.empty((0, sensor.equation.rows)))


def read_rows(
    series: Observations,
    where: str,
    sensor: SensorModel,
    axis: Axis,
    *,
    needs_values: bool = True,
    first: float = 0.0,
    from_start: bool = True,
) -> Rows:
    """Check a sensor's series and put it in model time. Rows without times count from `first`.

    A continuous sensor's rows still need `with_intervals`.
    """
    _check_fields(series, where, sensor)
    times, width = read_times(series, where, axis, first, from_start=from_start), sensor.equation.rows
    if series.values is None and not needs_values:
        values = np.broadcast_to(0.0, (len(times), width))
    else:
        values = read_values(series.values, f"{where}/values", len(times), width)
    arrivals, variances = times, None
    if series.arrivals is not None:
        arrivals = _read_arrivals(series.arrivals, f"{where}/arrivals", times, axis)
    if series.variances is not None:
        variances = read_values(series.variances, f"{where}/variances", len(times), width)
        if (negative := (variances < 0).any(axis=1)).any():
            row = negative.argmax()
            raise refuse(
                f"{where}/variances/{row}", f"Expected 0 or more, got {np.nanmin(variances[row]):g}."
            )
    gated = np.ones(len(times), bool) if sensor.gate and needs_values else None
    return Rows(times, arrivals, values, variances, gated=gated, cumulative=series.form == "cumulative")


def _check_fields(series: Observations, where: str, sensor: SensorModel) -> None:
    for name, mode in (("variances", "sampled"), ("form", "continuous"), ("interval", "continuous")):
        if getattr(series, name) is not None and sensor.mode != mode:
            detail = f"`{name}` is for {mode} sensors, and this one is {sensor.mode}."
            raise refuse(f"{where}/{name}", f"{detail} Leave it out, or change the sensor's mode.")
    if series.interval is not None and series.form == "cumulative":
        raise refuse(
            f"{where}/interval", "A cumulative value covers all time since the start. Leave this out."
        )


def _read_arrivals(written: Any, where: str, times: Floats, axis: Axis) -> Floats:
    arrivals = axis.offsets(written, where)
    if len(arrivals) != len(times):
        raise refuse(where, f"Expected {len(times)} arrivals, one for each row, got {len(arrivals)}.")
    if (early := arrivals < times - axis.rounding(times.max(initial=0.0))).any():
        row = early.argmax()
        detail = (
            f"Expected the row's own time, {axis.describe(times[row])}, or later; got "
            f"{axis.describe(arrivals[row])}."
        )
        raise refuse(f"{where}/{row}", f"{detail} A row cannot be known before it is taken.")
    axis.require_whole(arrivals, where)
    return np.maximum(arrivals, times)


def require_distinct(rows: Rows, where: str, axis: Axis) -> None:
    """Refuse two rows at the same time."""
    order = np.argsort(rows.times, kind="stable")
    if (shared := np.diff(rows.times[order]) <= axis.rounding(rows.times.max(initial=0.0))).any():
        one, other = order[shared.argmax() :][:2]
        detail = f"Rows {one} and {other} share a time, which only a sampled sensor's rows may. Drop one."
        raise refuse(f"{where}/times/{other}", detail)


def with_intervals(rows: Rows, series: Observations, where: str, axis: Axis, previous: float = 0.0) -> Rows:
    """Continuous rows with `starts` and `scales` set. `previous` is the time of the row before these."""
    rounding = axis.rounding(rows.times.max(initial=0.0))
    order = np.argsort(rows.times, kind="stable")
    starts = np.empty(len(rows))
    starts[order] = np.append(previous, rows.times[order])[:-1]
    empty = rows.times <= rounding
    if series.interval is not None:
        starts = np.where(empty, 0.0, rows.times - series.interval)
        if (outside := (starts < -rounding) | (~empty & (series.interval <= 2 * rounding))).any():
            row = outside.argmax()
            detail = f"Expected an interval longer than rounding, within the time since the start; row {row}"
            raise refuse(
                f"{where}/interval",
                f"{detail} would begin at {axis.describe(starts[row])}. Change it, or "
                "move model.initial.time back.",
            )
    values = np.where(empty[:, None], np.nan, rows.values) if empty.any() else rows.values
    starts = np.maximum(starts, 0.0)
    scales = (
        np.where(empty, 1.0, rows.times - starts) if series.form in (None, "rate") else np.ones(len(rows))
    )
    return replace(rows, values=values, starts=starts, scales=scales)


def row_warnings(rows: Rows, series: Observations, name: str, axis: Axis) -> list[str]:
    """Warnings about a continuous series: lost rows, or cumulative values that do not start at zero."""
    if rows.starts is None or series.values is None or not len(rows):
        return []
    if rows.cumulative:
        first = int(rows.times.argmin())
        if rows.times[first] > 0 or not np.nan_to_num(series.values[first]).any():
            return []
        return [
            f"Sensor {name!r}: cumulative values are zero at the start, but row {first} is not. Subtract it."
        ]
    lengths = rows.times - rows.starts
    low, usual, high = np.quantile(lengths[:: 1 + len(rows) // 10_000], [0.25, 0.5, 0.75], method="lower")
    long = np.flatnonzero(
        lengths > (_LONG_IF_REGULAR if high < _REGULAR_SPREAD * low else _LONG_IF_IRREGULAR) * usual
    )
    long = long[~np.isnan(rows.values[long]).all(axis=1)]
    if series.interval is not None or len(rows) < 4 or not len(long):
        return []
    return [
        f"Sensor {name!r}: {len(long)} gap(s) look like lost rows. Row {long[0]}, at "
        f"{axis.describe(rows.times[long[0]])}, is taken to cover {lengths[long[0]]:g}, where most cover "
        f"{usual:g}. If rows were lost, give `interval`, or add them as null."
    ]
