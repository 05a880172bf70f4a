"""However a file was saved, it gives the clean file's numbers, or a refusal that names the cause."""

import copy
import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from lagfilter.solver.errors import InvalidProblem
from lagfilter.solver.limits import Limits
from lagfilter.tables import preview
from tests.tables.reading import read, refusal, resolved, workbook

CLEAN = "Time,Temp °C,Note\n0,20.5,ok\n1.5,-3.25,ok\n3,,off\n4,1200,ok\n"
NAMES = {"times": "Time", "values": ["Temp °C"]}
HEADER, BODY = CLEAN.split("\n", 1)
ROWS = [["Time", "Temp °C", "Note"], [0, 20.5, "ok"], [1.5, -3.25], [3, None, "off"], [4, 1200]]
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "mac_roman", "cp850", "cp932", "gbk")},
    "stray byte": CLEAN.encode().replace(b"off", b"caf\xe9"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted": "\n".join('"' + line.replace(",", '", "') + '"' for line in CLEAN.splitlines()),
    "code fence": f"```csv\n{CLEAN}```\n",
    "quoted line break": CLEAN.replace("off", '"off,\n""again"""'),
    "title": "Tank 3, second run\n\n" + CLEAN,
    "logger's notes": "Exported,2026-03-04,\nTime,10:30,\nRate,10,\n,,\n" + CLEAN,
    "group names": "Clock,Tank,\n" + CLEAN,
    "units": f"{HEADER}\ns,°C,\n{BODY}",
    "blank rows": CLEAN.replace("\n3", "\n\n  \n,,\n3") + "\n,,\n",
    "comments": "# " + CLEAN.replace("\n3", "\n# pump restarted\n3"),
    "repeated header": CLEAN.replace("\n3", f"\n{HEADER}\n3"),
    "header case and spaces": " TIME , temp  °c ,note\n" + BODY,
    "trailing delimiters": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "NA": CLEAN.replace(",,", ", NA ,"),
    "#N/A": CLEAN.replace(",,", ",#N/A,"),
    "typographic": CLEAN.replace("-", "−").replace("20.5", "２０.５"),
    "thousands": CLEAN.replace("1200", '"1,200.0"'),
    "xlsx": workbook(Data=ROWS),
    "xlsx with title and cover": workbook(
        Cover=[["Report"]], Data=[["Tank 3"], [], *[[None, *r] for r in ROWS]]
    ),
    "xlsx with text numbers": workbook(Data=[*ROWS[:2], ["1,5", " -3.25"], [3, "n/a"], ROWS[4]]),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(name):
    series = read(SAVED[name], NAMES)
    assert_array_equal(series["times"], [0, 1.5, 3, 4])
    assert_array_equal(series["values"], [[20.5], [-3.25], [np.nan], [1200]])


@pytest.mark.parametrize(("name", "encoding"), [("Уровень", "cp1251"), ("温度", "cp932"), ("수위", "cp949")])
def test_the_code_page_is_the_one_in_which_the_names_match(name, encoding):
    assert read(f"t,{name}\n0,7\n".encode(encoding), {"values": name})["values"] == 7


def test_a_title_that_is_also_a_column_name_is_not_the_header():
    assert_array_equal(read("y\nt,y\n1,53\n2,54\n", {"values": "y"})["values"], [[53], [54]])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("", "empty"),
        ("t,y\n", "no rows of data"),
        ("t,yy\n1,2\n", "Did you mean 'yy'?"),
        ("1,2\n3,4\n", "no column 't'"),
        ("t,y,y\n1,2,3\n", "Columns 2 and 3"),
        ("t,y\n1,2\n2,3,5\n", "Row 3 has 3 cells"),
        ("t,y\n1,2\n2\n", "Row 3, which starts '2', ends before column 'y'"),
        ('t,y,note\n1,2,"open\n2,3,x\n', "Row 2 cannot be split"),
        ("t,y\n1,2\n,3\n", "Row 3, column 't': the empty cell"),
        ("t,y\n1,\n2,\n", "'y' has no values"),
        ("site,t,y\na,1,2\nTotal,1,2\n", "table.last_row"),
        (b"\xd0\xcf\x11\xe0\xa1", "damaged"),
        (b"PK\x03\x04junk", "damaged"),
        (workbook(A=[["t", "y"], [1, 2]], B=[["t", "y"], [1, 3]]), "table.sheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "binary",
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(data, words):
    assert words in refusal(data).detail


def test_the_table_object_settles_what_the_file_leaves_open():
    assert read(workbook(A=[["t", "y"], [1, 2]], B=[["t", "y"], [1, 3]]), sheet="b")["values"] == 3
    assert read("t,y\n1,2\nt,y\n3,4\n", header_row=3)["values"] == 4
    assert read("t,y\n1,warming\n2,5\nTotal,5\n", first_row=3, last_row=3)["values"] == 5
    assert read("t,Уровень\n1,6\n".encode("koi8-r"), {"values": "Уровень"}, encoding="koi8-r")["values"] == 6
    series = read("t,y\n1,Bad\n2,-999.0\n3,1\n", missing=["bad", -999])
    assert_array_equal(series["values"], [[np.nan], [np.nan], [1]])


@pytest.mark.parametrize(
    ("table", "pointer", "words"),
    [
        ({"zome": "UTC"}, "/table/zome", "Did you mean 'zone'?"),
        ({"zone": "../Mars"}, "/table/zone", "IANA"),
        ({"encoding": "hex"}, "/table/encoding", "text encoding"),
        ({"decimal": ";"}, "/table/decimal", "'.' or ','"),
        ({"header_row": 9}, "/table/header_row", "past the end"),
        ({"first_row": 1}, "/table/first_row", "below the header"),
    ],
)
def test_a_wrong_table_field_is_named(table, pointer, words):
    fault = refusal("t,y\n1,2\n", **table)
    assert (fault.pointer, words in fault.detail) == (pointer, True)


def test_rows_without_times_are_never_shifted_by_a_guess():
    assert "Row 3 is blank" in refusal("y\n1\n\n2\n", {"values": "y"}).detail
    assert refusal("y,u\n-,-\n2,3\n", {"values": "y"}).pointer == "/table/first_row"
    assert "Row 2, column 'y': 'ERR'" in refusal("y,u\nERR,ERR\n2,3\n", {"values": "y"}).detail
    assert_array_equal(read("y\n[m]\n1\nNA\n2\n\n", {"values": "y"})["values"], [[1], [np.nan], [2]])


def test_an_input_holds_through_empty_cells():
    series = read("t,y\n0,1\n1,\n2,3\n", group="inputs")
    assert (series["times"].tolist(), series["values"].tolist()) == ([0, 2], [[1], [3]])
    assert "Row 3" in refusal("t,y\n0,1\n1,\n", {"values": "y"}, group="inputs").detail


def test_arrivals_and_variances_may_be_empty_only_where_the_value_is():
    names = {"times": "t", "values": "y", "arrivals": "a", "variances": "r"}
    series = read("t,y,a,r\n0,1,5,0.5\n1,,,\n", names)
    assert_array_equal(series["arrivals"], [5, 1])
    assert_array_equal(series["variances"], [[0.5], [np.nan]])
    assert refusal("t,y,a,r\n0,1,,1\n", names).pointer == "/observations/probe/columns/arrivals"
    assert refusal("t,y,a,r\n0,1,1,\n", names).pointer == "/observations/probe/columns/variances"


def test_series_of_different_lengths_share_a_table_and_the_job_is_not_changed():
    job = {
        "task": "smooth",
        "table": {},
        "observations": {
            "long": {"columns": {"times": "t", "values": ["a", "b"]}, "form": "rate"},
            "short": {"columns": {"times": "s", "values": "c"}},
            "typed": {"times": [1], "values": [2]},
        },
    }
    before = copy.deepcopy(job)
    document = resolved(job, "t,a,b,s,c\n0,1,2,5,6\n1,3,4,,\n").document
    assert job == before
    assert list(document) == ["task", "observations"]
    long, short, typed = document["observations"].values()
    assert (long["form"], long["values"].tolist()) == ("rate", [[1, 2], [3, 4]])
    assert (short["times"].tolist(), typed) == ([5], job["observations"]["typed"])


def test_a_table_that_nothing_uses_and_arrays_given_twice_are_refused():
    with pytest.raises(InvalidProblem, match="no series uses it"):
        resolved({"observations": {}}, "t\n1\n")
    with pytest.raises(InvalidProblem, match="times of its own"):
        resolved({"inputs": {"u": {"times": [1], "columns": {"times": "t"}}}}, "t\n1\n")


def test_the_limit_on_values_stops_the_reading():
    assert len(read("t,y\n" + "1,2\n" * 3, limits=Limits(max_values=3))["values"]) == 3
    assert "By row 5" in refusal("t,y\n" + "1,2\n" * 99, limits=Limits(max_values=3)).detail


@pytest.mark.parametrize("name", sorted(set(SAVED) - {"mac_roman", "cp850", "cp932", "gbk", "stray byte"}))
def test_the_preview_finds_the_header_without_knowing_the_names(name):
    shown = preview(SAVED[name] if isinstance(SAVED[name], bytes) else SAVED[name].encode(), {})
    time, value, _ = shown["columns"]
    for key in ("name", "position"):
        assert read(SAVED[name], {"times": time[key], "values": value[key]})["values"][0] == 20.5


@pytest.mark.parametrize("epoch", [None, datetime.datetime(1904, 1, 1)])
def test_a_workbook_gives_its_dates_and_its_numbers_as_stored(epoch):
    noon = datetime.datetime(2026, 3, 4, 12, 0, 1, 500000)
    series = read(workbook(epoch, Data=[["t", "y"], [datetime.date(2026, 3, 4), 1.234], [noon, 1e-7]]))
    assert series["times"].tolist() == [datetime.datetime(2026, 3, 4), noon]
    assert series["values"].tolist() == [[1.234], [1e-7]]


def test_any_text_is_read_or_refused():
    accepted = []

    @settings(max_examples=300, deadline=None, derandomize=True, database=None)
    @given(
        st.text('0123456789,,;.-/: "\n\nTZe+\x00marNA年', max_size=40),
        st.sampled_from(["", "2026-03-04", "1"]),
    )
    def check(body, start):
        try:
            series = read(f"t,y\n{start}{body},1\n", zone="Europe/Berlin")
        except InvalidProblem:
            return
        assert len(series["times"]) == len(series["values"])
        assert np.isfinite(series["times"]).all()
        accepted.append(body)

    check()
    assert len(accepted) >= 10
