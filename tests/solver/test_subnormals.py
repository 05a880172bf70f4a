"""Subnormal numbers are slow on some processors, so the engine flushes them. Its caller must not notice."""

import numpy as np
import pytest

import lagfilter
from lagfilter.solver.subnormals import CAN_FLUSH

SMALLEST_NORMAL = np.finfo(float).smallest_normal
ROWS = 1100


def halving(task, dynamics):
    """A state that is known to halve from 1, and so is subnormal from step 1,023 to step 1,074."""
    model = {
        "type": "discrete",
        "states": ["x"],
        "dynamics": dynamics | {"noise": 0},
        "sensors": {"y": {"terms": [{"matrix": 1}], "noise": 1}},
        "initial": {"mean": 1, "covariance": 0},
    }
    rows = {"times": list(range(ROWS)), "values": [0.0] * ROWS}
    return {"task": task, "model": model, "observations": {"y": rows}}


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_a_decaying_state_is_exact_until_it_would_be_subnormal_and_then_zero(task):
    mean = lagfilter.run(halving(task, {"terms": [{"matrix": 0.5}]})).mean[:, 0]

    exact = 0.5 ** np.arange(ROWS)
    np.testing.assert_array_equal(mean, np.where(CAN_FLUSH & (exact < SMALLEST_NORMAL), 0.0, exact))


def test_the_caller_keeps_its_subnormal_numbers_after_a_run():
    lagfilter.run(halving("smooth", {"terms": [{"matrix": 0.5}]}))

    assert SMALLEST_NORMAL / 4 * 4 == SMALLEST_NORMAL


def test_the_caller_keeps_its_subnormal_numbers_after_a_run_that_stops_early():
    with pytest.raises(lagfilter.SolveFailed, match="log"):
        lagfilter.run(halving("filter", {"equations": ["log(x)"]}))

    assert SMALLEST_NORMAL / 4 * 4 == SMALLEST_NORMAL
