"""The Ljung–Box test of whether a sensor's innovations are correlated in time."""

import math

import numpy as np
from scipy import special

from lagfilter.solver.engine.lanes import dot
from lagfilter.solver.jit import Floats, kernel
from lagfilter.solver.results import Tree

FEWEST_ROWS, MOST_LAGS, MOST_ROWS = 20, 20, 100_000
"""A correlation test needs at least the first number of rows to mean anything. To stay quick, it uses at most
this many lags and this many of the latest rows."""
LARGEST_SCALED = 1e100
"""An innovation counts as at most so many deviations, so that no square overflows."""


def ljung_box(innovations: Floats, variances: Floats, freedom: Floats) -> list[Tree | None]:
    """For each of B runs, the test of its least white channel, corrected for picking it.

    The first two arguments are [B, R, m]. `freedom` [B, R] is zero for a row that was not used.
    """
    latest = [np.ascontiguousarray(each[:, -MOST_ROWS:]) for each in (innovations, variances, freedom)]
    runs, rows, channels = latest[0].shape
    statistics, lags = np.zeros((2, runs, channels))
    _statistics(latest[0], latest[1], latest[2], np.empty(rows), statistics, lags)
    chances, tests = (
        np.where(lags > 0, special.chdtrc(lags, statistics), np.inf),
        np.count_nonzero(lags, axis=1),
    )
    least = np.arange(runs), chances.argmin(axis=1)
    found = statistics[least].tolist(), lags[least].tolist(), np.minimum(chances[least] * tests, 1.0).tolist()
    return [
        {"statistic": statistic, "lags": int(count), "p_value": chance} if count else None
        for statistic, count, chance in zip(*found, strict=True)
    ]


@kernel()
def _statistics(
    innovations: Floats, variances: Floats, freedom: Floats, series: Floats, statistics: Floats, lags: Floats
) -> None:
    """Fill `statistics` and `lags` [B, m] for each channel that can be tested. `series` [R] is scratch."""
    runs, rows, channels = innovations.shape
    for run in range(runs):
        for channel in range(channels):
            count, total = 0, 0.0
            for row in range(rows):
                scaled = innovations[run, row, channel] / math.sqrt(variances[run, row, channel])
                used = (variances[run, row, channel] > 0) & (freedom[run, row] > 0) & (scaled != 0)
                series[count] = min(max(scaled, -LARGEST_SCALED), LARGEST_SCALED) if used else 0.0
                total += series[count]
                count += used
            for row in range(count):
                series[row] -= total / count
            square = dot(series, series, count)
            if count >= FEWEST_ROWS and square > 0:
                lags[run, channel] = min(MOST_LAGS, count // 5)
                for k in range(1, int(lags[run, channel]) + 1):
                    correlation = dot(series[k:], series, count - k) / square
                    statistics[run, channel] += count * (count + 2.0) * correlation**2 / (count - k)
