"""Warnings about a table that could be read, but perhaps not as it was meant."""

from collections.abc import Iterator, Mapping

from lagfilter.tables.cells import text_at
from lagfilter.tables.header import Header
from lagfilter.tables.options import Name, TableOptions
from lagfilter.tables.selections import Selection
from lagfilter.tables.unnamed import is_data
from lagfilter.tables.zones import HOURS_EAST, UNCLEAR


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
        if known and not texts <= {"UTC", "GMT", "Z"} and not texts & {"WET", "WEST"}:
            yield (
                f"The times were read as UTC, though column {header.label(k)!r} says {min(texts)}. "
                "Add that column to the end of the list in `times`, or set table.zone."
            )
