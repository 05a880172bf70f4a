"""The ways to split a text file into rows: each encoding with each delimiter.

`table.find_header` chooses the one in which it finds the wanted column names.
"""

import codecs
import csv
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from lagfilter.solver.errors import refuse

Cell = str | float
Row = Sequence[Cell]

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
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}


@dataclass(frozen=True)
class RowSource:
    """One sheet of a workbook, or text under one encoding and delimiter."""

    rows: Callable[[], Iterator[Row]]
    sheet: str | None = None
    delimiter: str | None = None


def text_sources(data: bytes, encoding: str | None) -> Iterator[list[RowSource]]:
    """For each plausible encoding, likeliest first, a list with one source for each delimiter."""
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise refuse("/table", f"The file is {what}. Save it as CSV, TSV or xlsx.")
    for name in _encodings(data, encoding):
        yield [
            RowSource(partial(_rows, data, name, delimiter), delimiter=delimiter) for delimiter in DELIMITERS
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


def _rows(data: bytes, encoding: str, delimiter: str) -> Iterator[Row]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace", newline="")
    # Strict, or a quote that is never closed would swallow the rest of the file as one cell.
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        line = reader.line_num + 1
        try:
            yield next(reader)
        except StopIteration:
            return
        except (csv.Error, UnicodeError) as error:
            raise refuse(
                "/table",
                f"Line {line} cannot be split into cells ({error}). Close each quote just before a "
                'delimiter, and write a quote inside a cell as "".',
            ) from None
