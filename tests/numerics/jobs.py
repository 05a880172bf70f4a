"""Small jobs that several tests share."""

import numpy as np

from tests.reference.dense import values_distribution

KOIVO = {
    "type": "delay",
    "states": ["x"],
    "dynamics": {
        "terms": [{"matrix": -0.2}, {"matrix": -0.4, "delay": 0.3}, {"matrix": -0.2, "window": [0, 0.3]}],
        "noise": 0.2,
    },
    "sensors": {
        "y": {
            "mode": "continuous",
            "terms": [{"matrix": 1}, {"matrix": 1, "delay": 0.3}, {"matrix": 1, "window": [0, 0.3]}],
            "noise": 0.2,
        }
    },
    "initial": {"mean": [0], "covariance": 0},
}


def model(terms, noise, sensor=None, kind="delay", size=1, **initial):
    """A model with at most one sensor, `y`, that starts from a standard normal unless told otherwise."""
    start = {} if initial.get("history") == "stationary" else {"mean": [0] * size, "covariance": 1}
    return {
        "type": kind,
        "states": [f"x{i}" for i in range(size)],
        "dynamics": {"terms": terms, "noise": noise},
        "sensors": {"y": sensor} if sensor else {},
        "initial": start | initial,
    }


def sensor(noise, matrix=1, mode="sampled", **where):
    return {"mode": mode, "terms": [{"matrix": matrix, **where}], "noise": noise}


def covariance_job(model, times, **options):
    return {"task": "covariance", "model": model, "output": {"times": list(times)}, "options": options}


def with_data(model, times, step=0.05, **fields):
    """A job whose sensor `y` has seeded values at `times`."""
    job = {"model": model, "observations": {"y": {"times": np.round(times, 10).tolist()}}, **fields}
    mean, factor = values_distribution(job, step)
    values = mean + factor @ np.random.default_rng(0).standard_normal(factor.shape[1])
    job["observations"]["y"]["values"] = values.reshape(len(times), -1).tolist()
    return job


def with_options(job, **options):
    return job | {"options": job.get("options", {}) | options}
