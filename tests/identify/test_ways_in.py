"""One log identified through the library, the command line and the service, and its model used again."""

import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from click.testing import CliRunner
from numpy.testing import assert_allclose

import lagfilter
from lagfilter.builtin_examples import example_files
from lagfilter.cli import main
from lagfilter.service.responses.schemas import JobResult

JOB_FILE, LOG_FILE = example_files()["plant-log"], example_files()["plant-log.csv"]
JOB = json.loads(JOB_FILE.read_bytes()) | {
    "identify": {"forms": ["two_lags"], "disturbances": ["first_order"]}
}
SENSOR = "Outlet_temperature"


@pytest.fixture(scope="module")
def result():
    return lagfilter.run(JOB, data=LOG_FILE)


@pytest.fixture(scope="module")
def job(client):
    return client.submit(JOB | {"description": "=Wärmetauscher 100%\0"}, data=LOG_FILE).wait()


def test_a_job_file_and_a_data_frame(result, tmp_path):
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(JOB))
    again = lagfilter.run(
        tmp_path / "job.yaml", data=pd.read_csv(LOG_FILE, index_col="Time", parse_dates=True)
    )
    assert again.identified == result.identified
    assert repr(result) == f"<Result of identify: {result.identified['transfer_function']}, 0 warnings>"
    frame = result.to_pandas()
    assert (str(frame.index.tz), list(frame)[:4]) == (
        "UTC",
        ["response", "inner", "disturbance", "response_std"],
    )
    assert_allclose(frame["inner_std"], result.std[:, 1])


def test_the_picture_leads_with_the_inputs_and_the_free_run(result, tmp_path):
    figure = result.plot(tmp_path / "plant.svg")
    assert [axes.get_title("left") for axes in figure.axes[:2]] == ["Input Steam_valve", f"Sensor {SENSOR}"]
    assert "free run, explains 99.9%" in (tmp_path / "plant.svg").read_text()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_command_prints_the_model(tmp_path):
    rows = LOG_FILE.read_text().splitlines()[1:150]
    cells = [row.split(",")[1:] for row in rows]
    cells[70][1], cells[100][1] = "-999.0", "0"  # no value, and a dropout
    (tmp_path / "bare.txt").write_text("".join(" ".join(row) + "\n" for row in cells))
    words = ["identify", str(tmp_path / "bare.txt"), "--input", "1", "--output", "2"]
    table = ["--table", "header_row=0", "--table", "missing=Bad,-999"]
    done = CliRunner().invoke(main, [*words, "--every", "5", *table])
    assert done.exit_code == 0, done.output
    assert "left out 1 of the readings\n" in done.stdout
    assert "rows 100, counted from 0" in done.stderr
    lines = [line.split() for line in done.stdout.splitlines()]
    assert abs(float(lines[2][1]) - 0.8) < 0.05
    assert lines[3][:2] == ["dead", "time"]
    assert abs(float(lines[3][2]) - 17.5) < 2.5
    assert "free run of column_2: rms error" in done.output
    assert "either --time" in CliRunner().invoke(main, words).output


def test_the_service_gives_the_librarys_answer_in_its_schema(server, job, result):
    assert job.result().identified["inputs"] == result.identified["inputs"]
    assert_allclose(
        job.result().sensors[SENSOR]["free_run"]["values"], result.sensors[SENSOR]["free_run"]["values"]
    )
    assert_allclose(job.result().inputs["Steam_valve"]["values"], result.inputs["Steam_valve"]["values"])
    JobResult.model_validate_json(server.http.get(f"/v1/jobs/{job.id}/result").content)
    part = server.http.get(f"/v1/jobs/{job.id}/result?start=-1").json()
    assert ("inputs" in part, set(part["sensors"][SENSOR]["free_run"])) == (False, {"rms_error", "explained"})
    archive = np.load(io.BytesIO(server.http.get(f"/v1/jobs/{job.id}/result?format=npz").content))
    assert archive[f"sensors.{SENSOR}.free_run.values"].shape == (360, 1)


def test_a_job_is_found_by_its_description_and_its_files(server, client, job):
    record = server.http.get(f"/v1/jobs/{job.id}").json()
    assert (record["description"], record["files"]) == ("=Wärmetauscher 100%\ufffd", ["plant-log.csv"])
    for search, found in (("WÄRME", True), ("plant-LOG 100%", True), ("wärme pump", False), ("1_0", False)):
        assert (job.id in [each.id for each in client.jobs(search=search)]) == found


def test_its_request_and_its_model_can_be_used_again(server, client, job, result):
    request = job.request()
    assert request["inputs"]["Steam_valve"]["times"][1] == "2026-03-04T09:00:05Z"
    series = {
        "observations": request["observations"],
        "inputs": {"Steam_valve": request["inputs"]["Steam_valve"] | {"before": "first"}},
    }
    same = client.submit(series | {"model": {"job": job.id}}).wait()
    assert_allclose(same.result().log_likelihood, result.log_likelihood)
    changed = {"job": same.id, "parameters": {"gain": 0.4}, "initial": result.identified["unknown_start"]}
    halved = client.run(series | {"model": changed, "output": {"free_run": True}})
    assert 40 < halved.sensors[SENSOR]["free_run"]["explained"][0] < 75
    stream = client.open_stream({"job": job.id})
    first = {
        group: {
            name: each | {field: each[field][:20] for field in ("times", "values")}
            for name, each in named.items()
        }
        for group, named in series.items()
    }
    assert_allclose(
        stream.update(first["observations"], inputs=first["inputs"]).mean, result.mean[19], atol=1e-6
    )
    stream.delete()
    for job_id in ("0" * 32, 7):
        reply = server.http.post("/v1/jobs", json={"model": {"job": job_id}})
        assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (422, "/model/job")
    with pytest.raises(lagfilter.InvalidProblem, match="Only a service"):
        lagfilter.run({"model": {"job": job.id}})


def test_the_workbook_has_the_numbers_and_keeps_text_as_text(server, job, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book = openpyxl.load_workbook(
        io.BytesIO(server.http.get(f"/v1/jobs/{job.id}/result?format=xlsx").content)
    )
    assert book.sheetnames == ["Summary", "Parameters", "Readings", "Inputs", "Candidates", "Estimates"]
    assert_allclose(book["Parameters"]["B2"].value, result.fit["parameters"]["gain"]["value"])
    _, *rows = book["Readings"].values
    assert rows[1][0].isoformat() == "2026-03-04T09:00:05"
    assert_allclose([row[2] for row in rows], result.sensors[SENSOR]["free_run"]["values"][:, 0])

    model = {"type": "delay", "states": ["=1+1"], "dynamics": {"noise": 1}, "initial": {"covariance": 1}}
    Path("job.json").write_text(json.dumps({"task": "covariance", "model": model, "output": {"times": [1]}}))
    assert CliRunner().invoke(main, ["run", "job.json", "--out", "out.xlsx"]).exit_code == 0
    cell = openpyxl.load_workbook("out.xlsx")["Estimates"]["B1"]
    assert (cell.value, cell.data_type) == ("=1+1_std", "s")


def test_yaml_and_several_tables_with_their_warnings_reach_the_worker(server):
    text = """
model: {type: delay, states: [x], inputs: [u], initial: {covariance: 1e0},
  dynamics: {equations: [u], noise: 1}, sensors: {y: {equations: x, noise: 1}}}
inputs: {u: {columns: {table: u.csv, times: 1, values: 2}}}
observations: {y: {columns: {table: y.csv, times: t, values: y}}}
"""
    tables = [("data", ("u.csv", "0,0\n0,1\n")), ("data", ("y.csv", "tag,t,y\na,1,1\nb,1,2\na,2,2\nb,2,3\n"))]
    reply = server.http.post(
        "/v1/jobs", files=[("job", ("job", text, "application/yaml")), *tables], headers={"Prefer": "wait=25"}
    )
    assert reply.json()["files"] == ["u.csv", "y.csv"]
    path = reply.headers["Location"]
    found = server.http.get(f"{path}/result").json()
    assert found["warnings"][0].startswith("y.csv: For 'y', column 'tag' tells apart")
    assert_allclose(found["mean"][0], [1.4])  # predicted 1 ± √2 under the later row, then 1.5 ± √½
    request = server.http.get(f"{path}/request").json()
    headers = {"Content-Type": "application/yaml; charset=utf-8"}
    assert server.http.post("/v1/jobs", content=yaml.safe_dump(request), headers=headers).status_code == 202
    opened = server.http.post(
        "/v1/streams", content=yaml.safe_dump({"model": request["model"]}), headers=headers
    )
    assert server.http.delete(opened.headers["Location"]).status_code == 204


def test_a_stream_in_process_takes_the_clients_arguments(result):
    rows = {SENSOR: {"times": [0, 5], "values": [62, 62.1]}}
    inputs = {"Steam_valve": {"times": [0], "values": [40], "before": 40}}
    streams = [lagfilter.Stream({"model": result.fit["model"]}) for _ in range(3)]
    expected = streams[0].update({"observations": rows, "inputs": inputs, "time": 9})
    assert_allclose(streams[1].update(observations=rows, inputs=inputs, time=9)["mean"], expected["mean"])
    for _ in range(2):
        found = streams[2].update(rows, inputs=inputs, time=9, idempotency_key="first")
        assert_allclose(found["covariance"], expected["covariance"])
