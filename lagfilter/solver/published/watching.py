"""Rows seen as the papers see them: a signal dy/dt, here constant over each row."""

from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.published.scope import require_noise

# Gauss–Legendre quadrature, for the integral of a window's kernel.
_WINDOW_POINTS, _WINDOW_WEIGHTS = roots_legendre(16)


class Watch(NamedTuple):
    """A sensor at T times, for m channels driven by k noises."""

    rates: Floats  # [T, m]: dy/dt, or 0 where there is no value
    whitening: Floats  # [T, k, m]: Bᵀ (B Bᵀ)⁻¹ over the channels that have a value
    known_at: Floats  # [T, k]: when the row that covers each time ends


def rates(problem: Problem, sensor: SensorModel, times: Floats) -> tuple[Floats, Floats]:
    """dy/dt [T, m], NaN where no row covers the time, and when each became known [T]."""
    channels, rows = sensor.equation.rows, problem.rows.get(sensor.name)
    if rows is None or not (rows.times > problem.rounding).any():
        watched = rows is None and problem.task == "covariance"
        return np.full((len(times), channels), 0.0 if watched else np.nan), np.zeros(len(times))
    order = np.argsort(rows.times)
    rows = rows.take(order[rows.times[order] > problem.rounding])
    if rows.starts is None or rows.scales is None or rows.cumulative:
        starts, increments = np.append(0.0, rows.times[:-1]), np.diff(rows.values, axis=0, prepend=0.0)
    else:
        starts, increments = rows.starts, rows.values * rows.scales[:, None]
    row = np.searchsorted(rows.times, times).clip(max=len(rows) - 1)
    covered = (starts[row] < times) & (times <= rows.times[row])
    slopes = increments / (rows.times - starts)[:, None]
    return np.where(covered[:, None], slopes[row], np.nan), np.where(covered, rows.times[row], 0.0)


def watch(problem: Problem, sensor: SensorModel, times: Floats) -> Watch:
    """The sensor's signal and noise at `times` [T]. Refuses noise that is singular."""
    slopes, known_at = rates(problem, sensor, times)
    absent, factor = np.isnan(slopes)[..., None], noise_factor(sensor.equation, times)
    require_noise(problem, sensor, factor @ factor.mT)
    factor = factor * ~absent
    whitening = np.linalg.solve(factor @ factor.mT + absent * np.eye(sensor.equation.rows), factor).mT
    return Watch(
        np.nan_to_num(slopes),
        np.asarray(whitening, np.float64),
        np.repeat(known_at[:, None], factor.shape[-1], axis=1),
    )


def noise_factor(equation: LinearEquation, t: Floats, s: Floats | None = None) -> Floats:
    """G √Q [..., rows, k], which the papers call b in the dynamics and B in a sensor."""
    values, vectors = np.linalg.eigh(equation.noise_intensity(t if s is None else s))
    root = (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.mT
    factor = root if equation.gain is None else equation.gain.at(t, s) @ root
    return np.broadcast_to(
        factor, (*np.broadcast_shapes(t.shape, (t if s is None else s).shape), *factor.shape[-2:])
    )


def undelayed(equation: LinearEquation, t: Floats, size: int, s: Floats | None = None) -> Floats:
    """The sum of the terms' matrices [..., rows, size]: the equation with every delay set to zero."""
    total = np.zeros((*np.broadcast_shapes(t.shape, (t if s is None else s).shape), equation.rows, size))
    for term in equation.terms:
        if term.window:
            half = (term.farthest - term.nearest) / 2
            for point, weight in zip(_WINDOW_POINTS, _WINDOW_WEIGHTS, strict=True):
                total += half * weight * term.matrix.at(t, t - term.nearest - half * (1 + point))
        else:
            total += term.matrix.at(t, s)
    return total
