"""Jobs in which fixed costs matter. Every release takes them, so one can be timed beside another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import lagfilter

Job = dict[str, Any]


def arma_series(rows: int) -> NDArray[np.float64]:
    """y(t) = 0.6 y(t − 1) − 0.3 y(t − 2) + e(t) + 0.4 e(t − 1)."""
    shocks, series = np.random.default_rng(0).normal(size=rows + 100), np.zeros(rows + 100)
    for k in range(2, len(series)):
        series[k] = 0.6 * series[k - 1] - 0.3 * series[k - 2] + shocks[k] + 0.4 * shocks[k - 1]
    return series[100:]


def arma_fit(rows: int) -> Job:
    """An autoregression that a sensor reads, without noise, at two delays."""
    model = {
        "type": "discrete",
        "states": ["x"],
        "parameters": {"a1": 0.1, "a2": 0.0, "b1": 0.0, "variance": 2.0},
        "dynamics": {"terms": [{"matrix": "a1"}, {"matrix": "a2", "delay": 1}], "noise": "variance"},
        "sensors": {"y": {"terms": [{"matrix": 1}, {"matrix": "b1", "delay": 1}], "noise": 0}},
        "initial": {"history": "stationary"},
    }
    bounds = {"a1": (-2, 2), "a2": (-1, 1), "b1": (-1, 1), "variance": (0.01, 100)}
    return _fit(model, bounds, {"observations": {"y": {"values": arma_series(rows)}}})


def _fit(model: Job, bounds: dict[str, tuple[float, float]], series: Job) -> Job:
    fit = {name: {"min": low, "max": high} for name, (low, high) in bounds.items()}
    return {"task": "fit", "model": model, "fit": fit, **series}


def _drawn(model: Job, sensors: list[str], times: NDArray[np.float64], inputs: Job, **options: float) -> Job:
    asked = {name: {"times": times} for name in sensors}
    job = {"task": "simulate", "model": model, "observations": asked, "inputs": inputs, "options": options}
    return {"observations": lagfilter.run(job).observations, "inputs": inputs}


COLUMN = {
    **{"k11": 12.8, "k12": -18.9, "k21": 6.6, "k22": -19.4},
    **{"t11": 16.7, "t12": 21.0, "t21": 10.9, "t22": 14.4},
    **{"d11": 1.0, "d12": 3.0, "d21": 7.0, "d22": 3.0},
    **{"r1": 0.04, "r2": 0.04},
}
"""Wood and Berry's distillation column: gains, lags and dead times, in minutes; and two sensors' noise."""


def column_fit(rows: int) -> Job:
    """Two inputs and two outputs, with a lag and a dead time on each of the four paths."""
    paths, random = ["11", "12", "21", "22"], np.random.default_rng(0)
    decay = [[f"-1/t{path}" if path == other else 0 for other in paths] for path in paths]
    pushes = [
        {
            "matrix": [[f"k{path}/t{path}" if path == other else 0] for other in paths],
            "input": f"u{path[1]}",
            "delay": f"d{path}",
        }
        for path in paths
    ]
    model = {
        "type": "delay",
        "states": [f"x{path}" for path in paths],
        "parameters": COLUMN,
        "dynamics": {"terms": [{"matrix": decay}, *pushes], "noise": 1e-4},
        "sensors": {
            "top": {"terms": [{"matrix": [[1, 1, 0, 0]]}], "noise": "r1"},
            "bottom": {"terms": [{"matrix": [[0, 0, 1, 1]]}], "noise": "r2"},
        },
        "initial": {"covariance": 0},
    }
    moves = np.arange(0.0, rows, 10)
    inputs = {
        name: {"times": moves, "values": random.normal(size=len(moves)), "before": 0} for name in ("u1", "u2")
    }
    series = _drawn(model, ["top", "bottom"], np.arange(1.0, rows + 1), inputs)
    kinds = {"k": (1.0, (-50, 50)), "t": (10.0, (1, 100)), "d": (2.0, (0, 10)), "r": (1.0, (1e-4, 10))}
    start = {name: kinds[name[0]][0] for name in COLUMN}
    return _fit(model | {"parameters": start}, {name: kinds[name[0]][1] for name in COLUMN}, series)


def tanks(count: int, rows: int) -> Job:
    """Tanks in series. Part of what leaves the last returns to the first, 30 later."""
    recycle, outlet = np.zeros((count, count)), np.eye(count)[-1:]
    recycle[0, -1] = 0.5
    model = {
        "type": "delay",
        "states": [f"tank{index}" for index in range(count)],
        "dynamics": {
            "terms": [{"matrix": np.eye(count, k=-1) - np.eye(count)}, {"matrix": recycle, "delay": 30}],
            "noise": 0.01,
        },
        "sensors": {"outlet": {"terms": [{"matrix": outlet}], "noise": 0.01}},
        "initial": {"covariance": 1},
    }
    times = np.arange(1.0, rows + 1)
    return {"model": model, **_drawn(model, ["outlet"], times, {}, step=1)}
