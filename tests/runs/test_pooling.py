"""Fits and identifications that pool a job's runs."""

import numpy as np
import pytest

from lagfilter import InvalidProblem
from lagfilter.solver.tasks.fit.likelihood import Likelihood
from tests.runs.solving import solved


def lines(count, per_run=("level",), seed=0):
    """Straight lines with one slope and one noise, and a level each: a regression, so the answer is known."""
    random, runs = np.random.default_rng(seed), {}
    for k in range(count):
        times = np.sort(random.uniform(0, 3, 6 + k % 3)) + 2 * (k % 4)
        values = 3 * random.normal() + 0.7 * times + 0.3 * random.normal(size=len(times))
        runs[f"run {k}"] = {"observations": {"y": {"times": times, "values": values}}}
    model = {
        "type": "delay",
        "states": ["x"],
        "parameters": {"level": 0, "slope": 0, "variance": 1},
        "dynamics": {"equations": ["slope"], "noise": 0},
        "sensors": {"y": {"equations": "x + level", "noise": "variance"}},
        "initial": {"covariance": 0},
    }
    bounds = {"level": (-50, 50), "slope": (-5, 5), "variance": (1e-4, 100)}
    fit = {
        name: {"min": low, "max": high, "per_run": name in per_run} for name, (low, high) in bounds.items()
    }
    return {"task": "fit", "model": model, "fit": fit, "runs": runs}


def regression(job, own_levels):
    """The levels and then the slope, their errors, and the variance."""
    series = [run["observations"]["y"] for run in job["runs"].values()]
    times, values = (np.concatenate([each[key] for each in series]) for key in ("times", "values"))
    levels = np.repeat(np.eye(len(series)), [len(each["times"]) for each in series], axis=0)
    design = np.column_stack([levels if own_levels else np.ones(len(times)), times])
    found = np.linalg.lstsq(design, values)[0]
    variance = np.mean((values - design @ found) ** 2)
    return found, np.sqrt(variance * np.linalg.inv(design.T @ design).diagonal()), variance


@pytest.mark.parametrize("per_run", [(), ("level",)])
def test_a_pooled_fit_is_the_regression(per_run):
    job = lines(4, per_run)
    summary, (values, errors, variance) = solved(job)[0], regression(job, per_run)
    shared, own = summary.fields["fit"], [run().fields["fit"]["parameters"] for run in summary.runs.values()]
    found = [*(each["level"] for each in own[: len(values) - 1]), shared["parameters"]["slope"]]
    assert [each["value"] for each in found] == pytest.approx(values, abs=0.01 * errors.min())
    assert [each["std_error"] for each in found] == pytest.approx(errors, rel=0.01)
    assert shared["parameters"]["variance"]["value"] == pytest.approx(variance, rel=0.005)
    assert shared["converged"]
    assert shared["aic"] == pytest.approx(2 * (len(values) + 1) - 2 * summary.fields["log_likelihood"])
    assert summary.runs["run 3"]().fields["fit"]["model"]["parameters"]["level"] == own[3]["level"]["value"]


def test_errors_are_those_of_the_whole_observed_hessian():
    """With a noise for each run, the Fisher information lacks the terms between it and the slope."""
    job = lines(3, ("variance",))
    summary, series = solved(job)[0], [run["observations"]["y"] for run in job["runs"].values()]
    own = [run().fields["fit"]["parameters"] for run in summary.runs.values()]
    found, hessian = [own[0]["level"], own[0]["slope"], *(each["variance"] for each in own)], np.zeros((5, 5))
    for k, rows in enumerate(series):
        design, variance = (
            np.column_stack([np.ones(len(rows["times"])), rows["times"]]),
            found[2 + k]["value"],
        )
        errors = rows["values"] - design @ [each["value"] for each in found[:2]]
        hessian[:2, :2] += design.T @ design / variance
        hessian[:2, 2 + k] = hessian[2 + k, :2] = errors @ design / variance**2
        hessian[2 + k, 2 + k] = errors @ errors / variance**3 - len(errors) / variance**2 / 2
    expected = np.sqrt(np.linalg.inv(hessian).diagonal())
    assert [each["std_error"] for each in found] == pytest.approx(expected, rel=0.03)


def test_with_every_parameter_its_own_a_run_is_fitted_as_alone():
    job = lines(2, ("level", "slope", "variance"))
    own = solved(job)[0].fields["runs"]["run 1"]["fit"]["parameters"]
    values, errors, _ = regression({"runs": {"": job["runs"]["run 1"]}}, own_levels=False)
    assert [own["level"]["value"], own["slope"]["value"]] == pytest.approx(values, abs=0.01 * errors.min())
    assert own["slope"]["std_error"] == pytest.approx(errors[1], rel=0.01)


def test_the_work_of_parameters_per_run_grows_in_proportion(monkeypatch):
    filtered, trial = [], Likelihood.trial
    monkeypatch.setattr(
        Likelihood, "trial", lambda self, at: filtered.append(len(self.series)) or trial(self, at)
    )
    solved(lines(2))
    few = sum(filtered)
    solved(lines(8))
    assert sum(filtered) - few < 1.4 * 4 * few


def test_a_parameter_that_trades_off_with_an_unknown_shared_one_has_no_error():
    job = lines(2)
    job["model"]["sensors"]["y"]["equations"] = "x + level + offset"
    job["model"]["parameters"]["offset"], job["fit"]["offset"] = 0, {"min": -5, "max": 5}
    summary = solved(job)[0]
    own = summary.runs["run 0"]().fields["fit"]["parameters"]
    assert own["level"]["std_error"] is own["offset"]["std_error"] is None
    assert "cannot tell each run's 'level' from 'offset'" in " ".join(summary.fields["warnings"])


@pytest.mark.parametrize("value", [1e200, None])
def test_a_run_that_overflows_or_is_empty_is_left_out_of_the_fit(value):
    job = lines(2, ())
    wild = {"wild": {"observations": {"y": {"times": [1], "values": [value]}}}}
    summary = solved(job | {"runs": wild | job["runs"]})[0]
    assert "left out of the fit" in summary.fields["runs"]["wild"]["error"]
    assert summary.fields["fit"]["parameters"]["slope"]["value"] == pytest.approx(
        regression(job, False)[0][1], abs=1e-3
    )


def step_tests(dead_times, levels, seed=0):
    """A gain of 2 and a lag of 8, stepped once in each run from another operating point."""
    random, runs = np.random.default_rng(seed), {}
    for k, (dead_time, level) in enumerate(zip(dead_times, levels, strict=True)):
        times, size = np.arange(50.0 + 5 * k), (-1) ** k * (1 + k)
        response = 2 * size * -np.expm1(-np.maximum(times - 10 - dead_time, 0) / 8)
        values = level + response + 0.1 * random.normal(size=len(times))
        step = {"times": [0, 10], "values": [k, k + size], "before": k}
        runs[str(k)] = {"observations": {"y": {"times": times, "values": values}}, "inputs": {"u": step}}
    return runs


def test_each_run_may_have_its_own_dead_time():
    runs = step_tests([2.3, 11.6], [0, 0])
    for k, run in enumerate(runs.values()):
        run["parameters"] = {"rest": k}
    model = {
        "type": "delay",
        "states": ["x"],
        "inputs": ["u"],
        "parameters": {"gain": 1, "dead_time": 6, "rest": 0},
        "dynamics": {"equations": ["(gain*(u(t - dead_time) - rest) - x)/8"], "noise": 0},
        "sensors": {"y": {"equations": "x", "noise": 0.01}},
        "initial": {"covariance": 0},
    }
    fit = {"gain": {"min": 0, "max": 5}, "dead_time": {"min": 0, "max": 15, "per_run": True}}
    summary = solved({"task": "fit", "model": model, "fit": fit, "runs": runs})[0]
    found = [run["fit"]["parameters"]["dead_time"]["value"] for run in summary.fields["runs"].values()]
    assert found == pytest.approx([2.3, 11.6], abs=0.4)
    assert summary.fields["fit"]["parameters"]["gain"]["value"] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("per_run", ["gain", "dead_time"])
def test_a_wrong_gain_and_a_wrong_delay_do_not_hold_each_other_in_place(per_run):
    """The input is periodic, so half a period late it fits nearly as well with the sign turned."""
    model = {
        "type": "delay",
        "states": ["x"],
        "inputs": ["u"],
        "parameters": {"gain": -1, "dead_time": 5},
        "dynamics": {"equations": ["0"], "noise": 0},
        "sensors": {"y": {"equations": "x + gain*u(t - dead_time)", "noise": 0.01}},
        "initial": {"covariance": 0},
    }
    levels = np.tile([1.0, 1, 1, -1, -1, -1], 4)
    values = 1.5 * np.append([0, 0], levels[:-2]) + 0.1 * np.random.default_rng(0).normal(size=24)
    run = {
        "inputs": {"u": {"every": 1, "values": levels, "before": 0}},
        "observations": {"y": {"times": np.arange(24) + 0.5, "values": values}},
    }
    fit = {"gain": {"min": -5, "max": 5}, "dead_time": {"min": 0, "max": 7}}
    fit[per_run]["per_run"] = True
    found = solved({"task": "fit", "model": model, "fit": fit, "runs": {"a": run}})[0].runs["a"]()
    gain, dead_time = (each["value"] for each in found.fields["fit"]["parameters"].values())
    assert (gain, dead_time) == (pytest.approx(1.5, abs=0.1), pytest.approx(2, abs=0.5))


@pytest.mark.parametrize(
    ("change", "where"),
    [
        (lambda job: job["runs"]["run 1"].update(parameters={"slope": 1}), "/runs/run 1/parameters/slope"),
        (lambda job: job["runs"]["run 1"].update(parameters={"level": 99}), "/runs/run 1/parameters/level"),
        (lambda job: job.update(job.pop("runs")["run 0"]), "/fit/level/per_run"),
    ],
)
def test_a_fit_that_contradicts_its_runs_is_refused(change, where):
    change(job := lines(2))
    with pytest.raises(InvalidProblem) as refusal:
        solved(job)
    assert refusal.value.errors[0].pointer == where


def test_an_identification_pools_step_tests_at_different_operating_points():
    runs = step_tests([3.4] * 4, [20, 50, -7, 300])
    summary = solved({"task": "identify", "runs": runs})[0]
    found, one = (
        summary.fields["identified"],
        solved({"task": "identify", **runs["0"]})[0].fields["identified"],
    )
    plant = found["inputs"]["u"]
    assert (found["form"], found["disturbance"]) == ("one_lag", "none")
    for measured, truth in ((plant["gain"], 2), (plant["dead_time"], 3.4), (plant["time_constants"][0], 8)):
        assert abs(measured["value"] - truth) < 3 * measured["std_error"]
    assert plant["gain"]["std_error"] < one["inputs"]["u"]["gain"]["std_error"] / 3
    for run, level in zip(summary.runs.values(), [20, 50, -7, 300], strict=True):
        assert run().fields["identified"]["baseline"]["value"] == pytest.approx(level, abs=0.06)
        assert run().fields["sensors"]["y"]["free_run"]["rms_error"][0] == pytest.approx(0.1, abs=0.025)


def test_an_identification_can_have_each_input_stepped_in_a_run_of_its_own():
    runs, still = step_tests([3.4, 6.5], [0, 0]), {"times": [0], "values": [1]}
    runs["0"]["inputs"]["v"], runs["1"]["inputs"] = still, {"u": still, "v": runs["1"]["inputs"]["u"]}
    job = {"task": "identify", "identify": {"forms": ["one_lag"]}, "runs": runs}
    inputs = solved(job)[0].fields["identified"]["inputs"]
    assert [inputs[name]["dead_time"]["value"] for name in "uv"] == pytest.approx([3.4, 6.5], abs=0.5)
    del runs["1"]["inputs"]["u"]
    with pytest.raises(InvalidProblem, match="/runs/1/inputs: Expected the first run's inputs"):
        solved(job)


@pytest.mark.parametrize(("factor", "warned"), [(1, False), (1.2, True), (-1, True)])
def test_an_identification_says_if_the_runs_differ_in_gain(factor, warned):
    runs = step_tests([3.4] * 2, [0, 0])
    runs["1"]["observations"]["y"]["values"] *= factor
    warnings = solved({"task": "identify", "runs": runs})[0].fields["warnings"]
    assert any("differ in gain" in each for each in warnings) == warned


@pytest.mark.parametrize("factor", [1e200, 1e-200])
def test_an_identification_refuses_readings_whose_squares_no_number_holds(factor):
    run = step_tests([3.4], [0])["0"]
    run["observations"]["y"]["values"] *= factor
    with pytest.raises(InvalidProblem, match="/observations/y/values: Expected values that vary by"):
        solved({"task": "identify", **run})
