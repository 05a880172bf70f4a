"""Layouts that loggers and historians write: no header, spaces, rows of codes, tags, several files."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lagfilter.solver.errors import InvalidProblem
from lagfilter.solver.limits import Limits
from lagfilter.tables import files, is_large, preview
from tests.tables.reading import read, refusal, resolved, workbook

BY_POSITION = {"times": 1, "values": [3]}
ROWS = [(1, 0.4, 71.2), (2, 0.4, 71.3), (3, 0.5, 9.1)]


def lines(delimiter, mark="."):
    return "".join(delimiter.join(str(cell).replace(".", mark) for cell in row) + "\n" for row in ROWS)


LAID_OUT = {
    **{f"no header, {each!r}": lines(each) for each in (",", ";", "\t", "|", " ", "    ", ", ")},
    **{f"no header, {each!r}, commas": lines(each, ",") for each in (";", "\t", " ")},
    "header": "t,a,y\n" + lines(","),
    "title and no header": "Run 7 of 2026\n\n" + lines(";"),
    "notes, header and units": "Rate,10\nt,a,y\ns,m,°C\n" + lines(","),
    "one name twice": "t,y,y\n" + lines(","),
    "comments and spaces": "# made by rig 2\n# t a y\n" + lines("  "),
    "names that spaces would split": "time inlet flow water level\n" + lines(" "),
    "text between": "1,Pump 1 on,71.2\n2,Pump 1 on,71.3\n3,Pump 1 on,9.1\n",
    "tabs, and spaces in text": "1\tPump 1\t71.2\n2\tPump 1\t71.3\n3\tPump 1\t9.1\n",
    "gzip": gzip.compress(lines(",").encode()),
    "xlsx": workbook(Notes=[["Rig 2"]], Data=ROWS),
    "xlsx with a header": workbook(Data=[["Rig 2"], ["t", "a", "y"], *ROWS]),
}


@pytest.mark.parametrize("name", LAID_OUT)
def test_columns_by_position_lose_no_row(name):
    series = read(LAID_OUT[name], BY_POSITION)
    assert (series["times"].tolist(), series["values"].ravel().tolist()) == ([1, 2, 3], [71.2, 71.3, 9.1])
    if "units" not in name:  # without times, a row of bare units could be a row of bad readings
        assert_array_equal(read(LAID_OUT[name], {"values": 3})["values"], series["values"])


def test_a_first_row_is_not_mistaken_for_names():
    assert "Row 1, column 3: 'ERR'" in refusal("1,2,ERR\n2,3,4\n", BY_POSITION).detail
    assert_array_equal(read("NA\n1\n2\n", {"values": 1})["values"], [[np.nan], [1], [2]])
    assert read("x1,2,3\n2,3,4\n", BY_POSITION, warns="Row 1 was taken as the column names")["values"] == 4
    assert read("1,5,3\n2,3,4\n", {"times": "1", "values": "3"}, warns="table.header_row to 0")["values"] == 4
    assert len(read("0,1,2\n2,3,4\n", BY_POSITION, warns="only number the columns")["values"]) == 2
    assert len(read("0,1,2\n2,3,4\n", BY_POSITION, header_row=0)["values"]) == 2
    assert read("0,1,2\n2,3,4\n", BY_POSITION, header_row=1)["values"] == 4


def test_short_numbers_between_spaces_are_not_taken_for_dates():
    assert read("40 62.05\n41 62.15\n", {"values": 2})["values"].tolist() == [[62.05], [62.15]]
    assert read("1 2 3,5\n2 3 4,5\n", BY_POSITION)["values"].tolist() == [[3.5], [4.5]]


def test_one_column_with_decimal_commas_is_not_taken_for_two():
    assert refusal("20,5\n21,25\n", {"values": 1}).pointer == "/table/delimiter"
    assert read("20,5\n21,25\n", {"values": 1}, delimiter=";")["values"].tolist() == [[20.5], [21.25]]


@pytest.mark.parametrize(
    ("data", "columns", "words"),
    [
        (lines(";"), {"times": "1", "values": "3"}, "It has no header, and 3 columns"),
        (lines(" "), {"values": "y"}, "with no quotes"),
        ("t,y,y\n1,2,3\n", {"values": "y"}, "write 2, with no quotes"),
        ("t,y\n1,2\n", {"values": 3}, "has 2 columns"),
        ("t,y\n1,2\n", {"values": 0}, "counted from 1"),
        ("t,y\n1,2\n", {"values": True}, "counted from 1"),
        ("t y\n1 2\n", {"values": "level"}, "Row 1 has 't', 'y'"),
        ("t a y\n1 2 3\n2 3 4\n3 5\n", {"values": "a"}, "Row 4 has 2 cells between its spaces"),
        (b"MATLAB 5.0 MAT-file, Platform: GLNXA64\0\1IM", {"values": 1}, "MATLAB"),
        (np.random.default_rng(0).bytes(3000), {"values": "y"}, "binary"),
        ("<html><table><tr><td>y", {"values": "y"}, "HTML"),
        ('[{"t": 1, "y": 2}]', {"values": "y"}, "JSON"),
        (gzip.compress(b"y\n1\n" * 99)[:-12], {"values": "y"}, "gzip file is damaged"),
        (workbook(A=ROWS, B=ROWS), BY_POSITION, "table.sheet"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause_and_never_blames_the_encoding(data, columns, words):
    detail = refusal(data, columns).detail
    assert words in detail
    assert "encoding" not in detail


@pytest.mark.parametrize(
    "text",
    [
        "  t   level   flow\n  0    1.20    3.1\n  1    1.25    3.0\n",
        "# t level flow\n0 1.20 3.1\n1 1.25 3.0\n",
        "% t level flow\n% s m l/s\n0 1,20 3,1\n1 1,25 3,0\n",
        '"t" "a b" "level"\n0 "x y" 1.2\n1 "x y" 1.25\n',
        "t   inlet flow   level\n--  ----------   -----\n0          3.1    1.20\n1          3.0    1.25\n",
        "t   flow   level   note\n0           1.20   valve open\n1    3.0    1.25\n",
    ],
)
def test_columns_parted_by_spaces(text):
    series = read(text, {"times": "t", "values": "level"})
    assert (series["times"].tolist(), series["values"].tolist()) == ([0, 1], [[1.2], [1.25]])


def test_a_space_inside_a_name_and_a_stamp_does_not_shift_the_columns():
    text = "Time              Water level  Flow\n2026-03-04 10:30         1.20   3.1\n"
    series = read(text, {"times": "Time", "values": "Flow"})
    assert (series["times"], series["values"]) == (np.datetime64("2026-03-04T10:30"), 3.1)


@pytest.mark.parametrize(
    "above",
    [
        '"TOA5","Site","CR6","7","os","p","1","Hour"\nt,n,y\nTS,RN,degC\n,,Avg\n',
        "# retrieved today\n#\nt,n,y\n20d,6s,14n\n",
        "t,n,y\n,,2m\n\nyyyy-mm-dd,,1/s\n",
    ],
)
def test_rows_of_units_and_codes_are_passed_over(above):
    text = f"{above}2025-04-01 01:00,0,7.1\n2025-04-01 02:00,1,7.0\n"
    for columns in ({"times": "t", "values": "y"}, BY_POSITION):
        assert read(text, columns)["values"].tolist() == [[7.1], [7.0]]
    shown = preview(text.encode(), {})
    assert [(each["name"], each["kind"]) for each in shown["columns"]][::2] == [
        ("t", "date"),
        ("y", "number"),
    ]
    assert shown["rows"][0][2] == "7.1"


@pytest.mark.parametrize(
    "text",
    [
        "t,y\n46000.5,1\n2026-03-04,2\n2026-03-05,3\n",
        "t,y\n2026-03-04,1\n2,2\n3,3\n",
        "t,y\n1x,1\n2,2\n3,3\n",
        "t,y\n1x,1 kg\n2,2\n3,3\n",
        "t,y\nstart,1\n2,2\n3,3\n",
        "t;y\n1;1,5\n2;2.5\n3;3.5\n",
        "t,y\n04/13/2026,1\n14/04/2026,2\n15/04/2026,3\n",
    ],
)
def test_a_bad_first_cell_is_itself_blamed(text):
    assert refusal(text).detail.startswith("Row 2, ")


def long_table(rows):
    return "Tag,t,y,Quality\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


TAGS = {"inlet": 20, "outlet": 60}
LONG = {
    "in turns": [(tag, t, level + t, "Good") for t in range(4) for tag, level in TAGS.items()],
    "one after the other": [(tag, t, level + t, "Good") for tag, level in TAGS.items() for t in range(2000)],
    "at their own times": [
        (tag, t + level / 99, level + t, "Good") for t in range(4) for tag, level in TAGS.items()
    ],
    "newest first": [(tag, t, level + t, "Good") for t in (3, 2, 1, 0) for tag, level in TAGS.items()],
}


@pytest.mark.parametrize("name", LONG)
def test_a_long_table_is_noticed_and_where_takes_one_series(name):
    text = long_table(LONG[name])
    read(text, warns="column 'Tag' tells apart rows that look like several series ('inlet', 'outlet')")
    series = read(text, {"times": "t", "values": "y", "where": {"tag": "outlet"}})
    assert series["values"].ravel().tolist() == [y for tag, _, y, _ in LONG[name] if tag == "outlet"]
    assert preview(text.encode(), {})["columns"][0]["texts"] == ["inlet", "outlet"]


def test_a_quality_flag_or_a_phase_is_no_tag():
    random = np.random.default_rng(0)
    rows = [
        ("heat" if t < 30 else "cool", t, random.normal(), random.choice(["Good", "Poor"])) for t in range(60)
    ]
    assert len(read(long_table([rows[0], *rows]))["times"]) == 61


def test_rows_that_where_leaves_out_are_not_read():
    text = long_table(
        [("a", 1, 2, 7), ("b", "never", "open", 7), ("b", 3), ("b", 1, 2, 3, 4), ("a", 2, 5, "7.0")]
    )
    for where in ({"Tag": "a"}, {"1": ["a", "c"], "Quality": 7}):
        series = read(text, {"times": "t", "values": "y", "where": where}, "inputs", Limits(max_values=2))
        assert series["values"].tolist() == [[2], [5]]
    fault = refusal(text, {"values": "y", "where": {"Tag": "A1"}})
    assert fault.pointer == "/observations/probe/columns/where/Tag"
    assert "Known here: a, b" in fault.detail


@pytest.mark.parametrize(("wanted", "times"), [(True, [1, 2]), (False, [3, 4]), (1, [2]), (10.0, [5])])
def test_where_takes_a_truth_or_a_number_however_it_was_saved(wanted, times):
    text = "on,t,y\nTRUE,1,0\n1,2,0\nFalse,3,0\n0,4,0\n10,5,0\n"
    assert read(text, {"times": "t", "values": "y", "where": {"on": wanted}})["times"].tolist() == times


def two_files(**table):
    job = {
        "table": table,
        "inputs": {"rain": {"columns": {"table": "rain.csv", "times": "Day", "values": "mm"}}},
        "observations": {"level": {"columns": {"table": "logs/level.csv", "times": 1, "values": 2}}},
    }
    return job, ("level.csv", "03/04/2026,1.5\n"), ("rain.csv", "Day;mm\n03/04/2026;2,5\n")


def test_each_file_has_its_own_options_over_the_shared_ones():
    document, warnings = resolved(*two_files(date_order="dmy", **{"rain.csv": {"date_order": "mdy"}}))
    assert document["inputs"]["rain"]["times"] == np.datetime64("2026-03-04")
    assert document["observations"]["level"]["times"] == np.datetime64("2026-04-03")
    assert (document["inputs"]["rain"]["values"], warnings) == (2.5, [])
    (warning,) = resolved(*two_files(date_order="dmy", **{"rain.csv": {"zone": "+09:00"}})).warnings
    assert warning.startswith("level.csv: Its times give no zone")


def test_faults_of_several_files_say_which():
    job, level, rain = two_files(**{"level.csv": {"date_order": "dmy"}})
    for arguments, pointer, words in [
        ((job, level, rain), "/table/rain.csv/date_order", "rain.csv: Row 2"),
        ((job, level), "/inputs/rain/columns/table", "No file is called 'rain.csv'"),
        ((job, level, rain, rain), "", "a different name each"),
        ((job, level, rain, ("wind.csv", "")), "/observations", "wind.csv: A table was sent, but no series"),
        ((job | {"table": {"rian.csv": {}}}, level, rain), "/table/rian.csv", "Did you mean 'rain.csv'"),
        (({"inputs": {"u": {"columns": {"values": 1}}}}, level, rain), "/inputs/u/columns/table", "2 tables"),
    ]:
        with pytest.raises(InvalidProblem, match=words) as caught:
            resolved(*arguments)
        assert caught.value.errors[0].pointer == pointer
    with pytest.raises(InvalidProblem, match="limit of 1 values"):
        resolved(*two_files(date_order="dmy"), limits=Limits(max_values=1))


def test_gzip_is_judged_by_what_it_unpacks_to(monkeypatch):
    packed = gzip.compress(b"t,y\n" + b"1,2\n" * 2**19)
    assert (is_large(packed), is_large(gzip.compress(b"t,y\n1,2\n"))) == (True, False)
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 2**20)
    assert "unpacks to over 1 MiB" in refusal(packed).detail


def test_a_tag_or_a_run_that_looks_like_a_comment_keeps_its_rows():
    table, columns = "unit,t,y\nb,1,5\n# a note\n# 1,1,7\n", {"times": "t", "values": ["y"]}
    assert read(table, columns | {"where": {"unit": "# 1"}})["values"].tolist() == [[7]]
    job = {"observations": {"probe": {"columns": columns}}, "table": {"run_column": "unit"}}
    assert list(resolved(job, table).document["runs"]) == ["b", "# 1"]
