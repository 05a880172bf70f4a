"""A job with runs over HTTP."""

import csv
import io
import json

import jsonschema_rs
import numpy as np
import openpyxl
import pytest

from tests.runs.jobs import ODD, many_runs, mixed_job
from tests.runs.solving import alone
from tests.service.checks import problem, sql
from tests.streaming.support import all_events


@pytest.fixture(scope="module")
def path(server):
    return server.finish(mixed_job())


@pytest.fixture(scope="module")
def single(server):
    return server.finish(alone(mixed_job(), ODD))


def fetch(server, path, **query):
    return server.http.get(path, params=query).raise_for_status()


@pytest.mark.parametrize("rows", [{}, {"start": 1, "stop": -1, "stride": 2}, {"start": -1}, {"stop": 0}])
def test_a_runs_result_is_that_of_a_job_of_it_alone(server, path, single, rows):
    for format in ("json", "jsonl", "csv", "npz"):
        ours = fetch(server, f"{path}/result", run=ODD, format=format, **rows)
        assert ours.content == fetch(server, f"{single}/result", format=format, **rows).content


@pytest.mark.parametrize("route", ["grids", "grids/0", "plot", "grids/0/plot"])
def test_so_are_its_grids_and_pictures(server, path, single, route):
    assert fetch(server, f"{path}/{route}", run=ODD).content == fetch(server, f"{single}/{route}").content
    assert "run=NAME: 'first', 'wild'" in problem(server.http.get(f"{path}/{route}"), 422)[0]["detail"]


@pytest.mark.parametrize("rows", [{}, {"start": 1, "stride": 2}, {"start": -1}])
def test_so_are_its_events(server, path, single, rows):
    *ours, (name, _, end) = all_events(server, path, run=ODD, **rows)
    assert ours == all_events(server, single, **rows)[:-1] != []
    assert (name, end["status"], end["rows"]) == ("end", "succeeded", 5)


def test_json_has_an_outline_of_each_run_and_fits_the_schema(server, path):
    result, runs = server.result(path), [server.result(path, run=name) for name in ("first", ODD)]
    assert result["log_likelihood"] == pytest.approx(sum(run["log_likelihood"] for run in runs))
    assert [(name, run["status"], run["rows"]) for name, run in result["runs"].items()] == [
        ("first", "succeeded", 3),
        ("wild", "failed", 2),
        (ODD, "succeeded", 5),
    ]
    assert (result["times"], server.job(path)["runs"], server.job(path)["rows"]) == ([], 3, 10)
    components = server.http.get("/openapi.json").json()["components"]
    jsonschema_rs.validate({"$ref": "#/components/schemas/JobResult", "components": components}, result)
    lines = fetch(server, f"{path}/result", format="jsonl").content.splitlines()
    assert list(map(json.loads, lines)) == [{"run": "first"} | runs[0], {"run": ODD} | runs[1]]


@pytest.mark.parametrize("rows", [{}, {"start": -1}, {"start": 4}, {"stop": 0}])
def test_csv_and_npz_have_the_chosen_rows_of_each_run_that_succeeded(server, path, rows):
    each = {name: server.result(path, run=name, **rows) for name in ("first", ODD)}
    names = [name for name, run in each.items() for _ in run["times"]]
    means = [mean for run in each.values() for [mean] in run["mean"]]
    text = fetch(server, f"{path}/result", format="csv", **rows).content.decode("utf-8-sig")
    header, *lines = csv.reader(io.StringIO(text))
    assert header[:3] == ["run", "time", "x"]
    assert [line[0] for line in lines] == [name.replace("=", "'=") for name in names]
    assert [float(line[2]) for line in lines] == means
    arrays = np.load(io.BytesIO(fetch(server, f"{path}/result", format="npz", **rows).content))
    assert (arrays["run"].tolist(), arrays["mean"][:, 0].tolist()) == (names, means)
    assert json.loads(arrays["summary"].item())["runs"]["wild"]["status"] == "failed"


def test_a_workbook_lists_the_runs_as_text(server, path):
    book = openpyxl.load_workbook(io.BytesIO(fetch(server, f"{path}/result", format="xlsx").content))
    assert [row[:2] for row in book["Runs"].values][2:] == [("wild", "failed"), (ODD, "succeeded")]
    assert [row[0] for row in book["Estimates"].values] == ["run", *["first"] * 3, *[ODD] * 5]
    assert book["Estimates"]["A9"].data_type == "s"


def test_a_failed_run_answers_as_a_failed_job(server, path):
    reason = server.result(path)["runs"]["wild"]["error"]
    for route in ("result", "grids", "plot"):
        assert reason in problem(server.http.get(f"{path}/{route}?run=wild"), 409)[0]["detail"]
    name, _, end = all_events(server, path, run="wild")[-1]
    assert (name, end["status"], end["error"]) == ("end", "failed", reason)


def test_a_run_that_fails_late_has_events_up_to_there_and_no_line_in_a_file(server):
    job = mixed_job()
    rows = {"every": 0.1, "values": [1] + [None] * 30_000}
    job["runs"]["wild"] = {"observations": {"y": rows}, "parameters": {"k": -0.15}}
    path = server.finish(job)
    *sent, (_, _, end) = all_events(server, path, run="wild", stride=1000)
    assert (10 < len(sent) < 30, end["status"]) == (True, "failed")
    assert np.isfinite([row["covariance"] for _, _, row in sent]).all()
    assert len(fetch(server, f"{path}/result", format="csv").content.splitlines()) == 1 + 3 + 5


def test_the_jobs_events_name_their_run_and_skip_the_rows_not_reached(server, path):
    *rows, (_, _, end) = all_events(server, path)
    named = [(row.id, row.data["run"]) for row in rows if row.id != 3]
    assert named == [(k, "first") for k in range(3)] + [(k, ODD) for k in range(5, 10)]
    assert end["status"] == "succeeded"


@pytest.mark.parametrize("route", ["result", "grids", "plot", "events"])
def test_a_wrong_run_is_explained(server, path, single, route):
    assert "Did you mean 'first'?" in problem(server.http.get(f"{path}/{route}?run=frist"), 404)[0]["detail"]
    assert problem(server.http.get(f"{path}/{route}?run=%00"), 404)[0]["pointer"] == "/run"
    assert "has no runs" in problem(server.http.get(f"{single}/{route}?run=first"), 422)[0]["detail"]


def test_many_runs_are_followed_from_submission_and_deleted_with_their_job(server):
    path = server.submit(many_runs(450))
    assert [event.id for event in all_events(server, path, run="449")] == [0, 1, 2, None]
    rows = all_events(server, path, stride=2)[:-1]
    assert [(row.id, row.data["run"]) for row in rows] == [(k, str(k // 3)) for k in range(0, 1350, 2)]
    assert server.result(path, run="321")["sensors"]["y"]["values"] == [[321]] * 3
    server.http.delete(path).raise_for_status()
    for table in ("runs", "documents"):
        assert sql(server, f"SELECT count(*) FROM {table} WHERE job_id = ?", path[-32:]) == [(0,)]


def test_the_request_and_a_runs_model_can_be_used_again(server, path):
    request = fetch(server, f"{path}/request").json()
    assert server.result(server.finish(request)) == server.result(path)
    job = alone(mixed_job(), ODD) | {"model": {"job": path[-32:], "run": ODD}}
    assert server.result(server.finish(job)) == server.result(path, run=ODD)
    for run in ("frist", 1):
        reply = server.http.post("/v1/jobs", json=job | {"model": {"job": path[-32:], "run": run}})
        assert problem(reply, 422)[0]["pointer"] == "/model/run"


def test_a_runs_fitted_model_has_its_own_values(server):
    job = mixed_job() | {"task": "fit", "fit": {"k": {"min": 0.01, "max": 3, "per_run": True}}}
    del job["runs"]["wild"]
    path = server.finish(job)
    found = [run["fit"]["parameters"]["k"]["value"] for run in server.result(path)["runs"].values()]
    again = server.submit(alone(mixed_job(), "first") | {"model": {"job": path[-32:], "run": ODD}})
    assert fetch(server, f"{again}/request").json()["model"]["parameters"]["k"] == found[1] != found[0]
