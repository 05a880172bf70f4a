"""The flow of a step in decimal arithmetic, for the few steps whose doubling would cancel in floats."""

import math
from decimal import Context, Decimal, localcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.jit import Floats

_DIGITS = 120
"""A chain of six integrators cancels about 90 digits over a gap of 1e8."""
_SHORT, _TERMS = 24, 16
"""The series is summed over 2 to the minus this of a time constant, where so many terms give every digit."""
_EMPTY = Decimal(10) ** -100
"""A variance that cancels to this share of itself is only rounding."""
_ROUND_SECONDS, _CUBE_SECONDS = 2e-5, 3e-6
"""The time for a term or a doubling, and more for each state cubed."""
_Matrix = NDArray[Any]


def precise_flow(drift: Floats, intensity: Floats, length: float) -> Floats:
    """[5, w, w]: the four parts of one step's `Flow`, right to the last digit, and a root of its noise."""
    doublings = _SHORT + max(0, math.ceil(math.log2(max(float(np.linalg.norm(drift)) * length, 1.0))))
    with localcontext(Context(_DIGITS, traps=[])):  # an overflow is left for the engine to report
        A, Q, unit = (
            np.vectorize(Decimal, otypes=[object])(each) for each in (drift, intensity, np.eye(len(drift)))
        )
        h = Decimal(length) / 2**doublings
        power, spread = unit, h * Q
        transition, level, slope, noise = power, h * power, 0 * power, spread
        for k in range(1, _TERMS):
            power, spread = A @ power * h / k, (A @ spread + spread @ A.T) * h / (k + 1)
            transition, noise = transition + power, noise + spread
            level, slope = level + power * h / (k + 1), slope - power * h * k / ((k + 1) * (k + 2))
        for _ in range(doublings):
            slope = (transition @ (slope - level) + slope + level) / 2
            level, noise = transition @ level + level, transition @ noise @ transition.T + noise
            transition = transition @ transition
        return np.array([transition, level, slope, noise, _root(noise)], dtype=np.float64)


def precise_seconds(width: int, doublings: Floats) -> Floats:
    """About how long that takes for steps of 2 to the `doublings` [R] time constants."""
    return (_TERMS + _SHORT + doublings) * (_ROUND_SECONDS + _CUBE_SECONDS * width**3)


def _root(covariance: _Matrix) -> _Matrix:
    """Cholesky's method, the largest variance first, so that each large direction is in a single row."""
    left, root = covariance, 0 * covariance
    for row in range(len(root)):
        variances = np.where(left.diagonal() > _EMPTY * covariance.diagonal(), left.diagonal(), 0)
        if variances.any():
            root[row] = left[variances.argmax()] / variances.max().sqrt()
            left = left - np.outer(root[row], root[row])
    return root
