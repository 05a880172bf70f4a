"""Finds a table by its content, where no column is named: the rows of numbers, and any names above them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from statistics import mode
from typing import NamedTuple

from lagfilter.tables.cells import Cell, NumberedRow, Row, RowSource, filled_width, text_at, text_of
from lagfilter.tables.dates import is_date
from lagfilter.tables.header import SHOWN_ROWS, Header, candidates, first_rows, likeliest
from lagfilter.tables.numbers import MISSING, is_number, normal
from lagfilter.tables.options import Name, TableOptions

_CLOCK = re.compile(r"\d\d?[:.]\d\d([:.]\d\d([.,]\d+)?)?( ?[ap]m)?")
_NUMBERS = re.compile(r"[\d.,]+( [\d.,]+)+(?<!\.\d\d\.\d\d)")
"""Such as 40 62.05, which could be a date but is far more often two cells."""
USGS_CODE = re.compile(r"\d*[sdn]")
"""A column's width and type, in the row that a USGS file has under its names."""


def is_data(cell: Cell) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    text = normal(text_of(cell))
    if not text or text.endswith(","):
        return False
    return is_number(text) or bool(_CLOCK.fullmatch(text)) or (is_date(text) and not _NUMBERS.fullmatch(text))


class Block(NamedTuple):
    """A source's table, and how well its last rows among the first split into numbers and times."""

    header: Header
    has_data: bool
    """Whether it has any in the columns that are wanted."""
    width: int
    numbers: int
    """How many columns hold them."""
    stray_digits: float
    """In a row, outside such cells. A wrong delimiter leaves many."""


def block_of(
    source: RowSource, options: TableOptions, names: Collection[Name], times: Collection[Name]
) -> Block | None:
    """None if the source is empty. `names` are the wanted columns, and `times` those that hold times."""
    rows = [row for row in first_rows(source, options.header_row or 1) if filled_width(row[1])]
    if not rows or options.header_row not in (None, 0, rows[0][0]):
        return None
    tail = [row for _, row in rows[len(rows) // 2 :][-SHOWN_ROWS:]]
    found = Counter(k for row in tail for k, cell in enumerate(row) if cell != "" and is_data(cell))
    typical = sorted(k for k, count in found.items() if 2 * count >= len(tail))
    positions = [name - 1 for name in names if isinstance(name, int)]
    keys = [name - 1 for name in times if isinstance(name, int)]

    def begins(row: NumberedRow) -> bool:
        if options.first_row:
            return row[0] >= options.first_row
        return options.header_row == 0 or _is_data_row(row[1], typical, positions, keys)

    start = next((k for k, row in enumerate(rows) if begins(row)), len(rows))
    width = mode(map(filled_width, reversed(tail)))
    above = candidates(source, rows)[: 1 if options.header_row else 0 if options.header_row == 0 else start]
    if not options.header_row and start < len(rows):
        above = [each for each in above if _covers(each, rows[start][1], typical or [width - 1])]
    if above:
        header = likeliest(above)
    else:
        number, row = rows[min(start, len(rows) - 1)]
        blank = [""] * (mode(map(len, tail)) if source.aligned else max(map(len, [row, *tail])))
        pattern = next((each for _, each in rows[start:] if len(each) == len(blank)), row)
        header = Header(source, number - 1, blank, rows[start : start + SHOWN_ROWS], pattern)
    strays = sum(
        sum(map(str.isdigit, text_of(cell))) for row in tail for cell in row if cell and not is_data(cell)
    )
    has_data = bool(found) and all(k in found for k in keys or positions[:1])
    return Block(header, has_data, width, len(typical), strays / len(tail))


def _is_data_row(row: Row, typical: list[int], positions: list[int], keys: list[int]) -> bool:
    """In doubt it is data: a row that is not will be refused, whereas one taken as a title would be lost."""
    if keys:
        first = text_at(row, keys[0])
        timed = is_data(first) or (first[:1].isdigit() and not USGS_CODE.fullmatch(first))
        return timed and len(row) > max(positions)
    numbers = [k for k in typical if k < len(row) and is_data(row[k])]
    if positions:
        texts = [normal(text_at(row, k)) for k in positions]
        return len(row) > max(positions) and (
            bool(numbers) or all(text and text in MISSING for text in texts)
        )
    return bool(numbers) and numbers[0] == typical[0] and filled_width(row) > min(typical[1:] or typical)


def _covers(header: Header, first: Row, typical: list[int]) -> bool:
    """Whether a row above the data reaches over its columns, as names do and a title does not."""
    if header.source.aligned:
        return header.cells_of(first) is not None
    return filled_width(header.names) > typical[-1] and len(header.names) >= filled_width(first)


def clearest(blocks: Sequence[Block]) -> Block:
    """The sheet, or the way to split a text, that shows a table best; the first, if several tie."""

    def rank(block: Block) -> tuple[bool, float, bool]:
        return block.numbers > 0, -block.stray_digits, any(block.header.names)

    parted = [block for block in blocks if not block.header.source.aligned]
    aligned = [block for block in blocks if block.header.source.aligned]
    if not parted or not aligned:
        if blocks[0].header.source.sheet is not None:
            return max(blocks, key=lambda block: (block.has_data, block.numbers, len(block.header.below)))
        return max(blocks, key=lambda block: (*rank(block), block.width))
    best, spaced = max(parted, key=lambda block: (*rank(block)[:2], block.width > 1)), max(aligned, key=rank)
    # Spaces also occur inside cells, so they count only where nothing else parts the columns. A comma may be
    # a decimal mark.
    if best.width == 1:
        return spaced if spaced.width > 1 and rank(spaced)[:2] > rank(best)[:2] else best
    doubtful = best.header.source.delimiter == "," or not best.numbers
    return spaced if doubtful and spaced.numbers > 1 and rank(spaced)[:2] > rank(best)[:2] else best
