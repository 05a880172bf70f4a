"""The plot routes, for every task."""

import json
from xml.etree import ElementTree

import pytest

from lagfilter.builtin_examples import example_files


def example(name):
    return json.loads(example_files()[name].read_bytes())


def words(reply):
    assert reply.headers["content-type"] == "image/svg+xml", reply.text
    return set(ElementTree.fromstring(reply.content).itertext())


@pytest.mark.parametrize(
    ("task", "expected"),
    [
        ("filter", {"filtered ±2σ", "lag 5", "observed", "predicted ±2σ", "innovation / σ"}),
        ("smooth", {"smoothed ±2σ", "Sensor probe"}),
        ("covariance", {"standard deviation"}),
        ("simulate", {"simulated", "Sensor probe"}),
    ],
)
def test_each_task_has_its_picture(server, task, expected):
    job = example("dead-time") | {"task": task}
    if task != "filter":
        job["output"] = {"every": 1, "until": 60}
    if task in ("covariance", "simulate"):
        del job["observations"]["probe"]["values"]
    assert expected | {"concentration"} <= words(server.http.get(f"{server.finish(job)}/plot?format=svg"))


def test_a_fit_shows_its_delay_profile(server):
    job = example("dead-time") | {"task": "fit", "fit": {"h": {"min": 0, "max": 8}}, "output": {}}
    job["model"]["parameters"] = {"h": 1}
    job["model"]["dynamics"]["equations"] = ["-0.2*concentration + 0.6*valve(t - h)"]
    assert "Profile of h" in words(server.http.get(f"{server.finish(job)}/plot?format=svg"))


def test_dates_choices_grids_and_their_errors(server):
    path = server.finish(example("lab-samples") | {"output": {"lags": [3]}})
    for route in ("plot", "grids/0/plot"):
        reply = server.http.get(f"{path}/{route}")
        assert (reply.headers["content-type"], reply.content[:4]) == ("image/png", b"\x89PNG")
        assert server.http.get(f"{path}/{route}?format=gif").status_code == 422
        assert "Did you mean 'bias'" in server.http.get(f"{path}/{route}?state=bais").json()["detail"]
    shown = words(server.http.get(f"{path}/plot?format=svg&state=bias&sensor=lab"))
    assert {"bias", "Sensor lab", "time (UTC)", "lag 3"} <= shown
    assert not {"moisture", "Sensor analyser"} & shown
    assert "moisture at θ₁, bias at θ₂" in words(server.http.get(f"{path}/grids/0/plot?format=svg"))
    assert server.http.get(f"{path}/grids/1/plot").status_code == 404


def test_pictures_belong_to_the_key_that_ran_the_job(keyed_server):
    path = keyed_server.finish(example("dead-time"))
    for route in ("plot", "grids/0/plot"):
        for key, status in (("second-key", 404), ("wrong", 401)):
            reply = keyed_server.http.get(f"{path}/{route}", headers={"Authorization": f"Bearer {key}"})
            assert reply.status_code == status
