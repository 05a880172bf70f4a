"""A job with runs for the tests of each way in."""

import copy

ODD = '=1+1, "é"/a.b'
_MIXED = {
    "model": {
        "type": "delay",
        "states": ["x"],
        "parameters": {"k": 0.5},
        "dynamics": {"equations": {"x": "-k*x"}, "noise": 0.1},
        "sensors": {"y": {"equations": "x(t - 0.25)", "noise": 0.04}},
        "initial": {"mean": [0], "covariance": 1},
    },
    "output": {"lags": [0.5]},
    "runs": {
        "first": {"observations": {"y": {"times": [1, 2, 3], "values": [0.9, None, 0.4]}}},
        "wild": {"observations": {"y": {"times": [1, 9000], "values": [1, 1]}}, "parameters": {"k": -5}},
        ODD: {
            "observations": {"y": {"times": [0.5, 1, 4, 5, 7], "values": [1, 0.8, 0.1, 0, -0.2]}},
            "parameters": {"k": 0.7},
        },
    },
}


def mixed_job():
    """Runs of 3, 2 and 5 rows. The second overflows, and the third has a name that is hard to carry."""
    return copy.deepcopy(_MIXED)


def many_runs(count, rows=3):
    """Runs named by their number, which is also each of their readings."""
    runs = {str(k): {"observations": {"y": {"values": [k] * rows}}} for k in range(count)}
    return mixed_job() | {"observations": {"y": {"every": 1}}, "runs": runs}
