"""The sheets of an xlsx, xls or ods workbook, as sources of rows."""

import io
import json
import subprocess
import sys
import zipfile
from functools import partial
from pathlib import Path

from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.tables.cells import NumberedRow, RowSource, StoredDate
from lagfilter.tables.files import MAX_UNPACKED_BYTES, OLE, ZIP, too_large_unpacked
from lagfilter.tables.xlsx import xlsx_sheets
from lagfilter.tables.xml_parts import DAMAGE, damaged

_LEAST_MEMORY, _MEMORY_PER_BYTE = 2**27, 30
"""What calamine may take: the first, and the second for each unpacked byte of the file."""


def is_workbook(data: bytes) -> bool:
    """Whether the file is in one of the containers that workbooks use."""
    return data.startswith((ZIP, OLE))


def sheet_sources(data: bytes, sheet: str | None) -> list[RowSource]:
    """The sheet of that name, or else every visible one."""
    sheets = _by_calamine(data, len(data)) if data.startswith(OLE) else _zipped_sheets(data)
    if sheet is None:
        sources = [source for source, visible in sheets if visible]
    else:
        sources = [source for source, _ in sheets if str(source.sheet).casefold() == sheet.casefold()]
    if not sources:
        listed = ", ".join(repr(source.sheet) for source, _ in sheets)
        raise refuse("/table/sheet", f"Set table.sheet to one of the workbook's sheets: {listed}.")
    return sources


def _zipped_sheets(data: bytes) -> list[tuple[RowSource, bool]]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except DAMAGE as error:
        raise damaged(error) from None
    names, size = archive.namelist(), sum(part.file_size for part in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise too_large_unpacked()
    if "xl/workbook.xml" in names:
        try:
            return xlsx_sheets(archive)
        except InvalidProblem:
            raise
        except DAMAGE as error:
            raise damaged(error) from None
    if "xl/workbook.bin" in names:
        raise refuse("/table", "The file is an xlsb workbook. Save it as xlsx or CSV.")
    if "content.xml" not in names:
        raise refuse("/table", "The file is a zip archive but no workbook. Unpack it, and send the table.")
    return _by_calamine(data, size)


def _by_calamine(data: bytes, size: int) -> list[tuple[RowSource, bool]]:
    """The sheets of an xls or ods file that unpacks to `size` bytes."""
    program, memory = Path(__file__).with_name("calamine_process.py"), _LEAST_MEMORY + _MEMORY_PER_BYTE * size
    done = subprocess.run([sys.executable, "-P", program, str(memory)], input=data, capture_output=True)
    if done.returncode:
        raise refuse(
            "/table",
            "A sheet spans far more cells than it fills. Delete the cells far from the table, or save it as "
            "xlsx or CSV.",
        )
    answer = json.loads(done.stdout)
    if answer.get("locked"):
        raise refuse("/table", "The workbook has a password. Save it without one.")
    if "error" in answer:
        raise damaged(answer["error"])
    sheets = []
    for name, visible, written in answer["sheets"]:
        rows: list[NumberedRow] = [
            (number, [StoredDate(cell[0]) if isinstance(cell, list) else cell for cell in row])
            for number, row in written
        ]
        sheets.append((RowSource(partial(iter, rows), sheet=name), visible))
    return sheets
