"""A time column, or several that make up a time, read as numbers or as dates."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lagfilter.tables.cells import Column, StoredDate
from lagfilter.tables.dates import Dates, is_date, read_dates, spell_out
from lagfilter.tables.epochs import read_epochs
from lagfilter.tables.header import Header
from lagfilter.tables.numbers import is_number, read_numbers, tidy
from lagfilter.tables.options import TableOptions
from lagfilter.tables.time_parts import joined
from lagfilter.tables.time_patterns import read_by_pattern

_VOTERS = 99
_WRITTEN_ERROR, _ERROR_PER_ROW = 5.0, 0.35
"""Microseconds by which a workbook's time can be off: as it is written to 15 digits, and for each row that
was filled down by adding to the one above."""


def read_times(
    columns: Sequence[Column], header: Header, options: TableOptions, warnings: list[str]
) -> NDArray[np.float64] | Dates:
    """The times [R], with NaN or NaT for an empty cell."""
    stored = [
        isinstance(cell, StoredDate) for column in columns for cell in column.cells[:_VOTERS] if cell != ""
    ]
    if stored and all(stored) and any("-" in str(cell) for cell in columns[0].cells[:_VOTERS]):
        options = options.model_copy(update={"time_format": None})  # it is for text, which these are not
    column = joined(columns, options) if len(columns) > 1 else columns[0]
    texts = tidy(column, options)
    if options.time_format:
        return read_by_pattern(column, texts, options.time_format, warnings)
    if not options.epoch_unit:
        texts = spell_out(texts)
    # Most cells decide, so that one odd cell is itself blamed, even if it is the first.
    voters = [text for text in texts[:_VOTERS] if text] or [next(filter(None, texts), "0")]
    numbers, dates = sum(map(is_number, voters)), sum(map(is_date, voters))
    if numbers > dates or (numbers == dates and is_number(voters[0])):
        if options.epoch_unit:
            return read_epochs(column, texts, header, options, warnings)
        return read_numbers(column, texts, header, options)
    found = read_dates(column, texts)
    if any(stored):
        _round_noise(found)
    return found


def _round_noise(dates: Dates) -> None:
    """A workbook holds a time as a float of days. Make whole milliseconds whole, if all the times are so."""
    for stamps in dates.by_order.values():
        known = ~np.isnat(stamps)
        micro = stamps[known].astype(np.int64)
        whole = (micro + 500) // 1000 * 1000
        near = np.abs(micro - whole) <= _WRITTEN_ERROR + _ERROR_PER_ROW * np.arange(len(micro))
        if near.all() and ((np.diff(whole) == 0) == (np.diff(micro) == 0)).all():
            stamps[known] = whole.astype("M8[us]")
