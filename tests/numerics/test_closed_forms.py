"""Problems whose answers are known in closed form. They hold the reference to account too."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import lagfilter
from tests.numerics.jobs import covariance_job, model, sensor
from tests.reference.dense import reference


@pytest.fixture(params=[lagfilter.run, reference], ids=["engine", "reference"])
def solve(request):
    return request.param


def riccati(t, drift=-0.5, noise=0.3, sensor_noise=0.2):
    """P' = 2 a P + q - P²/r from P(0) = 1."""
    speed = math.sqrt(drift**2 + noise / sensor_noise)
    high, low = sensor_noise * (drift + speed), sensor_noise * (drift - speed)
    ratio = (1 - high) / (1 - low) * np.exp(-2 * speed * t)
    return (high - low * ratio) / (1 - ratio)


def test_without_delays_the_variance_solves_riccatis_equation(solve):
    times = np.array([0.1, 0.5, 2])
    result = solve(covariance_job(model([{"matrix": -0.5}], 0.3, sensor(0.2, mode="continuous")), times))
    np.testing.assert_allclose(result.covariance.ravel(), riccati(times), rtol=1e-3)


def test_a_sensor_delay_makes_the_filter_a_predictor(solve):
    times, delay = np.array([0.5, 1, 2]), 0.37
    system = model([{"matrix": -0.5}], 0.3, sensor(0.2, mode="continuous", delay=delay), history="zero")
    predicted = riccati(times - delay) * math.exp(-delay) + 0.3 * (1 - math.exp(-delay))
    np.testing.assert_allclose(solve(covariance_job(system, times)).covariance.ravel(), predicted, rtol=1e-3)


def test_the_stationary_variance_of_delayed_feedback(solve):
    gain, delay = 1.0, 0.4
    system = model([{"matrix": -gain, "delay": delay}], 1, history="stationary")
    variance = (1 + math.sin(gain * delay)) / (2 * gain * math.cos(gain * delay))
    np.testing.assert_allclose(solve(covariance_job(system, [0, 1])).covariance.ravel(), variance, rtol=1e-3)


def test_an_unstable_noiseless_state_is_one_unknown_number():
    """x' = x(t - 5) from a held past c is c g(t), so watching it is a regression on g."""

    def growth(t):
        return sum(max(t - 5 * (k - 1), 0) ** k / math.factorial(k) for k in range(18))

    times = [5, 10, 20, 40, 80]
    system = model([{"matrix": 1, "delay": 5}], 0, sensor(1, mode="continuous", delay=5), covariance=100)
    information = [0.01 + quad(lambda s: growth(s - 5) ** 2, 0, t, points=range(5, t, 5))[0] for t in times]
    expected = np.array([growth(t) ** 2 for t in times]) / information
    np.testing.assert_allclose(
        lagfilter.run(covariance_job(system, times)).covariance.ravel(), expected, rtol=1e-3
    )
    assert expected[-1] == pytest.approx(7.537, abs=1e-3)


def test_a_constant_volterra_kernel_is_an_ordinary_equation(solve):
    times = np.array([0.5, 2])
    system = model([{"matrix": -0.5}], 0.3, sensor(0.2, mode="continuous"), kind="volterra")
    np.testing.assert_allclose(
        solve(covariance_job(system, times)).covariance.ravel(), riccati(times), rtol=1e-3
    )


def test_a_kernel_that_grows_with_the_lag_is_an_oscillator(solve):
    """x = x(0) - ∫ 4 (t - s) x(s) ds + W has the impulse response cos 2t."""
    times = np.array([0.5, 1, 2])
    result = solve(covariance_job(model([{"matrix": "-4*lag"}], 1, kind="volterra"), times))
    expected = np.cos(2 * times) ** 2 + times / 2 + np.sin(4 * times) / 8
    np.testing.assert_allclose(result.covariance.ravel(), expected, rtol=1e-3)


def test_smoothing_a_pinned_random_walk_gives_a_brownian_bridge(solve):
    times = np.array([0.001, 0.3, 1.1, 1.999])
    job = {
        "task": "smooth",
        "model": model([{"matrix": 0}], 1, sensor(0), covariance=0),
        "observations": {"y": {"times": [2], "values": [3]}},
        "output": {"times": times.tolist()},
    }
    result = solve(job)
    np.testing.assert_allclose(result.mean.ravel(), 1.5 * times, rtol=1e-10)
    np.testing.assert_allclose(result.covariance.ravel(), times * (2 - times) / 2, rtol=1e-10)
    assert result.log_likelihood == pytest.approx(-(9 / 2 + math.log(4 * math.pi)) / 2, rel=1e-12)


def test_a_delayed_step_in_an_input_is_followed_exactly(solve):
    times = np.array([0.5, 0.7531, 0.76, 3])
    job = {
        "model": model(
            [{"matrix": -2}, {"matrix": 2, "input": "u", "delay": 0.4531}], 0, sensor(1), covariance=0
        ),
        "inputs": {"u": {"times": [0.3], "values": [1]}},
        "observations": {"y": {"times": [1], "values": [5]}},
        "output": {"times": times.tolist()},
    }
    np.testing.assert_allclose(solve(job).mean.ravel(), 1 - np.exp(-2 * (times - 0.7531).clip(0)), atol=1e-11)
