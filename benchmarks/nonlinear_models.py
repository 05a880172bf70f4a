"""Discrete nonlinear models, each written both for lagfilter and for other extended Kalman filters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import lagfilter
from benchmarks.models import Array, Job

# Takes numpy or jax.numpy, the stacked state and a row of inputs.
Function = Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class Case:
    """One model and its data. The first `states` entries of the stacked state are the present state."""

    job: Job
    states: int
    step: Function
    signal: Function
    noise: Array
    sensor_noise: Array
    mean: Array
    prior: Array
    values: Array  # [rows, channels]
    inputs: Array  # [rows, inputs]; a row holds what its reading needs, and the step that leads to it
    slopes: tuple[Callable[[Array], Array], Callable[[Array], Array]] | None = None  # of `step` and `signal`


def mackey_glass(rows: int) -> Case:
    """The usual chaotic case, whose delay of 17 is cut into 100 Euler steps."""
    lags, keep, gain = 100, 1 - 0.17 * 0.1, 0.17 * 0.2
    start, prior, noise, sensor_noise = 1.2, 1e-3, 1e-5, 1e-2
    model = {
        "type": "discrete",
        "states": ["x"],
        "dynamics": {
            "equations": {"x": f"{keep}*x + {gain}*x(t - {lags})/(1 + x(t - {lags})^10)"},
            "noise": noise,
        },
        "sensors": {"y": {"equations": "x", "noise": sensor_noise}},
        "initial": {"mean": [start], "covariance": prior, "history": "independent"},
    }
    plan = {"task": "simulate", "model": model, "observations": {"y": {"times": np.arange(rows)}}}
    values = np.reshape((lagfilter.run(plan).observations or {})["y"]["values"], (rows, 1))
    transition, reading = np.eye(lags + 1, k=-1), np.eye(1, lags + 1)
    transition[0, 0] = keep

    def step(xp: Any, x: Any, _: Any) -> Any:
        return xp.concatenate([keep * x[:1] + gain * x[-1] / (1 + x[-1] ** 10), x[:-1]])

    def step_slopes(x: Array) -> Array:
        power = x[-1] ** 10
        transition[0, -1] = gain * (1 - 9 * power) / (1 + power) ** 2
        return transition

    return Case(
        job={"model": model, "observations": {"y": {"values": values}}},
        states=1,
        step=step,
        signal=lambda _, x, __: x[:1],
        noise=np.pad([[noise]], (0, lags)),
        sensor_noise=np.array([[sensor_noise]]),
        mean=np.full(lags + 1, start),
        prior=prior * np.eye(lags + 1),
        values=values,
        inputs=np.empty((rows, 0)),
        slopes=(step_slopes, lambda _: reading),
    )


def _drive(rows: int, noise: Array, sensor_noise: Array) -> tuple[Array, Array, Array]:
    """Odometry, the landmark in sight, and its range and bearing, each [rows, 2], on laps of a circle."""
    advance, turn = 0.1, 0.05
    heading = turn * np.arange(rows)
    moves = advance * np.exp(1j * heading)
    landmark = np.resize([5 + 2j, -4 + 6j, -1 - 3j], rows)
    apart = landmark - (np.cumsum(moves) - moves)
    errors = np.random.default_rng(0).normal(size=(rows, 2, 2))
    odometry = [advance, turn] + np.sqrt(noise[1:]) * errors[:, 0]
    readings = np.c_[np.abs(apart), np.angle(apart * np.exp(-1j * heading))]
    return odometry, np.c_[landmark.real, landmark.imag], readings + np.sqrt(sensor_noise) * errors[:, 1]


def robot(rows: int) -> Case:
    """Position and heading from odometry, and from the range and bearing of three landmarks in turn."""
    prior, noise, sensor_noise = 1e-2, np.array([1e-4, 1e-4, 1e-4]), np.array([1e-2, 1e-2])
    odometry, landmarks, values = _drive(rows, noise, sensor_noise)
    names, times = ["advance", "turn", "landmark_x", "landmark_y"], np.arange(rows)
    model = {
        "type": "discrete",
        "states": ["x", "y", "heading"],
        "inputs": names,
        "define": {"dx": "landmark_x - x", "dy": "landmark_y - y"},
        "dynamics": {
            "equations": ["x + advance*cos(heading)", "y + advance*sin(heading)", "heading + turn"],
            "noise": noise,
        },
        "sensors": {
            "laser": {
                "equations": ["hypot(dx, dy)", "atan2(dy, dx) - heading"],
                "noise": sensor_noise,
                "wrap": [None, "2*pi"],
            }
        },
        "initial": {"mean": [0, 0, 0], "covariance": prior},
    }
    columns = zip(names, (*odometry.T, *landmarks.T), strict=True)
    inputs = {name: {"times": times, "values": column} for name, column in columns}

    def step(xp: Any, x: Any, given: Any) -> Any:
        return x + xp.array([given[0] * xp.cos(x[2]), given[0] * xp.sin(x[2]), given[1]])

    def signal(xp: Any, x: Any, given: Any) -> Any:
        dx, dy = given[2] - x[0], given[3] - x[1]
        bearing = xp.arctan2(dy, dx) - x[2]
        # dynamax cannot wrap an innovation, so the prediction is moved by whole turns towards the reading.
        turns = xp.round((given[4] - bearing) / (2 * np.pi))
        return xp.array([xp.sqrt(dx**2 + dy**2), bearing + 2 * np.pi * turns])

    return Case(
        job={"model": model, "inputs": inputs, "observations": {"laser": {"values": values}}},
        states=3,
        step=step,
        signal=signal,
        noise=np.diag(noise),
        sensor_noise=np.diag(sensor_noise),
        mean=np.zeros(3),
        prior=prior * np.eye(3),
        values=values,
        inputs=np.c_[np.roll(odometry, 1, axis=0), landmarks, values[:, 1]],
    )
