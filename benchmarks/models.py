"""The models that the solver's benchmarks share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Job = dict[str, Any]
Array = NDArray[np.float64]


@dataclass(frozen=True)
class Stacked:
    """A model as a Kalman library takes it. The first `states` entries are the present state."""

    states: int
    transition: Array
    noise: Array  # of the present state only
    reading: Array
    sensor_noise: Array
    prior: Array

    @property
    def full_noise(self) -> Array:
        return np.pad(self.noise, (0, len(self.transition) - self.states))


@dataclass(frozen=True)
class Lagged:
    """x(t + 1) = A x(t) + B x(t − lags) + w and y = C x(t) + D x(t − lags) + v, with every entry filled."""

    states: int
    channels: int
    lags: int

    @property
    def name(self) -> str:
        return f"{self.states}, {self.channels}, {self.lags}"

    def matrices(self) -> tuple[Array, Array, Array, Array]:
        random = np.random.default_rng(0)
        now, past = (
            scale * np.linalg.qr(random.normal(size=(self.states, self.states)))[0] for scale in (0.6, 0.3)
        )
        return now, past, *random.normal(size=(2, self.channels, self.states))

    def values(self, rows: int) -> Array:
        """A tenth of them are missing. Fewer rows are the first of more."""
        values = np.random.default_rng(1).normal(size=(rows, self.channels))
        return np.where(np.random.default_rng(2).random(values.shape) < 0.1, np.nan, values)

    def drawn(self, series: int, rows: int) -> Array:
        """[series, rows, channels], drawn from the model. A tenth of the rows are missing."""
        model, random = self.stacked(), np.random.default_rng(3)
        state, values = (
            random.normal(size=(series, len(model.prior))),
            np.empty((series, rows, self.channels)),
        )
        for row in range(rows):
            noise = random.normal(size=(series, self.channels)) * np.sqrt(model.sensor_noise.diagonal())
            values[:, row] = state @ model.reading.T + noise
            state = state @ model.transition.T + random.normal(size=state.shape) * np.sqrt(
                model.full_noise.diagonal()
            )
        return np.where(random.random((series, rows, 1)) < 0.1, np.nan, values)

    def job(self, rows: int, task: str = "filter") -> Job:
        a, b, c, d = self.matrices()
        model = {
            "type": "discrete",
            "states": [f"x{index}" for index in range(self.states)],
            "dynamics": {"terms": [{"matrix": a}, {"matrix": b, "delay": self.lags}], "noise": 0.1},
            "sensors": {"y": {"terms": [{"matrix": c}, {"matrix": d, "delay": self.lags}], "noise": 0.5}},
            "initial": {"covariance": 1, "history": "independent"},
        }
        if not self.lags:
            model["dynamics"]["terms"], model["sensors"]["y"]["terms"] = (
                [{"matrix": a + b}],
                [{"matrix": c + d}],
            )
        return {"task": task, "model": model, "observations": {"y": {"values": self.values(rows)}}}

    def stacked(self) -> Stacked:
        (a, b, c, d), n = self.matrices(), self.states
        size = n * (self.lags + 1)
        transition, reading = np.eye(size, k=-n), np.zeros((self.channels, size))
        transition[:n, :n], reading[:, :n] = a, c
        transition[:n, -n:] += b
        reading[:, -n:] += d
        return Stacked(n, transition, 0.1 * np.eye(n), reading, 0.5 * np.eye(self.channels), np.eye(size))


def koivo() -> Job:
    """Koivo's example: point and distributed delays in both the state and the sensor."""

    def terms(now: float, delayed: float, spread: float) -> list[Job]:
        return [{"matrix": now}, {"matrix": delayed, "delay": 0.3}, {"matrix": spread, "window": [0, 0.3]}]

    return {
        "type": "delay",
        "states": ["x"],
        "dynamics": {"terms": terms(-0.2, -0.4, -0.2), "noise": 0.2},
        "sensors": {"z": {"mode": "continuous", "terms": terms(1, 1, 1), "noise": 0.2}},
        "initial": {"covariance": 0},
    }
