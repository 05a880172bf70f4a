"""The free run against closed forms, and the advice that a poor model gets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lagfilter

TIMES = np.arange(0, 30, 0.25)
STEP = 2 * (1 - np.exp(-np.maximum(TIMES - 6.5, 0) / 4))
NOISE = 0.01 * np.random.default_rng(0).normal(size=len(TIMES))


def job(equation="(gain*u(t - 1.5) - x)/4", readings=STEP + NOISE, noise=1e-4, gain=2, **initial):
    model = {
        "type": "delay",
        "states": ["x"],
        "inputs": ["u"],
        "parameters": {"gain": gain},
        "dynamics": {"equations": [equation], "noise": noise},
        "sensors": {"y": {"equations": "x + 20", "noise": 1e-4}},
        "initial": {"covariance": 0} | initial,
    }
    return {
        "model": model,
        "inputs": {"u": {"times": [5], "values": [1]}},
        "observations": {"y": {"times": TIMES[::-1], "values": 20 + readings[::-1]}},
        "output": {"free_run": True},
    }


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_it_is_the_response_to_the_inputs_whatever_the_readings(task):
    readings = np.where(TIMES == 3, np.nan, STEP / 2 + NOISE)
    result = lagfilter.run(job(readings=readings, noise=1) | {"task": task})
    found, errors = result.sensors["y"]["free_run"], STEP - readings
    assert_allclose(found["values"][::-1, 0], 20 + STEP + 0 * readings, atol=1e-9)
    assert_allclose(found["rms_error"], np.sqrt(np.nanmean(errors**2)))
    assert_allclose(found["explained"], 100 * (1 - np.nanmean(errors**2) / np.nanvar(readings)))
    assert np.nanstd(result.sensors["y"]["innovations"]) < 0.1 < found["rms_error"][0]
    assert "Run on its inputs alone, the model explains none" in result.warnings[0]
    assert (result.inputs["u"]["times"].tolist(), result.inputs["u"]["values"].tolist()) == ([5], [[1]])


def test_an_unknown_start_is_taken_from_the_first_readings():
    truth = STEP + 3 * np.exp(-TIMES / 4)
    found = lagfilter.run(job(readings=truth + NOISE, noise=0, covariance=1e12)).sensors["y"]["free_run"]
    assert_allclose(found["values"][::-1, 0], 20 + truth, atol=0.01)


def test_a_nonlinear_model_runs_freely_too():
    truth = 1 / (1 + TIMES)
    found = lagfilter.run(job("-x^2", truth + NOISE, mean=[1])).sensors["y"]["free_run"]
    assert_allclose(found["values"][::-1, 0], 20 + truth, atol=1e-3)


def test_it_comes_only_when_asked_for_and_where_there_are_readings():
    assert "free_run" not in lagfilter.run(job() | {"output": {}}).sensors["y"]
    with pytest.raises(lagfilter.InvalidProblem, match="/output/free_run"):
        lagfilter.run(job() | {"task": "simulate"})


def test_one_that_overflows_is_reported_and_the_job_succeeds():
    result = lagfilter.run(job("30*x + u", noise=1))
    assert result.sensors["y"]["free_run"] is None
    assert any("There is no free run" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("equation", "unstable"), [("x(t - 1) + u", True), ("-3*x(t - 1) + u", True), ("u", False)]
)
def test_an_unstable_model_is_not_told_to_raise_its_noise(equation, unstable):
    # The search for a step would take seconds on these models, and the advice does not depend on it.
    result = lagfilter.run(job(equation) | {"output": {}, "options": {"step": 0.125}})
    (text,) = [text for text in result.warnings if "mean NIS" in text]
    assert ("the model is unstable" in text, "Raise" in text) == (unstable, not unstable)
    assert text.index("stray from their predictions") < text.index("NIS")


def test_a_channel_that_starts_late_does_not_make_a_model_look_unstable():
    model = {
        "type": "discrete",
        "states": ["x"],
        "dynamics": {"equations": ["0.99*x"], "noise": 1e-4},
        "sensors": {"y": {"equations": ["x", "100*x"], "noise": 0.01}},
        "initial": {"covariance": 1},
    }
    values = np.random.default_rng(0).normal(size=(60, 2))
    values[:40, 1] = np.nan
    assert (
        "Raise the" in lagfilter.run({"model": model, "observations": {"y": {"values": values}}}).warnings[0]
    )


def test_a_fit_has_a_free_run_moves_evenly_and_is_not_told_to_fit():
    request = job("(gain*u - x)/4", gain=1) | {
        "task": "fit",
        "output": {},
        "fit": {"gain": {"min": 0, "max": 9}},
    }
    result = lagfilter.run(request, progress=(done := [0]).append)
    assert 80 < result.sensors["y"]["free_run"]["explained"][0] < 99
    assert any("noise is set too low" in text for text in result.warnings)
    assert not any("fit them" in text.lower() for text in result.warnings)
    assert 0 <= np.diff(done).min() < np.diff(done).max() < 0.3
