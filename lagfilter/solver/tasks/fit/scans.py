"""A check of a peak: each parameter in turn is tried across its whole range, with the others held."""

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.climb import FAIR
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Peak, moved
from lagfilter.solver.tasks.fit.parameters import Parameter

_DECADES = np.array([0.5, 1, 2, 3, 4, 6, 9, 14, 22, 35, 60, 100])
"""Tried above and below a parameter's size. They thin out, so that very wide bounds cost little more."""
_EVEN_POINTS = 9
"""Across the range, bounds included, for a parameter such as a frequency whose peaks are evenly spaced."""
_FEW_FACTORS = np.array([0.01, 0.1, 10])
"""Tried on a parameter that goes by decades, at a peak that there is no reason to doubt."""
_NEARBY = 2.0 ** -np.arange(4, 9)
"""Shares of the range, tried on each side. The likelihood is a staircase in the time of a step, say."""
_NEGLIGIBLE = 1e-2
"""A value below this share of the parameter's scale is as good as zero."""
_MOST_STARTS = 3
"""Only this many of the points found are kept, since each costs a climb."""


def local_maxima(heights: Floats) -> list[int]:
    """The places in `heights` [points] that are finite and no lower than their neighbours, highest first."""
    padded = np.pad(heights, 1, constant_values=-np.inf)
    tops = np.flatnonzero(np.isfinite(heights) & (heights >= padded[:-2]) & (heights >= padded[2:]))
    return [int(top) for top in tops[np.argsort(-heights[tops], kind="stable")]]


def scan_ranges(
    likelihood: Likelihood, peak: Peak, free: list[int], scales: Floats, *, closely: bool
) -> list[Floats]:
    """The best starts for further climbs: points that are higher than `peak`, or lie beyond a valley.

    `scales` [n] are those of the `free` parameters at the peak. Unless `closely`, it tries a few points.
    """
    starts = []
    for index, scale in zip(free, scales, strict=True):
        each, value = likelihood.parameters[index], float(peak.values[index])
        points = _many_points(each, value, float(scale)) if closely else _few_points(each, value)
        points = np.unique(points[(points >= each.low) & (points <= each.high)])
        heights = np.array([likelihood(moved(peak.values, index, point)) for point in points])
        here = int(np.searchsorted(points, peak.values[index]))
        for top in local_maxima(heights):
            lowest_between = heights[min(top, here) : max(top, here) + 1].min()
            if heights[top] > lowest_between + FAIR:
                starts.append(moved(peak.values, index, points[top]))
                break
    return sorted(starts, key=likelihood, reverse=True)[:_MOST_STARTS]


def _few_points(each: Parameter, value: float) -> Floats:
    """`value`, its opposite, the bounds, and a point or two on the way to each."""
    bounds = np.array([each.low, each.high])
    between = value * _FEW_FACTORS if each.by_decades else (value + bounds) / 2
    return np.concatenate([[value, -value], between, bounds])


def _many_points(each: Parameter, value: float, scale: float) -> Floats:
    """With `value` among them."""
    sizes = max(abs(value), scale) * 10.0 ** np.concatenate([-_DECADES, [0], _DECADES])
    sizes = sizes[sizes >= _NEGLIGIBLE * min(scale, abs(value) or scale)]
    nearby = _NEARBY * (each.high - each.low)
    nearby = nearby[nearby < max(abs(value), scale)]  # the decades cover any that are farther
    evenly = np.linspace(each.low, each.high, _EVEN_POINTS)
    return np.concatenate([[value, 0.0], sizes, -sizes, value - nearby, value + nearby, evenly])
