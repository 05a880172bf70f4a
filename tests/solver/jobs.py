"""Small jobs to vary."""

import copy

import numpy as np
import pytest

import lagfilter

PLANT = {
    "model": {
        "type": "delay",
        "states": ["level", "flow"],
        "parameters": {"rate": 0.4},
        "dynamics": {
            "terms": [
                {"matrix": [[-1, 1], [0, -0.5]]},
                {"matrix": [["-rate", 0], [0, 0]], "delay": 0.3},
                {"matrix": [[0], [1]], "input": "valve", "delay": 0.5},
            ],
            "noise": [0.1, 0.2],
        },
        "sensors": {"probe": {"terms": [{"matrix": [[1, 0]], "delay": 0.1}], "noise": 0.05}},
        "initial": {"mean": [0, 0], "covariance": 1},
    },
    "inputs": {"valve": {"times": [0, 1], "values": [1, 0]}},
    "observations": {"probe": {"times": [0.4, 0.9, 1.3], "values": [0.1, None, 0.7]}},
}
GONE = object()


def changed(job, changes):
    """A copy with the value at each pointer replaced, or removed if it is GONE."""
    job = copy.deepcopy(job)
    for pointer, value in changes.items():
        *parents, last = pointer.split("/")[1:]
        place = job
        for key in parents:
            place = place[int(key)] if isinstance(place, list) else place.setdefault(key, {})
        last = int(last) if isinstance(place, list) else last
        if value is GONE:
            del place[last]
        else:
            place[last] = copy.deepcopy(value)
    return job


def refusal(call, *arguments):
    with pytest.raises(lagfilter.InvalidProblem) as caught:
        call(*arguments)
    return caught.value.errors[0]


def scalar_model(dynamics, sensor=None, *, kind="delay", noise=0.1, **initial):
    return {
        "type": kind,
        "states": ["x"],
        "dynamics": {"terms": dynamics, "noise": noise},
        "sensors": {"y": {"terms": [{"matrix": 1}], "noise": 0.05} | (sensor or {})},
        "initial": initial or {"covariance": 1},
    }


def simulated(model, times, seed=0, **parts):
    """A filter job on rows drawn from the model itself."""
    job = {"model": model, "observations": {"y": {"times": times}}, **parts}
    drawn = lagfilter.run(job | {"task": "simulate", "options": {"seed": seed}})
    return job | {"observations": drawn.observations}


def square_wave(seed, end, hold):
    times = np.arange(0, end, hold)
    values = np.random.default_rng(seed).choice([-1.0, 1.0], len(times))
    return {"u": {"times": times, "values": values, "before": 0}}
