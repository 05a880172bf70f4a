"""Finds the row of column names, which may lie below a title or a logger's notes."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from statistics import mode

from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.tables.sources import Cell, Row, RowSource

SEARCHED_ROWS = 200
SHOWN_ROWS = 20
_LOOKS_LIKE_DATA = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/eETZ\s]*")


def text_of(cell: Cell) -> str:
    """A cell as text, without surrounding spaces."""
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


def plain(name: Cell) -> str:
    """A name in the form used to compare it: without case, spaces or a leading #."""
    return "".join(unicodedata.normalize("NFKC", text_of(name)).casefold().split()).lstrip("#\ufeff")


def filled_width(row: Row) -> int:
    """The length of a row without its trailing empty cells."""
    return next((len(row) - k for k, cell in enumerate(reversed(row)) if text_of(cell)), 0)


@dataclass(frozen=True)
class Header:
    """A row taken as the column names. `row` counts from 1."""

    source: RowSource
    row: int
    names: list[str]
    below: list[Row]
    """The first rows under it."""

    def holds(self, wanted: Iterable[str]) -> bool:
        """Whether it has all the wanted names, compared as `plain` makes them."""
        return {plain(name) for name in wanted} <= {plain(name) for name in self.names}

    def index(self, name: str, where: str) -> int:
        """The named column's position, or an error at `where`. Of similar names, an exact match wins."""
        found = [k for k, own in enumerate(self.names) if own and plain(own) == plain(name)]
        exact = [k for k in found if self.names[k] == name.strip()]
        if len(found) == 1 or len(exact) == 1:
            return (exact or found)[0]
        if found:
            places = " and ".join(str(k + 1) for k in found[:5])
            raise refuse(where, f"Columns {places} of row {self.row} are all called {name!r}. Rename one.")
        named = {plain(own): own for own in self.names[:500] if own}
        nearest = get_close_matches(plain(name)[:100], named, n=1, cutoff=0.5)
        suggestion = f" Did you mean {named[nearest[0]]!r:.60}?" if nearest else ""
        listed = ", ".join(f"{own!r:.60}" for own in islice(named.values(), 30))
        raise refuse(
            where,
            f"The table has no column {name!r}.{suggestion} Row {self.row} has {listed}. If the names are "
            "in another row, set table.header_row; if they look garbled, set table.encoding.",
        )


def candidates(source: RowSource, header_row: int | None) -> list[Header]:
    """A possible header for each of the source's first rows that is not empty, or for `header_row` alone."""
    skipped = header_row - 1 if header_row else 0
    rows: list[Row] = []
    # With the wrong delimiter, quotes look broken, so errors are ignored here. A real one is raised again
    # when the data rows are read.
    with suppress(InvalidProblem):
        for row in islice(source.rows(), skipped, skipped + SEARCHED_ROWS + SHOWN_ROWS):
            rows.append(row)
    return [
        Header(source, skipped + k + 1, [text_of(cell) for cell in row], rows[k + 1 : k + 1 + SHOWN_ROWS])
        for k, row in enumerate(rows[: 1 if header_row else SEARCHED_ROWS])
        if filled_width(row)
    ]


def likeliest(headers: Sequence[Header]) -> Header:
    """The candidate that looks most like a row of names above data; the first, if several tie."""

    def score(header: Header) -> tuple[bool, bool, int]:
        below = [row for row in header.below if filled_width(row)]
        fits = bool(below) and filled_width(header.names) >= mode(map(filled_width, reversed(below)))
        wordy = not any(_LOOKS_LIKE_DATA.fullmatch(name) for name in header.names)
        words = {name for name in header.names if name and not _LOOKS_LIKE_DATA.fullmatch(name)}
        return len(words) > 1 and fits and wordy, wordy, len(words)

    return max(headers, key=score)
