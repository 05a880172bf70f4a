"""A job with runs in the library, the client and the command line."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from lagfilter_client import JobFailed

import lagfilter
from lagfilter.cli import main
from tests.runs.jobs import ODD, mixed_job
from tests.runs.solving import alone
from tests.runs.test_pooling import step_tests


@pytest.fixture(params=["library", "client"])
def run(request):
    return lagfilter.run if request.param == "library" else request.getfixturevalue("client").run


@pytest.fixture(params=["here", "on a service"])
def command(request, tmp_path, monkeypatch):
    """Runs `lagfilter` in a folder that has job.json."""
    where = [] if request.param == "here" else ["--url", request.getfixturevalue("server").url]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "job.json").write_text(json.dumps(mixed_job()))
    return lambda *words: CliRunner().invoke(main, [*words, *where], catch_exceptions=False)


def test_each_run_is_a_result_and_all_make_one_frame(run):
    result, single = run(mixed_job()), run(alone(mixed_job(), ODD))
    assert list(result.runs) == ["first", ODD]
    assert result.runs[ODD].log_likelihood == pytest.approx(single.log_likelihood)
    np.testing.assert_allclose(
        result.runs[ODD].sensors["y"]["innovations"], single.sensors["y"]["innovations"]
    )
    for lag in (None, 0.5):
        frame = result.to_pandas(lag)
        assert (frame.index.names, len(frame)) == (["run", "time"], 8)
        pd.testing.assert_frame_equal(frame.loc[ODD], single.to_pandas(lag))
    assert "overflows" in result.failed_runs["wild"]
    assert "2 runs and 1 that failed" in repr(result)
    with pytest.raises(KeyError, match="overflows"):
        result.runs["wild"]
    assert (single.runs, single.failed_runs) == ({}, {})


def test_a_simulation_of_dated_runs_gives_each_its_draw(run):
    times = np.array(["2026-01-01T00:00:00", "2026-01-01T00:00:02"], "M8[us]")
    job = {"task": "simulate", "model": mixed_job()["model"], "observations": {"y": {"times": times}}}
    result = run(job | {"runs": {"a": {}, "b": {}}})
    again = run(job | {"options": {"seed": result.runs["b"].seed}})
    pd.testing.assert_frame_equal(result.to_pandas().loc["b"], again.to_pandas())
    assert result.truth[0] != result.truth[2]


def test_the_client_chooses_a_run(client):
    job = client.submit(mixed_job())
    assert [estimate.time for estimate in job.events(run="first")] == [1, 2, 3]
    assert job.result(run=ODD, start=-2).times.tolist() == [5, 7]
    assert job.result(start=-1).to_pandas().index.tolist() == [("first", 3), (ODD, 7)]
    assert job.grids(run=ODD)[0].time == 7
    assert [estimate.run for estimate in job.events(start=5)] == [ODD] * 5
    with pytest.raises(JobFailed, match="overflows"):
        list(job.events(run="wild"))
    assert job.status == "succeeded"


def test_the_client_takes_pandas_values_in_a_run(client):
    series = pd.Series([0.9, None, 0.4], index=pd.to_timedelta([1, 2, 3], unit="s"))
    result = client.run(mixed_job() | {"runs": {np.int64(7): {"observations": {"y": series}}}})
    np.testing.assert_allclose(result.runs["7"].mean, client.run(alone(mixed_job(), "first")).mean)


def test_the_command_sums_up_the_runs_or_reports_one(command, tmp_path):
    done = command("run", "job.json", "--out", "all.csv")
    assert "3 runs, of which 1 failed:" in done.stdout
    assert pd.read_csv("all.csv")["run"].tolist() == ["first"] * 3 + [f"'{ODD}"] * 5
    done = command("run", "job.json", "--run", ODD, "--out", "one.csv", "--plot", "one.svg")
    assert done.stdout.startswith("filter: 5 rows")
    assert "at 7, ±" in done.stdout
    assert pd.read_csv("one.csv")["x"].tolist() == pd.read_csv("all.csv")["x"].tolist()[3:]
    assert b"<svg" in (tmp_path / "one.svg").read_bytes()


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--run", "frist"], 2, "Did you mean 'first'?"),
        (["--plot", "all.png"], 2, "--run NAME"),
        (["--run", "wild"], 1, "overflows"),
    ],
)
def test_the_command_explains_a_run_that_it_cannot_report(command, options, code, words):
    done = command("run", "job.json", *options)
    assert (done.exit_code, words in done.stderr) == (code, True), done.stderr


def test_identify_pools_the_tests_in_a_table(tmp_path):
    lines = ["test,t,u,y"]
    for name, test in step_tests([3.4] * 2, [20, 50]).items():
        rows, step = test["observations"]["y"], test["inputs"]["u"]["values"]
        lines += [
            f"{name},{t},{step[int(t >= 10)]},{y}" for t, y in zip(rows["times"], rows["values"], strict=True)
        ]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    options = ["--time", "t", "--input", "u", "--output", "y", "--run-column", "test"]
    done = CliRunner().invoke(main, ["identify", str(tmp_path / "log.csv"), *options], catch_exceptions=False)
    printed = {line.split()[0]: line.split()[1] for line in done.stdout.splitlines()}
    assert (float(printed["gain"]), printed["2"]) == (pytest.approx(2, abs=0.1), "runs:")


def test_a_result_with_runs_can_be_pickled():
    model = {
        "type": "discrete",
        "states": ["x"],
        "dynamics": {"equations": ["x/2"], "noise": 1},
        "sensors": {"y": {"equations": "x", "noise": 1}},
        "initial": {"covariance": 1},
    }
    runs = {
        name: {"observations": {"y": {"values": [4] * count}}}
        for name, count in zip("abc", (1, 1, 2), strict=True)
    }
    again = pickle.loads(pickle.dumps(lagfilter.run({"model": model, "runs": runs})))
    assert {name: run.mean[0, 0] for name, run in again.runs.items()} == pytest.approx(
        dict.fromkeys("abc", 2)
    )


def test_a_number_and_its_text_cannot_both_name_a_run(run):
    first = mixed_job()["runs"]["first"]
    with pytest.raises(ValueError, match="a number"):
        run(mixed_job() | {"runs": {1: first, "1": first}})


def test_a_frame_indexed_by_run_and_time_is_a_table(run):
    frame = pd.DataFrame({"batch": list("aab"), "time": [1, 2, 1], "y": [0.9, 0.5, 0.4]})
    job = {"model": mixed_job()["model"], "table": {"run_column": "batch"}}
    job["observations"] = {"y": {"columns": {"times": "time", "values": "y"}}}
    result = run(job, data=frame.set_index(["batch", "time"]))
    assert result.to_pandas().index.tolist() == [("a", 1), ("a", 2), ("b", 1)]
