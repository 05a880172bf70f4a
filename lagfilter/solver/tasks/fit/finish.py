"""The end of a search: polish its peak, measure the curvature, and go on if that shows a way up."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.errors import SolveFailed
from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.climb import FAIR, FINE
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Peak, highest, moved
from lagfilter.solver.tasks.fit.parameters import bounds_of, smooth
from lagfilter.solver.tasks.fit.polish import polish
from lagfilter.solver.tasks.fit.sensitivity import Predictions, sensitivity
from lagfilter.solver.tasks.fit.uncertainty import Uncertainty, uncertainty
from lagfilter.solver.tasks.unpacking import Readings

_MOST_ROUNDS = 4
"""A second is needed only if the first ended on a saddle or short of the peak."""
_DISTANCES = (0.3, 1.0, 3.0, 10.0)
"""Tried both ways along a doubtful direction, in standard errors: a saddle's rise may be near or far."""
_FAR = 10
"""In units of a parameter's scale. The search was not approaching a bound that is farther away."""
_ROUNDING, _UNDERFLOW = 1e-13, 1e-100
"""A deviation below this share of the readings, or below this for readings of zero, is not real noise."""


class Optimum(NamedTuple):
    """The point to report."""

    peak: Peak
    scales: dict[int, float]  # by index, for all but a discrete model's delays; see `Sensitivity`
    uncertainty: Uncertainty
    exact_sensors: list[str]  # those whose noise the fit has driven down to rounding


def finish(likelihood: Likelihood, starts: list[Floats]) -> Optimum:
    """Polish the `starts`, and measure the highest. It is `converged` only if nothing near is higher."""
    free = smooth(likelihood.parameters)
    for _ in range(_MOST_ROUNDS):
        peak = _onto_bounds(likelihood, highest(polish(likelihood, start, free) for start in starts), free)
        if not (trial := likelihood.trial(peak.values)):
            raise SolveFailed("The fitted model cannot be run at the step it needs. Raise options.tolerance.")
        found = sensitivity(likelihood, Predictions(trial), free)
        exact = sorted({name for each in trial.readings for name in each if _is_exact(each[name])})
        spread = uncertainty(likelihood, peak, free, found)
        starts = [max([peak.values, *_nearby(likelihood, peak, spread.doubtful_moves)], key=likelihood)]
        if likelihood(starts[0]) <= peak.height + FAIR:
            break
        peak = peak._replace(converged=False)
    if exact:
        # The likelihood grows without limit as the noise falls. Only rounding stopped the search.
        peak, spread = peak._replace(converged=False), Uncertainty({}, [], [], [], [])
    return Optimum(peak, dict(zip(free, found.scales.tolist(), strict=True)), spread, exact)


def _is_exact(readings: Readings) -> bool:
    used = readings.variances > 0
    size = np.abs(readings.observer.rows.values[used])
    return bool(
        used.any() and np.mean(np.sqrt(readings.variances[used]) < _ROUNDING * size + _UNDERFLOW) > 0.5
    )


def _nearby(likelihood: Likelihood, peak: Peak, moves: list[Floats]) -> list[Floats]:
    low, high = bounds_of(likelihood.parameters)
    return [
        np.clip(peak.values + sign * distance * move, low, high)
        for move, distance, sign in itertools.product(moves, _DISTANCES, (1, -1))
    ]


def _onto_bounds(likelihood: Likelihood, peak: Peak, free: list[int]) -> Peak:
    """Put a parameter on a bound that is as likely: a search only approaches a best variance of zero.

    If both bounds are as likely, the parameter has no effect, and stays where it is.
    """
    for index in free:
        each = likelihood.parameters[index]
        if np.abs(peak.values[index] - [each.low, each.high]).min() > _FAR * likelihood.scales.get(
            index, math.inf
        ):
            continue
        trials = [moved(peak.values, index, end) for end in (each.low, each.high)]
        as_good = [trial for trial in trials if likelihood(trial) >= peak.height - FINE]
        if len(as_good) == 1:
            peak = peak._replace(values=as_good[0], height=likelihood(as_good[0]))
    return peak
