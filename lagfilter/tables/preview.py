"""A first look at a table, for choosing among its columns."""

from typing import Any

from lagfilter.tables.cells import filled_width, text_at
from lagfilter.tables.dates import is_date
from lagfilter.tables.layout import Wanted, find_header
from lagfilter.tables.numbers import MISSING, is_number, normal
from lagfilter.tables.options import TableOptions, validated
from lagfilter.tables.rows import distinct_texts, first_data_row
from lagfilter.tables.unnamed import is_data

_MOST_COLUMNS = 200


def preview(data: bytes, table: Any) -> dict[str, Any]:
    """The layout that was found, the columns, and their first rows.

    Each column has the `name` by which a job should choose it, its `heading`, its `kind` (number, date, clock
    or text), and if it is text, the `texts` that `where` could ask for.
    """
    options = validated(TableOptions, table, "/table")
    header = find_header(data, options, Wanted())
    rows = [cells for _, row in header.below if filled_width(cells := header.cells_of(row) or row)]
    shown = [k for k, name in enumerate(header.names) if name or any(text_at(row, k) for row in rows)]
    kinds = {k: _kind([text_at(row, k) for row in rows]) for k in shown[:_MOST_COLUMNS]}
    numeric = [k for k, kind in kinds.items() if kind != "text"]
    first = first_data_row(header, options, numeric[:1], numeric)
    texts = distinct_texts(header, first, options.last_row, [k for k in kinds if k not in numeric])
    rows = [
        header.cells_of(row) or row for number, row in header.below if number >= first and filled_width(row)
    ]
    return {
        "sheet": header.source.sheet,
        "header_row": header.row if any(header.names) else 0,
        "columns": [
            {"name": header.label(k), "position": k + 1, "heading": header.names[k], "kind": kind}
            | ({"texts": texts[k]} if k in texts else {})
            for k, kind in kinds.items()
        ],
        "rows": [[text_at(row, k)[:60] for k in kinds] for row in rows[:5]],
    }


def _kind(cells: list[str]) -> str:
    """By the last cell that has a value, since the first may hold units."""
    text = next((text for text in map(normal, reversed(cells)) if text not in MISSING), "0")
    return "number" if is_number(text) else "date" if is_date(text) else "clock" if is_data(text) else "text"
