"""The exact step of dz = (A z + level + slope ξ) dt + dW, for many steps at once.

A Taylor series over a short piece of the step is doubled up to the whole. Unlike Van Loan's block
exponential it never forms e^(−AΔ), so a stiff mode cannot overflow. It carries E = e^(AΔ) − I, so that a
slow mode beside a stiff one keeps its digits. Δ is the step's length, and ξ runs from −1 to 1 across it.
"""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine import blas
from lagfilter.solver.jit import Floats, kernel

_LARGEST_LOOPED = 6
"""For matrices up to this size, plain loops are faster than a call to BLAS."""
_PIECES_PER_RATE = 8
"""The series is summed over a piece h with ‖A‖ h at most 1 over this, so that it converges in few terms."""
_MOST_DOUBLINGS, _MOST_TERMS = 1100, 40
"""These only end the loops for numbers that are not finite, or entries that never settle."""
_LAST_DIGIT = 1e-16
"""A term below this share of its sum no longer changes it."""


class Flow(NamedTuple):
    """z(end) = transition z(start) + level_gain level + slope_gain slope + noise of this covariance."""

    transition: Floats  # each is [R, w, w]
    level_gain: Floats
    slope_gain: Floats
    noise: Floats


def flow(drift: Floats, intensity: Floats, lengths: Floats) -> Flow:
    """The exact steps of R `lengths`. The `drift` A and the noise's `intensity` Q are [w, w] or [R, w, w]."""
    width = drift.shape[-1]
    drifts, intensities = (
        np.array(matrix, order="C").reshape(-1, width, width) for matrix in (drift, intensity)
    )
    result = np.zeros((4, len(lengths), width, width))
    flow_into(
        drifts,
        intensities,
        np.ascontiguousarray(lengths),
        result,
        np.empty((4, width, width)),
        blas.scratch(),
    )
    return Flow(*result)


@kernel(inline=True)
def _product(out: Floats, a: Floats, b: Floats, scale: float, lent: blas.Scratch) -> None:
    size = len(a)
    if size > _LARGEST_LOOPED:
        blas.multiply(lent, out, 0.0, scale, a, False, b, False)
        return
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += a[i, k] * b[k, j]
            out[i, j] = scale * total


@kernel()
def flow_into(
    drifts: Floats, intensities: Floats, lengths: Floats, result: Floats, room: Floats, lent: blas.Scratch
) -> None:
    """As `flow`, for kernels: into `result` [4, R, w, w], with `room` [4, w, w] to work in."""
    size = drifts.shape[1]
    for r in range(len(lengths)):
        A, Q = drifts[min(r, len(drifts) - 1)], intensities[min(r, len(intensities) - 1)]
        step = result[0, r], result[1, r], result[2, r], result[3, r]
        norm = 0.0
        for i in range(size):
            for j in range(size):
                norm += A[i, j] * A[i, j]
        # If the squares overflow, halving would leave a step that does nothing. NaN is reported instead.
        h, doublings = lengths[r] if norm < math.inf else math.nan, 0
        while _PIECES_PER_RATE * math.sqrt(norm) * h > 1.0 and doublings < _MOST_DOUBLINGS:
            h, doublings = h / 2, doublings + 1
        _series(A, Q, h, step, room, lent)
        for _ in range(doublings):
            _double(step, room, lent)
        for i in range(size):
            result[0, r, i, i] += 1.0


@kernel(inline=True)
def _series(
    A: Floats, Q: Floats, h: float, step: tuple[Floats, ...], room: Floats, lent: blas.Scratch
) -> None:
    """Sum until no entry changes, so that the tiny ones in a chain of integrators are right too."""
    E, level, slope, noise = step
    size, power, spread, one, two = len(A), room[0], room[1], room[2], room[3]
    for i in range(size):
        for j in range(size):
            power[i, j] = 1.0 if i == j else 0.0
            level[i, j], E[i, j], slope[i, j] = h * power[i, j], 0.0, 0.0
            noise[i, j] = spread[i, j] = h * Q[i, j]
    for k in range(1, _MOST_TERMS):
        _product(one, A, power, h / k, lent)
        _product(two, A, spread, h / (k + 1), lent)
        settled = True
        for i in range(size):
            for j in range(size):
                power[i, j], spread[i, j] = one[i, j], two[i, j] + two[j, i]
                E[i, j] += power[i, j]
                level[i, j] += power[i, j] * (h / (k + 1))
                slope[i, j] -= power[i, j] * (h * k / ((k + 1) * (k + 2)))
                noise[i, j] += spread[i, j]
                settled &= abs(power[i, j]) <= _LAST_DIGIT * abs(E[i, j])
                settled &= abs(spread[i, j]) <= _LAST_DIGIT * abs(noise[i, j])
        if settled:
            return


@kernel(inline=True)
def _double(step: tuple[Floats, ...], room: Floats, lent: blas.Scratch) -> None:
    """Turn `step` (E, the level's and slope's gains, and the noise) into that of twice the length."""
    E, level, slope, noise = step
    size, a, b, c, d = len(E), room[0], room[1], room[2], room[3]
    _product(a, E, level, 1.0, lent)
    _product(b, E, slope, 1.0, lent)
    _product(c, E, noise, 1.0, lent)
    for i in range(size):
        for j in range(size):
            slope[i, j] += (b[i, j] - a[i, j]) / 2
            level[i, j] += level[i, j] + a[i, j]
            d[i, j] = noise[j, i] + c[j, i]  # (Φ Q)ᵀ
    _product(a, E, d, 1.0, lent)
    _product(b, E, E, 1.0, lent)
    for i in range(size):
        for j in range(size):
            noise[i, j] += (d[i, j] + a[i, j] + d[j, i] + a[j, i]) / 2
            E[i, j] += E[i, j] + b[i, j]
