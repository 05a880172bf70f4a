"""A row of column names, which may lie below a title or a logger's notes."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import dropwhile, islice
from statistics import mode

from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.tables.aligned import placed_under, without_comment_mark
from lagfilter.tables.cells import Cell, NumberedRow, Row, RowSource, filled_width, text_of
from lagfilter.tables.options import Name

SEARCHED_ROWS = 200
SHOWN_ROWS = 20
_LOOKS_LIKE_DATA = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/eETZ\s]*")


def plain(name: Cell) -> str:
    """A name in the form used to compare it: without case, spaces or a leading #."""
    return "".join(unicodedata.normalize("NFKC", text_of(name)).casefold().split()).lstrip("#\ufeff")


@dataclass(frozen=True)
class Header:
    """A row taken as the column names. In a file without one, all the names are empty."""

    source: RowSource
    row: int
    """Its number; without a header, that of the row before the data."""
    names: list[str]
    below: list[NumberedRow]
    """The first rows under it."""
    pattern: Row
    """The row that shows where the columns stand: itself, or else the first row of data."""

    def holds(self, wanted: Iterable[str]) -> bool:
        """Whether it has all the wanted names, compared as `plain` makes them."""
        return {plain(name) for name in wanted} <= {plain(name) for name in self.names if name}

    def label(self, position: int) -> Name:
        """How to refer to the column at this position, from 0: by its name, if that is its alone."""
        name = self.names[position]
        return name if name and self.names.count(name) == 1 else position + 1

    def cells_of(self, row: Row) -> Row | None:
        """A row's cells by column. None if spaces part them, and do not show which is which."""
        if not self.source.aligned or len(row) == len(self.names):
            return row
        return placed_under(row, self.pattern)

    def fits(self) -> bool:
        """Whether it names as many columns as the rows below it have."""
        below = [row for _, row in self.below if filled_width(row)]
        if self.source.aligned:
            return 2 * sum(self.cells_of(row) is not None for row in below) > len(below)
        return bool(below) and filled_width(self.names) >= mode(map(filled_width, reversed(below)))

    def index(self, name: Name, where: str) -> int:
        """The column's position from 0, or an error at `where`. Of similar names, an exact match wins."""
        if isinstance(name, int):
            if name > len(self.names):
                detail = f"The table has {len(self.names)} columns, so none is number {name}."
                raise refuse(
                    where, f"{detail} Count from 1; if the cells are split wrongly, set table.delimiter."
                )
            return name - 1
        found = [k for k, own in enumerate(self.names) if own and plain(own) == plain(name)]
        exact = [k for k in found if self.names[k] == name.strip()]
        if len(found) == 1 or len(exact) == 1:
            return (exact or found)[0]
        if found:
            places = " and ".join(str(k + 1) for k in found[:5])
            detail = f"Columns {places} of row {self.row} are all called {name!r}."
            raise refuse(where, f"{detail} Choose one by its position: write {found[0] + 1}, with no quotes.")
        raise refuse(where, f"The table has no column {name!r}. {self._how_to_name(name)}")

    def _how_to_name(self, name: str) -> str:
        number = name.strip() if name.strip().isdigit() else "1"
        if not any(self.names):
            return (
                f"It has no header, and {len(self.names)} columns. Choose each by its position, counted from "
                f"1 and with no quotes, such as {number}."
            )
        named = {plain(own): own for own in self.names[:500] if own}
        listed = ", ".join(f"{own!r:.60}" for own in islice(named.values(), 30))
        text = f"Row {self.row} has {listed}."
        if name.strip().isdigit():
            return f"{text} For a position, write {number} with no quotes."
        if not listed.isascii():
            text += " If those look garbled, set table.encoding."
        if nearest := get_close_matches(plain(name)[:100], named, n=1, cutoff=0.5):
            return f"Did you mean {named[nearest[0]]!r:.60}? {text}"
        return f"{text} Use one of them. If the names are in another row, set table.header_row."


def first_rows(source: RowSource, start: int = 1) -> list[NumberedRow]:
    """The rows among which a header is looked for, from the one numbered `start`, and some more."""
    rows: list[NumberedRow] = []
    # With the wrong delimiter, quotes look broken, so errors are ignored here. A real one is raised again
    # when the data rows are read.
    with suppress(*([] if source.sheet else [InvalidProblem])):
        for row in islice(dropwhile(lambda row: row[0] < start, source.rows()), SEARCHED_ROWS + SHOWN_ROWS):
            rows.append(row)
    return rows


def candidates(source: RowSource, rows: Sequence[NumberedRow]) -> list[Header]:
    """A possible header for each of the source's first `rows` that is not empty."""
    headers = []
    for k, (number, row) in enumerate(rows[:SEARCHED_ROWS]):
        row = without_comment_mark(row, wide=source.delimiter == "  ")
        if filled_width(row):
            below = list(rows[k + 1 : k + 1 + SHOWN_ROWS])
            headers.append(Header(source, number, list(map(text_of, row)), below, row))
    return headers


def likeliest(headers: Sequence[Header]) -> Header:
    """The candidate that looks most like a row of names above data; the first, if several tie."""

    def score(header: Header) -> tuple[bool, bool, int]:
        names = set(header.names) - {""}
        words = {name for name in names if not _LOOKS_LIKE_DATA.fullmatch(name)}
        return len(words) > 1 and words == names and header.fits(), words == names, len(words)

    return max(headers, key=score)
