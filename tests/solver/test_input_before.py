"""What an input was before its first row, and the warning when that is only assumed."""

import numpy as np
import pytest

import lagfilter
from tests.solver.jobs import changed, refusal, scalar_model, simulated

TERM, U, SENSOR = "/model/dynamics/terms/1", "/inputs/u", "/model/sensors/y"
JOB = {
    "model": scalar_model([{"matrix": -1}, {"matrix": 1, "input": "u", "delay": 2}]),
    "inputs": {"u": {"times": [0, 5], "values": [3, 1]}},
    "observations": {"y": {"times": [1, 3], "values": [None, None]}},
}
READ = {"/observations/y/values": [1, 2]}
UNDELAYED = {f"{TERM}/delay": 0}
STATIONARY = {"/model/initial": {"history": "stationary"}}
TWO_CHANNELS = {f"{TERM}/matrix": [[1, 0]]}


def in_sensor(delay, mode="sampled"):
    terms = [{"matrix": 1}, {"matrix": 1, "input": "u", "delay": delay}]
    return UNDELAYED | {f"{SENSOR}/terms": terms, f"{SENSOR}/mode": mode}


def about_before(warnings):
    return [text for text in warnings if '"before": "first"' in text]


@pytest.mark.parametrize(
    ("changes", "level"),
    [
        ({}, 3),
        ({f"{U}/times": [5, 0]}, 1),
        ({f"{U}/values": [None, 4]}, 4),
        ({f"{TERM}/matrix": [[1, 10]], f"{U}/values": [[3, None], [1, 2]]}, 23),
        ({f"{TERM}/matrix": [[1, 10]], f"{U}/values": [[3, 5], [1, 2]], f"{U}/before": ["first", 1]}, 13),
        ({"/model/parameters": {"first": 7}}, 7),
    ],
)
def test_first_is_the_earliest_value_unless_it_is_a_parameter(changes, level):
    job = changed(JOB, {f"{U}/before": "first"} | changes)
    stream = lagfilter.Stream({"model": job["model"]})
    means = lagfilter.run(job).mean[0], stream.update({"inputs": job["inputs"], "time": 1})["mean"]
    np.testing.assert_allclose(means, level * (1 - np.exp(-1)), rtol=1e-12)


def test_first_needs_a_row():
    job = changed(JOB, {U: {"before": "first"}})
    assert refusal(lagfilter.run, job).pointer == f"{U}/before"
    stream = lagfilter.Stream({"model": job["model"]})
    assert "along with" in refusal(stream.update, {"inputs": job["inputs"]}).detail


@pytest.mark.parametrize(
    ("changes", "warned"),
    [
        ({}, True),
        ({f"{U}/before": 0}, False),
        ({f"{U}/before": "first"}, False),
        ({f"{U}/values": [0, 1]}, False),
        ({f"{U}/times": [0.1, 5]}, False),
        ({f"{U}/times": [-1.9, 5]}, True),
        ({f"{U}/times": [-2, 5]}, False),
        ({f"{U}/times": [5, 0], f"{U}/values": [0, 1]}, True),
        (UNDELAYED, False),
        (UNDELAYED | STATIONARY, True),
        (STATIONARY | {f"{U}/times": [-9, 5]}, True),
        ({f"{TERM}/delay": "min(0.5*t, 2)", f"{TERM}/max_delay": 2}, False),
        ({f"{TERM}/delay": "min(2*t, 2)", f"{TERM}/max_delay": 2}, True),
        ({"/model/type": "discrete"}, True),
        ({"/model/type": "discrete", f"{U}/times": [-2, 5]}, False),
        ({"/model/type": "volterra"}, True),
        (TWO_CHANNELS | {f"{U}/values": [[0, 1], [1, 1]]}, False),
        (TWO_CHANNELS | {f"{U}/values": [[1, 0], [1, 1]]}, True),
        (in_sensor(1.5), True),
        (in_sensor(1), False),
        (in_sensor(1.5) | {"/observations/y/values": [None, 2]}, False),
        (in_sensor(0.5, "continuous"), True),
    ],
)
def test_a_default_that_is_read_is_warned_of_once(changes, warned):
    job = changed(JOB, READ | changes)
    assert len(about_before(lagfilter.run(job).warnings)) == warned
    stream = lagfilter.Stream({"model": job["model"]})
    updates = [{"inputs": job["inputs"]}, {"observations": job["observations"]}]
    updates += [{"inputs": {"u": {"times": [9], "values": job["inputs"]["u"]["values"][:1]}}, "time": 4}]
    assert sum(len(about_before(stream.update(update)["warnings"])) for update in updates) == warned


def test_a_stream_remembers_that_before_was_written():
    stream = lagfilter.Stream({"model": JOB["model"]})
    stream.update({"inputs": {"u": {"before": 0}}})
    assert stream.update({"inputs": JOB["inputs"]})["warnings"] == []


def test_a_covariance_does_not_depend_on_before():
    assert lagfilter.run(JOB | {"task": "covariance"}).warnings == []


def running_plant():
    """At 50 since long before the log, with a dead time of 4 that is to be fitted from 0."""
    model = scalar_model([{"matrix": -0.5}, {"matrix": 1, "input": "u", "delay": "d"}], noise=0.01)
    model |= {"parameters": {"d": 4}, "initial": {"mean": [100], "covariance": 1}}
    inputs = {"u": {"times": [0, 10, 20], "values": [50, 52, 49], "before": 50}}
    job = simulated(model, np.arange(30), inputs=inputs)
    return changed(job, {"/task": "fit", "/fit": {"d": {"min": 0, "max": 8}}, "/model/parameters/d": 0})


def test_a_fit_is_warned_by_the_delays_it_may_try_and_mended_by_first():
    job = changed(running_plant(), {f"{U}/before": None})
    assert about_before(lagfilter.run(job).warnings)
    assert not about_before(lagfilter.run(changed(job, {f"{U}/times/0": -8})).warnings)
    mended = lagfilter.run(changed(job, {f"{U}/before": "first"}))
    assert mended.fit["parameters"]["d"]["value"] == pytest.approx(4, abs=0.2)
    assert not about_before(mended.warnings)


def test_a_fitted_before_holds_through_empty_rows():
    changes = {"/model/parameters": {"d": 4, "first": 10}, "/fit": {"first": {"min": 0, "max": 99}}}
    job = changed(running_plant(), changes | {f"{U}/before": "first", f"{U}/values/0": None})
    assert lagfilter.run(job).fit["parameters"]["first"]["value"] == pytest.approx(50, abs=0.2)


def test_of_an_inputs_rows_at_one_time_the_last_holds():
    model = {"type": "delay", "states": ["x"], "inputs": ["u"], "initial": {"covariance": 0}}
    model["dynamics"] = {"equations": ["u"], "noise": 0}
    rows = {"u": {"times": [2, 0, 0, 2 - 1e-15], "values": [9, 0, 40, 1]}}
    result = lagfilter.run({"model": model, "inputs": rows, "output": {"times": [3]}})
    assert (result.mean[0, 0], result.warnings) == (pytest.approx(81), [])
    assert lagfilter.Stream({"model": model}).update(inputs=rows, time=3)["mean"] == pytest.approx([81])
    rows = {"u": {"times": [0] * 5, "values": [1, 2, 3, 4, 5]}}
    (warning,) = lagfilter.run({"model": model, "inputs": rows, "output": {"times": [3]}}).warnings
    assert "5 rows at only 1 different times" in warning
