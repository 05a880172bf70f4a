"""The ways to split a text file into rows: each encoding with each delimiter. `layout` chooses among them."""

import codecs
import csv
import io
from collections.abc import Iterator, Sequence
from functools import partial

from lagfilter.solver.errors import refuse
from lagfilter.tables.aligned import aligned_rows
from lagfilter.tables.cells import NumberedRow, RowSource

DELIMITERS = "\t;|,"
# Digits and delimiters are the same in all of these, so a wrong choice can only garble a name.
LEGACY_ENCODINGS = (
    *("cp1252", "utf-8", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp950"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "mac_roman", "cp850"),
)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def text_sources(data: bytes, encoding: str | None, delimiter: str | None) -> Iterator[list[RowSource]]:
    """For each plausible encoding, likeliest first, a list with one source for each delimiter.

    Spaces give two sources: one splits at every run of them, and one only at two or more.
    """
    delimiters = [*DELIMITERS, " ", "  "]
    for name in _encodings(data, encoding):
        yield [
            RowSource(partial(_rows, data, name, each), delimiter=each)
            for each in delimiters
            if delimiter in (None, each[0])
        ]


def _encodings(data: bytes, stated: str | None) -> Sequence[str]:
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [name]
    if stated:
        return [stated]
    start = data[:400]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return [name]
    try:
        data.decode()
    except UnicodeDecodeError:
        return LEGACY_ENCODINGS
    return ["utf-8"]


def _rows(data: bytes, encoding: str, delimiter: str) -> Iterator[NumberedRow]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace", newline="")
    number = 0
    try:
        if delimiter[0] == " ":
            yield from aligned_rows(text, wide=len(delimiter) > 1)
            return
        # Strict, or a quote that is never closed would swallow the rest of the file as one cell.
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
        for number, row in enumerate(reader, 1):
            if row:
                yield number, row
    except (csv.Error, UnicodeError) as error:
        raise refuse(
            "/table",
            f"Row {number + 1} cannot be split into cells ({error}). Close each quote just before a "
            'delimiter, and write a quote inside a cell as "".',
        ) from None
