"""Interval arithmetic: bounds on a function of time and on its slope, over many cells at once.

Rounding is not directed. The caller lets its cells overlap a little instead.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

Range = tuple[Any, Any]
"""The least and the greatest value, as numbers or as arrays with an entry for each cell."""


class Enclosure(NamedTuple):
    """What holds throughout each cell. Rates are in radians, or factors of e, for each unit of time."""

    value: Range
    slope: Range
    middle: Any  # the value at the cell's middle
    radius: Any  # half the cell's length
    rate: Any = 0.0  # of changes in shape, which a shorter cell may show to be slower or absent
    frequency: Any = 0.0  # of steady oscillations, which stays the same however short the cell
    breaks: Range = (np.inf, -np.inf)  # from the middle to the first and the last possible jump or kink


def constant(value: float, radius: Any) -> Enclosure:
    """A number that is the same in every cell."""
    return Enclosure((np.float64(value),) * 2, (0.0, 0.0), np.float64(value), radius)


def time_itself(middle: Any, radius: Any) -> Enclosure:
    """The time, in cells [C] with these middles and radii."""
    return Enclosure((middle - radius, middle + radius), (1.0, 1.0), middle, radius)


def inherit(result: Enclosure, arguments: list[Enclosure]) -> Enclosure:
    """Add the arguments' rates and breaks to a rule's own, except in cells where the result is constant."""
    moves, parts = result.value[0] < result.value[1], [result, *arguments]

    def extreme(pick: Callable[..., Any], values: list[Any], still: float) -> Any:
        values = [value for value in values if not (isinstance(value, float) and value == still)]
        return np.where(moves, reduce(pick, values), still) if values else still

    return result._replace(
        slope=result.slope if moves.all() else either(moves, result.slope, (0.0, 0.0)),
        rate=extreme(np.maximum, [part.rate for part in parts], 0.0),
        frequency=extreme(np.maximum, [part.frequency for part in parts], 0.0),
        breaks=(
            extreme(np.minimum, [part.breaks[0] for part in parts], np.inf),
            extreme(np.maximum, [part.breaks[1] for part in parts], -np.inf),
        ),
    )


def tightened(u: Enclosure) -> Enclosure:
    """u with its range narrowed by the mean value theorem.

    That undoes the widening that interval arithmetic causes where the time appears twice, as in t - t.
    """
    reach = np.where(np.isfinite(u.middle), largest(u.slope) * u.radius, np.nan)
    return u._replace(value=(np.fmax(u.value[0], u.middle - reach), np.fmin(u.value[1], u.middle + reach)))


def either(condition: Any, a: Range, b: Range) -> Range:
    """`a` in the cells where the condition holds, and `b` in the others."""
    return np.where(condition, a[0], b[0]), np.where(condition, a[1], b[1])


def hull(a: Any, b: Any) -> Range:
    """The range between two values."""
    return np.minimum(a, b), np.maximum(a, b)


def plus(a: Range, b: Range) -> Range:
    """The range of a sum."""
    return a[0] + b[0], a[1] + b[1]


def minus(a: Range) -> Range:
    """The range of −a."""
    return -a[1], -a[0]


def times(a: Range, b: Range) -> Range:
    """The range of a product. Zero times infinity counts as zero."""
    corners = [x * y for x in _ends(a) for y in _ends(b)]
    corners = [np.where(np.isnan(corner), 0.0, corner) for corner in corners]
    return reduce(np.minimum, corners), reduce(np.maximum, corners)


def _ends(a: Range) -> tuple[Any, ...]:
    return a[:1] if a[0] is a[1] else a


def inverse(a: Range) -> Range:
    """The range of 1 / a."""
    return either((a[0] <= 0) & (a[1] >= 0), (-np.inf, np.inf), (np.divide(1, a[1]), np.divide(1, a[0])))


def largest(a: Range) -> Any:
    """The greatest absolute value."""
    return np.maximum(-a[0], a[1])


def least(a: Range) -> Any:
    """The least absolute value."""
    return np.maximum(np.maximum(a[0], -a[1]), 0.0)


def chain(u: Enclosure, value: Range, derivative: Range, middle: Any, rate: Any = 0.0) -> Enclosure:
    """A function of u, given the ranges of its values and of its derivative."""
    return Enclosure(value, times(derivative, u.slope), middle, u.radius, rate)


def speed(u: Enclosure, unit: Any = 1.0) -> Any:
    """1 / the time that u takes to change by one `unit`.

    Its curvature counts too, or the top of a bell curve would seem not to change.
    """
    return largest(u.slope) / unit + np.sqrt((u.slope[1] - u.slope[0]) / (2 * u.radius * unit))


def zeros(u: Enclosure, crosses: Any) -> Range:
    """Where u can be zero in the cells that it `crosses`: a step of Newton's method, on intervals."""
    monotone = (least(u.slope) > 0) & np.isfinite(largest(u.slope) + u.middle)
    steps = hull(np.divide(-u.middle, u.slope[0]), np.divide(-u.middle, u.slope[1]))
    first, last = (np.clip(end, -u.radius, u.radius) for end in either(monotone, steps, (-np.inf, np.inf)))
    return either(crosses, (first, last), (np.inf, -np.inf))
