"""The rows of data under a header, and the cells in them that a job uses."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from operator import itemgetter
from typing import Any

from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.tables.cells import Column, NumberedRow, Row, Uncomputed, filled_width, text_at, text_of
from lagfilter.tables.header import Header
from lagfilter.tables.numbers import is_number, normal
from lagfilter.tables.options import TableOptions
from lagfilter.tables.selections import Choosers, Selection
from lagfilter.tables.unnamed import USGS_CODE, is_data

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|合计|合計|итого):?", re.I)
_BRACKETED = re.compile(r"\[.*\]|\(\D.*\)|")
_SAMPLED, _STRIDE = 1000, 61
"""So many first rows are kept whole, and then one in so many. It is prime, to fall on every tag in turn."""
_MOST_REMEMBERED = 100_000
_MOST_TEXTS, _MOST_SEARCHED_CELLS = 200, 500_000


def first_data_row(
    header: Header, options: TableOptions, times: Collection[int], used: Collection[int]
) -> int:
    """The row after the header and its rows of units. `times` is empty if any series has no time column."""
    if options.first_row:
        if options.first_row <= header.row and any(header.names):
            raise refuse("/table/first_row", f"Expected a row below the header, which is row {header.row}.")
        return options.first_row
    first = header.row + 1
    for number, row in header.below if any(header.names) else ():
        if filled_width(row):
            if not _holds_units(number, header.cells_of(row) or row, times, used):
                return first
            first = number + 1
    # No row in sight is data. At most one is taken as units, so that the error for the next names the cause.
    units = any(header.names) and header.below and not any(map(is_data, header.below[0][1]))
    return header.below[0][0] + 1 if units and times else header.row + 1


def _holds_units(number: int, row: Row, times: Collection[int], used: Collection[int]) -> bool:
    """Whether a row under the names holds units or codes. With a time or a value in it, it is data."""
    cells = [text_of(cell) for cell in row]
    if any(isinstance(cell, Uncomputed) for cell in row):
        return False
    if all(map(USGS_CODE.fullmatch, cells)) and len(cells) > 1:
        return True
    if any(is_number(normal(text_at(row, k))) for k in used):
        return False
    if times:
        return not any(is_data(text) or text[:1].isdigit() for text in (text_at(row, k) for k in times))
    if "-" in cells and set(cells) <= {"-", ""}:
        raise refuse(
            "/table/first_row",
            f"Row {number} has only dashes, which may be missing values or a row of units. "
            "Set table.first_row to the first row of data.",
        )
    return all(map(_BRACKETED.fullmatch, cells)) or all(re.fullmatch("-{3,}|={3,}", cell) for cell in cells)


def data_rows(
    header: Header, first: int, last: int | None, *, labelled: bool = False
) -> Iterator[NumberedRow]:
    """The rows from `first` to `last`, but for blank ones, comments and repeats of the header.

    In a `labelled` table the first cell is a tag or a run's name, so a full row that begins "# 1" is data.
    """
    last, name, aligned = last or 2**62, header.names[0], header.source.aligned
    for numbered in header.source.rows():
        number, row = numbered
        if not first <= number <= last:
            if number > last:
                return
            continue
        start = row[0]
        # A row whose first cell ends in a digit is nearly always data, and skips these slower checks.
        if isinstance(start, str) and (not start[-1:].isdigit() or start[0] == "#" or start == name):
            start = start.strip()
            is_comment = start.startswith(("# ", "```")) or (aligned and start in ("#", "%"))
            if is_comment and not (labelled and not aligned and filled_width(row) == len(header.names)):
                continue
            if start in ("", name) and (not filled_width(row) or list(map(text_of, row)) == header.names):
                continue
        yield numbered


def distinct_texts(
    header: Header, first: int, last: int | None, columns: Collection[int]
) -> dict[int, list[str]]:
    """The first few different texts in each of these columns. A row that cannot be read ends the search."""
    found: dict[int, dict[str, None]] = {k: {} for k in columns}
    with suppress(InvalidProblem):
        for _, row in (
            islice(data_rows(header, first, last), _MOST_SEARCHED_CELLS // len(found)) if found else ()
        ):
            row = header.cells_of(row) or row
            for k, texts in found.items():
                if len(texts) < _MOST_TEXTS:
                    texts[text_at(row, k)] = None
    return {k: [text for text in texts if text] for k, texts in found.items()}


def select(header: Header, options: TableOptions, first: int, selections: list[Selection], room: int) -> int:
    """Fill in the selections in one pass, until they hold more values than `room`. Returns the room left."""
    choosers = Choosers(selections, options.decimal)
    width, keys = len(header.names), choosers.columns
    key_of, chosen_by_key = itemgetter(*keys or [0]), dict[Any, list[Any]]()
    targets = chosen = [(each, each.row_numbers, list(each.cells.items())) for each in selections]
    labelled = 0 in keys or (options.run_column is not None and header.index(options.run_column, "") == 0)
    for number, written in data_rows(header, first, options.last_row, labelled=labelled):
        row = written
        if irregular := len(row) != width:
            row = header.cells_of(row) or row
            row = [*row, *[""] * (width - len(row))]
        if keys:
            if (known := chosen_by_key.get(key := key_of(row))) is None:
                _require_computed(number, header, row, keys)
                known = [targets[index] for index in choosers.of(row)]
                if len(chosen_by_key) < _MOST_REMEMBERED:
                    chosen_by_key[key] = known
            chosen = known
        for selection, numbers, columns in chosen:
            if irregular:
                _require_cells(number, header, written, max(selection.cells))
            if (count := len(numbers)) < _SAMPLED or not count % _STRIDE:
                selection.sample[count] = row
            numbers.append(number)
            for k, column in columns:
                column.append(row[k])
            selection.last = row
            room -= selection.channels
        if room < 0:
            break
    return room


def _require_computed(number: int, header: Header, row: Row, positions: list[int]) -> None:
    for k in positions:
        if isinstance(row[k], Uncomputed):
            raise Column(header.label(k), "/table", [number], [row[k]]).refuse(0, "")


def _require_cells(number: int, header: Header, row: Row, last: int) -> None:
    """Refuse a row whose length leaves doubt about its cells, of which those up to `last` are used."""
    source, named = header.source, filled_width(header.names) or len(header.names)
    expected = f"row {header.row} names {named} columns" if any(header.names) else f"the others have {named}"
    if source.aligned and header.cells_of(row) is None:
        raise refuse(
            "/table",
            f"Row {number} has {len(row)} cells between its spaces, but {expected}. Write NA in an empty "
            "cell, and put quotes round a cell or a name with a space in it; or, if the data end above it, "
            "set table.last_row. To ignore the names, set table.header_row to 0 and table.first_row, and "
            "choose columns by position.",
        )
    if source.aligned or source.sheet is not None:
        return
    if len(row) > len(header.names) and filled_width(row) > named:
        raise refuse(
            "/table",
            f"Row {number} has {filled_width(row)} cells, but {expected}. "
            f"Put quotes round any cell that contains {source.delimiter!r}, or name every column.",
        )
    if len(row) <= last:
        raise refuse(
            "/table",
            f"Row {number}, which starts {text_of(row[0])!r:.40}, ends before column "
            f"{header.label(last)!r}. Give it all its cells, even empty ones; or, if the data end above "
            "it, set table.last_row.",
        )


def require_no_summary(selection: Selection, options: TableOptions) -> None:
    """Refuse a last row that says it holds totals, unless the job chose it."""
    cells = [text_of(cell) for k, cell in enumerate(selection.last) if k not in selection.where]
    if not options.last_row and (label := next(filter(_SUMMARY.fullmatch, cells), None)):
        raise refuse(
            "/table/last_row",
            f"Row {selection.row_numbers[-1]} says {label!r}, so it looks like a summary and not a reading. "
            "Set table.last_row to the last row of data.",
        )


def require_no_blank(header: Header, first: int, numbers: list[int]) -> None:
    """In a table of one column and no times, refuse a blank row among those with these `numbers`."""
    if numbers[-1] - first < len(numbers) or (filled_width(header.names) or len(header.names)) > 1:
        return
    filled = {number for number, row in header.source.rows() if filled_width(row)}
    for blank in (number for number in range(first, numbers[-1]) if number not in filled):
        raise refuse(
            "/table",
            f"Row {blank} is blank, which in a table of one column may be a missing value or mere spacing. "
            "Write NA there, or delete the row.",
        )
