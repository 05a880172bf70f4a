"""Text whose columns are parted by spaces. An empty cell leaves no mark there, so cells are counted."""

import re
from collections.abc import Iterable, Iterator

from lagfilter.tables.cells import NumberedRow, Row

_CELL = {False: re.compile(r'"[^"]*"|\S+'), True: re.compile(r'"[^"]*"|\S+(?: (?!")\S+)*')}
"""By whether it takes a wide gap, of two spaces or a tab, to end a cell."""
_COMMENT_MARK = re.compile(r"\s*[#%]+(?=\s)")


class AlignedRow(list[str]):
    """A row's cells, with the line that they were split from."""

    __slots__ = ("line",)
    line: str


def aligned_rows(lines: Iterable[str], *, wide: bool) -> Iterator[NumberedRow]:
    """Split each line at its spaces; if `wide`, a single space stays inside its cell."""
    for number, line in enumerate(lines, 1):
        row = AlignedRow(_split(line, wide) if wide or '"' in line else line.split())
        if row:
            row.line = line
            yield number, row


def without_comment_mark(row: Row, *, wide: bool) -> Row:
    """A row of names without a `#` or `%` that stands before them, and would count as a column."""
    if not isinstance(row, AlignedRow) or not (mark := _COMMENT_MARK.match(row.line)):
        return row
    line = " " * mark.end() + row.line[mark.end() :]
    names = AlignedRow(_split(line, wide))
    names.line = line
    return names


def placed_under(row: Row, pattern: Row) -> Row | None:
    """The cells of a row, each put in the column of the `pattern` row that it stands under.

    This is for a row with more or fewer cells than the pattern. None if the places leave any doubt.
    """
    assert isinstance(row, AlignedRow)
    assert isinstance(pattern, AlignedRow)
    spans = [cell.span() for cell in _CELL[True].finditer(pattern.line)]
    if len(spans) != len(pattern) or "\t" in row.line + pattern.line:
        return None
    placed = [""] * len(spans)
    for cell in _CELL[True].finditer(row.line):
        under = [k for k, (start, end) in enumerate(spans) if start < cell.end() and cell.start() < end]
        if len(under) != 1 or placed[under[0]]:
            return None
        placed[under[0]] = cell[0].strip('"')
    return placed


def _split(line: str, wide: bool) -> list[str]:
    return [cell.strip('"') for cell in _CELL[wide].findall(line)]
