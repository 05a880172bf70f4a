"""Jobs through the client, on a real server."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from lagfilter_client import ApiError, Client, JobFailed

from tests.harness.jobs import discrete_job, endless_job, small_job, undisturbed


def test_a_result_comes_as_arrays(client):
    expected, result = undisturbed(small_job()), client.run(small_job())
    for name in ("times", "mean", "covariance", "log_likelihood"):
        np.testing.assert_allclose(getattr(result, name), expected[name], rtol=1e-11)
    np.testing.assert_allclose(result.std**2, expected["covariance"][:, [0, 1], [0, 1]])
    assert [part.lag for part in result.lagged] == [0.25, 0.5]
    np.testing.assert_allclose(result.lagged[1].mean, expected["lagged_mean"][:, 1], rtol=1e-11)
    innovations = result.sensors["probe"]["innovations"]
    assert np.isnan(innovations).ravel().tolist() == [False, False, True, False, False, False]


def test_a_result_names_its_approximation(client, server):
    job = small_job()
    assert client.run(job).approximation is None
    job["model"]["sensors"]["probe"] = {"equations": "tanh(x(t - 0.25))", "noise": 0.05}
    assert client.run(job).approximation == "extended"
    schema = server.http.get("/openapi.json").json()["components"]["schemas"]["JobResult"]
    assert "approximation" in schema["properties"]
    assert "approximation" not in schema["required"]  # results stored by earlier releases lack it


def test_rows_grids_and_events_agree_with_the_result(client):
    job = client.submit(small_job())
    estimates, result, [grid] = list(job.events(start=1, stride=2)), job.result(), job.grids()
    assert [estimate.sequence for estimate in estimates] == [2, 4]
    np.testing.assert_array_equal([estimate.mean for estimate in estimates], result.mean[2::2])
    np.testing.assert_array_equal(job.result(start=2, stride=2).covariance, result.covariance[2::2])
    assert grid.time == result.times[-1]
    np.testing.assert_allclose(grid.covariance[0, 0], result.covariance[-1])


def test_a_result_as_a_frame(client):
    result = client.run(small_job())
    frame = result.to_pandas()
    assert list(frame.columns) == ["x", "v", "x_std", "v_std"]
    np.testing.assert_array_equal(frame.index, result.times)
    np.testing.assert_array_equal(frame, np.hstack([result.mean, result.std]))
    np.testing.assert_array_equal(result.to_pandas(lag=0.5)["v"], result.lagged[1].mean[:, 1])
    with pytest.raises(ValueError, match=r"\[0.25, 0.5\]"):
        result.to_pandas(lag=1)
    dated = client.run(small_job(observations={"probe": {"times": ISO, "values": [1, None, 3]}}))
    assert (dated.to_pandas().index == STAMPS).all()


def test_a_simulation_can_be_posted_back(client):
    plan = {"observations": {"probe": {"times": np.arange(1, 5)}}, "output": {}}
    drawn = client.run(small_job(task="simulate", **plan))
    assert (drawn.truth.shape, drawn.mean.size, list(drawn.to_pandas())) == ((4, 2), 0, ["x", "v"])
    assert client.run(small_job(observations=drawn.observations)).mean.shape == (4, 2)
    assert list(client.run(small_job(task="covariance", **plan)).to_pandas()) == ["x_std", "v_std"]


STAMPS = pd.date_range("2026-03-04 11:15", periods=3, freq="500ms", tz="Europe/Paris", name="when")
ISO = ["2026-03-04T10:15:00Z", "2026-03-04T10:15:00.5Z", "2026-03-04T10:15:01Z"]


def test_a_table_is_uploaded_from_a_frame_a_path_or_bytes(client, tmp_path):
    expected = undisturbed(small_job(observations={"probe": {"times": ISO, "values": [1, None, 3]}}))
    frame, path = pd.DataFrame({"level": [1, None, 3]}, index=STAMPS), tmp_path / "table.csv"
    frame.to_csv(path)
    job = small_job(observations={"probe": {"columns": {"times": "when", "values": ["level"]}}})
    for data in (frame, frame.reset_index(), path, str(path), path.read_bytes()):
        np.testing.assert_allclose(client.run(job, data=data).mean, expected["mean"], rtol=1e-11)


def test_errors_carry_the_field_pointers(client):
    with pytest.raises(ApiError, match="/output/lag: Unknown field") as refusal:
        client.submit(small_job(output={"lag": [1]}))
    assert refusal.value.status == 422
    assert [fault.pointer for fault in refusal.value.errors] == ["/output/lag"]
    with pytest.raises(ApiError, match="finite"):
        client.submit(small_job(output={"lags": [np.inf]}))


def test_waiting_reports_progress_and_can_time_out_and_a_job_can_be_cancelled(client):
    job, fractions = client.submit(endless_job()), []
    next(job.events())
    with pytest.raises(TimeoutError):
        job.wait(progress=fractions.append, timeout=1.5)
    assert fractions == sorted(fractions)
    assert fractions[0] < fractions[-1] < 1
    assert job.id in [running.id for running in client.jobs(status="running")]
    assert client.job(job.id).cancel().status == "cancelled"
    for call in (job.result, lambda: list(job.events(stride=10**6))):
        with pytest.raises(JobFailed, match="was cancelled"):
            call()
    job.delete()
    with pytest.raises(ApiError, match="404"):
        job.refresh()


def test_a_failed_job_raises_with_its_reason(client):
    job = discrete_job(rows=2, delay=1) | {"output": {"times": [5000]}}
    job["model"]["dynamics"]["terms"][0]["matrix"] = 10
    submitted = client.submit(job)
    with pytest.raises(JobFailed) as failure:
        submitted.wait()
    assert (failure.value.status, failure.value.reason) == ("failed", submitted.error)
    assert submitted.error in str(failure.value)


def test_keys(keyed_server):
    url = keyed_server.url
    with (
        Client(url, key="first-key") as first,
        Client(url, key="second-key") as second,
        Client(url) as nobody,
    ):
        job = first.submit(small_job())
        assert next(first.jobs()).id == job.id
        for client, status in ((second, "404"), (nobody, "401")):
            with pytest.raises(ApiError, match=status):
                client.job(job.id)
        with pytest.raises(ApiError, match="404"):
            first.job(f"{job.id}?x")


def test_importing_the_client_loads_neither_the_server_nor_pandas():
    code = "import sys, lagfilter_client; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "lagfilter_client" in loaded
    assert not {"lagfilter", "pandas", "scipy", "numba", "pydantic", "orjson"} & set(loaded)
