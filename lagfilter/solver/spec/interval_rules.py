"""The enclosure of each operator and function of the grammar, given those of its arguments.

A rule also says how fast its function can change shape in a cell, and where it may jump or have a kink.
That is judged from the argument, not from the size of the result, so a small pulse on a large background
shows as clearly as any other. A new function can be composed from these rules, as `tan` is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lagfilter.solver.spec.intervals import (
    Enclosure,
    Range,
    chain,
    constant,
    either,
    hull,
    inherit,
    inverse,
    largest,
    least,
    minus,
    plus,
    speed,
    tightened,
    times,
    zeros,
)

_TAIL = 4.0
"""An exponential's rate is divided by 1 + |exponent| / this, so cells may be longer far into its tail, where
it has little weight left."""
_LOW_DEGREE = 4
"""Powers up to this one cannot make a pulse much narrower than their base."""
_LARGE, _VAST = 20.0, 200.0
"""Thresholds on the logarithm of a divisor. Above the first it is treated as an exponential's tail, and above
the second its changes are ignored."""


def _relative_speed(u: Enclosure) -> Any:
    """How fast u changes, relative to its own size."""
    size = np.log(lowest := least(u.value))
    return np.where(size > _VAST, 0.0, speed(u, lowest) / (1 + np.maximum(size - _LARGE, 0) / _TAIL))


def add(a: Enclosure, b: Enclosure) -> Enclosure:
    """a + b."""
    return Enclosure(plus(a.value, b.value), plus(a.slope, b.slope), a.middle + b.middle, a.radius)


def negative(u: Enclosure) -> Enclosure:
    """−u."""
    return u._replace(value=minus(u.value), slope=minus(u.slope), middle=-u.middle)


def subtract(a: Enclosure, b: Enclosure) -> Enclosure:
    """a − b. Bounds on f − f would never shrink to zero, so two sides that are the same are recognised."""
    result = add(a, negative(b))
    if not np.ndim(a.middle) or not np.ndim(b.middle) or not (same := a.middle == b.middle).any():
        return result
    for ours, theirs in zip((*tightened(a).value, *a.slope), (*tightened(b).value, *b.slope), strict=True):
        same &= ours == theirs
    for side in (a, b):  # equal bounds prove nothing of a cell that may hold a pulse or a jump
        same &= ((side.rate + side.frequency) * side.radius < 1) & (side.breaks[0] > side.breaks[1])
    return result._replace(value=either(same, (0.0, 0.0), result.value))


def multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    """a × b."""
    if np.ndim(a.middle) == 0:
        a, b = b, a
    slope = times(a.slope, b.value)
    if np.ndim(b.middle):
        slope = plus(slope, times(a.value, b.slope))
    return Enclosure(times(a.value, b.value), slope, a.middle * b.middle, a.radius)


def divide(a: Enclosure, b: Enclosure) -> Enclosure:
    """a / b. A divisor that comes close to zero makes a pulse."""
    if np.ndim(b.middle) == 0:
        return multiply(a, constant(1 / b.middle, b.radius))
    reciprocal = _fixed_power(tightened(b), -1.0)
    return multiply(a, reciprocal)._replace(rate=reciprocal.rate)


def power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    """base ^ exponent."""
    if np.ndim(exponent.middle) == 0:
        return _fixed_power(tightened(base), float(exponent.middle))
    size = absolute(base)
    logarithm = log(size) if np.ndim(base.middle) else constant(np.log(size.middle), base.radius)
    result = exp(multiply(exponent, logarithm))
    # A negative base has a power only while the exponent stays whole, as in (-1)^step(t), of either sign.
    signed, top, steepest = base.value[0] < 0, largest(result.value), largest(result.slope)
    steepest = np.where(exponent.breaks[0] <= exponent.breaks[1], np.inf, steepest)
    value = either(signed, (-top, top), result.value)
    slope = either(signed, (-steepest, steepest), result.slope)
    result = result._replace(value=value, slope=slope, middle=base.middle**exponent.middle)
    return inherit(result, [size, logarithm])


def _powers(a: Range, p: float) -> Range:
    if p < 0:
        low, high = _powers(a, -p)
        return either(low >= 0, (1 / high, 1 / np.abs(low)), inverse((low, high)))
    return (least(a) ** p, largest(a) ** p) if p % 2 == 0 else (a[0] ** p, a[1] ** p)


def _fixed_power(u: Enclosure, p: float) -> Enclosure:
    whole, breaks, rate = p.is_integer(), (np.inf, -np.inf), 0.0
    if not whole:
        breaks = zeros(u, (u.value[0] < 0) & (u.value[1] > 0))
        u = u._replace(value=(np.maximum(u.value[0], 0.0), np.maximum(u.value[1], 0.0)))
    if p < 0:
        rate = max(1.0, -p / 2) * _relative_speed(u)
    elif p > _LOW_DEGREE:  # as exp(p log u), measured from the largest value in the cell
        top = largest(u.value)
        rate = speed(u, top / p) / (2 + np.abs(p * np.log(top)))
    elif not whole:  # the root of a straight line has only a kink, but that of t² + ε has a tight bend
        rate = np.fmin(_relative_speed(u), (u.slope[1] - u.slope[0]) / (2 * u.radius * least(u.slope)))
    derivative = times((p, p), _powers(u.value, p - 1))
    if p < 0:  # across a pole it may jump either way
        derivative = either(least(u.value) > 0, derivative, (-np.inf, np.inf))
    return chain(u, _powers(u.value, p), derivative, u.middle**p, rate)._replace(breaks=breaks)


def sqrt(u: Enclosure) -> Enclosure:
    """√u."""
    return _fixed_power(tightened(u), 0.5)


def exp(u: Enclosure) -> Enclosure:
    """e^u."""
    u = tightened(u)
    value = np.exp(u.value[0]), np.exp(u.value[1])
    return chain(u, value, value, np.exp(u.middle), speed(u, 1 + least(u.value) / _TAIL))


def log(u: Enclosure) -> Enclosure:
    """The natural logarithm."""
    u = tightened(u)
    low, high = np.maximum(u.value[0], 0.0), np.maximum(u.value[1], 0.0)
    return chain(u, (np.log(low), np.log(high)), (1 / high, 1 / low), np.log(u.middle), _relative_speed(u))


def tanh(u: Enclosure) -> Enclosure:
    """The hyperbolic tangent, whose tails are those of exp(−2 |u|)."""
    u = tightened(u)
    derivative = np.cosh(largest(u.value)) ** -2, np.cosh(least(u.value)) ** -2
    rate = speed(u, 0.5 + least(u.value) / _TAIL)
    return chain(u, (np.tanh(u.value[0]), np.tanh(u.value[1])), derivative, np.tanh(u.middle), rate)


def _wave(function: Callable[[Any], Any], angle: Range, crest: float) -> Range:
    """The range of the sine or the cosine, which is 1 at `crest` turns."""
    first, last = (end / (2 * np.pi) - crest for end in angle)
    low, high = hull(function(angle[0]), function(angle[1]))
    return (
        np.where(np.floor(last - 0.5) >= first - 0.5, -1.0, low),
        np.where(np.floor(last) >= first, 1.0, high),
    )


def _oscillation(u: Enclosure, value: Range, derivative: Range, middle: Any) -> Enclosure:
    turning, steady = speed(u), (u.slope[0] == u.slope[1]) & np.isfinite(u.slope[0])
    result = chain(u, value, derivative, middle, np.where(steady, 0.0, turning))
    return result._replace(frequency=np.where(steady, turning, 0.0))


def sin(u: Enclosure) -> Enclosure:
    """The sine."""
    u = tightened(u)
    return _oscillation(u, _wave(np.sin, u.value, 0.25), _wave(np.cos, u.value, 0.0), np.sin(u.middle))


def cos(u: Enclosure) -> Enclosure:
    """The cosine."""
    u = tightened(u)
    derivative = minus(_wave(np.sin, u.value, 0.25))
    return _oscillation(u, _wave(np.cos, u.value, 0.0), derivative, np.cos(u.middle))


def tan(u: Enclosure) -> Enclosure:
    """The tangent."""
    above, below = sin(u), cos(u)
    return inherit(divide(above, below), [above, below])


def step(u: Enclosure) -> Enclosure:
    """1 from zero up, and 0 below it."""
    u = tightened(u)
    low, high, middle = (np.heaviside(each, 1.0) for each in (*u.value, u.middle))
    return Enclosure((low, high), (-np.inf, np.inf), middle, u.radius, breaks=zeros(u, low < high))


def maximum(a: Enclosure, b: Enclosure) -> Enclosure:
    """The larger of two, with a kink where they cross."""
    lead = tightened(subtract(a, b))
    first, second = lead.value[0] >= 0, lead.value[1] <= 0
    value = np.maximum(a.value[0], b.value[0]), np.maximum(a.value[1], b.value[1])
    slope = np.minimum(a.slope[0], b.slope[0]), np.maximum(a.slope[1], b.slope[1])
    return Enclosure(
        either(first, a.value, either(second, b.value, value)),
        either(first, a.slope, either(second, b.slope, slope)),
        np.maximum(a.middle, b.middle),
        a.radius,
        breaks=zeros(lead, ~first & ~second),
    )


def minimum(a: Enclosure, b: Enclosure) -> Enclosure:
    """The smaller of two."""
    opposite = maximum(negative(a), negative(b))
    return negative(opposite)


def absolute(u: Enclosure) -> Enclosure:
    """|u|."""
    u = tightened(u)
    low, high = u.value
    sign = np.where(low >= 0, 1.0, -1.0), np.where((high > 0) | (low >= 0), 1.0, -1.0)
    result = chain(u, (least(u.value), largest(u.value)), sign, np.abs(u.middle))
    return result._replace(breaks=zeros(u, (low < 0) & (high > 0)))
