"""Turns dates as written into UTC, by settling the table's order of day and month and its time zone."""

from collections.abc import Sequence
from datetime import UTC, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from lagfilter.tables.cells import Column
from lagfilter.tables.dates import ORDERS, Dates, Stamps
from lagfilter.tables.options import TableOptions
from lagfilter.tables.zones import zone_named, zone_of


def to_instants(columns: Sequence[Dates], options: TableOptions) -> list[tuple[Stamps, bool]]:
    """Each column's stamps [R] in UTC, and whether it was only assumed that they were written so.

    A cell without a zone is in `table.zone`, or else in the zone of its column's heading. Failing both it is
    in UTC, unless other cells are not, which is an error.
    """
    order = _date_order(columns, options.date_order)
    unzoned = [np.flatnonzero(dates.filled & ~dates.zoned) for dates in columns]
    zones = [
        None if not local.size else zone_named(options.zone) if options.zone else zone_of(dates.column)
        for dates, local in zip(columns, unzoned, strict=True)
    ]
    others_zoned = any(dates.zoned.any() for dates in columns) or bool(set(zones) - {None, UTC})
    instants = []
    for dates, local, zone in zip(columns, unzoned, zones, strict=True):
        stamps = dates.by_order[order]
        if zone is not None:
            stamps[local] = _from_local(stamps[local], zone, dates.column, local)
        elif others_zoned and local.size:
            detail = "has no time zone, though other cells do. Set table.zone, for example to UTC."
            raise dates.column.refuse(local[0], detail, "/table/zone")
        instants.append((stamps, zone is None and bool(local.size)))
    return instants


def _date_order(columns: Sequence[Dates], stated: str | None) -> str:
    """The order in which every cell is a date. Refused if several orders fit and give different dates."""
    orders = [stated] if stated else list(ORDERS)
    for dates in columns:
        possible = [order for order in orders if not dates.impossible(order).any()]
        if not possible:
            # The order that fits the most rows, and then the most leading ones, is probably the one meant.
            _, k, order = max(
                (-int(wrong.sum()), int(wrong.argmax()), order)
                for order in orders
                for wrong in [dates.impossible(order)]
            )
            if all(dates.impossible(other)[k] for other in ORDERS):
                raise dates.column.refuse(k, "is not a date and time that exists. Correct it.")
            reason = "table.date_order asks for" if stated else "other cells use"
            raise dates.column.refuse(k, f"is not a date in the order {order}, which {reason}.")
        orders = possible
    if "dmy" in orders and all(dates.day_first_by_custom for dates in columns):
        return "dmy"
    for dates in columns:
        for other in orders[1:]:
            differs = dates.filled & (dates.by_order[other] != dates.by_order[orders[0]])
            if differs.any():
                k = int(differs.argmax())
                days = {dates.by_order[way][k].astype("M8[D]"): way for way in reversed(orders)}
                ways = " or ".join(f'{day} ("{way}")' for day, way in reversed(days.items()))
                raise dates.column.refuse(k, f"may be {ways}. Set table.date_order.", "/table/date_order")
    return orders[0]


def _from_local(stamps: Stamps, zone: tzinfo, column: Column, rows: NDArray[np.intp]) -> Stamps:
    if (offset := zone.utcoffset(None)) is not None:  # which only a zone without changes gives
        return np.asarray(stamps - np.timedelta64(offset))
    # Clocks change on a quarter hour, so one look-up serves each quarter.
    quarters, where = np.unique(stamps.astype("datetime64[15m]"), return_inverse=True)
    moments = quarters.astype("datetime64[s]").tolist()
    second = timedelta(seconds=1)
    before, after = (
        np.array([(zone.utcoffset(at.replace(fold=fold)) or 0 * second) // second for at in moments], int)[
            where
        ]
        for fold in (0, 1)
    )
    if (before < after).any():
        detail = f"never happened in {zone}: the clocks went forward. Correct it, or table.zone."
        raise column.refuse(rows[int((before < after).argmax())], detail)
    for own in column.by_run(rows) if (before > after).any() else ():
        later = own[_after_the_change(stamps[own], before[own] > after[own], zone, column, rows[own])]
        before[later] = after[later]
    return np.asarray(stamps - before.astype("timedelta64[s]"))


def _after_the_change(
    stamps: Stamps, doubtful: NDArray[np.bool_], zone: tzinfo, column: Column, rows: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """When clocks go back, one hour of local time occurs twice. Which `doubtful` stamps are in the second?

    A log in time order jumps back once within that hour, and they are those after the jump.
    """
    twice, later = np.flatnonzero(doubtful), np.zeros(len(stamps), bool)
    for hour in np.split(twice, 1 + np.flatnonzero(np.diff(twice) > 1)) if twice.size else ():
        steps = np.diff(stamps[hour]).astype(int)
        back = np.flatnonzero(steps < 0 if steps.any() else steps == 0)
        if back.size != 1 or stamps[0] > stamps[-1] + np.timedelta64(1, "h"):
            raise column.refuse(
                rows[hour[0]],
                f"happened twice in {zone}, as the clocks went back, and the rows around it do not "
                "show which is meant. Add its offset, such as +01:00.",
            )
        later[hour[back[0] + 1 :]] = True
    return later
