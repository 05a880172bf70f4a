"""The jobs and streams that are recorded. All the data are made up here."""

import math

TANK = {
    "type": "delay",
    "states": ["level", "flow"],
    "dynamics": {
        "terms": [
            {"matrix": [[-0.5, 1], [0, -1]]},
            {"matrix": [[-0.3, 0], [0, 0]], "delay": 0.5},
            {"matrix": [[0], [1]], "input": "valve", "delay": 0.25},
        ],
        "noise": [0.1, 0.2],
    },
    "sensors": {
        "gauge": {"terms": [{"matrix": [[1, 0]], "delay": 0.25}], "noise": 0.05, "gate": 0.999},
        "meter": {"mode": "continuous", "terms": [{"matrix": [[0, 1]]}], "noise": 0.1},
    },
    "initial": {"mean": [0, 0], "covariance": 1},
}
ROOM = {
    "type": "discrete",
    "states": ["température"],
    "time_unit": "min",
    "dynamics": {"terms": [{"matrix": 0.6}, {"matrix": 0.3, "delay": 2}], "noise": 0.5},
    "sensors": {"probe": {"terms": [{"matrix": 1}], "noise": 0.25}},
    "initial": {"time": "first", "mean": [0], "covariance": 1},
}
MEMORY = {
    "type": "volterra",
    "states": ["x"],
    "dynamics": {"terms": [{"matrix": -1}], "noise": 0.3},
    "sensors": {"probe": {"terms": [{"matrix": 1}], "noise": 0.1}},
    "initial": {"mean": [1], "covariance": 1},
}
DECAY = {
    "type": "delay",
    "states": ["x"],
    "parameters": {"rate": 1},
    "dynamics": {"terms": [{"matrix": "-rate"}], "noise": 0.5},
    "sensors": {"probe": {"terms": [{"matrix": 1}], "noise": 0.1}},
    "initial": {"mean": [0], "covariance": 1},
}


def _stamp(minute):
    return f"2026-03-04T10:{minute:02}:00Z"


def _probe(times, values):
    return {"observations": {"probe": {"times": times, "values": values}}}


_TANK_JOB = {
    "model": TANK,
    "inputs": {"valve": {"times": [0, 1], "values": [1, 0]}},
    "observations": {
        "gauge": {"times": [0.5, 1, 1.5], "values": [0.4, None, 0.9], "arrivals": [1, 1, 1.5]},
        "meter": {"times": [0.5, 1, 1.5], "values": [0.2, 0.6, 0.5]},
    },
}
_LAGS_AND_GRIDS = {"output": {"lags": [0.25, 0.5], "grids": {"times": [1, 1.5], "lags": [0, 0.5]}}}
_ONE_GRID = {"times": [0.5, 1], "grids": {"times": [1], "lags": [0, 0.5]}}
_ROOM_JOB = {"model": ROOM} | _probe([_stamp(0), _stamp(1), _stamp(3)], [0.3, None, -0.2])
_WAVE = [round(math.sin(k / 2) + 0.3 * math.cos(5 * k), 2) for k in range(24)]

SUCCEEDED = {
    "filter": _TANK_JOB | _LAGS_AND_GRIDS,
    "dated": _ROOM_JOB | {"task": "smooth", "output": {"grids": {"times": [_stamp(3)], "lags": [0, 1]}}},
    "covariance": {"task": "covariance", "model": MEMORY, "output": _ONE_GRID},
    "simulate": {"task": "simulate", "model": DECAY, "observations": {"probe": {"times": [1, 2]}}},
    "fit": {
        "task": "fit",
        "model": DECAY,
        "fit": {"rate": {"min": 0.01, "max": 10}},
        "output": {"times": [12]},
    }
    | _probe([*range(1, 13)], _WAVE[:12]),
}
TABLE = "Time;Probe\n04/03/2026 10:00;0,5\n04/03/2026 10:01;NA\n04/03/2026 10:02;1,25\n"
TABLE_JOB = {
    "model": ROOM,
    "observations": {"probe": {"columns": {"times": "Time", "values": ["Probe"]}}},
    "table": {"date_order": "dmy", "zone": "Europe/Berlin"},
}
OVERFLOWS = {"model": DECAY | {"parameters": {"rate": -1000}}} | _probe([10], [1])
# With a fixed step or none, since a later release may choose another step.
WAITING = {
    "interrupted": _ROOM_JOB,
    "queued": _TANK_JOB | _LAGS_AND_GRIDS | {"options": {"step": 0.125}},
    "queued smoother": _ROOM_JOB | {"task": "smooth"},
}


def _tank_update(k):
    """The gauge's rows are late, and one is an outlier. The valve is set ahead of time."""
    gauge = {"times": [k / 2 - 0.25], "values": [50 if k == 3 else _WAVE[k]]}
    meter = {"times": [k / 2], "values": [_WAVE[k - 1]]}
    valve = {"times": [k / 2 + 0.5], "values": [k % 2]} | ({"before": 0.5} if k == 1 else {})
    return {"observations": {"gauge": gauge, "meter": meter}, "inputs": {"valve": valve}}


_LATE_MINUTES = [0, 2, 3, 6, 1, 7, 8, 9, 10, 11, 14, 12, 13, 16, 17, 18, 20]  # 1 is too late, and is dropped
# The request that opens each, its updates, and a time to forecast for.
STREAMS = {
    "tank": ({"model": TANK, "max_lateness": 0.5, "lags": [0.5]}, [_tank_update(k) for k in range(1, 18)], 9),
    "room": (
        {"model": ROOM, "max_lateness": 2, "stale": "drop", "lags": [1]},
        [_probe([_stamp(minute)], [_WAVE[minute]]) for minute in _LATE_MINUTES],
        _stamp(25),
    ),
    "memory": (
        {"model": MEMORY, "options": {"step": 0.25}},
        [_probe([k / 4], [_WAVE[k]]) for k in range(1, 18)],
        5,
    ),
}
