"""Task `identify` on plants whose truth is known: from closed forms, and from scipy's simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lagfilter
from benchmarks.plants import random_plant

TIMES = np.arange(200.0)
NOISE = np.random.default_rng(0).normal(size=(3, len(TIMES)))
MOVES = np.repeat(np.random.default_rng(1).uniform(-1, 1, (2, 10)), 20, axis=1) * (TIMES >= 5)


def one_lag(moves, gain, lag, dead_time, times=TIMES):
    """The sum of the closed-form answers to each step of the input."""
    since = np.maximum(times[:, None] - TIMES - dead_time, 0)
    return gain * (1 - np.exp(-since / lag)) @ np.diff(moves, prepend=0)


def job(readings, inputs, **identify):
    return {
        "task": "identify",
        "identify": identify,
        "observations": {"y": {"times": TIMES, "values": readings}},
        "inputs": {name: {"times": TIMES, "values": values} for name, values in inputs.items()},
    }


def holds(found, truth):
    return abs(found["value"] - truth) < 3 * found["std_error"] < 0.35 * abs(truth)


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5, 18])
def test_each_form_and_kind_of_log_gives_its_truth(seed):
    plant = random_plant(seed)
    result = lagfilter.run(plant.job)
    found = result.identified["inputs"]["u"]
    assert (found["form"], result.warnings) == (plant.form, [])
    assert holds(found["gain"], plant.gain)
    spacing = plant.job["inputs"]["u"]["times"][1]
    assert (
        abs(found["dead_time"]["value"] - plant.dead_time) < 3 * found["dead_time"]["std_error"] < 2 * spacing
    )
    lags = [each["value"] for each in found["time_constants"]]
    assert lags == sorted(lags, reverse=True)
    scores = [each["score"] for each in result.identified["candidates"]]
    assert scores == sorted(scores)
    assert len(scores) >= 32


@pytest.mark.parametrize("disturbance", ["none", "first_order", "second_order"])
@pytest.mark.parametrize("form", ["one_lag", "two_lags_zero", "oscillating_zero"])
def test_the_searchs_likelihood_is_the_filters_on_the_model_that_it_writes(form, disturbance):
    request = random_plant(0 if disturbance == "none" else 18, rows=150).job | {
        "identify": {"forms": [form], "disturbances": [disturbance]}
    }
    result = lagfilter.run(request)
    assert result.identified["start"] != "running"
    assert_allclose(result.log_likelihood, result.identified["candidates"][0]["log_likelihood"], atol=1e-3)
    inputs = {"u": request["inputs"]["u"] | {"before": result.identified["inputs"]["u"]["before"]}}
    again = lagfilter.run(
        {"model": result.fit["model"], "inputs": inputs, "observations": request["observations"]}
    )
    assert_allclose(again.mean, result.mean)


def test_a_step_without_noise_is_recovered_exactly_in_any_units():
    step = 1.0 * (TIMES >= 20)
    for scale, offset in ((1, 0), (1e-9, 1e-3), (1e12, -1e13)):
        found = lagfilter.run(
            job(offset + scale * one_lag(step, -2, 12, 7.3), {"u": 50 + step}, forms=["one_lag", "two_lags"])
        ).identified
        plant = found["inputs"]["u"]
        assert (found["form"], found["disturbance"], found["single_lag"]["inputs"]["u"]) == (
            "one_lag",
            "none",
            plant,
        )
        values = [each["value"] for each in (plant["gain"], *plant["time_constants"], plant["dead_time"])]
        assert_allclose(values, [-2 * scale, 12, 7.3], rtol=1e-4)
    assert found["transfer_function"] == "-2e+12 exp(-7.3 s) / (12 s + 1)"


def test_the_single_lag_of_two_keeps_the_gain_and_the_total_delay():
    readings = (30 * one_lag(MOVES[0], 2, 30, 4) - 5 * one_lag(MOVES[0], 2, 5, 4)) / 25 + 0.003 * NOISE[0]
    found = lagfilter.run(job(readings, {"u": MOVES[0]})).identified
    both, single = found["inputs"]["u"], found["single_lag"]["inputs"]["u"]
    assert [holds(*each) for each in zip(both["time_constants"], (30, 5), strict=True)] == [True, True]
    assert single["form"] == "one_lag"
    assert_allclose(single["gain"]["value"], 2, rtol=0.2)
    assert 6 < single["dead_time"]["value"] < 9
    assert 0 < single["gain"]["std_error"] < 0.05


def test_inputs_get_their_own_forms_whatever_they_are_called():
    ramp = 0.02 * np.maximum(TIMES[:, None] - TIMES - 9.5, 0) @ np.diff(MOVES[1], prepend=0)
    inputs = {"Valve (%)": MOVES[0], "noise": MOVES[1], "idle": NOISE[1], "stuck": 0 * TIMES}
    result = lagfilter.run(
        job(one_lag(MOVES[0], 3, 8, 2.4) + ramp + 0.01 * NOISE[0], inputs, disturbances=["none"])
    )
    found = result.identified["inputs"]
    assert [each["form"] for each in found.values()] == ["one_lag", "integrator", "none", "none"]
    assert holds(found["Valve (%)"]["dead_time"], 2.4)
    assert holds(found["noise"]["gain"], 0.02)
    assert result.sensors["y"]["free_run"]["rms_error"][0] < 0.012
    assert "'idle' explains nothing" in result.warnings[0]
    assert "'stuck' never moved" in result.warnings[1]


def test_an_input_that_explains_nothing_is_said_to():
    result = lagfilter.run(job(np.cumsum(NOISE[0]), {"u": MOVES[0]}))
    found = result.identified
    assert (found["form"], found["inputs"]["u"]["dead_time"]["value"]) == ("none", None)
    assert ["'u' explains nothing of 'y'" in text for text in result.warnings] == [True]


@pytest.mark.parametrize(("before", "start"), [(0.0, "off"), (2.6, "step")])
def test_an_input_that_changed_as_the_log_began(before, start):
    moves = 1.5 + MOVES[0]
    result = lagfilter.run(job(one_lag(moves - before, 2, 10, 3.3) + 0.02 * NOISE[0], {"u": moves}))
    found = result.identified["inputs"]["u"]
    assert (result.identified["start"], result.warnings) == (start, [])
    assert abs(found["before"] - before) < 0.05
    assert holds(found["dead_time"], 3.3)


def test_readings_that_answer_to_moves_before_the_log_are_left_out():
    moves = np.sign(NOISE[1])
    request = job(one_lag(moves, 2, 4, 21.5) + 0.02 * NOISE[0], {"u": moves})
    for series in (request["observations"]["y"], request["inputs"]["u"]):
        series |= {name: series[name][50:] for name in series}
    result = lagfilter.run(request)
    assert (result.identified["start"], result.warnings) == ("running", [])
    assert 22 <= result.identified["skipped_rows"] == np.isnan(result.sensors["y"]["innovations"]).sum() <= 26
    assert holds(result.identified["inputs"]["u"]["dead_time"], 21.5)
    assert result.sensors["y"]["free_run"]["explained"][0] > 99


def test_stamps_a_narrowed_search_and_progress():
    request = job(
        one_lag(MOVES[0], 2, 10, 6) + 0.02 * NOISE[0], {"u": MOVES[0]}, forms=["one_lag"], time_unit="min"
    )
    for series in (request["observations"]["y"], request["inputs"]["u"]):
        series["times"] = np.datetime64("2026-03-04") + (30 * TIMES).astype("m8[s]")
    found = lagfilter.run(request, progress=(done := []).append).identified
    assert (found["time_unit"], {each["form"] for each in found["candidates"]}) == (
        "min",
        {"one_lag", "none"},
    )
    assert holds(found["inputs"]["u"]["dead_time"], 3)
    assert (done == sorted(done), done[-1]) == (True, 1)
    request["identify"]["dead_time"] = {"min": 0, "max": 2}
    assert "outside the range searched" in lagfilter.run(request).warnings[0]


def test_a_long_log_is_searched_thinned_and_fitted_whole():
    plant = random_plant(0, rows=5000)
    result = lagfilter.run(plant.job | {"identify": {"forms": ["one_lag"], "disturbances": ["none"]}})
    assert holds(result.identified["inputs"]["u"]["dead_time"], plant.dead_time)
    assert_allclose(result.log_likelihood, result.identified["candidates"][0]["log_likelihood"], atol=1e-3)


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"inputs": {"u": {"times": [0, 9], "values": [4, 4]}}}, "/inputs/u", "never moved: it is 4"),
        ({"inputs": {"u": {"times": [0, 199], "values": [4, 5]}}}, "/inputs/u", "never moved"),
        ({"inputs": {"u": {"times": [0], "values": [[1, 2]]}}}, "/inputs/u/values", "one channel"),
        ({"inputs": {}}, "/inputs", "1 to 8 inputs"),
        ({"observations": {}}, "/observations", "one sensor"),
        ({"observations": {"y": {"every": 1, "values": [1, 2, 3]}}}, "/observations/y/values", "12 or more"),
        (
            {"observations": {"y": {"every": 1, "values": [7] * 30}}},
            "/observations/y/values",
            "always reads 7",
        ),
        ({"identify": {"dead_time": {"min": 5, "max": 1}}}, "/identify/dead_time", "min < max"),
        ({"identify": {"forms": ["fopdt"]}}, "/identify/forms/0", "'one_lag'"),
        ({"model": {}}, "/model", "finds the model itself"),
        ({"task": "filter"}, "/identify", '"task": "identify"'),
    ],
)
def test_a_log_that_can_show_nothing_is_refused(change, pointer, words):
    with pytest.raises(lagfilter.InvalidProblem, match=words) as caught:
        lagfilter.run(job(NOISE[0], {"u": MOVES[0]}) | change)
    assert caught.value.errors[0].pointer == pointer
