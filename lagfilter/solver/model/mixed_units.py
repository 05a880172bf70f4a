"""Rows whose time is in another unit than the rest, such as one stamp in milliseconds among seconds.

A long gap alone is no sign of one. The sign is that a change of unit puts the row where it would belong.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.errors import Fault, pointer
from lagfilter.solver.jit import Floats
from lagfilter.solver.spec.requests import JobRequest

_METRIC = (1e3, 1e-3, 1e6, 1e-6, 1e9, 1e-9)
"""The ratios between s, ms, µs and ns."""
_CLOCK = tuple(ratio**power for ratio in (60.0, 3600.0, 6e4, 3.6e6) for power in (1, -1))
"""The ratios of min and h to s and ms. Real gaps would match them too often, so they are tried only when the
job's times are all close together."""
_FAR_FROM_ZERO = 1e5
"""Times above this are taken to count from an epoch. Even in hours, the time since 1970 is larger."""
_SAMPLE = 1000
"""So many times are enough to tell where most of them lie."""
_JUMP = 100
"""Two rows in succession can differ in unit only if one is this many times the other."""
_MOST_JUMPS = 200
"""Only this many jumps are examined, since unsorted rows can have any number of them."""
_IN_STEP = 3
"""A spacing within this factor of the usual one continues a series."""


class _Column(NamedTuple):
    path: tuple[str, str, str]
    written: NDArray[Any]  # numbers or stamps
    numbers: Floats  # with stamps as seconds since 1970


def find_mixed_units(request: JobRequest) -> tuple[Fault, ...]:
    """One fault for each list of times or arrivals that has such rows. It names the first of them."""
    columns = list(_columns(request))
    faults = []
    for column, factors in zip(columns, _by_epoch([column.numbers for column in columns]), strict=True):
        group, name, field = column.path
        if factors is None and column.written.dtype.kind != "M":
            times = getattr(request, group)[name].times
            if field == "times":
                factors = _by_order(column.numbers)
            elif times is not None and (times.shape, times.dtype) == (column.written.shape, np.float64):
                factors = _by_lateness(column.numbers, times)
        if factors is not None and (factors != 1).any():
            faults.append(_fault(column, factors))
    return tuple(faults)


def _columns(request: JobRequest) -> Iterator[_Column]:
    for group in ("observations", "inputs"):
        for name, series in getattr(request, group).items():
            for field in ("times", "arrivals") if group == "observations" else ("times",):
                if (written := getattr(series, field)) is not None and len(written):
                    numbers = written.view(np.int64) / 1e6 if written.dtype.kind == "M" else written
                    yield _Column((group, name, field), written, numbers)


def _by_epoch(columns: list[Floats]) -> list[Floats | None]:
    """For each column, the factors [R] that bring its rows among those of the whole job, or None for all 1.

    Far from zero a job's times share their leading digits, so the rows may come in any order.
    """
    nothing: list[Floats | None] = [None] * len(columns)
    largest = max((column.max() for column in columns), default=0.0)
    if largest < _FAR_FROM_ZERO or largest < 2 * min(column.min() for column in columns):
        return nothing
    stride = 1 + sum(map(len, columns)) // _SAMPLE
    sample = np.sort(np.concatenate([column[::stride] for column in columns]))
    middle = sample[(len(sample) - 1) // 2]
    near = sample[(sample > middle / 5) & (sample < middle * 5)]
    if middle < _FAR_FROM_ZERO or near[-1] > 2 * near[0]:  # they count from zero, and not from an epoch
        return nothing
    times = np.concatenate(columns)
    usual = (times >= middle / 2) & (times <= middle * 2)
    low, high = times.min(where=usual, initial=middle), times.max(where=usual, initial=middle)
    # A row may belong just past either end: by the job's length, or by two days in an epoch of 1970.
    margin = np.clip(high - low, 1e-4 * low, 0.1 * low)
    others, factors = np.flatnonzero(~usual & (times >= _FAR_FROM_ZERO)), np.ones(len(times))
    for ratio in _METRIC + _CLOCK if high < 1.01 * low else _METRIC:
        converted = times[others] * ratio
        factors[others[(converted >= low - margin) & (converted <= high + margin)]] = ratio
    # Of many rows on the other side of a real gap, a few will match by chance.
    if 2 * np.count_nonzero(factors != 1) < len(others):
        return nothing
    parts = np.split(factors, np.cumsum([len(column) for column in columns[:-1]], dtype=int))
    return [part if (part != 1).any() else None for part in parts]


def _by_order(times: Floats) -> Floats | None:
    """The factors [R] that put runs of rows into sequence with the rows written next to them, or None."""
    if len(times) < 4:
        return None
    earlier, later = times[:-1], times[1:]
    falls = np.flatnonzero(later < earlier)
    if 2 * len(falls) > len(later):  # newest first
        factors = _by_order(times[::-1])
        return None if factors is None else factors[::-1]
    jumps = later > _JUMP * earlier
    jumps[falls] = earlier[falls] > _JUMP * later[falls]
    if not jumps[int(times[0] == 0) :].any():  # every step away from 0 is a jump
        return None
    if np.count_nonzero(~jumps[falls]) > len(times) / 10:  # the rows are in no order
        return None
    cuts = 1 + np.flatnonzero(jumps & (earlier >= 0) & (later >= 0))[:_MOST_JUMPS]
    factors = np.ones(len(times))
    # Shortest first, so that the good rows between two bad ones are not taken for the bad ones.
    # The first run goes last among equals, since it has only one neighbour to go by.
    runs = sorted(pairwise([0, *cuts, len(times)]), key=lambda run: (run[1] - run[0], run[0] == 0))
    for start, stop in runs:
        if (factors[max(start - 1, 0) : stop + 1] == 1).all():
            fitting = (ratio for ratio in _METRIC if _belongs(times, start, stop, ratio))
            factors[start:stop] = next(fitting, 1.0)
    return factors


def _belongs(times: Floats, start: int, stop: int, ratio: float) -> bool:
    """Whether times[start:stop] × `ratio` is in sequence with the other rows, as it is not now."""
    before, run, after = times[:start], times[start:stop], times[stop:]
    if len(before) and len(after):
        in_order = before[-1] <= run[0] and run[-1] <= after[0]
        return bool(not in_order and before[-1] < run[0] * ratio and run[-1] * ratio < after[0])
    # At either end there is one neighbour, so the run must also keep the usual pace.
    # A first row that is early is in order already: a pause after it is likelier than another unit.
    if len(before) + len(after) < 3 or (len(after) and run[-1] <= after[0]):
        return False
    pace = np.median(np.diff(before[-20:] if len(before) else after[:20]))
    gap = run[0] * ratio - before[-1] if len(before) else after[0] - run[-1] * ratio
    within = np.median(np.diff(run[:20])) * ratio if len(run) > 1 else pace
    return bool(pace > 0) and all(pace / _IN_STEP <= step <= pace * _IN_STEP for step in (gap, within))


def _by_lateness(arrivals: Floats, times: Floats) -> Floats | None:
    """The factors [R] that make arrivals far past all rows only as late as the others, or None."""
    far = (arrivals > _JUMP * times) & (arrivals > 2 * times.max())
    if not far.any() or far.all():
        return None
    usual = _IN_STEP * max((arrivals - times)[~far].max(), np.ptp(times) / len(times))
    factors = np.ones(len(times))
    for ratio in _METRIC:
        converted = arrivals * ratio
        factors[far & (np.nextafter(converted, np.inf) >= times) & (converted <= times + usual)] = ratio
    return factors


def _fault(column: _Column, factors: Floats) -> Fault:
    (group, name, field), rows = column.path, np.flatnonzero(factors != 1)
    row, factor = int(rows[0]), factors[rows[0]]
    written, converted = f"{column.numbers[row]:.15g}", f"{column.numbers[row] * factor:.15g}"
    change = f"Multiplied by {factor:,.0f}" if factor > 1 else f"Divided by {1 / factor:,.0f}"
    if column.written.dtype.kind == "M":
        stamps = column.written[row], np.datetime64(round(column.numbers[row] * factor * 1e6), "us")
        written, converted = (np.datetime_as_string(stamp, "ms", "UTC") for stamp in stamps)
        change += " as a count from 1970"
    more = f", and so do {len(rows) - 1} more" if len(rows) > 1 else ""
    return Fault(
        pointer(*column.path, row),
        f"{'Input' if group == 'inputs' else 'Sensor'} {name!r}: the {field[:-1]} of row {row}, {written}, "
        f"seems to be in another unit than the rest{more}. {change} it is {converted}, which fits in. "
        "Convert it, or drop the row.",
    )
