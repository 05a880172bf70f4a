"""The times at which the reference holds the state: every time that is read, and enough between them."""

from itertools import pairwise

import numpy as np

from tests.reference.job import snap

JUST_BEFORE = -1e-12  # a node here lets the past jump at the initial time


def crossings(job, term, times, targets):
    """When t - delay(t) passes each of `targets`, taking it to be straight between `times`."""
    read = times - job.delay(term, times)
    before, after = read[:-1, None] - targets, read[1:, None] - targets
    cell, target = np.nonzero(before * after < 0)
    share = before[cell, target] / (before - after)[cell, target]
    return times[cell] + share * np.diff(times)[cell]


def table_times(job, part):
    if isinstance(part, dict) and "times" in part:
        return list(job.since(part["times"]))
    children = part.values() if isinstance(part, dict) else part if isinstance(part, list) else []
    return [time for child in children for time in table_times(job, child)]


def jumps(job, sensor):
    """Times and sizes of the jumps in a Volterra sensor's measure."""
    listed = sensor.get("measure", {}).get("jumps", [])
    return job.since([jump["time"] for jump in listed]), np.array([jump["size"] for jump in listed], float)


def read_times(job):
    """Each time at which a row begins or ends, or a row or an output reads the state."""
    grids = job.output.get("grids", {})
    grid_times = job.since(grids.get("times", []))
    found = [job.output_times() - lag for lag in [0, *job.output.get("lags", [])]]
    found += [grid_times - lag for lag in [0, *grids.get("lags", [])]]
    for name, sensor in job.sensors.items():
        series = job.series.get(name, {})
        rows = job.since(series.get("times", []))
        points = {"sampled": rows, "continuous": grid_times, "volterra": jumps(job, sensor)[0]}
        points = points[sensor.get("mode", "sampled")]
        found += [rows, rows - series.get("interval", 0), points]
        found += [points - job.delay(term, points) for term in sensor["terms"]]
    return np.concatenate(found)


def break_times(job, terms, end):
    """Each time at which a coefficient, or what a term reads, jumps."""
    found = table_times(job, job.model)
    for term in terms:
        if "window" in term:
            found.extend(job.window(term))
        else:
            changes = job.input_changes(term["input"]) if "input" in term else np.zeros(1)
            found.extend(crossings(job, term, np.linspace(-1e-3, end, 4999), changes))
    return np.array([time for time in found if 0 < time < end])


def nodes(job, step, parts, settle):
    """Nodes at most `step` apart, each gap then cut in `parts`. A stationary past lasts `settle`."""
    terms = [term for part in [job.dynamics, *job.sensors.values()] for term in part.get("terms", [])]
    reads = read_times(job)
    start = min([0, reads.min(), *(-job.reach(term) for term in terms if "input" not in term)])
    start -= settle * (job.history == "stationary")
    if job.kind == "discrete":
        period = job.model.get("period", 1)
        return snap(period * np.arange(round(start / period), round(reads.max() / period) + 1))
    fixed = np.unique(snap([start, 0, *reads, *break_times(job, terms, reads.max())]))
    pieces = [
        np.linspace(a, b, parts * max(1, int(np.ceil((b - a) / step - 1e-9))) + 1) for a, b in pairwise(fixed)
    ]
    return np.unique(snap(np.concatenate([*pieces, [0, JUST_BEFORE]])))
