"""The extended filter and the most likely path, against the dense reference and FilterPy."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter

import lagfilter
from tests.nonlinear.jobs import forecast, model, with_drawn_rows
from tests.nonlinear.random_jobs import random_job
from tests.numerics.jobs import with_options
from tests.reference.compare import assert_close, worst
from tests.reference.extended import extended

DISCRETE = [
    "delay input terms late missing sensor-delay process",
    "varying-delay sensor-varying-delay sensor-terms input wrap gate independent",
    "delay sensor-noise variances late linear-sensor zero",
    "linear-dynamics sensor-noise sensor-delay missing late gate",
]
DELAY = [
    "delay input terms state-noise late missing sensor-delay process",
    "varying-delay sensor-varying-delay sensor-terms state-gain wrap gate",
    "integral sensor-integral input sensor-noise late",
    "short-delay delay variances linear-sensor zero",
    "linear-dynamics sensor-integral sensor-noise missing late process",
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("features", [*DISCRETE, "state-noise", "state-gain delay late"])
def test_a_discrete_filter_is_right_to_rounding(features, seed):
    job = random_job("discrete", features, seed)
    assert_close(lagfilter.run(job), extended(job), 1e-10)


@pytest.mark.parametrize("features", DISCRETE)
def test_a_discrete_smoother_finds_the_most_likely_path(features):
    job = with_options(random_job("discrete", features, task="smooth"), tolerance=1e-6)
    assert_close(lagfilter.run(job), extended(job), 1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("features", DELAY)
def test_a_delay_filter_meets_the_tolerance(features, seed):
    job = random_job("delay", features, seed)
    assert_close(lagfilter.run(job), extended(job, 1 / 32 if "short-delay" in features else 1 / 16), 1e-3)


@pytest.mark.parametrize("features", [DELAY[0], DELAY[2]])
def test_a_delay_smoother_meets_the_tolerance(features):
    job = random_job("delay", features, task="smooth")
    assert_close(lagfilter.run(job), extended(job), 1e-3)


@pytest.mark.parametrize("features", ["delay input state-noise", "integral sensor-integral"])
def test_halving_the_step_quarters_the_error(features):
    job = random_job("delay", features)
    want = extended(job)
    coarse, fine = (worst(lagfilter.run(with_options(job, step=step)), want) for step in (1 / 16, 1 / 32))
    assert 3.3 < coarse / fine < 4.8


def test_a_delay_shorter_than_the_step():
    job = with_options(random_job("delay", "short-delay"), step=1 / 16)
    assert_close(lagfilter.run(job), extended(job, 1 / 32), 1e-3)


@pytest.mark.parametrize("mean", [0.7, -0.4])
@pytest.mark.parametrize(
    "expression",
    [
        *(f"{name}(x * z)" for name in ("sin", "cos", "tan", "exp", "tanh", "abs")),
        *(f"{name}(x + z)" for name in ("log", "sqrt")),
        *(f"{name}(x, z - 1)" for name in ("min", "max", "hypot", "atan2")),
        *("atan2(z, x)", "x / z", "-x^3", "x^-2", "z^x", "z**1.5", "2^x", "z * sign(x)", "z * step(x)"),
        "gamma_pdf(z, 2 + x, z + x)",
    ],
)
def test_every_function_has_its_slopes(expression, mean):
    # The second equation adds the states unequally, so the covariance shows each slope with its sign.
    job = {
        "model": model("discrete", [expression, "x + 3 * z"], 0.1, mean=[mean, 1.3]),
        "output": {"times": [1]},
    }
    assert_close(lagfilter.run(job), extended(job), 1e-12)


def test_a_discrete_model_agrees_with_filterpy():
    pendulum = model("discrete", ["x + 0.1 * z", "z - 0.9 * sin(x)"], 0.01, "sin(x) + 0.2 * z^2", mean=[1, 0])
    job = with_drawn_rows(pendulum, range(1, 31))
    peer, means, covariances, log_likelihood = ExtendedKalmanFilter(2, 1), [], [], 0
    peer.x, peer.P, peer.Q, peer.R = np.array([1.0, 0]), 0.1 * np.eye(2), 0.01 * np.eye(2), 0.1 * np.eye(1)
    for value in job["observations"]["y"]["values"]:
        x, z = peer.x
        peer.F = np.array([[1, 0.1], [-0.9 * np.cos(x), 1]])
        peer.predict()
        peer.x = np.array([x + 0.1 * z, z - 0.9 * np.sin(x)])
        peer.update(
            np.array([value]),
            lambda s: np.array([[np.cos(s[0]), 0.4 * s[1]]]),
            lambda s: np.array([np.sin(s[0]) + 0.2 * s[1] ** 2]),
        )
        means.append(peer.x.copy())
        covariances.append(peer.P.copy())
        log_likelihood += peer.log_likelihood
    result = lagfilter.run(job)
    np.testing.assert_allclose(result.mean, means, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.covariance, covariances, rtol=0, atol=1e-9)
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-9)


def test_a_stiff_state_does_not_force_a_tiny_step():
    # The state follows the root of x + x³ = 2 + sin t, with variance Q / (2 × the slope there).
    result = forecast(model("delay", "-1e6 * (x + x^3 - 2 - sin(t))", 1e3, covariance=0), [2])
    root = np.roots([1, 0, 1, -2 - np.sin(2)]).real.max()
    variance = 1e3 / (2e6 * (1 + 3 * root**2))
    assert result.step > 1e-3
    assert result.mean.item() == pytest.approx(root, abs=1e-3 * variance**0.5)
    assert result.covariance.item() == pytest.approx(variance, rel=2e-3)
