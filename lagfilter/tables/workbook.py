"""The sheets of an xlsx workbook, as rows of text and numbers."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, time
from functools import partial
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from lagfilter.solver.errors import refuse
from lagfilter.tables.sources import Cell, Row, RowSource

MAX_UNPACKED_BYTES = 2**29
MAX_SHEET_CELLS = 30_000_000

_FILLED_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]+)\d+["'][^<>]*(?<!/)>""")
_FILLED_ROW = re.compile(rb"""\sr=["'][A-Za-z]+(\d{1,12})\d*["'][^<>]*(?<!/)>""")


def is_workbook(data: bytes) -> bool:
    """Whether the file is a zip archive, as an xlsx workbook is."""
    return data.startswith(b"PK\x03\x04")


def sheet_sources(data: bytes, sheet: str | None) -> list[RowSource]:
    """The sheet of that name, or else every visible one."""
    try:
        _check_size(zipfile.ZipFile(io.BytesIO(data)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [found for found in book.sheets_metadata if found.typ == SheetTypeEnum.WorkSheet]
        if sheet is None:
            names = [found.name for found in sheets if found.visible == SheetVisibleEnum.Visible]
        else:
            names = [found.name for found in sheets if found.name.casefold() == sheet.casefold()]
        if not names:
            listed = ", ".join(repr(found.name) for found in sheets)
            raise refuse("/table/sheet", f"Set table.sheet to one of the workbook's sheets: {listed}.")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, CalamineError) as error:
        raise refuse("/table", f"The workbook is damaged ({error}). Save it again as xlsx or CSV.") from None
    return [RowSource(partial(_rows, book, name), sheet=name) for name in names]


def _check_size(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that would take too much memory.

    The reader holds a sheet as one dense block, so one far-away cell in a small file can exhaust memory.
    """
    if "xl/workbook.xml" not in archive.namelist():
        raise refuse("/table", "The file is a zip archive but no xlsx workbook. Save it as xlsx or CSV.")
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise refuse(
            "/table", f"The workbook unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB. Save it as CSV."
        )
    for part in archive.namelist():
        xml = archive.read(part)
        if b"sheetData" not in xml:
            continue
        letters = max(set(_FILLED_COLUMN.findall(xml)), key=lambda name: (len(name), name), default=b"A")
        width = sum((letter % 32) * 26**place for place, letter in enumerate(reversed(letters[:8])))
        height = max(map(int, _FILLED_ROW.findall(xml)), default=1)
        if width * height > MAX_SHEET_CELLS:
            raise refuse(
                "/table",
                f"A sheet reaches column {letters[:8].decode()} and row {height}, which is over "
                f"{MAX_SHEET_CELLS:,} cells. Delete the cells far from the table, or save it as CSV.",
            )


def _rows(book: CalamineWorkbook, name: str) -> Iterator[Row]:
    try:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (CalamineError, ValueError, OverflowError) as error:
        raise refuse(
            "/table", f"Sheet {name!r} is damaged ({error}). Save it again as xlsx or CSV."
        ) from None
    for row in rows:
        yield [_cell(value) for value in row]


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    return value.isoformat() if isinstance(value, date | time) else str(value)
