"""The slow, obvious answer to a job: write down the whole joint Gaussian, and condition it.

Shares no code with lagfilter. Exact for discrete models, and for constant models with no delayed state under
sampled point sensors. Otherwise second order in the step, extrapolated from two meshes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from tests.reference import signals
from tests.reference.job import Job
from tests.reference.mesh import nodes as make_nodes
from tests.reference.path import path as make_path
from tests.reference.readings import readings


@dataclass
class Answer:
    """The fields of a result that the reference can check."""

    times: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    lagged: list
    grids: list
    log_likelihood: float


def reference(document, step=0.04, settle=None):
    """`settle` is how long a stationary model takes to forget where it started."""
    job = Job(document)
    if job.kind == "discrete":
        return Answer(**answer(job, make_nodes(job, step, 1, settle or 300 * job.model.get("period", 1))))
    coarse, fine = (answer(job, make_nodes(job, step, parts, settle or 8)) for parts in (1, 2))
    return Answer(**extrapolate(coarse, fine))


def extrapolate(coarse, fine):
    if isinstance(fine, dict):
        return {key: extrapolate(coarse[key], fine[key]) for key in fine}
    if isinstance(fine, list):
        return [extrapolate(*pair) for pair in zip(coarse, fine, strict=True)]
    return fine + (fine - coarse) / 3


def values_distribution(document, step=0.04):
    """Mean and covariance factor of all the values of a job, sensor by sensor and row by row."""
    job = Job(document)
    nodes = make_nodes(job, step, 1, 8)
    rows = readings(job, nodes)
    affine = np.hstack([rows.maps @ make_path(job, nodes), rows.noise])
    return affine[:, 0], np.linalg.qr(affine[:, 1:].T, mode="r").T


class Posterior:
    """Conditioning is projection: the first k columns of `basis` span the first k values to arrive."""

    def __init__(self, job, nodes):
        rows = readings(job, nodes)
        self.path = np.pad(make_path(job, nodes), [(0, 0), (0, rows.noise.shape[1])])
        affine = rows.maps @ self.path
        affine[:, affine.shape[1] - rows.noise.shape[1] :] += rows.noise
        order = np.argsort(rows.arrivals, kind="stable")
        self.arrivals = rows.arrivals[order] - (np.inf if job.task == "smooth" else 0)
        self.basis, triangle = np.linalg.qr(affine[order, 1:].T)
        self.surprise = solve_triangular(triangle.T, (rows.values - affine[:, 0])[order], lower=True)
        self.log_likelihood = -np.sum(self.surprise**2 + np.log(2 * np.pi * np.diag(triangle) ** 2)) / 2

    def of(self, maps, time):
        """Mean and error factor of `maps` (1, path), given what had arrived by `time`."""
        known = self.arrivals <= time
        affine = maps @ self.path
        explained = affine[..., 1:] @ self.basis[:, known]
        error = affine[..., 1:] - explained @ self.basis[:, known].T
        return affine[..., 0] + explained @ self.surprise[known], error


def answer(job, nodes):
    posterior, times = Posterior(job, nodes), job.output_times()

    def track(lag):
        found = map(posterior.of, signals.state(job, nodes, times - lag), times)
        means, errors = map(np.array, zip(*found, strict=True))
        return {"mean": means, "covariance": errors @ errors.mT}

    return track(0) | {
        "times": times + job.origin,
        "lagged": [track(lag) for lag in job.output.get("lags", [])],
        "grids": [
            grid(job, nodes, posterior, t) for t in job.since(job.output.get("grids", {}).get("times", []))
        ],
        "log_likelihood": posterior.log_likelihood,
    }


def grid(job, nodes, posterior, time):
    lags = np.array(job.output["grids"]["lags"], dtype=float)
    mean, error = posterior.of(signals.state(job, nodes, time - lags), time)
    gain = {}
    for name, sensor in job.sensors.items():
        if sensor.get("mode") == "continuous":
            _, seen = posterior.of(signals.signal(job, nodes, sensor, np.array([time]))[0], time)
            factor = job.noise_factor(sensor, time)
            gain[name] = error @ seen.T @ np.linalg.pinv(factor @ factor.T)
    return {"mean": mean, "covariance": error[:, None] @ error[None, :].mT, "gain": gain}
