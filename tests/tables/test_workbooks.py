"""Workbooks: xlsx as other programs write it, and xls and ods."""

import datetime
import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from numpy.testing import assert_array_equal

from tests.tables.reading import read, refusal, workbook

NOON = datetime.datetime(2026, 3, 4, 12)
SHEET = "xl/worksheets/sheet1.xml"


def zipped(parts):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return saved.getvalue()


def edited(data, part, old, new):
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in parts[part]
    return zipped(parts | {part: parts[part].replace(old, new)})


def styled(rows, **cells):
    """`cells` gives a value and its number format by the cell's name."""
    book = openpyxl.load_workbook(io.BytesIO(workbook(Data=rows)))
    for name, (value, form) in cells.items():
        book.active[name], book.active[name].number_format = value, form
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def ods(rows):
    names = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text")
    )
    body = f'<office:body><office:spreadsheet><table:table table:name="Data">{rows}</table:table>'
    body += "</office:spreadsheet></office:body>"
    content = f"<office:document-content {names}>{body}</office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def ods_row(*cells):
    def cell(value):
        if isinstance(value, str):
            return f'office:value-type="string"><text:p>{value}</text:p>'
        if isinstance(value, datetime.datetime):
            return f'office:value-type="date" office:date-value="{value.isoformat()}">'
        return f'office:value-type="float" office:value="{value}">'

    inside = "".join(f"<table:table-cell {cell(value)}</table:table-cell>" for value in cells)
    return f"<table:table-row>{inside}</table:table-row>"


def xls(cells):
    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    for (row, column), value in cells.items():
        form = "yyyy-mm-dd hh:mm" if isinstance(value, datetime.datetime) else "General"
        sheet.write(row, column, value, xlwt.easyxf(num_format_str=form))
    book.save(saved := io.BytesIO())
    return saved.getvalue()


XLS_CELLS = {(1, 1): "t", (1, 2): "y", (2, 1): NOON, (2, 2): 1.234}
ODS_ROWS = ods_row("t", "y") + ods_row(NOON, 1.234)


@pytest.mark.parametrize("data", [xls(XLS_CELLS), ods(ODS_ROWS)], ids=["xls", "ods"])
def test_older_and_open_formats(data):
    series = read(data)
    assert (series["times"].tolist(), series["values"].tolist()) == ([NOON], [[1.234]])


def test_a_far_cell_in_xls_or_ods_is_refused_without_the_memory_for_it():
    gap = '<table:table-row table:number-rows-repeated="999990"><table:table-cell/></table:table-row>'
    for data in (xls(XLS_CELLS | {(65535, 255): 1}), ods(ODS_ROWS + gap + ods_row(*range(29)))):
        assert "far from the table" in refusal(data).detail


def test_a_far_cell_in_xlsx_costs_nothing():
    data = styled([["t", "y"], [1, 2]], AC1000000=("x", "General"))
    tracemalloc.start()
    try:
        assert read(data)["values"] == 2
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_formula_without_a_value_is_refused_only_where_it_is_used():
    data = workbook(Data=[["t", "y", "z"], [1, "=2*A2", 5], [2, 4, 6]])
    assert (
        "Row 2, column 'y': '=2*A2' is a formula with no stored value. Open the file" in refusal(data).detail
    )
    assert len(read(data, {"times": "t", "values": "z"})["values"]) == 2
    assert "no stored value" in refusal(data, {"times": "y", "values": "z"}).detail
    assert "no stored value" in refusal(data, {"values": "z", "where": {"y": 4}}).detail
    empty = "<v></v>" if b"<v></v>" in zipfile.ZipFile(io.BytesIO(data)).read(SHEET) else "<v />"
    assert read(edited(data, SHEET, empty, "<v>2</v>"))["values"].tolist() == [[2], [4]]
    assert "no stored value" in refusal(edited(data, SHEET, empty, "<v>0</v>")).detail
    blank = edited(edited(data, SHEET, empty, "<v></v>"), SHEET, '<c r="B2"', '<c r="B2" t="str"')
    assert_array_equal(read(blank)["values"], [[np.nan], [4]])


def test_times_keep_their_microseconds():
    wanted = [NOON + datetime.timedelta(microseconds=250 * k + 3) for k in range(9)]
    found = read(workbook(Data=[["t", "y"], *([time, 1] for time in wanted)]))["times"]
    # A float of days has steps of 0.6 microseconds, and is written to 16 digits.
    assert np.abs(found - np.array(wanted, "M8[us]")).max() <= np.timedelta64(1, "us")


def test_times_filled_down_by_adding_stay_whole():
    days = np.cumsum([46085.0, *[1 / 1440] * 300])
    cells = {f"A{k}": (float(f"{day:.15g}"), "m/d/yy h:mm") for k, day in enumerate(days, 2)}
    found = read(styled([["t", "y"], *[[0, 1]] * len(days)], **cells))["times"]
    assert_array_equal(found, np.datetime64("2026-03-04") + np.arange(len(days)).astype("m8[m]"))


def test_number_formats_tell_dates_from_numbers():
    rows = [["t", "y", "unused"], [0, 0]]
    data = styled(
        rows, A2=(46085.5, "[$-409]d-mmm;@"), B2=(3, '0.0" m/s";[Red]0.0\\h'), C2=(-1e12, "yyyy-mm-dd")
    )
    assert (read(data)["times"].tolist(), read(data)["values"]) == ([NOON], 3)
    assert "Row 2, column 'unused'" in refusal(data, {"times": "unused", "values": "y"}).detail
    parts = workbook(Data=[["d", "c", "y"], [NOON.date(), NOON.time(), 1]])
    assert read(parts, {"times": ["d", "c"], "values": "y"}, time_format="%d.%m.%y")["times"].tolist() == [
        NOON
    ]


def test_prefixes_rich_text_and_cells_without_addresses():
    cells = (
        '<x:row><x:c t="inlineStr"><x:is><x:t>t</x:t></x:is></x:c><x:c t="inlineStr"><x:is><x:r><x:t>Le</x:t>'
        "</x:r><x:r><x:t>vel_x000D_</x:t></x:r><x:rPh><x:t>reberu</x:t></x:rPh></x:is></x:c></x:row>"
        '<x:row><x:c t="d"><x:v>2026-03-04T12:00:00</x:v></x:c><x:c t="b"><x:v>1</x:v></x:c></x:row>'
    )
    archive = zipfile.ZipFile(io.BytesIO(workbook(Data=[])))
    parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = f'<x:worksheet xmlns:x="main"><x:sheetData>{cells}</x:sheetData></x:worksheet>'
    series = read(zipped(parts | {SHEET: sheet}), {"times": "t", "values": "Level"})
    assert (series["times"].tolist(), series["values"]) == ([NOON], 1)
    for broken in (sheet[:-20], '<!DOCTYPE a [<!ENTITY b "c">]>' + sheet, sheet.replace('t="b"', 't="s"')):
        assert "damaged" in refusal(zipped(parts | {SHEET: broken})).detail
