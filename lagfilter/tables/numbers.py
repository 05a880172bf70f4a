"""Cells to numbers. Most of the work is deciding whether the decimal mark is a point or a comma."""

import re
import unicodedata
from collections import Counter
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from lagfilter.tables.cells import Column, text_of
from lagfilter.tables.header import Header
from lagfilter.tables.options import TableOptions

MISSING = ("", "na", "n/a", "#n/a", "#nv", "nan", "-nan", "null", "none", "<na>", "-", "--", "–", "—")
TO_TEMPLATE = str.maketrans("123456789", "000000000")
"""Turns a cell into its template, in which every digit is 0: 12.5 becomes 00.0.

A million cells have only a handful of templates, so each template is checked once instead of each cell.
"""
TRUTHS = {"true": "1", "false": "0"}

_OTHER = {".": ",", ",": "."}
_VOTERS = 500
_EITHER_WAY = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


def _grammar(mark: str) -> re.Pattern[str]:
    whole = rf"(0+|0{{1,3}}(?P<group>[{_OTHER[mark]} '’])000((?P=group)000)*)"
    return re.compile(rf"[-+]?({whole}([{mark}]0*)?|[{mark}]0+)(e[-+]?0+)?")


_GRAMMARS = {mark: _grammar(mark) for mark in _OTHER}


def normal(text: str) -> str:
    """The text in lower case, without typographic forms."""
    return unicodedata.normalize("NFKC", text).replace("−", "-").lower()


def tidy(column: Column, options: TableOptions) -> list[str]:
    """The cells as lower-case text without padding or typographic forms; "" for a missing value."""
    joined = "\n".join(map(str, column.cells))
    if joined.count("\n") >= len(column.cells):
        joined = "\n".join(str(cell).replace("\n", " ") for cell in column.cells)
    missing = {*MISSING, *(normal(text_of(value)) for value in options.missing)}
    return ["" if text in missing else text for text in map(str.strip, normal(joined).split("\n"))]


def read_numbers(
    column: Column, texts: list[str], header: Header, options: TableOptions
) -> NDArray[np.float64]:
    """The column as floats [R], with NaN for missing values. `texts` is the result of `tidy`."""
    stored = []
    if header.source.sheet is not None:  # a workbook stores numbers as such; only text is parsed
        stored = [k for k, cell in enumerate(column.cells) if not isinstance(cell, str) and texts[k]]
        texts = [
            text if isinstance(cell, str) else "" for cell, text in zip(column.cells, texts, strict=True)
        ]
    if not TRUTHS.keys().isdisjoint(texts):
        texts = [TRUTHS.get(text, text) for text in texts]
    values = np.array(
        [float(text) if text else np.nan for text in with_points(column, texts, header, options)]
    )
    values[stored] = [column.cells[k] for k in stored]
    values[np.isin(values, [value for value in options.missing if not isinstance(value, str)])] = np.nan
    if np.isinf(values).any():
        raise column.refuse(int(np.isinf(values).argmax()), "is too large for a number. Correct or empty it.")
    return values


def with_points(column: Column, texts: list[str], header: Header, options: TableOptions) -> list[str]:
    """The numbers as Python writes them. Refuses a text that is neither a number nor empty."""
    joined = "\n".join(texts)
    mark = _decimal_mark(column, joined, header, options)
    marks = str.maketrans({mark: ".", _OTHER[mark]: None, " ": None, "'": None, "’": None})
    return joined.translate(marks).split("\n")


def is_number(text: str) -> bool:
    """Whether a tidied cell is a number, with either decimal mark."""
    return any(grammar.fullmatch(text.translate(TO_TEMPLATE)) for grammar in _GRAMMARS.values())


def _decimal_mark(column: Column, joined: str, header: Header, options: TableOptions) -> str:
    """The decimal mark with which every cell is a number. Refused if the file leaves it in doubt."""
    templates = joined.translate(TO_TEMPLATE).split("\n")
    distinct = [template for template in dict.fromkeys(templates) if template]
    for template in distinct:
        if not is_number(template):
            raise column.refuse(
                templates.index(template),
                "is not a number. Correct it; or list it in table.missing if it means no value; or set "
                "table.first_row or table.last_row if the row is not data.",
            )
    mark = options.decimal or _proven_mark(joined)
    if mark is None:
        doubtful = re.search("[.,]", joined)
        if doubtful is None:
            return "."
        # Every cell is ambiguous, like 1.234. Use the mark that other columns show. Failing that, a
        # comma-separated file uses points; in any other, assume a thousands mark, which is refused below.
        rest = _proven_mark(
            "\n".join(cell.strip() for _, row in header.below for cell in row if type(cell) is str)
        )
        mark = rest or ("." if header.source.delimiter == "," else _OTHER[doubtful[0]])
    for template in distinct:
        if not _GRAMMARS[mark].fullmatch(template):
            raise column.refuse(
                templates.index(template),
                f"is not a number with {mark!r} as its decimal mark, which "
                + ("table.decimal asks for." if options.decimal else "other rows use. Write them all alike."),
            )
    other = _OTHER[mark]
    if other in joined and (zero := re.search(rf"^[-+]?0\d*[{other}]", joined, re.M)):
        detail = f"has {other!r} as its decimal mark, where {mark!r} is expected. Write all rows alike."
        raise column.refuse(joined.count("\n", 0, zero.start()), detail)
    # A wrong guess would be off by a factor of 1000. So accept thousands marks only if some cell proves
    # them, as 1,234.5 and 1,234,567 do.
    shown = any(
        other in template and (mark in template or template.count(other) > 1) for template in distinct
    )
    if other in joined and not shown and not options.decimal:
        k = joined.count("\n", 0, joined.index(other))
        text = joined.split("\n")[k]
        raise column.refuse(
            k,
            f"may be {text.replace(other, '.')} or {text.replace(other, '')}. "
            'Set table.decimal to the file\'s decimal mark, "." or ",".',
            "/table/decimal",
        )
    return mark


def _proven_mark(joined: str) -> str | None:
    """The decimal mark that most of the first unambiguous lines show, as 1,5 does but not 1,234; or None."""
    votes = Counter[str]()
    for line in islice(re.finditer(rf"^(?!{_EITHER_WAY}$)[-+\d '’]*[.,].*", joined, re.M), _VOTERS):
        template = line[0].lower().translate(TO_TEMPLATE)
        marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(template)]
        if marks:
            votes[marks[0] if len(marks) == 1 else "." if "." in template else ","] += 1
    return max(votes, key=votes.__getitem__, default=None)
