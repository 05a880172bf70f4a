"""Any number in any field gives a finite answer or one of our two errors, and never a crash."""

from collections import Counter

import numpy as np
import pytest

import lagfilter
from lagfilter import InvalidProblem, SolveFailed
from lagfilter.solver import (
    Collector,
    Limits,
    LiveFilter,
    parse_job,
    parse_stream,
    parse_update,
    prepare,
    solve,
)
from tests.solver.jobs import PLANT, changed, refusal, scalar_model

EXTREMES = [0, -1, 1e-300, 1e-18, 1e-9, 3e4, 1e12, 1e19, -1e19, 1e150, 1e300, -1e300]
LIMITS = Limits(max_window=200, max_work_seconds=0.05, max_result_bytes=10**6)
OUTPUT = {"/output": {"every": 0.5, "until": 2, "lags": [0.2], "grids": {"times": [1], "lags": [0, 0.4]}}}
WINDOW = {"matrix": [[0.1, 0], [0, 0]], "window": [0.1, 0.4]}
PROBE = "/model/sensors/probe"
JOBS = {
    "sampled": OUTPUT
    | {"/observations/probe/arrivals": [1, 1, 2], "/observations/probe/variances": [1, 1, 2]},
    "continuous": OUTPUT | {f"{PROBE}/mode": "continuous", "/observations/probe/interval": 0.3},
    "windows": {"/model/dynamics/terms/1": WINDOW, f"{PROBE}/terms/0": WINDOW | {"matrix": [[1, 0]]}},
    "stationary": OUTPUT | {"/model/initial": {"history": "stationary", "time": 0}, "/options/step": 0.1},
    "discrete": OUTPUT | {"/model/type": "discrete", "/model/period": 0.1, f"{PROBE}/gate": 0.99},
    "volterra": {
        "/model/type": "volterra",
        f"{PROBE}/mode": "volterra",
        f"{PROBE}/measure": {"rate": 1, "jumps": [{"time": 0.5, "size": 1}]},
        "/options/tolerance": 0.1,
    },
}


def numbers_in(tree, path=""):
    if isinstance(tree, dict | list):
        for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from numbers_in(value, f"{path}/{key}")
    elif isinstance(tree, int | float):
        yield path


def mutations(document, seed, count):
    random, places = np.random.default_rng(seed), list(numbers_in(document))
    for _ in range(count):
        yield {
            place: EXTREMES[random.integers(len(EXTREMES))]
            for place in random.choice(places, random.integers(1, 3))
        }


def outcome(check, document):
    """One of "answered", if the answer passed the check, "refused" and "failed"."""
    try:
        check(document)
    except InvalidProblem as error:
        faults = error.errors
    except SolveFailed:
        return "failed"
    else:
        return "answered"
    assert faults
    assert all(fault.detail for fault in faults)
    return "refused"


def check_job(job):
    sink = Collector()
    fields = solve(prepare(parse_job(job), LIMITS), sink).fields
    columns = sink.columns()
    assert {"covariance", "truth"} & set(columns)
    assert all(np.isfinite(column).all() for column in columns.values())
    assert np.isfinite([fields["error_estimate"], fields["log_likelihood"] or 0]).all()
    assert all(np.isfinite(each["mean_nis"] or 0) for each in fields["sensors"].values())


def check_stream(both):
    live = LiveFilter.open(parse_stream(both["stream"]), LIMITS).apply(parse_update(both["update"]))
    for estimate in (live.estimate, live.forecast(both["at"])):
        assert np.isfinite(estimate["mean"]).all()
        assert np.isfinite(estimate["covariance"]).all()


def with_task(job, task):
    """A simulation has no lags or grids, and would be refused for them whatever its numbers."""
    if task == "simulate" and "output" in job:
        job = job | {"output": {key: job["output"][key] for key in ("every", "until")}}
    return job | {"task": task}


def stream_of(job):
    rows = {key: value for key, value in job["observations"]["probe"].items() if key != "arrivals"}
    stream = {
        "model": job["model"],
        "max_lateness": 0.5,
        "max_advance": 1e19,
        "lags": [0.2],
        "options": {"step": 0.1},
    }
    return {
        "stream": stream,
        "update": {"observations": {"probe": rows}, "inputs": job["inputs"], "time": 2},
        "at": 3,
    }


@pytest.mark.parametrize("name", JOBS)
def test_jobs(name):
    outcomes = Counter()
    for seed, task in enumerate(["filter", "smooth", "covariance", "simulate"]):
        job = with_task(changed(PLANT, JOBS[name]), task)
        check_job(job)
        found = Counter(outcome(check_job, changed(job, changes)) for changes in mutations(job, seed, 15))
        assert found["answered"] >= 3, (task, found)
        outcomes += found
    assert outcomes["answered"] >= 25, outcomes
    assert outcomes["refused"] >= 10, outcomes


@pytest.mark.parametrize("name", JOBS)
def test_streams(name):
    both = stream_of(changed(PLANT, JOBS[name]))
    check_stream(both)
    outcomes = Counter(outcome(check_stream, changed(both, changes)) for changes in mutations(both, 0, 40))
    assert outcomes["answered"] >= 15, outcomes
    assert outcomes["refused"] >= 10, outcomes


def test_a_vast_lag_is_refused_before_it_can_merge_rows():
    model = scalar_model([{"matrix": -1}])
    rows = {"y": {"times": [0.1, 0.2, 0.3], "values": [1, 0, 1]}}
    job = {"model": model, "observations": rows}
    distant = lagfilter.run(job | {"output": {"lags": [1e8]}})
    np.testing.assert_allclose(distant.mean, lagfilter.run(job).mean, rtol=1e-12)
    assert refusal(lagfilter.run, job | {"output": {"lags": [1e12]}}).pointer == "/output"
    stream = lagfilter.Stream({"model": model, "lags": [1e12]})
    assert refusal(stream.update, {"observations": rows}).pointer == "/lags"


def test_a_stream_refuses_a_step_that_its_times_cannot_carry():
    model = scalar_model([{"matrix": -1, "delay": 1e-6}], time=1.7e9, covariance=1)
    assert (
        "lost in the rounding"
        in refusal(lagfilter.Stream, {"model": model, "options": {"step": 1e-7}}).detail
    )


@pytest.mark.parametrize("task", ["filter", "smooth", "covariance", "simulate"])
def test_a_coefficient_that_overflows_in_planning_fails_the_job(task):
    with pytest.raises(SolveFailed, match="overflows"):
        lagfilter.run(changed(PLANT, {"/model/dynamics/terms/0/matrix/1/1": 1e19, "/task": task}))
