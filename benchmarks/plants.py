"""Seeded random plants with their logs, simulated by scipy on a fine grid and not by lagfilter."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

Array = NDArray[np.float64]
FORMS = ("one_lag", "two_lags", "oscillating", "two_lags_zero", "integrator", "integrator_lag")
DISTURBANCES = ("none", "first_order", "second_order", "drift")
LOGS = ("steps", "running", "single step", "uneven", "closed loop")
_FINE = 20
"""Grid points in a row spacing. Every time and dead time is on the grid, so the simulation is exact."""


class Plant(NamedTuple):
    """The truth, in the job's units, and the job."""

    form: str
    gain: float
    dead_time: float
    log: str
    job: dict[str, Any]


def _transfer(form: str, lag: float, random: np.random.Generator) -> tuple[list[float], list[float]]:
    second = lag * random.uniform(0.25, 0.7)
    both = [lag * second, lag + second, 1.0]
    return {
        "one_lag": ([1.0], [lag, 1.0]),
        "two_lags": ([1.0], both),
        "oscillating": ([1.0], [(lag / 2) ** 2, random.uniform(0.2, 0.6) * lag, 1.0]),
        "two_lags_zero": ([lag * random.choice([-0.6, 2.0]), 1.0], both),
        "integrator": ([1.0], [3 * lag, 0.0]),
        "integrator_lag": ([1.0], [3 * lag * second, 3 * lag, 0.0]),
    }[form]


def _held(above: list[float], below: list[float]) -> tuple[Array, Array]:
    """The filter, for `lfilter`, of a transfer function whose input is held between grid points."""
    numerator, denominator, _ = signal.cont2discrete((above, below), 1 / _FINE)
    return numerator.ravel(), denominator


def _disturbance(kind: str, points: int, random: np.random.Generator) -> Array:
    lag, white = random.uniform(3, 15), random.normal(size=points + 200 * _FINE)
    below = {"first_order": [lag, 1.0], "second_order": [lag**2, lag, 1.0], "drift": [1.0, 0.0]}.get(kind)
    path = signal.lfilter(*_held([1.0], below), white)[-points:] if below else np.zeros(points)
    return np.asarray((path - path[0] * (kind == "drift")) / (path.std() or 1.0))


def random_plant(seed: int, rows: int = 400) -> Plant:
    """Forms, kinds of log and disturbances come in turn with the seed. Units, signs and sizes are random."""
    random = np.random.default_rng(seed)
    form, log, kind = FORMS[seed % 6], LOGS[seed % 5], DISTURBANCES[seed // 6 % 4]
    lag, delay = random.uniform(4, 20), int(random.uniform(0.5, 15) * _FINE)
    above, below = _transfer(form, lag, random)
    unseen = 100 if log == "running" else 0  # rows before the log begins
    total = rows + unseen
    hold = int(lag * random.uniform(0.5, 2.5))
    moves = np.repeat(random.uniform(-1, 1, total), hold)[:total] * (np.arange(total) >= 5)
    if log == "single step":
        moves = 1.0 * (np.arange(total) >= rows // 5)
    size = random.uniform(0.01, 0.05)
    errors = size * (2 * _disturbance(kind, total * _FINE, random)[::_FINE] + random.normal(size=total))

    pulse = signal.lfilter(*_held(above, below), np.arange(total * _FINE) < _FINE)
    pulse = np.append(np.zeros(delay), pulse)[: total * _FINE : _FINE]  # the answer to one row's input
    if log == "closed loop":  # the moves are of the set point of a proportional controller
        control = 0.4 * min(1.0, 3 * lag / (lag + delay / _FINE))
        moves = signal.lfilter([control], np.append(1.0, control * pulse[1:]), 2 * moves - errors)
    output = np.convolve(moves, pulse)[:total] + errors

    spacing, input_unit, output_unit = 10 ** random.uniform(-2, 3, 3)
    gain = random.choice([-1, 1]) * output_unit
    times, values = spacing * np.arange(rows), gain * output[unseen:] + output_unit * random.uniform(-50, 50)
    read = random.random(rows) < (0.6 if log == "uneven" else 1.0)
    job = {
        "task": "identify",
        "inputs": {"u": {"times": times, "values": input_unit * (moves[unseen:] + random.uniform(-5, 5))}},
        "observations": {"y": {"times": times[read], "values": values[read]}},
    }
    gain /= input_unit * (3 * lag * spacing if form.startswith("integrator") else 1.0)
    return Plant(form, gain, spacing * delay / _FINE, log, job)
