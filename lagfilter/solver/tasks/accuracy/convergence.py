"""From the difference between two runs to the error of the finer one.

At order p, the run at step h is wrong by its difference from the run at 2 h, over 2^p − 1. That is a third of
the difference at second order, all of it at first order, and several times it at the lower orders that a
singular kernel can force.
"""

import math
from typing import NamedTuple

from lagfilter.solver.tasks.rounding import UNKNOWN_ERROR

_MARGIN = 1.5
"""An estimate at first order or below is raised by this, as such an order may still be drifting. The margin
shrinks to none at second order, where what is observed confirms the theory."""
_LOWEST_ORDER, _LOWEST_SINGULAR_ORDER = 1 / 3, 0.1
"""Differences that do not fall at all are taken to fall at this order; the second is that of lag^-0.9."""
_CHANCE, _ASYMPTOTIC = 4.0, 0.01
"""A difference that fell over four times faster than second order is probably small by chance. The fall is
counted from 0.01 at most, since a larger difference follows no order yet."""


class Difference(NamedTuple):
    """How far the run at `step` is from the run at twice that step."""

    step: float
    size: float


class Estimate(NamedTuple):
    """An error, with the order at which it is expected to fall."""

    error: float
    order: float
    least: float  # the error with the least margin, for when no shorter step can be afforded


def estimate(
    difference: Difference, earlier: Difference | None, *, singular: bool, hidden: float
) -> Estimate:
    """The error at `difference.step`, at the order seen since an `earlier` difference at a longer step.

    It is never less than the whole difference, so with no order to go by it holds down to first order. A
    `singular` model is assumed to converge more slowly until runs show otherwise. `hidden` is the error
    for each unit of difference that a kernel narrower than the step could leave.
    """
    size, lowest = difference.size, _LOWEST_SINGULAR_ORDER if singular else _LOWEST_ORDER
    floor = min(hidden * size, max(size, UNKNOWN_ERROR))
    if earlier is None or not size or not earlier.size:
        error = max(size / (2**lowest - 1) if singular else size, floor)
        return Estimate(error, 2.0, error)
    shortening = earlier.step / difference.step
    order = min(max(math.log(earlier.size / size, shortening), lowest), 2.0)
    least = max(
        _MARGIN ** min(2 - order, 1.0) * size / (2**order - 1),
        min(earlier.size, _ASYMPTOTIC) / shortening**2 / _CHANCE,
        floor,
    )
    return Estimate(max(size, least), order, least)
