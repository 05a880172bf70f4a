"""The exact step of dz = (A z + level + slope ξ) dt + dW, for many steps at once.

A Taylor series over a short piece of the step is doubled up to the whole. Unlike Van Loan's block
exponential it never forms e^(−AΔ), so a stiff mode cannot overflow. It carries E = e^(AΔ) − I, so that a
slow mode beside a stiff one keeps its digits.
"""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats, kernel


class Flow(NamedTuple):
    """z(end) = transition z(start) + level_gain level + slope_gain slope + noise of this covariance."""

    transition: Floats  # each is [R, w, w]
    level_gain: Floats
    slope_gain: Floats
    noise: Floats


def flow(drift: Floats, intensity: Floats, lengths: Floats) -> Flow:
    """`drift` A and `intensity` Q are [w, w], or [R, w, w] like the R `lengths`."""
    width = drift.shape[-1]
    drifts, intensities = (
        np.array(matrix, order="C").reshape(-1, width, width) for matrix in (drift, intensity)
    )
    result = np.zeros((4, len(lengths), width, width))
    _flow(drifts, intensities, np.ascontiguousarray(lengths), result)
    return Flow(*result)


@kernel(allocates=True)
def _product(out: Floats, a: Floats, b: Floats, scale: float) -> None:
    size = len(a)
    if size > 8:
        np.dot(a, b, out)
    for i in range(size):
        for j in range(size):
            total = out[i, j]
            if size <= 8:
                total = 0.0
                for k in range(size):
                    total += a[i, k] * b[k, j]
            out[i, j] = scale * total


@kernel(allocates=True)
def _flow(drifts: Floats, intensities: Floats, lengths: Floats, result: Floats) -> None:
    size = drifts.shape[1]
    power, spread, one, two = (
        np.empty((size, size)),
        np.empty((size, size)),
        np.empty((size, size)),
        np.empty((size, size)),
    )
    for r in range(len(lengths)):
        A, Q = drifts[min(r, len(drifts) - 1)], intensities[min(r, len(intensities) - 1)]
        E, level, slope, noise = result[0, r], result[1, r], result[2, r], result[3, r]
        norm = 0.0
        for i in range(size):
            for j in range(size):
                norm += A[i, j] * A[i, j]
        doublings = int(min(max(np.ceil(np.log2(8 * math.sqrt(norm) * lengths[r])), 0.0), 1100.0))
        h = lengths[r] * 0.5**doublings
        _series(A, Q, h, E, level, slope, noise, power, spread, one, two)
        for _ in range(doublings):
            _double(E, level, slope, noise, power, spread, one, two)
        for i in range(size):
            E[i, i] += 1.0


@kernel(allocates=True)
def _series(
    A: Floats,
    Q: Floats,
    h: float,
    E: Floats,
    level: Floats,
    slope: Floats,
    noise: Floats,
    power: Floats,
    spread: Floats,
    one: Floats,
    two: Floats,
) -> None:
    """Sum until no entry changes, so that the tiny ones in a chain of integrators are right too."""
    size = len(A)
    for i in range(size):
        for j in range(size):
            power[i, j] = 1.0 if i == j else 0.0
            level[i, j] = h * power[i, j]
            noise[i, j] = spread[i, j] = h * Q[i, j]
    for k in range(1, 40):
        _product(one, A, power, h / k)
        _product(two, A, spread, h / (k + 1))
        settled = True
        for i in range(size):
            for j in range(size):
                power[i, j], spread[i, j] = one[i, j], two[i, j] + two[j, i]
                E[i, j] += power[i, j]
                level[i, j] += power[i, j] * (h / (k + 1))
                slope[i, j] -= power[i, j] * (h * k / ((k + 1) * (k + 2)))
                noise[i, j] += spread[i, j]
                settled &= abs(power[i, j]) <= 1e-16 * abs(E[i, j])
                settled &= abs(spread[i, j]) <= 1e-16 * abs(noise[i, j])
        if settled:
            return


@kernel(allocates=True)
def _double(
    E: Floats, level: Floats, slope: Floats, noise: Floats, a: Floats, b: Floats, c: Floats, d: Floats
) -> None:
    size = len(E)
    _product(a, E, level, 1.0)
    _product(b, E, slope, 1.0)
    _product(c, E, noise, 1.0)
    for i in range(size):
        for j in range(size):
            slope[i, j] += (b[i, j] - a[i, j]) / 2
            level[i, j] += level[i, j] + a[i, j]
            d[i, j] = noise[j, i] + c[j, i]  # (Φ Q)ᵀ
    _product(a, E, d, 1.0)
    _product(b, E, E, 1.0)
    for i in range(size):
        for j in range(size):
            noise[i, j] += (d[i, j] + a[i, j] + d[j, i] + a[j, i]) / 2
            E[i, j] += E[i, j] + b[i, j]
