"""Bad input is refused before it runs, at the field that is wrong, with what to change."""

import numpy as np
import pytest

from lagfilter.solver import Limits, parse_job, prepare
from tests.solver.jobs import GONE, PLANT, changed, refusal

TERM, PROBE, ROWS = "/model/dynamics/terms/1", "/model/sensors/probe", "/observations/probe"
DISCRETE = {"/model/type": "discrete", "/model/period": 0.1}
VARYING = {"/model/dynamics/offset": ["t", 0]}  # so that a long stretch cannot be leapt
VOLTERRA = {"/model/type": "volterra", "/model/dynamics/noise_gain": [["exp(-lag)", 0], [0, 1]]}
FIT = {"/task": "fit", "/fit": {"rate": {"min": 0, "max": 1}}}
DATES = ["2026-01-01T00:00:00Z", "2026-01-01T00:00:01Z", "2026-01-01T00:00:02Z"]


def submit(job, limits=None):
    return prepare(parse_job(job), limits)


@pytest.mark.parametrize(
    ("pointer", "value", "says"),
    [
        ("/ouput", {}, "Did you mean 'output'"),
        ("/task", "smoothe", "'smooth'"),
        ("/model/states", [], "Expected 1 or more entries, got a list of 0."),
        (f"{TERM}/window", [0, 1, 2], "Expected at most 2 entries, got a list of 3."),
        ("/model/states/1", "level", "taken"),
        ("/model/parameters/t", 1, "Rename"),
        ("/model/parameters/rate", "0.4", "number"),
        ("/model/period", 1, "discrete"),
        (f"{TERM}/matrix", [[1, 2, 3], [4, 5, 6]], "Expected a 2×2 matrix, as a list of rows, got a 2×3"),
        (f"{TERM}/matrix", [1, 2], "flat list of 2"),
        (f"{TERM}/matrix", 1, "a single entry"),
        (f"{TERM}/matrix/1", [0], "a row of 2"),
        (f"{TERM}/matrix/0/1", float("nan"), "NaN"),
        (f"{TERM}/matrix/0/1", True, "true"),
        (f"{TERM}/matrix/0/1", "", "found the end"),
        (f"{TERM}/matrix/0/0", "-rat", "Did you mean 'rate'"),
        (f"{TERM}/matrix/0/0", "lag", "only t"),
        (f"{TERM}/matrix/0/0", "9^9^9", "finite"),
        (f"{TERM}/matrix/0/0", "sqrt(1 - t)", "at t = 1"),
        (f"{TERM}/delay", -0.1, "past"),
        (f"{TERM}/window", [0, 1], "both `window` and `delay`"),
        ("/model/dynamics/noise", [[1, 0.5], [0.4, 1]], "symmetric"),
        ("/model/dynamics/noise", [[1e-12, 2], [2, 1e12]], "semi-definite"),
        ("/model/dynamics/noise", [1, -1], "variance of -1"),
        ("/model/dynamics/noise", "1 - t", "at t = 1"),
        ("/model/dynamics/noise", GONE, "noise_gain"),
        ("/model/dynamics/offset", [1], "flat list of 2"),
        (f"{PROBE}/noise", "1 - t", "at t = 1.3"),
        (f"{PROBE}/measure", {"rate": 1}, "Volterra"),
        (f"{PROBE}/gate", 1, "below 1"),
        ("/model/initial/covariance", GONE, "0 if it is known"),
        ("/model/initial/covariance", "1 + 9*lag", "semi-definite"),
        ("/model/initial/history", "independent", "discrete"),
        ("/observations/prob", {"times": [], "values": []}, "Did you mean 'probe'"),
        ("/inputs/pump", {"times": [], "values": []}, "No term"),
        (f"{ROWS}/values", [1, 2], "Expected 3 rows"),
        (f"{ROWS}/values/1", "0.5", "finite number"),
        (f"{ROWS}/values/1", float("nan"), "finite number"),
        (f"{ROWS}/times/1", None, "cannot be missing"),
        (f"{ROWS}/times/1", -1, '"first"'),
        (f"{ROWS}/form", "rate", "continuous"),
        (f"{ROWS}/columns", {"times": "Time"}, "multipart"),
        ("/options/step", 1e-7, "options.step to"),
        ("/output/every", 1e-12, "Report fewer"),
        ("/fit", FIT["/fit"], '"task": "fit"'),
    ],
)
def test_a_bad_field_is_pointed_at(pointer, value, says):
    fault = refusal(submit, changed(PLANT, {pointer: value}))
    assert (fault.pointer, says in fault.detail) == (pointer, True), fault


@pytest.mark.parametrize(
    ("changes", "pointer", "says"),
    [
        ({f"{TERM}/delay": "0.1*t"}, f"{TERM}/max_delay", "needs `max_delay`"),
        ({f"{TERM}/delay": "t", f"{TERM}/max_delay": 1}, f"{TERM}/delay", "raise max_delay"),
        ({f"{TERM}/matrix": {"times": [0, 0], "values": [1, 2]}}, f"{TERM}/matrix/times/1", "Sort"),
        ({"/model/dynamics/terms/2/input": "valv"}, "/inputs/valve", "Did you mean 'valv'"),
        ({"/inputs": {}}, "/model/dynamics/terms/2/input", "Add its series"),
        ({f"{ROWS}/values": [[1, 2]] * 3}, f"{ROWS}/values/0", "Expected 1 values"),
        ({f"{ROWS}/arrivals": [1, 0.5, 2]}, f"{ROWS}/arrivals/1", "before it is taken"),
        ({f"{ROWS}/variances": [1, -1, 2]}, f"{ROWS}/variances/1", "0 or more"),
        ({f"{PROBE}/mode": "continuous", f"{ROWS}/times/2": 0.9}, f"{ROWS}/times/2", "share a time"),
        ({f"{PROBE}/mode": "continuous", f"{ROWS}/interval": 0.5}, f"{ROWS}/interval", "row 0"),
        ({f"{ROWS}/times": DATES}, "/inputs/valve/times", "ISO 8601"),
        ({f"{ROWS}/times": [*DATES[:2], "2026-01-01T00:00:02"]}, f"{ROWS}/times/2", "zone"),
        ({"/model/initial/time": "first", f"{PROBE}/noise": "1 + t"}, f"{PROBE}/noise", "initial.time"),
        ({"/observations": {}}, "/output", "no time to report"),
        ({"/model/initial/history": "stationary"}, "/model/initial/mean", "Leave this out"),
        (
            {"/model/initial": {"history": "stationary"}, "/model/parameters/rate": 20},
            "/model/initial/history",
            "not stable",
        ),
        (DISCRETE | {f"{TERM}/delay": 0.25}, f"{TERM}/delay", "whole number of periods"),
        (DISCRETE | {f"{ROWS}/times/1": 0.95}, f"{ROWS}/times/1", "whole number of periods"),
        (DISCRETE | {f"{PROBE}/mode": "continuous"}, f"{PROBE}/mode", "sampled"),
        (DISCRETE | {f"{TERM}/delay": 1e9}, f"{TERM}/delay", "limit is 8,000"),
        (DISCRETE | VARYING | {"/output/times": [1e15]}, "/output", "limit is 3,600 s"),
        (VARYING | {"/output/times": [1e12]}, "/output", "end within"),
        ({f"{TERM}/delay": 1e9}, f"{TERM}/delay", "limit is 8,000"),
        (VOLTERRA | {"/options/step": 1e-4}, "/options/step", "or end within"),
        (FIT | {"/fit": {}}, "/fit", "bounds"),
        (FIT | {"/fit/rat": {"min": 0, "max": 1}}, "/fit/rat", "Did you mean 'rate'"),
        (FIT | {"/fit/rate/max": 0.2}, "/model/parameters/rate", "widen"),
        (FIT | {"/fit/rate/max": -1}, "/fit/rate", "min below max"),
        (FIT | {f"{TERM}/matrix/0/0": -1}, "/fit/rate", "No expression"),
        (FIT | {f"{PROBE}/gate": 0.99}, f"{PROBE}/gate", "cannot use a gate"),
    ],
)
def test_fields_that_disagree_are_pointed_at(changes, pointer, says):
    fault = refusal(submit, changed(PLANT, changes))
    assert (fault.pointer, says in fault.detail) == (pointer, True), fault


@pytest.mark.parametrize(
    ("limits", "pointer"),
    [
        (Limits(max_states=1), "/model/states"),
        (Limits(max_values=4), "/inputs/valve/values"),
        (Limits(max_result_bytes=100), "/output"),
        (Limits(max_expression_length=3), f"{TERM}/matrix/0/0"),
        (Limits(max_expression_depth=0), f"{TERM}/matrix/0/0"),
        (Limits(max_window=10), f"{TERM}/delay"),
        (Limits(max_work_seconds=1e-9), "/observations"),
    ],
)
def test_each_limit_is_a_setting(limits, pointer):
    assert refusal(submit, PLANT, limits).pointer == pointer


def test_the_step_that_a_refused_path_suggests_does_fit():
    job = changed(PLANT, VOLTERRA | {"/options/step": 1e-4})
    suggested = float(refusal(submit, job).detail.split("options.step to ")[1].split()[0])
    assert submit(changed(job, {"/options/step": suggested})).rows == 3
    assert refusal(submit, changed(job, {"/options/step": suggested / 2})).pointer == "/options/step"


def test_a_name_with_a_slash_is_escaped_in_the_pointer():
    job = changed(PLANT, {"/model/sensors": {"a/b~c": {"terms": [{"matrix": 1}], "noise": 1}}})
    assert refusal(submit, job).pointer == "/model/sensors/a~1b~0c/terms/0/matrix"


def test_infinity_in_an_array_is_found():
    job = changed(PLANT, {f"{ROWS}/values": np.array([[0.0], [np.nan], [np.inf]])})
    assert refusal(submit, job).pointer == f"{ROWS}/values/2/0"
