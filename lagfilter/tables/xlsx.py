"""The sheets of an xlsx workbook, read a piece at a time.

calamine and openpyxl both round times to the millisecond, and show a formula without a value as an empty
cell. calamine also holds a sheet as one dense block, which a single stray cell can make gigabytes large.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache, partial

from lagfilter.solver.errors import refuse
from lagfilter.tables.cells import Cell, NumberedRow, RowSource, StoredDate, Uncomputed
from lagfilter.tables.xml_parts import elements, feed, local_name

MAX_SHEET_CELLS = 30_000_000
"""Counting each row up to its last filled cell."""
_DATE_FORMATS = {*range(14, 23), *range(27, 37), 45, 46, 47, *range(50, 59)}
"""The built-in number formats that show a date or a time. From 27 to 58 most are East Asian."""
_ELAPSED_FORMAT = 46
_NOT_A_CODE = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general', re.IGNORECASE)
_DAY = timedelta(days=1)


def xlsx_sheets(archive: zipfile.ZipFile) -> list[tuple[RowSource, bool]]:
    """Each worksheet, and whether it is visible."""
    links = {
        each["Id"]: each for _, each in elements(archive, "xl/_rels/workbook.xml.rels", {"Relationship"})
    }
    book, sheets = _Book(archive), []
    for tag, fields in elements(archive, "xl/workbook.xml", {"sheet", "workbookPr", "calcPr"}):
        if tag == "workbookPr":
            book.from_1904 |= fields.get("date1904") in ("1", "true")
        elif tag == "calcPr":
            book.never_computed = fields.get("fullCalcOnLoad") in ("1", "true")
        elif (link := links[fields["id"]])["Type"].endswith("/worksheet"):
            part = posixpath.normpath(posixpath.join("/xl", link["Target"])).removeprefix("/")
            source = RowSource(partial(_rows, book, part), sheet=fields["name"])
            sheets.append((source, fields.get("state", "visible") == "visible"))
    return sheets


class _Book:
    """What the sheets share: their texts, and which styles show a number as a date."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive, self.from_1904, self.never_computed = archive, False, False
        shared = _Sheet(self)
        for _ in feed(archive, "xl/sharedStrings.xml", shared.start, shared.end, shared.pieces.append):
            pass
        self.texts = shared.texts
        self.date_styles: dict[str, bool] = {}
        """By the style's number: whether it shows elapsed time, as [h]:mm does."""
        codes, style = {}, None
        for tag, fields in elements(archive, "xl/styles.xml", {"numFmt", "cellXfs", "xf"}):
            if tag == "cellXfs":
                style = 0
            elif tag == "numFmt" and style is None:
                codes[int(fields["numFmtId"])] = _NOT_A_CODE.sub("", fields["formatCode"]).split(";")[0]
            elif tag == "xf" and style is not None:
                number = int(fields.get("numFmtId", 0))
                if re.search("(?i)[ymdhs]", codes[number]) if number in codes else number in _DATE_FORMATS:
                    self.date_styles[str(style)] = "[" in codes.get(number, "") or number == _ELAPSED_FORMAT
                style += 1

    def date(self, days: float, elapsed: bool) -> str:
        """A count of days as a date, or as a time of day if it is below one."""
        try:
            since = days * _DAY
            if elapsed:
                return str(timedelta(milliseconds=round(days * 864e5)))
            if 0 <= days < 1:
                return StoredDate((datetime.min + since).time().isoformat())
            # Excel counts a 29 February 1900 that never was, as its day 60.
            start = datetime(1904, 1, 1) if self.from_1904 else datetime(1899, 12, 31 if days < 60 else 30)
            return StoredDate((start + since).isoformat().removesuffix("T00:00:00"))
        except (OverflowError, ValueError):
            return f"day {days:g} of the calendar"  # which is refused only if the job uses its column


class _Sheet:
    """Turns a sheet's XML into rows, or the shared strings' into `texts`, as the parser reports its tags."""

    def __init__(self, book: _Book) -> None:
        self.book, self.number, self.cells = book, 0, 0
        self.finished: list[NumberedRow] = []
        self.texts: list[str] = []
        self.pieces: list[str] = []  # of the text since the last tag opened
        self._row: list[Cell] = []
        self._fields: dict[str, str] = {}
        self._position, self._phonetic = -1, False
        self._value: str | None = None
        self._formula: str | None = None

    def start(self, tag: str, fields: dict[str, str]) -> None:
        self.pieces.clear()
        tag = local_name(tag)
        if tag in ("c", "si"):
            self._fields, self._value, self._formula = fields, None, None
        elif tag == "row":
            self.number, self._row, self._position = int(fields.get("r", self.number + 1)), [], -1
        elif tag == "rPh":
            self._phonetic = True

    def end(self, tag: str) -> None:
        tag = local_name(tag)
        if tag == "v":
            self._value = "".join(self.pieces)
        elif tag == "c":
            self._end_cell()
        elif tag == "row" and self._row:
            self.finished.append((self.number, self._row))
            self.cells += len(self._row)
        elif tag == "t" and not self._phonetic:
            self._value = (self._value or "") + _unescaped("".join(self.pieces))
        elif tag == "f":
            self._formula = "=" + "".join(self.pieces)
        elif tag == "si":
            self.texts.append(self._value or "")
        elif tag == "rPh":
            self._phonetic = False

    def _end_cell(self) -> None:
        fields, row, value = self._fields, self._row, self._value
        kind, place = fields.get("t", "n"), fields.get("r")
        self._position = _position(place.rstrip("0123456789")) if place else self._position + 1
        cell: Cell
        if not value:
            if self._formula is None or (value is not None and kind == "str"):
                return
            cell = Uncomputed(self._formula)
        elif value == "0" and self._formula is not None and self.book.never_computed:
            cell = Uncomputed(self._formula)  # XlsxWriter stores a 0 for every formula
        elif kind in ("n", "b"):
            cell = float(value)
            if (elapsed := self.book.date_styles.get(fields.get("s", "0"))) is not None:
                cell = self.book.date(cell, elapsed)
        elif kind == "e":
            return  # an error such as #N/A counts as no value
        else:
            cell = self.book.texts[int(value)] if kind == "s" else StoredDate(value) if kind == "d" else value
        if self._position >= len(row):
            row += [""] * (self._position + 1 - len(row))
        row[self._position] = cell


def _rows(book: _Book, part: str) -> Iterator[NumberedRow]:
    sheet = _Sheet(book)
    for _ in feed(book.archive, part, sheet.start, sheet.end, sheet.pieces.append):
        yield from sheet.finished
        sheet.finished.clear()
        if sheet.cells > MAX_SHEET_CELLS:
            raise refuse(
                "/table",
                f"By row {sheet.number} a sheet spans over {MAX_SHEET_CELLS:,} cells. Delete the cells far "
                "from the table, or save it as CSV.",
            )


@cache
def _position(letters: str) -> int:
    """The position, from 0, of the column with these letters."""
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"there is no column {letters:.20}")
    return sum((ord(letter) % 32) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _unescaped(text: str) -> str:
    """Excel writes a control character, such as a line's end, as _x000D_."""
    return re.sub("_x(00[0-9A-Fa-f]{2})_", lambda code: chr(int(code[1], 16)), text) if "_x" in text else text
