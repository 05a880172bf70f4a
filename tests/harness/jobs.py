"""Jobs of known sizes, and what they should give."""

import copy

import numpy as np

from lagfilter.solver import Collector, Limits, parse_job, prepare, solve

_SMALL = {
    "model": {
        "type": "delay",
        "states": ["x", "v"],
        "dynamics": {
            "terms": [{"matrix": [[0, 1], [-1, -0.5]]}, {"matrix": [[0, 0], [-0.3, 0]], "delay": 0.5}],
            "noise": [0.01, 0.2],
        },
        "sensors": {"probe": {"terms": [{"matrix": [[1, 0]], "delay": 0.25}], "noise": 0.05}},
        "initial": {"mean": [0, 0], "covariance": 1},
    },
    "observations": {
        "probe": {"times": [0.5, 1, 1.5, 2, 2.5, 3], "values": [0.9, 0.7, None, 0.1, -0.3, -0.4]}
    },
    "output": {"lags": [0.25, 0.5]},
}


def small_job(**fields):
    return copy.deepcopy(_SMALL) | fields


def discrete_job(rows, delay, seed=0):
    """Costs about rows × delay² operations: the missing values keep it from reaching a steady gain."""
    random = np.random.default_rng(seed)
    values = np.where(random.random(rows) < 0.1, None, random.normal(size=rows).round(3))
    return {
        "model": {
            "type": "discrete",
            "states": ["x"],
            "dynamics": {"terms": [{"matrix": 0.6}, {"matrix": 0.3, "delay": delay}], "noise": 0.5},
            "sensors": {"probe": {"terms": [{"matrix": 1}], "noise": 0.5}},
            "initial": {"mean": [0], "covariance": 1},
        },
        "observations": {"probe": {"every": 1, "values": values.tolist()}},
    }


def slow_job():
    """A second or two: long enough to be interrupted, short enough to be waited for."""
    return discrete_job(rows=12_000, delay=1500)


def endless_job():
    """Half a minute or so: tests stop it long before it ends."""
    return discrete_job(rows=90_000, delay=2500)


def undisturbed(document):
    """The columns and summary fields of the job, solved in this process."""
    collector = Collector()
    summary = solve(prepare(parse_job(document), Limits()), collector)
    return collector.columns() | summary.fields


def assert_same_result(result, expected):
    for name in ("times", "mean", "covariance", "log_likelihood"):
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-11, atol=1e-13, err_msg=name)
