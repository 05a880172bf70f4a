import numpy as np
import pytest

import lagfilter
from tests.solver.jobs import changed, scalar_model, simulated, square_wave


def fitted(job, start, /, **bounds):
    limits = {name: {"min": low, "max": high} for name, (low, high) in bounds.items()}
    model = job["model"] | {"parameters": job["model"].get("parameters", {}) | start}
    return lagfilter.run(job | {"task": "fit", "model": model, "fit": limits})


def assert_recovered(result, truth, **bounds):
    """Each bound is about three standard errors, so it holds the reported error in check as well."""
    assert result.fit["converged"]
    for name, found in result.fit["parameters"].items():
        assert abs(found["value"] - truth[name]) <= bounds[name], (name, found)
        assert bounds[name] / 4 < found["std_error"] < bounds[name] / 2.5, (name, found)


def uneven(count, spacing):
    return spacing * (np.arange(1, count + 1) + np.random.default_rng(0).uniform(-0.3, 0.3, count))


def white(values, sensor, **parameters):
    model = scalar_model([], {"terms": []} | sensor, kind="discrete") | {"parameters": parameters}
    return {"model": model, "observations": {"y": {"values": values}}}


def test_a_mean_and_a_variance_have_their_textbook_estimates():
    values = 1000 + 0.01 * np.random.default_rng(0).normal(size=200)
    result = fitted(
        white(values, {"offset": ["m"], "noise": "r"}), {"m": 990, "r": 1}, m=(-1e4, 1e4), r=(0, 100)
    )
    mean, variance = (result.fit["parameters"][name] for name in "mr")
    assert (mean["value"], variance["value"]) == (
        pytest.approx(values.mean(), abs=1e-5),
        pytest.approx(values.var(), rel=2e-3),
    )
    assert mean["std_error"] == pytest.approx(values.std() / np.sqrt(200), rel=0.01)
    assert variance["std_error"] == pytest.approx(values.var() * np.sqrt(2 / 200), rel=0.01)
    assert result.fit["aic"] == pytest.approx(4 + 200 * (np.log(2 * np.pi * values.var()) + 1), abs=1e-3)


def test_an_input_delay_is_recovered_and_its_profile_peaks_there():
    truth = {"gain": 1.5, "h": 3.37, "q": 0.02}
    model = scalar_model([{"matrix": -0.5}, {"matrix": "gain", "input": "u", "delay": "h"}], noise="q")
    job = simulated(model | {"parameters": truth}, uneven(200, 0.5), inputs=square_wave(0, 100, 1.5))
    result = fitted(job, {"gain": 0.3, "h": 8, "q": 1}, gain=(-5, 5), h=(0, 10), q=(1e-6, 10))
    assert_recovered(result, truth, gain=0.055, h=0.047, q=0.018)
    profile, found = result.fit["profiles"]["h"], result.fit["parameters"]["h"]
    assert (profile["values"][0], profile["values"][-1], found["std_error"] < 0.05) == (0, 10, True)
    assert profile["values"][profile["log_likelihood"].argmax()] == pytest.approx(found["value"], abs=0.01)
    again = lagfilter.run(job | {"model": result.fit["model"]})
    assert again.log_likelihood == result.log_likelihood == pytest.approx(profile["log_likelihood"].max())


def test_a_state_delay_is_recovered():
    truth = {"k": 0.8, "h": 1.23}
    model = scalar_model([{"matrix": -0.2}, {"matrix": "-k", "delay": "h"}], noise=0.5)
    job = simulated(model | {"parameters": truth}, 0.4 * np.arange(1, 301)) | {"options": {"tolerance": 0.01}}
    result = fitted(job, {"k": 0.3, "h": 0}, k=(0, 2), h=(0, 3))
    assert_recovered(result, truth, k=0.25, h=0.25)


def test_a_sensor_delay_is_recovered():
    model = scalar_model(
        [{"matrix": -1}], {"terms": [{"matrix": [[1], [0]]}, {"matrix": [[0], [1]], "delay": "h"}]}, noise=2
    )
    result = fitted(simulated(model | {"parameters": {"h": 2.71}}, uneven(200, 0.4)), {"h": 0.5}, h=(0, 6))
    assert_recovered(result, {"h": 2.71}, h=0.026)


def test_a_window_and_a_prior_can_be_fitted():
    truth = {"width": 1.5, "start": 6.0}
    sensor = {"terms": [{"matrix": 1, "window": [0, "width"]}], "noise": 0.01}
    model = scalar_model([{"matrix": -0.3}], sensor, mean=["start"], covariance=0.01) | {"parameters": truth}
    job = simulated(model, 0.5 * np.arange(1, 61)) | {"options": {"tolerance": 0.01}}
    result = fitted(job, {"width": 0.5, "start": 1}, width=(0.1, 3), start=(-20, 20))
    assert_recovered(result, truth, width=0.43, start=2.1)


def test_two_discrete_delays_are_found_by_whole_periods_from_gains_of_the_wrong_sign():
    terms = [
        {"matrix": 0.3},
        {"matrix": "a", "delay": "2*steps"},
        {"matrix": "b", "input": "u", "delay": "dead"},
    ]
    truth = {"a": 0.5, "b": 1.0, "steps": 7, "dead": 46}
    model = scalar_model(terms, kind="discrete") | {"period": 2, "parameters": truth}
    job = simulated(model, 2 * np.arange(300), inputs=square_wave(0, 600, 2))
    found = fitted(
        job, {"a": 0.1, "b": -0.5, "steps": 2, "dead": 10}, a=(-1, 1), b=(-3, 3), steps=(1, 9), dead=(0, 80)
    ).fit
    assert found["parameters"]["steps"] == {"value": 7, "std_error": None, "at_bound": False}
    assert found["parameters"]["dead"] == {"value": 46, "std_error": None, "at_bound": False}
    assert np.array_equal(found["profiles"]["dead"]["values"], np.arange(0, 81, 2))


@pytest.mark.parametrize("place", ["/model/dynamics/terms/1/delay", "/model/sensors/y/terms/0/delay"])
@pytest.mark.parametrize("node", [0.1, 0.5])
def test_the_likelihood_does_not_jump_as_a_delay_crosses_a_node(place, node):
    job = simulated(scalar_model([{"matrix": -0.2}, {"matrix": -0.8, "delay": 0.45}]), 0.2 * np.arange(1, 51))
    heights = [
        lagfilter.run(changed(job, {place: node + nudge, "/options/step": 0.1})).log_likelihood
        for nudge in (-1e-8, 0, 1e-8)
    ]
    assert np.ptp(heights) < 1e-5


def test_unstable_trial_points_are_stepped_over():
    model = scalar_model([{"matrix": "a"}], {"noise": 0}, kind="discrete", noise="q", history="stationary")
    truth = {"a": 0.98, "q": 0.1}
    job = simulated(model | {"parameters": truth}, np.arange(400))
    assert_recovered(fitted(job, {"a": 0, "q": 5}, a=(-3, 3), q=(-1, 10)), truth, a=0.029, q=0.021)


def test_a_parameter_at_its_bound_says_so():
    values = np.random.default_rng(0).normal(size=200)
    result = fitted(white(values, {"noise": "2 + extra"}), {"extra": 1}, extra=(0, 10))
    assert result.fit["parameters"]["extra"] == {"value": 0, "std_error": None, "at_bound": True}
    assert "'extra' at its bound" in result.warnings[0]


def test_parameters_that_cannot_be_told_apart_are_named():
    values = 3 + np.random.default_rng(0).normal(size=200)
    job = white(values, {"offset": ["a*b + 0*idle"], "noise": "r"})
    result = fitted(
        job, {"a": 1, "b": 2, "r": 2, "idle": 1}, a=(0.1, 10), b=(0.1, 10), r=(0.1, 10), idle=(0, 2)
    )
    errors = {name: found["std_error"] for name, found in result.fit["parameters"].items()}
    assert errors == {"a": None, "b": None, "idle": None, "r": pytest.approx(values.var() / 10, rel=0.02)}
    assert "nothing about 'idle'" in result.warnings[0]
    assert "cannot tell 'a', 'b' apart" in result.warnings[1]


def test_a_fit_reports_progress_and_can_be_stopped():
    job = white(np.arange(50.0), {"offset": ["m"], "noise": "r"}, m=0, r=1)
    job |= {"task": "fit", "fit": {"m": {"min": -99, "max": 99}, "r": {"min": 0.1, "max": 1e4}}}
    fractions = []
    lagfilter.run(job, progress=fractions.append)
    assert (len(set(fractions)) > 20, fractions == sorted(fractions), fractions[-1]) == (True, True, 1)

    def stop(fraction):
        if fraction > 0.1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lagfilter.run(job, progress=stop)
