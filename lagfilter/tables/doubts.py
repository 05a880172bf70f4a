"""Warnings about a table that could be read, but perhaps not as it was meant."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.tables.cells import Column, text_at, text_of
from lagfilter.tables.header import Header
from lagfilter.tables.options import Name, TableOptions
from lagfilter.tables.selections import Selection
from lagfilter.tables.unnamed import is_data
from lagfilter.tables.zones import HOURS_EAST, UNCLEAR

_OFFSET = re.compile(r"(UTC|GMT)?[-+]\d\d:\d\d")
_FORWARD, _RESUMED = 0.9, 3
"""A log runs one way if this share of its steps do. A row or two out of place are only late."""


def header_doubts(header: Header, options: TableOptions, places: Mapping[Name, int]) -> Iterator[str]:
    """Warn where a row of numbers may have been taken for names, or the reverse."""
    used, by_position = places.values(), all(isinstance(name, int) for name in places)
    if options.header_row is not None or options.first_row or not header.below:
        return
    numeric = [is_data(name) for name in header.names if name]
    if (numeric and all(numeric)) or (by_position and any(is_data(header.names[k]) for k in used)):
        yield (
            f"Row {header.row} was taken as the column names, though it holds numbers. If it is data, "
            f"set table.header_row to 0 and choose columns by position; if not, set it to {header.row}."
        )
    first = [text_at(header.below[0][1], k) for k in range(len(header.names))]
    if not any(header.names) and len(first) > 2 and first == list(map(str, range(len(first)))):
        yield (
            f"Row {header.row + 1} was taken as data, though it may only number the columns. If so, set "
            f"table.header_row to {header.row + 1}; if not, to 0."
        )


def zone_doubts(header: Header, selection: Selection) -> Iterator[str]:
    """For times that were read as UTC, warn of a column that names another zone."""
    rows = list(selection.sample.values())[:20]
    for k in range(len(header.names)):
        texts = {text_at(row, k) for row in rows}
        known = all(text.isupper() and text.lower() in HOURS_EAST.keys() | UNCLEAR for text in texts)
        known |= all(_OFFSET.fullmatch(text) for text in texts)
        if known and not texts <= {"UTC", "GMT", "Z", "+00:00"} and not texts & {"WET", "WEST"}:
            yield (
                f"The times were read as UTC, though column {header.label(k)!r} says {min(texts)}. "
                "Add that column to the end of the list in `times`, or set table.zone."
            )


def clock_doubt(column: Column, times: NDArray[Any], rows: NDArray[np.int64]) -> str | None:
    """Warn if a log's clock goes back and runs on from there. `rows` picks one series from `times`."""
    rows = rows[~np.isnan(times[rows])]
    ticks = times[rows].astype(np.int64) if times.dtype.kind == "M" else times[rows]
    if np.count_nonzero(ticks[1:] < ticks[:-1]) > len(ticks) / 2:
        ticks = -ticks  # the newest row comes first
    back = np.flatnonzero(ticks[1:] < ticks[:-1])
    lasting = back[back + _RESUMED < len(ticks)]
    lasting = lasting[ticks[lasting + _RESUMED] <= ticks[np.maximum(lasting + 1 - _RESUMED, 0)]]
    if not len(lasting) or len(back) > max((1 - _FORWARD) * len(ticks), 1):
        return None
    before, after = rows[lasting[0] : lasting[0] + 2]
    jump = f"from {text_of(column.cells[before])} to {text_of(column.cells[after])}"
    return (
        f"column {column.name!r} turns back at row {column.rows[after]}, {jump}, and runs on from there. "
        "Each row was used at its own time, so the two parts are mixed. If the clocks went back, set "
        "table.zone. If a timer restarted, use table.last_row or table.run_column. Check also for a missing "
        "AM and PM, or a swapped day and month."
    )
