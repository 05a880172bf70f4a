"""Opens a file as a table, and collects the cells of the columns that a job names."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.tables.header import Header, candidates, filled_width, likeliest, text_of
from lagfilter.tables.options import TableOptions, validated
from lagfilter.tables.sources import Cell, Row, text_sources
from lagfilter.tables.workbook import is_workbook, sheet_sources

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|合计|合計|итого):?", re.I)
_BRACKETED = re.compile(r"\[.*\]|\(\D.*\)|")


@dataclass(frozen=True)
class Column:
    """The cells of one column that the job names, with what an error message needs to point at them."""

    name: str
    where: str
    """The pointer to its name in the job."""
    rows: list[int]
    """Each cell's row, as a spreadsheet numbers them."""
    cells: list[Cell]

    def refuse(self, k: int, detail: str, where: str | None = None) -> InvalidProblem:
        """An error about the k-th cell. `detail` continues a sentence that starts with the cell's text."""
        text = text_of(self.cells[k])
        shown = f"{text!r:.60}" if text else "the empty cell"
        return refuse(where or self.where, f"Row {self.rows[k]}, column {self.name!r}: {shown} {detail}")


def find_header(data: bytes, options: TableOptions, wanted: Collection[str]) -> Header:
    """The header that has the wanted names. If none has, the likeliest, for an error to list its names."""
    if is_workbook(data):
        groups = iter([sheet_sources(data, options.sheet)])
    else:
        groups = text_sources(data, options.encoding)
    fallback = None
    for sources in groups:
        headers = [header for source in sources for header in candidates(source, options.header_row)]
        if matching := [header for header in headers if header.holds(wanted)]:
            sheets = list(dict.fromkeys(header.source.sheet for header in matching))
            if wanted and len(sheets) > 1:
                listed = " and ".join(map(repr, sheets))
                raise refuse("/table/sheet", f"Sheets {listed} have these columns. Set table.sheet to one.")
            return likeliest(matching)
        if headers and fallback is None:
            fallback = likeliest(headers)
    if fallback is not None:
        return fallback
    if options.header_row:
        raise refuse("/table/header_row", f"Row {options.header_row} is empty or past the end of the table.")
    raise refuse("/table", "The table is empty. Expected a row of column names, then rows of data.")


def preview(data: bytes, table: Any) -> dict[str, Any]:
    """The column names and first rows, for choosing among them."""
    header = find_header(data, validated(TableOptions, table, "/table"), ())
    named = [k for k, name in enumerate(header.names) if name][:200]
    rows = [row for row in header.below if filled_width(row)][:5]
    return {
        "sheet": header.source.sheet,
        "header_row": header.row,
        "columns": [header.names[k] for k in named],
        "rows": [[text_of(row[k])[:60] if k < len(row) else "" for k in named] for row in rows],
    }


def data_rows(
    header: Header, options: TableOptions, times: Collection[int] | None
) -> Iterator[tuple[int, Row]]:
    """Yield each row of data with its number, skipping blank rows, comments and repeats of the header.

    `times` holds the positions of the time columns, or is None if some series has no time column.
    """
    first = options.first_row or header.row + 1 + _has_units_row(header, times)
    if first <= header.row:
        raise refuse("/table/first_row", f"Expected a row below the header, which is row {header.row}.")
    width, named = len(header.names), filled_width(header.names)
    delimited = header.source.delimiter is not None
    gap = None
    for number, row in enumerate(islice(header.source.rows(), first - 1, options.last_row), first):
        start = text_of(row[0]) if row else ""
        # A row whose first cell ends in a digit is nearly always data, and skips these slower checks.
        if not start[-1:].isdigit() or start[0] == "#" or start == header.names[0]:
            cells = [text_of(cell) for cell in row]
            if not any(cells):
                gap = gap or number
                continue
            if start.startswith(("# ", "```")) or cells == header.names:
                continue
        if gap and named == 1 and times is None:
            raise refuse(
                "/table",
                f"Row {gap} is blank, which in a table of one column may be a missing value or mere spacing. "
                "Write NA there, or delete the row.",
            )
        if delimited and len(row) > width and filled_width(row) > named:
            raise refuse(
                "/table",
                f"Row {number} has {filled_width(row)} cells, but row {header.row} names {named} columns. "
                f"Put quotes round any cell that contains {header.source.delimiter!r}, or name every column.",
            )
        yield number, row


def read_columns(
    header: Header,
    options: TableOptions,
    wanted: Collection[int],
    times: Collection[int] | None,
    max_rows: int,
) -> tuple[list[int], dict[int, list[Cell]]]:
    """The row numbers and the cells of the wanted columns. Stops one row past `max_rows`."""
    numbers: list[int] = []
    cells: dict[int, list[Cell]] = {k: [] for k in wanted}
    last = max(wanted)
    row: Row = ()
    for number, row in islice(data_rows(header, options, times), max_rows + 1):
        if len(row) <= last:
            raise refuse(
                "/table",
                f"Row {number}, which starts {text_of(row[0])!r:.40}, ends before column "
                f"{header.names[last]!r}. Give it all its cells, even empty ones; or, if the data end above "
                "it, set table.last_row.",
            )
        numbers.append(number)
        for k, column in cells.items():
            column.append(row[k])
    if not numbers:
        raise refuse("/table", f"The table has no rows of data below its header in row {header.row}.")
    label = next(filter(_SUMMARY.fullmatch, map(text_of, row)), None)
    if label and not options.last_row:
        raise refuse(
            "/table/last_row",
            f"Row {numbers[-1]} says {label!r}, so it looks like a summary and not a reading. "
            "Set table.last_row to the last row of data.",
        )
    return numbers, cells


def _has_units_row(header: Header, times: Collection[int] | None) -> bool:
    """Whether the row under the names holds units: it has words in the time columns, or only [brackets]."""
    cells = [text_of(cell) for cell in header.below[0]] if header.below else []
    if any(re.match(r"[-+]?[.,]?\d(?!/\D)", cell) for cell in cells):
        return False
    if times and all(k < len(cells) and not re.search(r"\d", cells[k]) for k in times):
        return True
    if times is None and "-" in cells and set(cells) <= {"-", ""}:
        raise refuse(
            "/table/first_row",
            f"Row {header.row + 1} has only dashes, which may be missing values or a row of units. "
            "Set table.first_row to the first row of data.",
        )
    return any(cells) and all(map(_BRACKETED.fullmatch, cells))
