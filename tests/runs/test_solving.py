"""Each run's answer is that of a job of that run alone."""

import numpy as np
import pytest

from lagfilter import InvalidProblem, SolveFailed
from lagfilter.solver import Limits
from lagfilter.solver.engine.abreast import Abreast
from tests.runs.solving import alone, assert_each_is_as_alone, assert_same_trees, solved


def model(equation="-k*x(t - 0.5) + u", kind="delay", **sensor):
    return {
        "type": kind,
        "states": ["x"],
        "inputs": ["u"],
        "parameters": {"k": 0.5},
        "dynamics": {"equations": [equation], "noise": 0.1},
        "sensors": {"y": {"equations": "x", "noise": 0.2} | sensor},
        "initial": {"mean": [0.5], "covariance": 1},
    }


def rows(seed, count):
    random = np.random.default_rng(seed)
    return {"y": {"times": np.cumsum(random.uniform(0.2, 1, count)), "values": random.normal(size=count)}}


def job(task="filter", **changes):
    runs = {
        "plain": {"observations": rows(0, 7)},
        "own input": {"observations": rows(1, 4), "inputs": {"u": {"times": [0, 1], "values": [2, -1]}}},
        "own/parameter": {"observations": rows(2, 9), "parameters": {"k": 0.1}},
    }
    common = {"inputs": {"u": {"times": [0], "values": [0.3]}}, "output": {"lags": [0.5]}}
    return {"task": task, "model": model(), "runs": runs} | common | changes


@pytest.fixture
def abreast(monkeypatch):
    """Grows by one each time that engine runs."""
    calls, run = [], Abreast._run
    monkeypatch.setattr(Abreast, "_run", lambda *given: calls.append(1) or run(*given))
    return calls


@pytest.mark.parametrize("task", ["filter", "smooth", "covariance"])
@pytest.mark.parametrize("equation", ["-k*x(t - 0.5) + u", "-k*tanh(x(t - 0.5)) + u"])
def test_runs_of_different_lengths_inputs_and_parameters(task, equation):
    if task == "covariance" and "tanh" in equation:
        with pytest.raises(InvalidProblem, match="In run 'plain'"):
            solved(job(task, model=model(equation)))
        return
    summary = assert_each_is_as_alone(job(task, model=model(equation)))
    each = [run().fields["log_likelihood"] for run in summary.runs.values()]
    assert summary.fields["log_likelihood"] == (None if task == "covariance" else pytest.approx(sum(each)))
    assert [run["rows"] for run in summary.fields["runs"].values()] == [7, 4, 9]


def test_simulated_runs_draw_apart_and_each_can_be_repeated_from_its_seed():
    common = {"observations": {"y": {"times": [1, 2]}}, "output": {}, "options": {"seed": 4}}
    drawing = job("simulate", runs={name: {} for name in "abc"}, **common)
    summary, columns = solved(drawing)
    assert len({each["truth"][-1, 0] for each in columns.values()}) == 3
    assert summary.fields["runs"]["a"]["seed"] == 4
    again = alone(drawing, "c") | {"options": {"seed": summary.fields["runs"]["c"]["seed"]}}
    assert_same_trees(solved(again)[1], columns["c"])


def test_a_series_without_times_takes_the_jobs():
    shared = job(
        observations={"y": {"times": [1, 3]}}, runs={"a": {"observations": {"y": {"values": [4, 5]}}}}
    )
    sensor = solved(shared)[0].runs["a"]().fields["sensors"]["y"]
    assert (sensor["times"].tolist(), sensor["values"].ravel().tolist()) == ([1, 3], [4, 5])


@pytest.mark.parametrize("place", [0, 1, 3])
def test_one_runs_overflow_is_reported_and_the_rest_succeed(place):
    runs = list(job()["runs"].items())
    runs.insert(
        place,
        ("wild", {"observations": {"y": {"times": [1, 9000], "values": [1, 1]}}, "parameters": {"k": -5}}),
    )
    mixed = job(model=model("-k*x + u"), runs=dict(runs))
    summary = assert_each_is_as_alone(mixed, job()["runs"])
    outline = summary.fields["runs"]["wild"]
    assert (outline["status"], "overflows" in outline["error"]) == ("failed", True)
    assert "1 of the 4 runs failed" in summary.fields["warnings"][0]
    wild = solved(mixed)[1]["wild"]
    assert wild["times"].tolist() == [1, 9000]
    assert np.isnan(wild["mean"][-1]).all()
    with pytest.raises(SolveFailed, match="Every run failed"):
        solved(mixed | {"runs": dict([runs[place]])})


@pytest.mark.parametrize(
    ("run", "where", "words"),
    [
        ({"observations": {"y": {"times": [1], "values": [1, 2]}}}, "/runs/b~1c/observations/y/values", "1"),
        ({"observations": {"z": {"times": [1], "values": [1]}}}, "/runs/b~1c/observations/z", "no sensor"),
        (
            {"observations": rows(0, 2), "parameters": {"kk": 1}},
            "/runs/b~1c/parameters/kk",
            "Did you mean 'k'",
        ),
        ({}, "/output", "In run 'b/c'"),
        ({"task": "smooth"}, "/runs/b~1c/task", "Unknown field"),
    ],
)
def test_a_fault_points_into_its_run(run, where, words):
    with pytest.raises(InvalidProblem) as refusal:
        solved(job(runs={"a": {"observations": rows(0, 2)}, "b/c": run}))
    assert refusal.value.errors[0].pointer == where
    assert words in refusal.value.errors[0].detail


def test_runs_all_have_stamps_or_all_numbers():
    dated = {"observations": {"y": {"times": ["2026-01-01T00:00:00Z"], "values": [1]}}}
    mixed = {"model": model("-x") | {"inputs": []}, "runs": {"a": {"observations": rows(0, 2)}, "b": dated}}
    with pytest.raises(InvalidProblem, match="/runs/b: Expected times as numbers"):
        solved(mixed)


@pytest.mark.parametrize(
    "limits", [Limits(max_values=500), Limits(max_result_bytes=100_000), Limits(max_work_seconds=0.05)]
)
def test_limits_count_the_whole_job(limits):
    many = job(runs={str(k): {"observations": rows(0, 20)} for k in range(100)})
    solved(many | {"runs": {"0": many["runs"]["0"]}}, limits)
    with pytest.raises(InvalidProblem, match=r"/runs: The first \d+ of the 100 runs"):
        solved(many, limits)


def random_alike_job(seed):
    """Eleven runs with the same times, among which two have times of their own."""
    random = np.random.default_rng(seed)
    size, discrete = int(random.integers(1, 4)), seed % 2

    def terms(count, *delays):
        return [
            {"matrix": (0.4 * random.normal(size=(count, size))).tolist(), "delay": each} for each in delays
        ]

    push = {"matrix": [[1.0]] * size, "input": "u", "delay": 1}
    system = {
        "type": "discrete" if discrete else "delay",
        "states": list("abc"[:size]),
        "dynamics": {"terms": [*terms(size, 0, *[2] * discrete), push], "noise": 0.3},
        "sensors": {
            "pair": {"terms": terms(2, 0, 1), "noise": [0.2, 0.4], "offset": [1, "sin(t)"]},
            "late": {"terms": terms(1, 2), "noise": 0.1},
        },
        "initial": {"mean": [1] * size, "covariance": 2},
    }
    times = random.permutation(np.arange(30.0) + (0 if discrete else random.uniform(0, 0.5, 30)))

    def series(count):
        values = np.where(random.random((30, 3)) < 0.2, np.nan, random.normal(size=(30, 3)))[:count]
        late = {"times": times[:count], "arrivals": times[:count] + 2, "values": values[:, 2]}
        return {"observations": {"pair": {"times": times[:count], "values": values[:, :2]}, "late": late}}

    output = {"lags": [1], "grids": {"times": [20, 10], "lags": [0, 1]}}
    inputs = {"u": {"times": [0, 7], "values": [1, -1], "before": 0}}
    runs = {str(k): series(30 - k * (k in (3, 6))) for k in range(11)}
    return {"model": system, "inputs": inputs, "output": output, "runs": runs}


@pytest.mark.parametrize("seed", range(8))
def test_alike_runs_are_filtered_abreast_with_the_same_answers(seed, abreast):
    assert_each_is_as_alone(random_alike_job(seed), tolerance=1e-9)
    assert len(abreast) == 2


@pytest.mark.parametrize(
    "changes",
    [
        {"initial": {"covariance": 1e14}},
        {"sensors": {"y": {"equations": "x", "noise": 1e-13}}},
        {"sensors": {"y": {"equations": "x", "noise": 0}}},
        {"sensors": {"y": {"equations": "x", "noise": 0.1, "gate": 0.9}}},
        {"sensors": {"y": {"equations": "1e-40*x", "noise": 1e-80}}},
        {"dynamics": {"equations": ["3*x + u"], "noise": 0.1}},
    ],
)
def test_alike_runs_that_need_care_get_it(changes):
    values = np.random.default_rng(0).normal(size=(4, 60))
    values[1, 10:50], values[2, 5] = np.nan, 1e200
    runs = {str(k): {"observations": {"y": {"values": each}}} for k, each in enumerate(values)}
    hard = job(model=model("0.9*x + u", "discrete") | changes, runs=runs, output={})
    assert_each_is_as_alone(hard, "013", tolerance=1e-9)
    assert solved(hard)[0].fields["runs"]["2"]["status"] == (
        "succeeded" if "gate" in str(changes) else "failed"
    )
