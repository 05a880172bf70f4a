"""A stream's new sensor rows: checked, and then kept, dropped as stale or refused."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.errors import pointer, refuse
from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.model.axis import Axis
from lagfilter.solver.model.rows import (
    AT_ONCE,
    Rows,
    read_rows,
    require_distinct,
    row_warnings,
    with_intervals,
)
from lagfilter.solver.model.series import first_time
from lagfilter.solver.model.system import System
from lagfilter.solver.spec.requests import StreamRequest
from lagfilter.solver.spec.series import Observations
from lagfilter.solver.tasks.stream.state import SensorState, State, planned_to


class Admitted(NamedTuple):
    """What became of one sensor's rows in an update."""

    sensor: SensorState  # with the new rows last
    numbers: Ints  # of the new rows that were kept, within the update
    dropped: list[int]
    needs_fallback: bool  # whether an interval begins before the settled Gaussian
    warnings: list[str]


def admit_rows(
    name: str, series: Observations, state: State, request: StreamRequest, system: System
) -> Admitted:
    """Check a sensor's new rows and add them to those held. Stale ones are dropped or refused."""
    sensor, axis, where = system.sensors[name], system.scope.axis, pointer("observations", name)
    if series.arrivals is not None:
        raise refuse(f"{where}/arrivals", "A stream's rows arrive when they are sent. Leave this out.")
    known = state.sensors.get(name)
    latest = None if known is None else known.latest
    rows = read_rows(series, where, sensor, axis, first=first_time(series, axis, latest), from_start=False)
    stale, rounding = _stale(rows.times, where, state, request, axis), axis.rounding(state.clock)
    if sensor.mode != "sampled":
        require_distinct(rows, where, axis)
        _require_in_order(np.where(stale, np.inf, rows.times), latest, where, axis)
    if sensor.mode == "continuous":
        _require_same_form(rows, known, where)
        # A dropped row still ends an interval, unless it is older than the rows already here.
        counted = rows.times > (-rounding if latest is None else latest + rounding)
        numbers = np.flatnonzero(counted)
        rows = with_intervals(rows.take(counted), series, where, axis, latest or 0.0)
        kept = ~stale[counted]
    else:
        numbers, kept = np.arange(len(rows)), ~stale
    warnings = row_warnings(rows, series, name, axis) if len(rows) == len(stale) else []
    dropped = stale.nonzero()[0].tolist()
    seen, rows = rows.times, _timed(rows.take(kept) if dropped else rows, state, system)
    needs_fallback = _begins_before_settled(rows, known, state, where, axis)
    before = known or SensorState(rows.take(slice(0)))
    after = SensorState(
        _joined(before.rows, rows),
        float(seen.max(initial=latest or 0.0)) if len(seen) else latest,
        float(rows.times.max(initial=before.latest_kept)),
        series.interval or 0.0,
        before.rejected_in_a_row,
    )
    return Admitted(after, numbers[kept], dropped, needs_fallback, warnings)


def arriving(new: Admitted, clock: float, request: StreamRequest) -> Admitted:
    """The new rows, with the arrivals at which a nonlinear model linearises them.

    That is the update's `clock`, as a job has it. A row that is older by more than `max_lateness` cannot
    have been that late, but has only waited to be sent with others, so it arrives as late as it could have.
    """
    rows, first = new.sensor.rows, len(new.sensor.rows) - len(new.numbers)
    arrivals = np.minimum(clock, rows.times[first:] + request.max_lateness)
    rows = replace(rows, arrivals=np.concatenate([rows.arrivals[:first], arrivals]))
    return new._replace(sensor=new.sensor._replace(rows=rows))


def _stale(times: Floats, where: str, state: State, request: StreamRequest, axis: Axis) -> Flags:
    oldest = max(state.clock - request.max_lateness, 0.0)
    stale = times < oldest - axis.rounding(state.clock)
    if request.stale == "refuse" and stale.any():
        row = int(stale.argmax())
        reason = (
            f"the clock is at {axis.describe(state.clock)} and max_lateness is {request.max_lateness:g}"
            if oldest
            else "the start"
        )
        raise refuse(
            f"{where}/times/{row}",
            f"Row {row} is too old: expected {axis.describe(oldest)} or later ({reason}), "
            f"got {axis.describe(times[row])}. "
            'Leave it out, or open a stream with a larger max_lateness or with "stale": "drop". If the '
            "sender's clock jumped back, correct its times or open a new stream.",
        )
    if axis.period is not None:
        axis.require_whole(np.where(stale, 0.0, times), f"{where}/times")
    return stale


def _require_in_order(times: Floats, latest: float | None, where: str, axis: Axis) -> None:
    if latest is not None and (early := times <= latest + axis.rounding(latest)).any():
        row = int(early.argmax())
        detail = (
            f"Expected a time after this sensor's last row, at {axis.describe(latest)}; "
            f"got {axis.describe(times[row])}."
        )
        raise refuse(
            f"{where}/times/{row}",
            f"{detail} Send a continuous or Volterra sensor's rows in order, once each.",
        )


def _require_same_form(rows: Rows, known: SensorState | None, where: str) -> None:
    if (
        len(rows)
        and known is not None
        and known.latest is not None
        and rows.cumulative != known.rows.cumulative
    ):
        earlier = "cumulative" if known.rows.cumulative else "not cumulative"
        raise refuse(
            f"{where}/form",
            f"This sensor's earlier rows were {earlier}. Give the same `form` in every update.",
        )


def _timed(rows: Rows, state: State, system: System) -> Rows:
    """The rows with their arrivals set, which decide when the filter uses them.

    A gate must see rows in the order they came, and a discrete model never goes back, so there they arrive
    now. Otherwise each is used as early as possible, which is cheapest.
    """
    times = np.maximum(rows.times, 0.0)
    if system.kind == "discrete" or any(sensor.gate for sensor in system.sensors.values()):
        return replace(rows, times=times, arrivals=np.maximum(times, state.clock))
    return replace(rows, times=times, arrivals=np.full(len(times), AT_ONCE))


def _begins_before_settled(
    rows: Rows, known: SensorState | None, state: State, where: str, axis: Axis
) -> bool:
    """Whether a continuous row needs a node before the settled Gaussian, so the fallback must be used.

    The sensor's running integral began at its last row kept, and an interval that begins anywhere else needs
    a node there. One that begins before even the fallback is refused.
    """
    if rows.starts is None or rows.cumulative:
        return False
    rounding = axis.rounding(rows.times.max(initial=state.clock))
    elsewhere = rows.starts[np.abs(rows.starts - (known.latest_kept if known else 0.0)) > rounding]
    earliest = elsewhere.min(initial=np.inf) - 2 * rounding
    if earliest <= planned_to(state.fallback):
        detail = (
            f"An interval begins at {axis.describe(earliest)}, which is neither this sensor's last "
            "row nor recent enough to go back to."
        )
        raise refuse(
            where,
            f"{detail} Send a null row up to a later time first, or open a stream "
            "with a larger max_lateness.",
        )
    return bool(earliest <= planned_to(state.settled))


def _joined(old: Rows, new: Rows) -> Rows:
    if not len(old) or not len(new):
        return new if len(new) else old
    both = [part.arrays() for part in (old, new)]
    if any("variances" in arrays for arrays in both):
        for arrays in both:
            arrays.setdefault("variances", np.full_like(arrays["values"], np.nan))
    joined: dict[str, Any] = {key: np.concatenate([both[0][key], both[1][key]]) for key in both[1]}
    return Rows(**joined, cumulative=new.cumulative)
