"""Rotations of the factor's rows, and the record of them that the smoother plays backwards."""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.lanes import aligned_zeros, dot, padded, set_scaled
from lagfilter.solver.engine.program import NONE
from lagfilter.solver.engine.vectors import LANES, fused, load, store, zero
from lagfilter.solver.jit import Flags, Floats, Ints, kernel

ROTATED, READ, GATHERED, ADDED, DROPPED, SHIFTED, WEIGHED, VALUE_MADE, EMITTED = range(9)
"""What a line of the record says. Each line is its kind, a row j or a place, and two numbers a and b.

ROTATED: row j turned against the spare row, with cosine a and sine b. READ: the spare row's coordinate was
read as a. GATHERED: the spare row became row j. ADDED: row j began, as fresh noise. DROPPED: row j, of mean
a, ended because no value depends on it. SHIFTED: a was added to coordinate j. WEIGHED: value b of an output
holds a times coordinate j. VALUE_MADE: value b of an output holds the constant a. EMITTED: b values go to
place j of the output.
"""
_GRADES = 1100
"""How many powers of 16 lie between the smallest and the largest ratio of two floats, and a few more."""


class FactorRows(NamedTuple):
    """A factor with room for more rows. Row j belongs to coordinate j of δ."""

    D: Floats  # [room, padded N]
    shift: Floats  # [room]: the mean of δ
    used: Flags  # [room]
    sizes: Floats  # [room]: each row's sum of squares, as of the last `measure` or `sweep`
    g: Floats  # [room]: how much of each row the reading at hand sees
    spare: Floats  # one more row, in which `sweep` gathers
    order: Ints  # [room]: the rows of the last sweep
    grades: Ints  # [room]: each row's key in `_sort_rows`
    tally: Ints  # [_GRADES]: how many rows have each key
    record: Floats  # [lines, 4]; empty if no backward pass will follow
    lines: Ints  # [1]: how many are written


def blank_rows(room: int, columns: int, lines: int = 0) -> FactorRows:
    """No rows in use yet, with a record of so many `lines`."""
    memory, numbers = aligned_zeros(room + 1, padded(columns)), np.zeros((3, room))
    order, grades, tally = (np.zeros(size, np.int64) for size in (room, room, _GRADES))
    shift, sizes, g = numbers
    used, record = np.zeros(room, bool), np.empty((lines, 4))
    return FactorRows(
        memory[1:], shift, used, sizes, g, memory[0], order, grades, tally, record, np.zeros(1, np.int64)
    )


@kernel(inline=True)
def write(rows: FactorRows, kind: int, j: int, a: float, b: float) -> None:
    """Add a line to the record, if one is kept."""
    if len(rows.record):
        line = rows.record[rows.lines[0]]
        line[0], line[1], line[2], line[3] = kind, j, a, b
        rows.lines[0] += 1


@kernel(inline=True)
def rotate(row: Floats, spare: Floats, cosine: float, sine: float) -> None:
    """row ← cosine row − sine spare, and spare ← cosine spare + sine row, at once."""
    for at in range(0, len(spare), LANES):
        x, u = load(row, at), load(spare, at)
        store(row, at, fused(cosine, x, fused(-sine, u, zero())))
        store(spare, at, fused(cosine, u, fused(sine, x, zero())))


@kernel()
def measure(rows: FactorRows) -> None:
    """Bring `sizes` up to date."""
    for j in range(len(rows.D)):
        rows.sizes[j] = dot(rows.D[j], rows.D[j], len(rows.spare)) if rows.used[j] else 0.0


@kernel()
def sweep(
    rows: FactorRows, deviation: float, cancelled: float, slot: int, weight: float
) -> tuple[float, float]:
    """Condition δ on a reading gᵀδ + noise, by rotating each row that it sees against the spare row.

    The rows are left as the factor given the reading. The spare row is left as the values' covariance with
    the reading, over the reading's deviation, and g as what the reading sees of the new rows.

    `deviation` is that of the noise. If the reading is `weight` times one `slot`, that column is written in
    closed form, since rotations would cancel there; otherwise `slot` is NONE. A row whose sum of squares
    cancels to less than the share `cancelled` becomes zero. Returns the reading's deviation, and its mean in
    units of that.
    """
    count, noise, mean, spare = _sort_rows(rows), deviation, 0.0, rows.spare
    for column in range(len(spare)):
        spare[column] = 0.0
    for index in range(count):
        j = rows.order[index]
        grown = math.hypot(deviation, rows.g[j])
        cosine, sine = deviation / grown, rows.g[j] / grown
        rotate(rows.D[j], spare, cosine, sine)
        write(rows, ROTATED, j, cosine, sine)
        rows.shift[j], mean = cosine * rows.shift[j] - sine * mean, cosine * mean + sine * rows.shift[j]
        rows.g[j] = sine * noise * (noise / deviation) if noise else 0.0
        if slot != NONE:
            rows.D[j, slot] = rows.g[j] / weight
        size = dot(rows.D[j], rows.D[j], len(spare))
        if size < cancelled * cosine * cosine * rows.sizes[j]:
            set_scaled(rows.D[j], 0.0, rows.D[j], len(spare))
            size = 0.0
        rows.sizes[j], deviation = size, grown
    return deviation, mean


@kernel(inline=True)
def _sort_rows(rows: FactorRows) -> int:
    """Put the rows that the reading sees in `order`, by their size over what it sees of them.

    In this order no rotation adds more to a row than the row's own size, so a huge row cannot drown a small
    one in its rounding. Powers of 16 are fine enough, and can be sorted by counting. Returns how many.
    """
    lowest, highest, tally = _GRADES, 0, rows.tally
    for j in range(len(rows.g)):
        if rows.g[j] != 0.0:
            doublings = (math.frexp(rows.sizes[j])[1] >> 1) - math.frexp(rows.g[j])[1]
            rows.grades[j] = grade = (doublings >> 2) + _GRADES // 2
            tally[grade] += 1
            lowest, highest = min(lowest, grade), max(highest, grade)
    count = 0
    for grade in range(lowest, highest + 1):
        tally[grade], count = count, count + tally[grade]
    for j in range(len(rows.g)):
        if rows.g[j] != 0.0:
            rows.order[tally[rows.grades[j]]] = j
            tally[rows.grades[j]] += 1
    for grade in range(lowest, highest + 1):
        tally[grade] = 0
    return count
