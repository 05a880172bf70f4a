"""Times written as a count since a fixed day: Unix times, and a spreadsheet's days."""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagfilter.tables.cells import Column, text_of
from lagfilter.tables.dates import Dates
from lagfilter.tables.header import Header
from lagfilter.tables.numbers import with_points
from lagfilter.tables.options import TableOptions

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_UNIX_SECONDS = (631_152_000, 4_102_444_800)  # 1990 and 2100
_DAY_COUNTS = (32_874, 54_789)  # 1990 and 2050, as spreadsheets count
_MICROSECONDS = (-62 * 10**15, 253 * 10**15)  # the years 5 and 9987, within what a stamp can be


class Expectation(NamedTuple):
    """What the rest of a job says about its times."""

    dates: bool
    """Whether it has a setting that only dates need, or a stamp."""
    time_unit: Any
    """As written, if it is."""
    reports_times: bool = False
    """Whether its answer is lengths of time, which nobody wants in nanoseconds."""


def read_epochs(
    column: Column, texts: list[str], header: Header, options: TableOptions, warnings: list[str]
) -> Dates:
    """Unix times in `table.epoch_unit`, to the nearest microsecond. Floats would round them."""
    unit = options.epoch_unit or "s"
    stored = {k: text for k, text in enumerate(texts) if text and not isinstance(column.cells[k], str)}
    texts = with_points(
        column, ["" if k in stored else text for k, text in enumerate(texts)], header, options
    )
    per_second, counts, filled = _PER_SECOND[unit], [], np.ones(len(texts), bool)
    for k, text in enumerate(texts):
        if text.isdigit() and len(text) < 30:
            count = (int(text) * 10**6 + per_second // 2) // per_second
        elif text := stored.get(k, text):
            count = round(Decimal(text) * 10**6 / per_second) if abs(float(text)) < 1e30 else 10**30
        else:
            count, filled[k] = 0, False
        if not _MICROSECONDS[0] < count < _MICROSECONDS[1]:
            raise column.refuse(k, f"is no date as a Unix time in {unit}. Check table.epoch_unit.")
        counts.append(count)
    micro = np.array(counts, np.int64)
    if (apparent := _unix_unit(micro[filled] * (per_second / 1e6))) and apparent != unit:
        first = int(filled.argmax())
        warnings.append(
            f"Column {column.name!r} was read in {unit}, which makes {text_of(column.cells[first])} a date "
            f"in {micro[first].astype('M8[us]').astype('M8[Y]')}. It looks like Unix time in {apparent}: "
            "check table.epoch_unit."
        )
    # They are in UTC whatever the zone of the other columns.
    stamps = np.where(filled, micro.astype("M8[us]"), np.datetime64("NaT", "us"))
    return Dates.settled(column, stamps, zoned=True)


def _unix_unit(times: NDArray[Any]) -> str | None:
    """The unit in which all these numbers are recent dates, if there is one."""
    for unit, size in _PER_SECOND.items() if times.size else ():
        if _UNIX_SECONDS[0] * size < times.min() and times.max() < _UNIX_SECONDS[1] * size:
            return unit
    return None


def refuse_counts(column: Column, times: NDArray[np.float64], expected: Expectation) -> None:
    """Refuse numbers that look like dates, if the job expects dates or counts time in another unit.

    Otherwise they could be ordinary numbers.
    """
    known = np.flatnonzero(~np.isnan(times))
    unit = _unix_unit(times[known])
    if expected.reports_times and unit not in (None, "s", expected.time_unit):
        raise column.refuse(
            known[0], f'looks like a Unix time. Set table.epoch_unit to "{unit}".', "/table/epoch_unit"
        )
    if not known.size or not (expected.dates or expected.time_unit):
        return
    field = "identify" if expected.reports_times else "model"
    plain = f"if these are plain numbers, remove {field}.time_unit, table.zone and table.date_order."
    if unit and (expected.dates or unit != expected.time_unit):
        detail = f'looks like a Unix time. Set table.epoch_unit to "{unit}"; or, {plain}'
        raise column.refuse(known[0], detail, "/table/epoch_unit")
    if (
        expected.time_unit != "d"
        and _DAY_COUNTS[0] < times[known].min() <= times[known].max() < _DAY_COUNTS[1]
    ):
        detail = "looks like a spreadsheet's date shown as a number of days. Format the column as dates"
        raise column.refuse(known[0], f"{detail}; or, {plain}")
