"""Searches in sorted times, for times that are nearly always in order themselves."""

import numpy as np

from lagfilter.solver.jit import Floats, Ints, kernel

_NEARBY = 4
"""A search walks forward if its answer is within this many places, and bisects otherwise."""


def count_reached(times: Floats, wanted: Floats, slack: float = 0.0) -> Ints:
    """For each time `wanted` [...], how many of the sorted `times` are at or before it plus the `slack`."""
    return _count_reached(_plain(times), _plain(wanted), float(slack)).reshape(np.shape(wanted))


def _plain(times: Floats) -> Floats:
    """Flat, contiguous and writeable. Any other layout of an array would compile the kernel again."""
    flat = np.asarray(times, float).ravel()
    return flat if flat.flags.writeable else flat.copy()


@kernel(inline=True)
def _last_below(times: Floats, time: float) -> int:
    """The index of the last of the sorted `times` below `time`, or 0 if none is.

    The bisection has no branch, because the processor would keep mispredicting it for late rows.
    """
    first, count = 0, len(times)
    while count > 1:
        half = count >> 1
        first, count = first + half * (times[first + half] < time), count - half
    return first


@kernel(allocates=True)
def nearest(times: Floats, wanted: Floats) -> Ints:
    """For each time `wanted`, the index of the nearest of the sorted `times`; of two equal ones, the later.

    Each search starts where the last one ended, since what is wanted is nearly always in order.
    """
    found, at, last = np.zeros(len(wanted), np.int64), 0, len(times) - 1
    for index in range(len(wanted) if len(times) else 0):
        time = wanted[index]
        if time < times[at] or (at + _NEARBY <= last and times[at + _NEARBY] <= time):
            at = _last_below(times, time)
        while at < last and abs(times[at + 1] - time) <= abs(times[at] - time):
            at += 1
        found[index] = at
    return found


@kernel(allocates=True)
def _count_reached(times: Floats, wanted: Floats, slack: float) -> Ints:
    """As `np.searchsorted`, but like `nearest` it starts where the last search ended."""
    found, at = np.empty(len(wanted), np.int64), 0
    for index in range(len(wanted)):
        time = wanted[index] + slack
        if (at and not times[at - 1] <= time) or (at + _NEARBY < len(times) and times[at + _NEARBY] <= time):
            at = _last_below(times, time)
        while at < len(times) and times[at] <= time:
            at += 1
        found[index] = at
    return found
