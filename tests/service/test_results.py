"""Results and grids in each format."""

import csv
import io
import json

import numpy as np
import pytest

from lagfilter.service.responses.schemas import CovarianceGrid, JobResult
from tests.harness.jobs import assert_same_result, discrete_job, small_job, undisturbed
from tests.service.checks import problem


def download(server, path, format, **query):
    content = server.http.get(path, params={"format": format, **query}).raise_for_status().content
    if format == "npz":
        return dict(np.load(io.BytesIO(content), allow_pickle=False))
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


@pytest.fixture(scope="module")
def path(server):
    return server.finish(small_job())


def test_the_formats_hold_the_same_numbers(server, path):
    expected, result = undisturbed(small_job()), server.result(path)
    archive, table = (download(server, f"{path}/result", format) for format in ("npz", "csv"))
    assert_same_result(archive, expected)
    assert [track["lag"] for track in result["lagged"]] == archive["lags"].tolist() == [0.25, 0.5]
    for name in ("mean", "covariance"):
        np.testing.assert_allclose(archive[f"lagged_{name}"], expected[f"lagged_{name}"], rtol=1e-11)
        assert result["lagged"][1][name] == archive[f"lagged_{name}"][:, 1].tolist()
    assert result["sensors"]["probe"]["innovations"][2] == [None]
    assert np.isnan(archive["sensors.probe.innovations"][2, 0])
    assert json.loads(archive["summary"].item())["warnings"] == result["warnings"]
    columns = {
        "time": archive["times"],
        "v": archive["mean"][:, 1],
        "v_std": np.sqrt(archive["covariance"][:, 1, 1]),
        "x_lag_0.5": archive["lagged_mean"][:, 1, 0],
        "x_lag_0.25_std": np.sqrt(archive["lagged_covariance"][:, 0, 0, 0]),
        "cov_x_v": archive["covariance"][:, 0, 1],
    }
    for name, values in columns.items():
        assert [float(row[name]) for row in table] == values.tolist()


@pytest.mark.parametrize(
    "query",
    [{"start": 1, "stop": 5, "stride": 2}, {"start": -1}, {"stop": 10**30}, {"start": 99}, {"stride": 50}],
)
def test_rows_are_selected_as_a_slice(server, path, query):
    rows = slice(query.get("start"), query.get("stop"), query.get("stride"))
    whole, part = server.result(path), server.result(path, **query)
    assert part["mean"] == whole["mean"][rows]
    assert part["lagged"][0]["covariance"] == whole["lagged"][0]["covariance"][rows]
    assert ("innovations" in part["sensors"]["probe"]) == (part["times"] == whole["times"])
    assert download(server, f"{path}/result", "npz", **query)["mean"].tolist() == part["mean"]
    assert [float(row["time"]) for row in download(server, f"{path}/result", "csv", **query)] == part["times"]


@pytest.mark.parametrize("query", ["stride=0", "stop=1&start=3", "format=xml", "start=x"])
def test_a_bad_selection_names_the_parameter(server, path, query):
    assert problem(server.http.get(f"{path}/result?{query}"), 422)[0]["pointer"] == "/" + query.split("=")[0]


def test_a_result_of_many_chunks_is_whole(server):
    job = discrete_job(rows=160_000, delay=5) | {"output": {"lags": [1, 2, 3, 4, 5, 6]}}
    expected, path = undisturbed(job), server.finish(job)
    archive = download(server, f"{path}/result", "npz")
    assert_same_result(archive, expected)
    np.testing.assert_allclose(archive["lagged_mean"], expected["lagged_mean"], rtol=1e-11, atol=1e-13)
    assert server.result(path, start=7, stride=11)["mean"] == archive["mean"][7::11].tolist()
    table = download(server, f"{path}/result", "csv", stride=7)
    assert [float(row["x"]) for row in table] == archive["mean"][::7, 0].tolist()


@pytest.mark.parametrize(
    ("task", "columns"),
    [("smooth", {"mean", "covariance"}), ("covariance", {"covariance"}), ("simulate", {"truth"})],
)
def test_each_task_has_its_own_columns(server, task, columns):
    job = small_job(task=task, output={})
    if task != "smooth":
        del job["observations"]["probe"]["values"]
    path = server.finish(job)
    result = JobResult.model_validate(server.result(path))
    assert result.model_fields_set & {"mean", "covariance", "truth"} == columns
    assert columns <= set(download(server, f"{path}/result", "npz"))
    row = download(server, f"{path}/result", "csv")[0]
    assert ("x" in row, "x_std" in row) == (task != "covariance", task != "simulate")
    if task == "simulate":
        server.finish(small_job(observations=result.observations))


def test_grids_are_listed_and_fetched(server):
    path = server.finish(small_job(output={"grids": {"times": [1, 3], "lags": [0, 0.25, 0.5]}}))
    listing = server.http.get(f"{path}/grids").json()["grids"]
    assert listing == [{"index": k, "time": time, "lags": [0, 0.25, 0.5]} for k, time in enumerate([1, 3])]
    grid = CovarianceGrid.model_validate(server.http.get(f"{path}/grids/1").json())
    np.testing.assert_allclose(grid.covariance[0][0], server.result(path)["covariance"][-1], rtol=1e-9)
    archive = download(server, f"{path}/grids/1", "npz")
    assert (archive["time"], archive["covariance"].tolist()) == (3, grid.covariance)
    for index in (2, -1):
        problem(server.http.get(f"{path}/grids/{index}"), 404)


def test_dated_results_carry_stamps_in_every_format(server):
    stamps = ["2026-03-01T12:00:00Z", "2026-03-01T12:00:01.500000Z"]
    path = server.finish(small_job(observations={"probe": {"times": stamps, "values": [1, 2]}}))
    result = server.result(path)
    assert result["times"] == result["sensors"]["probe"]["times"] == stamps
    assert [row["time"] for row in download(server, f"{path}/result", "csv")] == stamps
    assert download(server, f"{path}/result", "npz")["times"][1] == np.datetime64(stamps[1][:-1])
    assert server.http.get(f"{path}/grids/0").json()["time"] == stamps[1]
    assert download(server, f"{path}/grids/0", "npz")["time"] == np.datetime64(stamps[1][:-1])


def test_names_stay_text_in_a_spreadsheet_and_in_an_archive(server):
    job = small_job()
    job["model"]["states"] = ['=SUM(1,"2")', "θ;@A1"]
    for part in (job["model"]["sensors"], job["observations"]):
        part["../up"] = part.pop("probe")
    path = server.finish(job)
    names = list(download(server, f"{path}/result", "csv")[0])
    assert names[:4] == ["time", '\'=SUM(1,"2")', '\'=SUM(1,"2")_std', "θ;'@A1"]
    assert "sensors.%2E%2E%2Fup.innovations" in download(server, f"{path}/result", "npz")
    assert server.result(path)["states"] == job["model"]["states"]
