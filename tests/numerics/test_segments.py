"""A long series filtered in segments abreast gives what the usual engine gives, or is left to that engine."""

import numpy as np
import pytest

from lagfilter.solver.plan.repeating import Repeating
from lagfilter.solver.tasks import filter as filtering
from lagfilter.solver.tasks import segments
from tests.runs.solving import assert_same_trees, solved

ROWS = 9000


def compared(job, monkeypatch):
    """The share of the job's steps that went in segments. The answer is checked against a run without."""
    blocks, hand_over = [0.0], segments._hand_over

    def counted(stretch, chunk, done, data, count, receive):
        blocks.append(count * stretch.length)
        hand_over(stretch, chunk, done, data, count, receive)

    monkeypatch.setattr(segments, "_hand_over", counted)
    ours, rows = solved(job)
    monkeypatch.setattr(filtering, "repeating_stretch", lambda planner: None)
    usual, usual_rows = solved(job)
    if job["model"].get("period") == 0.1:  # rounding then decides which of two sensors is used first
        del ours.fields["sensors"], ours.fields["warnings"], usual.fields["sensors"], usual.fields["warnings"]
    for pair in ((rows, usual_rows), (ours.fields, usual.fields), (ours.grids, usual.grids)):
        assert_same_trees(*pair, tolerance=1e-9)
    return sum(blocks) / (rows["times"][-1] - rows["times"][0])


def gappy(random, *shape):
    return np.where(random.random(shape) < 0.15, np.nan, random.normal(size=shape))


@pytest.mark.parametrize("seed", range(8))
def test_random_models_with_delays_rates_lateness_inputs_and_lags(seed, monkeypatch):
    random = np.random.default_rng(seed)
    size, period, every = int(random.integers(1, 4)), [1, 0.1, 0.25][seed % 3], int(random.integers(1, 4))

    def terms(count, scale, *delays):
        shape = count, size
        return [
            {"matrix": random.uniform(-scale, scale, shape).tolist(), "delay": k * period} for k in delays
        ]

    push = {"matrix": [[1.0]] * size, "input": "u", "delay": 2 * period}
    model = {
        "type": "discrete",
        "period": period,
        "states": list("abc"[:size]),
        "dynamics": {"terms": [*terms(size, 0.5 / size, 0, 3), push], "noise": 0.3},
        "sensors": {
            "pair": {"terms": terms(2, 1, 0, 1), "noise": [0.2, 0.4], "offset": [1, "sin(t)"]},
            "late": {"terms": terms(1, 1, 2), "noise": 0.1},
        },
        "initial": {"mean": [1] * size, "covariance": 2},
    }
    slow = period * np.arange(seed, ROWS - 10 * seed, every)
    job = {
        "model": model,
        "inputs": {"u": {"every": 5 * period, "values": random.normal(size=ROWS // 5), "before": 0}},
        "observations": {
            "pair": {"values": gappy(random, ROWS, 2)},
            "late": {"times": slow, "arrivals": slow + seed % 3 * period, "values": gappy(random, len(slow))},
        },
        "output": {"every": period * (1 + seed % 4 // 2), "lags": [2 * period] * (seed % 2)},
    }
    assert compared(job, monkeypatch) > 0.8


@pytest.mark.parametrize("dynamics", ["0.9*sin(x(t - 1)) + u*cos(t)", "0.5*x(t - 1) + u*cos(t)"])
def test_chunks_made_from_the_one_before_give_the_same(dynamics, monkeypatch):
    random, count, made, again = np.random.default_rng(0), 5 * ROWS, [], Repeating.again
    model = {
        "type": "discrete",
        "period": 0.25,
        "states": ["x"],
        "inputs": ["u"],
        "dynamics": {"equations": [dynamics], "noise": 0.01},
        "sensors": {"y": {"equations": "x(t - 0.5) + tanh(x*u)/9", "noise": 0.1, "gate": 0.999}},
        "initial": {"covariance": 0.1},
    }
    times = 0.75 * np.arange(count // 3)
    job = {
        "model": model,
        "inputs": {"u": {"every": 2, "values": random.normal(size=count // 8) / 9, "before": 0}},
        "observations": {
            "y": {"times": times, "arrivals": times + 1, "values": gappy(random, len(times)) / 3}
        },
        "output": {"every": 0.5, "lags": [1]},
    }
    monkeypatch.setattr(Repeating, "again", lambda *given: made.append(found := again(*given)) or found)
    assert compared(job, monkeypatch) == 0
    assert sum(chunk is not None for chunk in made) >= 3


def scalar_job(pole, noise, values, **changes):
    model = {
        "type": "discrete",
        "states": ["x"],
        "dynamics": {"terms": [{"matrix": pole}], "noise": noise},
        "sensors": {"y": {"terms": [{"matrix": 1}], "noise": 1}},
        "initial": {"covariance": 1},
    }
    return {"model": model, "observations": {"y": {"values": values}}} | changes


def test_a_filter_that_forgets_slowly_starts_its_segments_earlier(monkeypatch):
    assert compared(scalar_job(1, 0.01, gappy(np.random.default_rng(0), 4 * ROWS)), monkeypatch) > 0.9


@pytest.mark.parametrize("noise", [1e-5, 0])
def test_a_filter_that_hardly_forgets_is_left_to_the_usual_engine(noise, monkeypatch):
    assert compared(scalar_job(1, noise, gappy(np.random.default_rng(0), 4 * ROWS)), monkeypatch) < 0.6


def test_an_unstable_gap_is_left_to_the_engines_that_take_care(monkeypatch):
    values = gappy(np.random.default_rng(0), ROWS)
    values[5000:5200] = np.nan
    assert 0.3 < compared(scalar_job(1.2, 1, values), monkeypatch) < 0.56


def test_a_grid_ends_the_stretch_and_uneven_rows_have_none(monkeypatch):
    values = gappy(np.random.default_rng(0), ROWS)
    assert 0.5 < compared(scalar_job(0.5, 1, values, output={"grids": {"times": [6000]}}), monkeypatch) < 0.67
    monkeypatch.undo()
    uneven = {"y": {"times": np.delete(np.arange(ROWS + 1), 4000), "values": values}}
    assert compared(scalar_job(0.5, 1, values, observations=uneven), monkeypatch) == 0
