"""Turns dates as written into UTC, by settling the table's order of day and month and its time zone."""

from collections.abc import Sequence
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from lagfilter.tables.dates import ORDERS, Dates, Stamps
from lagfilter.tables.options import TableOptions
from lagfilter.tables.table import Column


def to_instants(columns: Sequence[Dates], options: TableOptions) -> list[Stamps]:
    """Each column's stamps [R] in UTC.

    A cell without a zone is in `table.zone`. If that is not set it is in UTC, unless other cells have a zone,
    which is an error.
    """
    order = _date_order(columns, options.date_order)
    any_zoned = any(dates.zoned.any() for dates in columns)
    instants = []
    for dates in columns:
        stamps = dates.by_order[order]
        local = np.flatnonzero(dates.filled & ~dates.zoned)
        if options.zone:
            stamps[local] = _from_local(stamps[local], ZoneInfo(options.zone), dates.column, local.tolist())
        elif any_zoned and local.size:
            detail = "has no time zone, though other cells do. Set table.zone, for example to UTC."
            raise dates.column.refuse(local[0], detail, "/table/zone")
        instants.append(stamps)
    return instants


def _date_order(columns: Sequence[Dates], stated: str | None) -> str:
    """The order in which every cell is a date. Refused if several orders fit and give different dates."""
    orders = [stated] if stated else list(ORDERS)
    for dates in columns:
        possible = [order for order in orders if not dates.impossible(order).any()]
        if not possible:
            # Report the error for the order that fits the most leading rows: it is probably the one meant.
            k, order = max((int(dates.impossible(order).argmax()), order) for order in orders)
            if all(dates.impossible(other)[k] for other in ORDERS):
                raise dates.column.refuse(k, "is not a date and time that exists. Correct it.")
            reason = "table.date_order asks for" if stated else "other cells use"
            raise dates.column.refuse(k, f"is not a date in the order {order}, which {reason}.")
        orders = possible
    for dates in columns:
        for other in orders[1:]:
            differs = dates.filled & (dates.by_order[other] != dates.by_order[orders[0]])
            if differs.any():
                k = int(differs.argmax())
                ways = " or ".join(f'{dates.by_order[way][k].astype("M8[D]")} ("{way}")' for way in orders)
                raise dates.column.refuse(k, f"may be {ways}. Set table.date_order.", "/table/date_order")
    return orders[0]


def _from_local(stamps: Stamps, zone: ZoneInfo, column: Column, rows: list[int]) -> Stamps:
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
        detail = f"never happened in {zone.key}: the clocks went forward. Correct it, or table.zone."
        raise column.refuse(rows[int((before < after).argmax())], detail)
    # When clocks go back, one hour of local time occurs twice. A log in time order jumps back once within
    # that hour: rows before the jump take the old offset, and rows after it the new one.
    twice = np.flatnonzero(before > after)
    for run in np.split(twice, 1 + np.flatnonzero(np.diff(twice) > 1)) if twice.size else ():
        steps = np.diff(stamps[run]).astype(int)
        back = np.flatnonzero(steps < 0 if steps.any() else steps == 0)
        if back.size != 1 or stamps[0] > stamps[-1] + np.timedelta64(1, "h"):
            raise column.refuse(
                rows[run[0]],
                f"happened twice in {zone.key}, as the clocks went back, and the rows around it do not "
                "show which is meant. Add its offset, such as +01:00.",
            )
        before[run[back[0] + 1 :]] = after[run[back[0] + 1 :]]
    return np.asarray(stamps - before.astype("timedelta64[s]"))
