"""Strides through a wide model give what its single steps give."""

import numpy as np
import pytest

from lagfilter.solver.plan.strides import Strides
from tests.runs.solving import assert_same_trees, solved


def wide_job(seed):
    """A chain of 14 states, of which two feed back after different delays."""
    random, size = np.random.default_rng(seed), 14

    def back(source, delay):
        return {
            "matrix": np.outer(random.uniform(-0.3, 0.3, size), np.eye(size)[source]).tolist(),
            "delay": delay,
        }

    push = {"matrix": random.normal(size=(size, 1)).tolist(), "input": "u", "delay": 0.3}
    chain = {"matrix": (np.eye(size, k=-1) - np.eye(size)).tolist()}
    model = {
        "type": "delay",
        "states": [f"x{k}" for k in range(size)],
        "dynamics": {"terms": [chain, back(-1, 3), back(5, random.uniform(0.3, 2)), push], "noise": 0.1},
        "sensors": {
            "y": {"terms": [{"matrix": random.normal(size=(2, size)).tolist(), "delay": 0.5}], "noise": 1}
        },
        "initial": {"mean": [1] * size, "covariance": [1, 1e8][seed % 3 == 2]},
    }
    times = np.arange(1.0, 13) + seed % 2 * random.uniform(0, 0.5, 12)
    rows = {"times": times, "arrivals": times + seed % 3 * 0.75, "values": random.normal(size=(12, 2))}
    return {
        "task": ["filter", "smooth"][seed // 3],
        "model": model,
        "inputs": {"u": {"times": [0, 4.1], "values": [1, -2], "before": 0}},
        "observations": {"y": rows},
        "output": {"lags": [1], "grids": {"lags": [0, 2]}},
        "options": {"step": 1 / 32},
    }


@pytest.mark.parametrize("seed", range(6))
def test_strides_change_no_answer(seed, monkeypatch):
    left, append = [], Strides.append
    monkeypatch.setattr(Strides, "append", lambda *given: left.append(found := append(*given)) or found)
    ours, rows = solved(wide_job(seed))
    assert np.concatenate([each for each, _ in left]).mean() < 0.75
    monkeypatch.setattr(Strides, "suit", lambda *_: False)
    single, single_rows = solved(wide_job(seed))
    assert_same_trees(rows, single_rows, 1e-7 if seed % 3 == 2 else 1e-10)
    assert ours.fields["log_likelihood"] == pytest.approx(single.fields["log_likelihood"], abs=1e-8)
    assert_same_trees(ours.grids, single.grids, 1e-7)
