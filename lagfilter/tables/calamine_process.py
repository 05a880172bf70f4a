"""A program that reads an xls or ods workbook from its input, and prints the sheets as JSON.

calamine holds each sheet as one dense block from the moment it opens the file, and ends the process if it
runs out of memory. So it runs apart, with the bytes of memory that the one argument allows. It imports
nothing of lagfilter, in order to start quickly.
"""

import json
import resource
import sys
from contextlib import suppress
from datetime import date, time
from io import BytesIO
from typing import Any

import python_calamine as calamine


def _cell(value: Any) -> Any:
    """A number or a text; a date goes in a list, to tell it from text."""
    if isinstance(value, int | float):
        return float(value)
    return [value.isoformat()] if isinstance(value, date | time) else str(value)


def _sheets(data: bytes) -> list[Any]:
    """Each worksheet's name, whether it is visible, and its rows that are not empty, with their numbers."""
    book, sheets = calamine.CalamineWorkbook.from_filelike(BytesIO(data)), []
    for sheet in book.sheets_metadata:
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            filled = [(k, list(map(_cell, row))) for k, row in enumerate(rows, 1) if row.count("") < len(row)]
            sheets.append((sheet.name, sheet.visible == calamine.SheetVisibleEnum.Visible, filled))
    return sheets


if __name__ == "__main__":
    with suppress(ValueError, OSError):  # macOS has no such limit
        resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        print(json.dumps({"sheets": _sheets(sys.stdin.buffer.read())}))
    except MemoryError:
        sys.exit(1)
    except BaseException as error:  # a panic in calamine is no Exception
        print(json.dumps({"error": str(error), "locked": isinstance(error, calamine.PasswordError)}))
