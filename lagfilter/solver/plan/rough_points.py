"""The lags at which a kernel may jump, peak sharply or be infinite.

Sampling the kernel could step over such a point, so the candidates are read from its formula. They are the
ends of the range, and the zeros of the parts that a function such as step, exp or a power can turn into a
sharp feature: `lag - 0.3` in `exp(-((lag - 0.3)/0.001)^2)`. A candidate is dropped if the kernel around it is
close to a cubic.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.plan.integrand import SUBTRACT, Integrand, functions_in
from lagfilter.solver.spec.expression import Expression, Instruction

_ARITHMETIC = (np.add, np.subtract, np.multiply, np.negative)
_SMOOTH = (*_ARITHMETIC, np.sin, np.cos)
"""These make no sharp feature where an argument is zero."""
_MAKES_ZEROS = (np.add, np.subtract, np.log, np.sin, np.cos, np.tan)
"""Any other function is zero only where one of its arguments is."""
_SAMPLES = 2049
"""A part that depends on the lag alone is searched once, so it can be sampled this closely."""
_BISECTIONS = 64
"""Enough to reach the last bit."""
_NEAR_END = np.array([1e-9, 1e-6, 1e-4, 3e-3, 0.03, 0.2, 0.5, 0.8, 1.0])
_NEAR_ZERO = np.array([-0.5, -0.2, -3e-3, -1e-9, 1e-6, 1e-4, 0.03, 0.2, 0.5])
"""Where the kernel is tried around a candidate, in cells. They crowd in to meet a peak of any width."""
_AT_END = 1e-14
"""A zero within this share of the longest lag from an end differs from it only by rounding."""
_MISFIT = 1e-4
"""A kernel within this share of a cubic is smooth: two Gauss points integrate a cubic exactly."""
_INSIDE = 1e-9
"""In cells. Trial points stay this far inside the range, since the kernel may be infinite at its ends."""


class RoughPoints(NamedTuple):
    """P points for each of R rows."""

    lags: Floats  # [R, P]; NaN in a row that has no such point
    moving: Flags  # [P]: whether the point's s moves with t, as at lag 0, or stays, as at s = 0


def rough_points(integrand: Integrand, now: Floats, edges: Floats, width: Floats) -> RoughPoints:
    """Where the integrand is rough for cells of this `width` [R], among the falling lags `edges` [R, E]."""
    if functions_in(integrand.expressions).issubset(_ARITHMETIC):  # polynomials
        return RoughPoints(np.empty((len(now), 0)), np.empty(0, bool))
    far, near = edges[:, :1], edges[:, -1:]
    zeros, moving = _zeros(integrand, now, edges)
    lags = np.hstack([near, far, zeros])
    offsets = np.array([_NEAR_END, -_NEAR_END, *[_NEAR_ZERO] * len(moving)]) * width[:, None, None]
    margin, t = _INSIDE * width[:, None, None], now[:, None, None]
    tried = np.where(np.isnan(lags), near, lags)[..., None] + offsets
    tried = np.clip(tried, near[..., None] + margin, far[..., None] - margin)
    values = integrand.values(t, t - tried, tried)
    misfit = np.concatenate([values[:, :, :2] @ _END_MISFIT, values[:, :, 2:] @ _ZERO_MISFIT], axis=2)
    smooth = (np.abs(misfit).max(axis=3) <= _MISFIT * np.abs(values).max(axis=3)).all(axis=0)
    lags[smooth | (far <= near)] = np.nan
    zeros = lags[:, 2:]
    zeros[np.minimum(zeros - near, far - zeros) <= _AT_END * far] = np.nan  # the end stands for it
    found = ~np.isnan(lags).all(axis=0)
    return RoughPoints(lags[:, found], np.array([True, False, *moving])[found])


def _cubic_misfit(points: Floats) -> Floats:
    """The matrix that takes values at the points to what is left after fitting a cubic."""
    basis = np.linalg.qr(np.vander(points, 4))[0]
    return np.asarray(np.eye(len(points)) - basis @ basis.T)


_END_MISFIT, _ZERO_MISFIT = _cubic_misfit(_NEAR_END), _cubic_misfit(_NEAR_ZERO)


def _zeros(integrand: Integrand, now: Floats, edges: Floats) -> tuple[Floats, list[bool]]:
    """The lags [R, P] at which a part is zero, and whether each column moves with t.

    The zeros of inner parts join the samples for outer ones, so both sides of a narrow box such as
    `step(0.001 - abs(lag - 0.3))` are found.
    """
    found, moving = np.empty((len(now), 0)), list[bool]()
    for part in dict.fromkeys(part for each in integrand.expressions for part in _sharpened_parts(each)):

        def value(t: Floats, lag: Floats, part: Expression = part) -> Floats:
            return np.asarray(part({**integrand.parameters, "t": t, "s": t - lag, "lag": lag}))

        if part.names & {"t", "s"}:
            zeros = _sign_changes(value, now, np.sort(np.hstack([edges, found])))
        else:
            samples = np.union1d(np.linspace(edges.min(), edges.max(), _SAMPLES), found)
            zeros = _sign_changes(value, now[:1], samples[None])
        zeros = np.where((zeros <= edges[:, :1]) & (zeros >= edges[:, -1:]), zeros, np.nan)
        found = np.hstack([found, zeros])
        moving += [bool(part.names & {"t", "lag"})] * zeros.shape[1]
    return found, moving


def _sign_changes(value: Callable[[Floats, Floats], Floats], now: Floats, samples: Floats) -> Floats:
    """[R, P], padded with NaN, by bisection between the rising lags `samples` [R, S]."""
    signs = np.sign(value(now[:, None], samples))
    rows, gaps = np.nonzero(np.abs(np.diff(signs)) > 0)
    if not len(rows):
        return np.empty((len(now), 0))
    low, high, first = samples[rows, gaps], samples[rows, gaps + 1], signs[rows, gaps]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        before = np.sign(value(now[rows], middle)) == first
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    zeros = np.full((len(now), columns.max() + 1), np.nan)
    zeros[rows, columns] = high
    return zeros


@lru_cache(maxsize=4096)
def _sharpened_parts(expression: Expression) -> list[Expression]:
    """The parts, innermost first, at whose zeros the expression may be rough along s."""
    stack: list[tuple[tuple[Instruction, ...], list[Expression]]] = []  # a program, and its parts with zeros
    found: list[Expression] = []
    for item in expression.program:
        if not isinstance(item, tuple):
            stack.append(((item,), [Expression((item,))] if item == "s" else []))
            continue
        function, count = item[0], item[-1]
        arguments = stack[-count:]
        operands = tuple(each for program, _ in arguments for each in program)
        parts = [part for _, own in arguments for part in own]
        if function in (np.minimum, np.maximum):
            parts.append(Expression((*operands, SUBTRACT)))
        if function not in _SMOOTH:
            found += arguments[1][1] if function is np.divide else parts
        if function in _MAKES_ZEROS:
            parts.append(Expression((*operands, item)))
        stack[-count:] = [((*operands, item), parts)]
    return [part for part in dict.fromkeys(found) if part.names & {"s", "lag"}]
