"""A table's rows divided among runs."""

import copy

import numpy as np
import pytest

from lagfilter.solver.errors import InvalidProblem
from lagfilter.tables.selections import Selection
from tests.tables.reading import COLUMNS, read, resolved, workbook

TABLE = "id,t,y,dose\nb,1,10,5\na,1,20,7\nb,2,11,\na,3,,7\n"


def job(runs=None, **table):
    document = {"observations": {"y": {"columns": COLUMNS}}, "table": {"run_column": "id"} | table}
    return document if runs is None else document | {"runs": runs}


def runs_of(document, *files):
    before = copy.deepcopy(document)
    found, warnings = resolved(document, *files)
    assert (warnings, document) == ([], before)
    return found["runs"]


def rows(run, name="y", group="observations"):
    series = run[group][name]
    return series["times"].tolist(), np.nan_to_num(series["values"][:, 0], nan=-1).tolist()


@pytest.mark.parametrize("column", ["id", " ID", 1])
def test_each_value_makes_a_run_in_order_of_appearance(column):
    runs = runs_of(job(run_column=column), TABLE)
    assert [(name, rows(run)) for name, run in runs.items()] == [
        ("b", ([1, 2], [10, 11])),
        ("a", ([1, 3], [20, -1])),
    ]


def test_whole_numbers_are_named_plainly():
    cells = ["1.0", "1", "2.50", "007", "3.000000000000000000e+00", '"1,000"', "NA"]
    text = "id,t,y\n" + "".join(f"{cell},{k},1\n" for k, cell in enumerate(cells))
    assert list(runs_of(job(), text)) == ["1", "2.50", "007", "3", "1,000", "NA"]
    book = workbook(log=[["id", "t", "y"], [1.0, 1, 1], [2.5, 1, 1], [1234567890123456, 1, 1]])
    assert list(runs_of(job(), book)) == ["1", "2.5", "1234567890123456"]


@pytest.mark.parametrize("name", ["1", "1,000", "3"])
def test_where_and_a_runs_own_series_take_the_rows_of_that_run(name):
    text = 'id,t,y\n1.0,1,10\n"1,000",2,20\n3.000000000000000000e+00,3,30\n'
    own = {"z": {"columns": COLUMNS}}
    run = runs_of(job({name: {"observations": own}}), text)[name]
    chosen = read(text, COLUMNS | {"where": {"id": name}})
    assert rows(run, "z") == rows(run)
    assert chosen["times"].tolist() == rows(run)[0] == {"1": [1], "1,000": [2], "3": [3]}[name]


def test_tags_divide_each_run_and_other_rows_make_none():
    text = "id,tag,t,y\n,note,0,x\nb,u,0,1\na,y,1,2\nb,y,1,3\nc,other,1,4\na,u,0,5\n"
    document = job() | {
        "observations": {"y": {"columns": COLUMNS | {"where": {"tag": "y"}}}},
        "inputs": {"u": {"columns": COLUMNS | {"where": {"tag": "u"}}, "before": "first"}},
    }
    runs = runs_of(document, text)
    assert list(runs) == ["b", "a"]
    assert (rows(runs["a"]), rows(runs["a"], "u", "inputs")) == (([1], [2]), ([0], [5]))
    assert runs["b"]["inputs"]["u"]["before"] == "first"


def test_other_files_give_common_series_and_parameters():
    table = {
        "log.csv": {"run_column": "id"},
        "doses.csv": {"run_column": 1, "run_parameters": {"dose": "mg"}},
    }
    document = {
        "observations": {"y": {"columns": COLUMNS | {"table": "log.csv"}}},
        "inputs": {"u": {"columns": COLUMNS | {"table": "weather.csv"}}},
        "table": table,
    }
    files = ("log.csv", TABLE), ("weather.csv", "t,y\n0,4\n"), ("doses.csv", "who,mg\na,1\nb,2\nc,3\n")
    found = resolved(document, *files).document
    assert (rows(found, "u", "inputs"), found["observations"]) == (([0], [4]), {})
    assert {name: run["parameters"] for name, run in found["runs"].items()} == {
        "b": {"dose": 2},
        "a": {"dose": 1},
    }


def test_written_runs_go_over_the_tables():
    written = {
        "a": {"parameters": {"dose": 1, "k": 2}, "observations": {"y": {"variances": [1, 2]}}},
        "b": {"observations": {"z": {"columns": {"times": "t", "values": "dose"}}}},
        "c": {"observations": {"y": {"times": [1], "values": [1]}}, "parameters": {"dose": 0}},
    }
    runs = runs_of(job(written, run_parameters={"dose": "dose"}), TABLE)
    assert [run["parameters"] for run in runs.values()] == [{"dose": 5}, {"dose": 1, "k": 2}, {"dose": 0}]
    assert (rows(runs["a"]), runs["a"]["observations"]["y"]["variances"]) == (([1, 3], [20, -1]), [1, 2])
    assert (rows(runs["b"]), rows(runs["b"], "z")) == (([1, 2], [10, 11]), ([1, 2], [5, -1]))


def test_each_run_may_choose_its_own_rows_at_a_cost_in_proportion(monkeypatch):
    asked, chooses = [], Selection.chooses
    monkeypatch.setattr(Selection, "chooses", lambda self, row: asked.append(row) or chooses(self, row))
    wheres = {f"run {k}": {"kind": "level", "id": k} for k in range(300)}
    written = {
        name: {"observations": {"y": {"columns": COLUMNS | {"where": each}}}} for name, each in wheres.items()
    }
    runs = runs_of({"runs": written}, "kind,id,t,y\n" + "".join(f"level,{k}.0,1,{k}\n" for k in range(300)))
    assert [rows(run)[1] for run in runs.values()] == [[k] for k in range(300)]
    assert len(asked) < 1000


def test_only_a_blend_within_a_run_is_warned_of():
    lines = [(run, tag, t) for run in "abcdefgh" for t in range(12) for tag in ("in", "out")]
    text = "id,label,tag,t,y\n" + "".join(
        f"{run},batch {run},{tag},{t},{len(tag)}\n" for run, tag, t in lines
    )
    [warning] = resolved(job(), text).warnings
    assert "column 'tag'" in warning
    assert (
        len(runs_of(job() | {"observations": {"y": {"columns": COLUMNS | {"where": {"tag": "in"}}}}}, text))
        == 8
    )


def test_the_order_of_rows_settles_times_within_each_run():
    def minutes(text, **table):
        runs = resolved(job(**table), "id,t,y\n" + text).document["runs"].values()
        return [
            (np.diff(run["observations"]["y"]["times"]) / np.timedelta64(1, "m")).tolist() for run in runs
        ]

    assert minutes("a,21:00,1\nb,06:00,1\na,21:05,1\nb,06:05,1\n", time_format="%H:%M") == [[5], [5]]
    twice = "".join(f"{run},2026-10-25 {clock},1\n" for run in "ab" for clock in ("02:10", "02:40", "02:10"))
    assert minutes(twice, zone="Europe/Berlin") == [[30, 30], [30, 30]]
    with pytest.raises(InvalidProblem, match="happened twice"):
        minutes("a,2026-10-25 02:30,1\nb,2026-10-25 02:10,1\n", zone="Europe/Berlin")


@pytest.mark.parametrize(
    ("document", "text", "where", "words"),
    [
        (
            job(),
            TABLE + ",4,1,7\n",
            "/table/run_column",
            "Row 6, column 'id': the empty cell does not say which run",
        ),
        (job(), TABLE + "x" * 201 + ",4,1,7\n", "/table/run_column", "cannot name a run"),
        (job(run_column="idd"), TABLE, "/table/run_column", "'id'"),
        (job(run_column=["id"]), TABLE, "/table/run_column", "Expected a column's name"),
        (job({"aa": {"parameters": {"k": 1}}}), TABLE, "/runs/aa", "Did you mean 'a'?"),
        (
            job({"aa": {"inputs": {"u": {"columns": COLUMNS}}}}),
            TABLE,
            "/runs/aa/inputs/u/columns",
            "mean 'a'?",
        ),
        (
            job(run_parameters={"d": "dose"}),
            TABLE + "a,4,1,8\n",
            "/table/run_parameters/d",
            "differs from row 3",
        ),
        (
            job(run_parameters={"d": "dose"}),
            TABLE + "c,4,1,\n",
            "/table/run_parameters/d",
            "run 'c' no value",
        ),
        (
            job(run_parameters={"d": "dose"}, run_column=None),
            TABLE,
            "/table/run_parameters",
            "table.run_column",
        ),
        (
            job(),
            "id,t,y\n" + "".join(f"{k},1,1\n" for k in range(20_001)),
            "/table/run_column",
            "number 20,001",
        ),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals(document, text, where, words):
    with pytest.raises(InvalidProblem) as caught:
        resolved(document, text)
    (fault,) = caught.value.errors
    assert (fault.pointer, words in fault.detail) == (where, True), fault
