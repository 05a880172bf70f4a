"""The error falls with the square of the step, and the result says how large it is."""

import math

import numpy as np
import pytest

import lagfilter
from lagfilter.solver import Collector, Limits, parse_job, prepare, solve
from tests.numerics.jobs import KOIVO, covariance_job, model, sensor, with_data, with_options
from tests.numerics.random_jobs import random_job
from tests.reference.compare import worst
from tests.reference.dense import reference

UNDERSTATEMENT = 2  # an estimate is honest if the true error is at most this many times it
FEEDBACK = [{"matrix": -0.5}, {"matrix": -1.5, "delay": 0.31}]
FAST_MODE = [{"matrix": [[-0.5, 0], [60, -60]]}, {"matrix": [[0, -1], [0, 0]], "delay": 0.2}]


def rows(end, count):
    return np.linspace(0, end, count + 1)[1:]


SMOOTH = {
    "koivo": lambda: with_data(KOIVO, rows(2, 5), output={"lags": [0.3]}),
    "unrelated delays": lambda: random_job("delay", "delay sensor-delay rate regular zero input", 1),
    "samples between nodes": lambda: random_job("delay", "delay sensor-delay late", 2),
    "varying": lambda: random_job("delay", "varying varying-delay window sampled", 3),
    "smoother": lambda: random_job("delay", "delay window sensor-delay", 4, "smooth"),
    "volterra": lambda: random_job("volterra", "jumps offset", 5),
}

# A model, its row times, and the step at which the reference resolves it.
HARD = {
    "stiff mode feeds a delay": (
        model(FAST_MODE, [0.2, 60], sensor(0.01, [[1, 0]]), size=2),
        rows(0.8, 4),
        0.004,
    ),
    "stiff mode is watched": (
        model([{"matrix": -80}], 160, sensor(0.01, mode="continuous", delay=0.05)),
        rows(0.5, 5),
        0.002,
    ),
    "stiff mode under a window": (
        model([{"matrix": -80}], 160, sensor(1e-4, window=[0, 0.13])),
        rows(0.5, 5),
        0.002,
    ),
    "delay shorter than a step": (model([{"matrix": -4, "delay": 0.003}], 1, sensor(0.1)), rows(2, 4), 0.01),
    "dense sharp samples": (model(FEEDBACK, 1, sensor(1e-6, delay=0.123)), rows(1, 100), 0.005),
    "dense sharp rates": (model(FEEDBACK, 1, sensor(1e-5, mode="continuous")), rows(0.5, 50), 0.002),
    "fast coefficient": (model([{"matrix": "-1 + 3*sin(16*pi*t)"}], 1, sensor(0.1)), rows(2, 2), 0.008),
    "brief pulse": (model([{"matrix": "-30*exp(-((t - 0.7)/0.03)^2)"}], 0.1, sensor(1)), rows(2, 2), 0.008),
    "short volterra kernel": (
        model([{"matrix": "-20*exp(-20*lag)"}], 1, sensor(0.05), kind="volterra"),
        rows(1, 4),
        0.005,
    ),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_the_order_of_convergence_is_two(name):
    job = SMOOTH[name]()
    truth, steps = reference(job, step=0.01), 0.1 / 2.0 ** np.arange(5 if name == "volterra" else 6)
    results = [lagfilter.run(with_options(job, step=step)) for step in steps]
    errors = [worst(result, truth) for result in results]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] > 1.7, errors


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
@pytest.mark.parametrize("name", SMOOTH)
def test_the_tolerance_is_met_and_the_estimate_is_honest(name, tolerance):
    job = SMOOTH[name]()
    result = lagfilter.run(with_options(job, tolerance=tolerance))
    error = worst(result, reference(job, step=0.02))
    assert error <= tolerance
    assert error <= UNDERSTATEMENT * result.error_estimate
    assert result.error_estimate <= tolerance


@pytest.mark.parametrize("name", HARD)
def test_hard_problems_meet_the_tolerance_with_an_honest_estimate(name):
    system, times, step = HARD[name]
    job = with_data(system, times, step)
    result = lagfilter.run(job)
    error = worst(result, reference(job, step=step))
    assert error <= 1e-3
    assert result.error_estimate <= 1e-3
    assert error <= UNDERSTATEMENT * result.error_estimate + 1e-5  # the reference's own error


def test_a_coefficient_that_switches_between_nodes():
    result = lagfilter.run(covariance_job(model([{"matrix": "-3*step(t - 0.7313)"}], 0), [1]))
    assert result.covariance.item() == pytest.approx(math.exp(-6 * (1 - 0.7313)), rel=1e-3)


def test_a_very_fast_mode_acts_as_white_noise():
    terms = [{"matrix": [[0, 1], [0, -1e5]]}, {"matrix": [[-1, 0], [0, 0]], "delay": 0.4}]
    result = lagfilter.run(covariance_job(model(terms, [0, 1e10], size=2, history="stationary"), [0, 3]))
    variances = [(1 + math.sin(0.4)) / (2 * math.cos(0.4)), 5e4]
    np.testing.assert_allclose(np.diagonal(result.covariance, axis1=1, axis2=2), [variances] * 2, rtol=1e-3)


def test_a_very_fast_mode_under_a_window_is_right_or_says_so():
    """The window's integral of near-white noise has variance 0.5, nearly all of it between any nodes."""
    watched = {"terms": [{"matrix": [[0, 1]], "window": [0, 0.5]}, {"matrix": [[1, 0]]}], "noise": 0.01}
    system = model([{"matrix": [[0, 0], [0, -1e6]]}], [0, 1e12], watched, size=2)
    result = lagfilter.run({"model": system, "observations": {"y": {"times": [1], "values": [1]}}})
    error = abs(result.covariance[0, 0, 0] / (0.51 / 1.51) - 1)
    assert error <= 1e-3 or any("tolerance" in warning for warning in result.warnings)


def test_a_tolerance_out_of_reach_is_a_warning():
    job = covariance_job(KOIVO, [1], tolerance=1e-12)
    sink = Collector()
    fields = solve(prepare(parse_job(job), Limits(max_window=200)), sink).fields
    error = abs(sink.columns()["covariance"].item() / reference(job, step=0.01).covariance.item() - 1)
    assert any("tolerance" in warning for warning in fields["warnings"])
    assert 1e-12 < error <= 1e-6
    assert error / UNDERSTATEMENT <= fields["error_estimate"] <= 1e-5
