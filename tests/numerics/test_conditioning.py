"""Vague priors, exact sensors and very long runs, where the textbook update loses its digits."""

import mpmath
import numpy as np
import pytest

import lagfilter
from lagfilter.solver import InvalidProblem, SolveFailed
from tests.numerics.jobs import model, sensor, with_data
from tests.reference.compare import track_errors
from tests.reference.dense import reference
from tests.reference.precise import precise_estimates

TREND = [[1, 1], [0, 1]]
MILLION = 1_000_000


def assert_track(result, want, tolerance):
    errors = track_errors({"mean": result.mean, "covariance": result.covariance}, want)
    assert max(errors.values()) <= tolerance, errors


def assert_covariances(covariance):
    np.testing.assert_array_equal(covariance, covariance.mT)
    assert np.diagonal(covariance, axis1=1, axis2=2).min() >= 0
    values = np.linalg.eigvalsh(covariance)
    assert (values[:, 0] >= -1e-12 * values[:, -1] - 1e-15).all()


@pytest.mark.parametrize("task", ["filter", "smooth"])
@pytest.mark.parametrize("kind", ["discrete", "delay"])
@pytest.mark.parametrize(
    ("prior", "noise", "sensor_noise"),
    [
        ([1e12, 1e12], 1e-6, 1e-10),
        ([1e12, 1e12], 0, 1e-10),
        ([1e12, 1e-4], 1e-8, 1e-10),
        ([1e12, 1e12], 1e-2, 1e-4),
    ],
)
def test_a_vague_prior_beside_a_sharp_sensor(prior, noise, sensor_noise, kind, task):
    values = [None, *(3 + 0.01 * t + 1e-5 * np.sin(t) for t in range(1, 10))]
    values[2] = None
    drift = TREND if kind == "discrete" else [[0, 1], [0, 0]]
    system = model([{"matrix": drift}], [0, noise], sensor(sensor_noise, [[1, 0]]), kind, 2, covariance=prior)
    result = lagfilter.run(
        {"task": task, "model": system, "observations": {"y": {"times": list(range(10)), "values": values}}}
    )
    step_noise = noise * np.array([[0, 0], [0, 1]] if kind == "discrete" else [[1 / 3, 1 / 2], [1 / 2, 1]])
    want = precise_estimates(
        TREND, step_noise, [1, 0], sensor_noise, np.diag(prior), values, task == "smooth"
    )
    assert_track(result, want, 1e-6)
    assert result.log_likelihood == pytest.approx(want["log_likelihood"], abs=1e-5)


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_a_vague_state_that_no_sensor_sees_stays_vague(task):
    values = [1 + 1e-5 * np.cos(t) for t in range(8)]
    drift = [[1, 0, 0], [0, 1, 0], [0, 0, 0.9]]
    system = model([{"matrix": drift}], 1e-8, sensor(1e-10, [[1, 1, 0]]), "discrete", 3, covariance=1e12)
    result = lagfilter.run({"task": task, "model": system, "observations": {"y": {"values": values}}})
    want = precise_estimates(
        drift, 1e-8 * np.eye(3), [1, 1, 0], 1e-10, 1e12 * np.eye(3), values, task == "smooth"
    )
    assert_track(result, want, 1e-6)
    assert result.log_likelihood == pytest.approx(want["log_likelihood"], abs=1e-4)


def twice_exact(kind, task):
    """A job with one exact sensor, and the same job with a copy of that sensor."""
    terms = [{"matrix": [[-0.3, 0.5], [0.1, -0.4]]}, {"matrix": [[0.2, 0], [0, -0.3]], "delay": 2}]
    once = with_data(model(terms, 0.5, sensor(0, [[1, 0.7]]), kind, 2), np.arange(1.0, 6), task=task)
    once["options"] = {"step": 0.125} if kind == "delay" else {}
    twice = once | {
        "model": once["model"] | {"sensors": dict.fromkeys(["y", "copy"], once["model"]["sensors"]["y"])}
    }
    return once, twice | {"observations": dict.fromkeys(["y", "copy"], once["observations"]["y"])}


@pytest.mark.parametrize("task", ["filter", "smooth"])
@pytest.mark.parametrize("kind", ["discrete", "delay"])
def test_a_second_identical_exact_sensor_adds_nothing(kind, task):
    once, twice = map(lagfilter.run, twice_exact(kind, task))
    assert_track(twice, vars(once), 1e-9)
    assert_covariances(twice.covariance)


@pytest.mark.parametrize("task", ["filter", "smooth"])
@pytest.mark.parametrize("kind", ["discrete", "delay"])
def test_exact_readings_that_disagree_are_named(kind, task):
    _, job = twice_exact(kind, task)
    series = job["observations"]["y"]
    job["observations"]["copy"] = series | {
        "values": np.add(series["values"], [[0], [0], [0], [1e-3], [0]]).tolist()
    }
    with pytest.raises((SolveFailed, InvalidProblem), match=r"(?i)row 3\b") as failure:
        lagfilter.run(job)
    assert "copy" in str(failure.value)


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_a_noiseless_state_read_exactly_has_no_negative_variance(task):
    turn = [[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]]
    system = model([{"matrix": turn}], 0, sensor(0, [[1, 0]]), "discrete", 2)
    angles = 0.3 * np.arange(200) + 1
    job = {
        "task": task,
        "model": system,
        "observations": {"y": {"values": np.sin(angles)}},
        "output": {"lags": [3]},
    }
    result = lagfilter.run(job)
    np.testing.assert_allclose(result.mean[1:], np.c_[np.sin(angles), np.cos(angles)][1:], atol=1e-10)
    np.testing.assert_allclose(result.covariance[1:], 0, atol=1e-12)
    assert_covariances(result.covariance)
    assert_covariances(result.lagged[0]["covariance"])


@pytest.mark.parametrize("rows", [60, 5000])
def test_smoothing_a_moving_average_that_only_the_future_determines(rows):
    """Exact readings of e(t) + 2 e(t − 1) give each e from later rows, so the adjoint grows as 4 ** rows."""
    shocks = np.random.default_rng(0).standard_normal(rows + 1)
    terms = [{"matrix": [[0, 0], [1e4, 0]]}]
    system = model(terms, [1, 0], sensor(0, [[1, 2e-4]]), "discrete", 2, covariance=[1, 1e8])
    values = shocks[1:] + 2 * shocks[:-1]
    result = lagfilter.run({"task": "smooth", "model": system, "observations": {"y": {"values": values}}})
    np.testing.assert_allclose(result.mean[:-40, 0], shocks[1:-40], atol=1e-9)
    want = 0.75 * 0.25 ** np.arange(rows, dtype=float)[::-1]
    np.testing.assert_allclose(result.covariance[:, 0, 0], want, rtol=1e-6, atol=1e-12)


def test_a_million_steps_of_an_unstable_model():
    """The filter forgets, so the reference needs only the last rows."""
    terms = [{"matrix": [[1.02, 0.3], [-0.1, 0.9]]}, {"matrix": [[0.05, 0], [0, 0.1]], "delay": 3}]
    system = model(terms, [0.1, 0.2], sensor(0.5, [[1, 0]], delay=1), "discrete", 2)
    rng = np.random.default_rng(0)
    values = np.where(rng.random(MILLION) < 0.1, np.nan, rng.standard_normal(MILLION))
    times = np.arange(999.0, MILLION, 1000)
    result = lagfilter.run(
        {"model": system, "observations": {"y": {"values": values}}, "output": {"times": times}}
    )
    tail = {"times": np.arange(150), "values": values[-150:]}
    want = reference({"model": system, "observations": {"y": tail}, "output": {"times": [149]}})
    assert_covariances(result.covariance)
    np.testing.assert_allclose(result.covariance[-1], want.covariance[0], rtol=1e-9)
    np.testing.assert_allclose(result.mean[-1], want.mean[0], atol=1e-9)


@pytest.mark.parametrize("noise", [0, 1e-20])
def test_a_million_steps_of_a_nearly_noiseless_model(noise):
    """One Riccati step is a linear map of (X, Y) with P = X Y⁻¹, so a million are a matrix power."""
    system = model([{"matrix": TREND}], [0, noise], sensor(1, [[1, 0]]), "discrete", 2)
    steps = np.arange(1.0, MILLION + 1)
    values = 0.3 + 1e-3 * steps + np.random.default_rng(0).standard_normal(MILLION)
    observations = {"y": {"times": steps, "values": values}}
    result = lagfilter.run(
        {"model": system, "observations": observations, "output": {"times": steps[999::1000]}}
    )
    with mpmath.workdps(80):
        predict = mpmath.matrix([[1, 1, 0, 0], [0, 1, -noise, noise], [0, 0, 1, 0], [0, 0, -1, 1]])
        update = mpmath.matrix([[1, 0, 0, 0], [0, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1]])
        pair = (update * predict) ** MILLION * mpmath.matrix([[1, 0], [0, 1], [1, 0], [0, 1]])
        covariance = np.array((pair[:2, :] * pair[2:, :] ** -1).tolist(), dtype=float)
    assert_covariances(result.covariance)
    np.testing.assert_allclose(result.covariance[-1], covariance, rtol=1e-7)
    if noise == 0:  # then the mean is a regression on time
        mean = covariance @ [values.sum(), values @ (steps - MILLION)]
        assert (np.abs(result.mean[-1] - mean) <= 1e-4 * np.sqrt(np.diag(covariance))).all()
