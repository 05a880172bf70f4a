"""Every observed value as an affine map of the path plus its sensor's own noise."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from tests.reference import signals
from tests.reference.job import snap
from tests.reference.mesh import jumps


@dataclass
class Readings:
    """V values: `values` = `maps` (1, path) + `noise` draws."""

    values: np.ndarray
    arrivals: np.ndarray
    maps: np.ndarray
    noise: np.ndarray


def readings(job, nodes):
    """The values of all sensors, sensor by sensor and row by row."""
    parts = [Readings(np.zeros(0), np.zeros(0), np.zeros((0, 1 + len(nodes) * job.size)), np.zeros((0, 0)))]
    for name, sensor in job.sensors.items():
        if name in job.series:
            parts.append(of_sensor(job, nodes, sensor, job.series[name]))
        elif job.task == "covariance" and sensor.get("mode", "sampled") != "sampled":
            parts.append(of_sensor(job, nodes, sensor, {"times": nodes[nodes > 0] + job.origin}))
    stacked = (np.concatenate([getattr(p, field) for p in parts]) for field in ["values", "arrivals", "maps"])
    return Readings(*stacked, block_diag(*(part.noise for part in parts)))


def of_sensor(job, nodes, sensor, series):
    times, mode = job.since(series["times"]), sensor.get("mode", "sampled")
    shape = (len(times), job.channels(sensor))
    build = {"sampled": sampled, "continuous": continuous, "volterra": volterra}[mode]
    maps, noise = build(job, nodes, sensor, series, times)
    values = np.array(series.get("values", np.zeros(shape)), dtype=float).reshape(shape)
    arrivals = np.broadcast_to(job.since(series.get("arrivals", series["times"]))[:, None], shape)
    # A row over no time, or no measure, says nothing.
    present = ~np.isnan(values) & (noise.any(axis=2) | maps.any(axis=2))
    return Readings(values[present], arrivals[present], maps[present], noise[present])


def sampled(job, nodes, sensor, series, times):
    shape = (len(times), job.channels(sensor))
    if "variances" in series:
        noise = np.diag(np.sqrt(np.ravel(series["variances"])))
    else:
        noise = block_diag(*job.noise_factor(sensor, times))
    return signals.signal(job, nodes, sensor, times), noise.reshape(*shape, -1)


def continuous(job, nodes, sensor, series, times):
    form, edges = series.get("form", "rate"), nodes[nodes >= 0]
    if form == "cumulative":
        starts = 0 * times
    elif "interval" in series:
        starts = snap(times - series["interval"])
    else:
        starts = np.array([times[times < time].max(initial=0) for time in times])
    middles = edges[:-1] + np.diff(edges) / 2
    weights = ((starts[:, None] < middles) & (middles < times[:, None])).astype(float)
    if form == "rate":
        weights /= np.where(times > starts, times - starts, 1)[:, None]
    maps = np.tensordot(weights, signals.cell_integrals(job, nodes, sensor, sensor["terms"], edges), 1)
    factors = np.sqrt(np.diff(edges))[:, None, None] * job.noise_factor(sensor, middles)
    return maps, np.einsum("rc,cmk->rmck", weights, factors).reshape(*maps.shape[:2], -1)


def volterra(job, nodes, sensor, series, times):
    measure = (sensor.get("measure", {}).get("rate", 1), jumps(job, sensor))
    return (
        signals.kernel_integrals(job, nodes, sensor, times, *measure),
        signals.kernel_noise(job, nodes, sensor, times, *measure),
    )
