"""Works out how a file is laid out: its sheet or its encoding and delimiter, and its row of names."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from lagfilter.solver.errors import refuse
from lagfilter.tables.cells import RowSource
from lagfilter.tables.delimited import text_sources
from lagfilter.tables.files import require_text, unpacked
from lagfilter.tables.header import Header, candidates, first_rows, likeliest
from lagfilter.tables.options import Name, TableOptions
from lagfilter.tables.unnamed import Block, block_of, clearest
from lagfilter.tables.workbook import is_workbook, sheet_sources


class Wanted(NamedTuple):
    """The columns that a job uses in one file."""

    names: Collection[Name] = ()
    times: Collection[Name] = ()
    """Those that hold times. Empty if some series has no time column."""


def find_header(data: bytes, options: TableOptions, wanted: Wanted) -> Header:
    """The header that has the wanted names. If there is none, or no name, the rows' content decides."""
    data = unpacked(data)
    groups: Iterable[list[RowSource]] = (
        [sheet_sources(data, options.sheet)]
        if is_workbook(data)
        else text_sources(data, options.encoding, options.delimiter)
    )
    names, first = [name for name in wanted.names if isinstance(name, str)], None
    for sources in groups:
        first = first or sources
        if names and options.header_row != 0 and (header := _named(sources, options, names)):
            return header
    if not is_workbook(data):
        require_text(data)
    return _by_content(first or [], options, wanted)


def _named(sources: list[RowSource], options: TableOptions, names: list[str]) -> Header | None:
    def matching(source: RowSource) -> list[Header]:
        headers = candidates(source, first_rows(source, options.header_row or 1))
        return [each for each in headers if options.header_row in (None, each.row) and each.holds(names)]

    found = [header for source in sources if not source.aligned for header in matching(source)]
    _require_one_sheet([header.source for header in found])
    if found:
        return likeliest(found)
    narrow, wide = [matching(source) for source in sources if source.aligned] or ([], [])
    return _narrow_or_wide(*(likeliest(each) if each else None for each in (narrow, wide)))


def _narrow_or_wide(narrow: Header | None, wide: Header | None) -> Header | None:
    """Choose between splitting at every space, and only at wide gaps, which keeps `Water level` whole."""
    if narrow is None or wide is None:
        return narrow or wide
    counted = all(len(row) == len(narrow.names) for _, row in narrow.below[len(narrow.below) // 4 :])
    return wide if wide.fits() and not (counted and narrow.names == wide.names) else narrow


def _by_content(sources: list[RowSource], options: TableOptions, wanted: Wanted) -> Header:
    blocks = [block for source in sources if (block := block_of(source, options, *wanted))]
    if not blocks:
        if options.header_row:
            detail = f"Row {options.header_row} is empty or past the end of the table."
            raise refuse("/table/header_row", detail)
        raise refuse("/table", "The table is empty. Expected a row of column names, then rows of data.")
    by_position = bool(wanted.names) and all(isinstance(name, int) for name in wanted.names)
    if by_position:
        _require_one_sheet([block.header.source for block in blocks if block.has_data])
    best = clearest(blocks)
    if by_position and best.header.source.sheet is None:
        # A position must mean the same column whichever are asked for, and as in the preview.
        unasked = [block for source in sources if (block := block_of(source, options, (), ()))]
        best = block_of(clearest(unasked).header.source, options, *wanted) or best
    if by_position and options.delimiter is None:
        _require_clear_comma(best, wanted)
    return best.header


def _require_one_sheet(sources: Sequence[RowSource]) -> None:
    if len(sheets := list(dict.fromkeys(source.sheet for source in sources))) > 1:
        listed = " and ".join(map(repr, sheets))
        raise refuse("/table/sheet", f"Sheets {listed} have these columns. Set table.sheet to one.")


def _require_clear_comma(block: Block, wanted: Wanted) -> None:
    """Without a header, lines such as 20,5 are one column or two."""
    header = block.header
    if (
        header.source.delimiter == ","
        and header.names == ["", ""]
        and set(wanted.names) == {1}
        and all(str(cell).removeprefix("-").isdigit() for _, row in header.below for cell in row)
    ):
        number, row = header.below[0]
        raise refuse(
            "/table/delimiter",
            f"Row {number}, {','.join(map(str, row))!r:.40}, may be two numbers or one with a decimal comma. "
            'Set table.delimiter to "," for two, or to ";" for one.',
        )
