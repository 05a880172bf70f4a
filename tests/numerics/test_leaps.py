"""Long stretches in which nothing happens, crossed in one operation."""

import numpy as np
import pytest

import lagfilter
from lagfilter.solver.plan import leaps
from tests.numerics.jobs import model, sensor
from tests.reference.compare import assert_close

FAR = 1e9


def stationary_variance(now, delayed, delay):
    """Of dx = (−now x − delayed x(t − delay)) dt + dW, for delayed > now (Küchler and Mensch, 1992)."""
    turn = np.sqrt(delayed**2 - now**2)
    return (1 + delayed / turn * np.sin(turn * delay)) / (2 * (now + delayed * np.cos(turn * delay)))


def settling():
    terms = [{"matrix": -0.4}, {"matrix": -0.9, "delay": 0.6}, {"matrix": 2.6, "input": "u", "delay": 0.1}]
    return model(terms, 1, sensor(0.01))


def test_a_far_forecast_is_the_stationary_law():
    """In steps this would be refused, as more than an hour's work."""
    data = {"inputs": {"u": {"times": [2, FAR / 2], "values": [5, 1]}}}
    data["observations"] = {"y": {"times": [1], "values": [1]}}
    result = lagfilter.run({"model": settling(), **data, "output": {"times": [FAR / 4, FAR], "lags": [0.5]}})
    for track in (vars(result), result.lagged[0]):
        np.testing.assert_allclose(track["mean"].ravel(), [10, 2], atol=1e-6)
        np.testing.assert_allclose(track["covariance"], stationary_variance(0.4, 0.9, 0.6), rtol=1e-3)


def test_a_streams_far_forecast_and_its_long_pause():
    stream = lagfilter.Stream({"model": settling()})
    stream.update(
        {
            "inputs": {"u": {"times": [0.5], "values": [1]}},
            "observations": {"y": {"times": [1], "values": [1]}},
        }
    )
    variance = stationary_variance(0.4, 0.9, 0.6)
    forecast = stream.estimate(at=1e7)
    np.testing.assert_allclose([forecast["mean"][0], forecast["covariance"][0, 0]], [2, variance], rtol=1e-3)
    estimate = stream.update({"observations": {"y": {"times": [1e7], "values": [3]}}})
    assert estimate["mean"][0] == pytest.approx(2 + variance / (variance + 0.01), abs=1e-4)
    assert stream.update({"time": 1e7 + 100})["mean"][0] == pytest.approx(2, abs=1e-6)


def slow_job(kind, task):
    """So slow that what came before a leap still matters after it."""
    keep = np.eye(2) * (kind == "discrete")
    terms = [
        {"matrix": keep + np.array([[-0.1, 1e-4], [0, -1e-5]])},
        {"matrix": [[0.09999, 0], [0, 0]], "delay": 3},
        {"matrix": [[1e-4], [0]], "input": "u", "delay": 2},
    ]
    system = model(terms, [1e-5, 1e-6], sensor(0.1, [[1, 0]], delay=1), kind, 2)
    system["dynamics"]["offset"] = {"times": [0, 30_001], "values": [[0, 1e-5], [0, -1e-5]]}
    times = np.array([5, 6, 60_000, 60_001, 90_007])
    observations = {
        "y": {"times": times, "values": np.sin(times), "arrivals": np.add(times, [0, 59_999, 0, 0, 0])}
    }
    if kind == "delay":
        system["sensors"]["total"] = sensor(1.0, [[0, 1]], "continuous")
        system["sensors"]["mean"] = sensor(0.1, [[1, 0]], window=[0, 4])
        observations["total"] = {"times": [7, 60_002, 90_000], "values": [0.1, 0.2, 0.3]}
        observations["mean"] = {"times": [9, 60_003], "values": [1, 2]}
    job = {"task": task, "model": system, "observations": observations, "output": {"lags": [2, 5]}}
    job["inputs"] = {"u": {"times": [1, 30_010], "values": [1, -1]}}
    return job | ({"options": {"step": 1}} if kind == "delay" else {})


@pytest.mark.parametrize("task", ["filter", "smooth"])
@pytest.mark.parametrize("kind", ["discrete", "delay"])
def test_a_leap_gives_what_steps_give(kind, task, monkeypatch):
    made, append = [], leaps.Leaps.append
    monkeypatch.setattr(leaps.Leaps, "append", lambda *args: made.append(args) or append(*args))
    leapt = lagfilter.run(slow_job(kind, task))
    assert len(made) >= 3
    monkeypatch.setattr(leaps, "can_leap", lambda _: False)
    assert_close(leapt, lagfilter.run(slow_job(kind, task)), 1e-8)
