"""One program run on eight sets of data at once, one in each lane of a vector.

In a small model, finding out what to do takes longer than the arithmetic, and here the lanes share that. This
is the plain filter, without the usual engine's factor, gates, correlated or exact readings. It bounds its
rounding as that engine does, and a lane that loses too much must be run again by it.
"""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.append import ROUNDING_MARGIN
from lagfilter.solver.engine.condition import LOG_TWO_PI
from lagfilter.solver.engine.gaussian import ROUNDING, Gaussian
from lagfilter.solver.engine.lanes import aligned_zeros
from lagfilter.solver.engine.observe import FREEDOM, INNOVATIONS, SCORES, VARIANCES
from lagfilter.solver.engine.program import (
    APPEND,
    DATA,
    KIND,
    NOISE,
    NONE,
    OBSERVE,
    ROWS,
    TARGET,
    Program,
    gather,
)
from lagfilter.solver.engine.vectors import (
    LANES,
    Vector,
    fused,
    larger,
    least_positive,
    load,
    load_apart,
    minus,
    multiply_add,
    over,
    plus,
    repeated,
    store,
    store_apart,
    times,
    unless_missing,
    zero,
)
from lagfilter.solver.jit import Flags, Floats, Ints, kernel

MOST_SLOTS = 48
"""With more values, the eight covariances outgrow the fastest cache, and the usual engine is as quick."""
EXCESS, LIKELIHOOD, READINGS, PRODUCT = range(4)
"""The rows of `Lanes.totals`: the most that rounding has exceeded its allowance; the log-likelihood; how many
readings were used; and the product of the latest ones' variances, which saves a logarithm for each."""
_FACTORS = 8
"""So many variances are multiplied. If that leaves the range of a float, the lane counts as lost."""
_RANGE = 1e280


class Lanes(NamedTuple):
    """LANES Gaussians of the same N values. Every array ends in an axis of lanes."""

    mean: Floats  # [N]
    covariance: Floats  # [N (N + 1) / 2]: the lower triangle, row by row
    peaks: Floats  # [N]: each value's variance when it was made, which sets its rounding
    highest: Floats  # [n]: each state's largest variance
    lowest: Floats  # [n]: and its least above zero
    totals: Floats  # [4]; see EXCESS

    def matrix(self) -> Floats:
        """The covariances [N, N, LANES]."""
        return self.covariance[_places(len(self.mean))]

    def are_accurate(self, allowed: float) -> Flags:
        """For each lane, whether all is finite and its rounding within the share `allowed` of a variance."""
        finite = np.isfinite(self.totals[LIKELIHOOD] + self.mean.sum(axis=0) + self.covariance.sum(axis=0))
        # A variance that falls far from a peak may leave that peak's rounding in the small directions.
        no_fall = (ROUNDING * self.highest <= allowed * self.lowest).all(axis=0)
        return np.asarray(finite & no_fall & (self.totals[EXCESS] <= 0))


def in_every_lane(gaussian: Gaussian) -> Lanes:
    """The Gaussian with its factor multiplied out, and totals of zero."""
    covariance, states = gaussian.covariance + gaussian.factor.T @ gaussian.factor, len(gaussian.least)
    peaks = np.maximum(gaussian.rounding[0] / ROUNDING, covariance.diagonal())
    extremes = np.zeros(states), np.full(states, np.inf)
    parts = gaussian.mean, covariance[np.tril_indices(len(peaks))], peaks, *extremes, np.eye(4)[PRODUCT]
    return Lanes(*(np.repeat(part[:, None], LANES, axis=1) for part in parts))


def _places(size: int) -> Ints:
    """[size, size]: where a triangle that is stored row by row has each entry."""
    row, column = (
        np.maximum.outer(np.arange(size), np.arange(size)),
        np.minimum.outer(np.arange(size), np.arange(size)),
    )
    return np.asarray(row * (row + 1) // 2 + column)


class Blocks(NamedTuple):
    """B sets of data for one program, with room for what each gives, laid out as in a `Pass`."""

    data: Floats  # [B, data_size]
    output: Floats  # [B, output_size]
    report: Floats  # [4, B, data_size]

    @staticmethod
    def bytes_of_one(program: Program) -> int:
        """The memory that one block takes."""
        return 8 * (5 * program.structure.data_size + program.structure.output_size) or 8

    @classmethod
    def of(cls, program: Program, count: int) -> "Blocks":
        """So many, each with the program's own data."""
        shape = count, len(program.data)
        return cls(
            np.tile(program.data, (count, 1)),
            np.empty((count, program.structure.output_size)),
            np.empty((4, *shape)),
        )


class _Work(NamedTuple):
    """`Lanes` laid out in slots, as flat arrays, and working memory."""

    mean: Floats
    P: Floats
    peaks: Floats
    highest: Floats
    lowest: Floats
    totals: Floats
    rows: Floats  # [most_rows, N LANES]: the rows of H P
    place: Ints  # [N, N]: where P has each entry
    H: Floats
    support: Ints
    starts: Ints  # [2, LANES]: where each lane's block begins, in the data and in the output


class Abreast:
    """Runs one program, whose sensors' noise must be diagonal and above zero, with no gates."""

    def __init__(self, program: Program, states: int, allowed: float) -> None:
        """`allowed` is the rounding that may be left, as a share of a variance."""
        structure, size = program.structure, program.structure.size
        sizes = [size, size * (size + 1) // 2, size, states, states, 4]
        self._program, self._allowance = program, allowed / (ROUNDING * ROUNDING_MARGIN)
        self._lanes = Lanes(*(aligned_zeros(count, LANES) for count in sizes))
        mean, P, peaks, highest, lowest, totals = (part.reshape(-1) for part in self._lanes)
        self._work = _Work(
            mean,
            P,
            peaks,
            highest,
            lowest,
            totals,
            aligned_zeros(structure.most_rows, size * LANES),
            LANES * _places(size),
            np.empty((structure.most_rows, structure.most_columns)),
            np.empty(structure.most_columns, np.int64),
            np.empty((2, LANES), np.int64),
        )
        self._kept = structure.slots[structure.kept]
        self._kept_entries = _places(size)[np.ix_(self._kept, self._kept)][np.tril_indices(len(self._kept))]

    def run(self, lanes: Lanes, blocks: Blocks, first: Ints, count: int = 1) -> Lanes:
        """Take each lane through `count` blocks in a row, from its entry in `first` [LANES].

        For more than one, the program must keep values like those that it was given.
        """
        for whole, part in zip(self._lanes, lanes, strict=True):
            whole[: len(part)] = part
        spare = np.empty(lanes.covariance.size)
        _run(
            self._work,
            self._program,
            blocks,
            first,
            count,
            self._kept,
            self._kept_entries,
            spare,
            self._allowance,
        )
        mean, covariance, peaks, *rest = self._lanes
        return Lanes(
            mean[self._kept],
            covariance[self._kept_entries],
            peaks[self._kept],
            *(each.copy() for each in rest),
        )


@kernel()
def _run(
    work: _Work,
    program: Program,
    blocks: Blocks,
    first: Ints,
    count: int,
    kept: Ints,
    kept_entries: Ints,
    spare: Floats,
    allowance: float,
) -> None:
    """A variance must be at least the peaks that it inherits, divided by `allowance`."""
    structure, factors = program.structure, 0
    for block in range(count):
        if block:
            _move_to_front(work.mean, kept, spare)
            _move_to_front(work.peaks, kept, spare)
            _move_to_front(work.P, kept_entries, spare)
        for lane in range(LANES):
            work.starts[0, lane] = (first[lane] + block) * structure.data_size
            work.starts[1, lane] = (first[lane] + block) * structure.output_size
        top = len(structure.carried)
        for k in range(len(structure.operations)):
            columns, operation = gather(program, k, work.H, work.support), structure.operations[k]
            if operation[KIND] == APPEND:
                top = _append(work, program, blocks, k, columns, top, allowance)
            elif operation[KIND] == OBSERVE:
                factors = _observe(work, program, blocks, k, columns, top, allowance, factors)
            else:
                _emit(work, blocks.output, operation[TARGET], columns, allowance)
    _take_logarithms(work.totals)


@kernel()
def _move_to_front(vectors: Floats, chosen: Ints, spare: Floats) -> None:
    for i in range(len(chosen)):
        store(spare, i * LANES, load(vectors, chosen[i] * LANES))
    for i in range(len(chosen)):
        store(vectors, i * LANES, load(spare, i * LANES))


@kernel(inline=True)
def _read(work: _Work, i: int, columns: int, vectors: Floats) -> Vector:
    """Row i of H, applied to `vectors` [N LANES]."""
    total = zero()
    for c in range(columns):
        total = fused(work.H[i, c], load(vectors, work.support[c] * LANES), total)
    return total


@kernel(inline=True)
def _times_covariance(work: _Work, i: int, columns: int, top: int) -> None:
    """Row i of H P, into the same row of `rows`."""
    row = work.rows[i]
    for j in range(0, top, 2):  # two at a time, which share the loads of H
        other = min(j + 1, top - 1)
        a = b = zero()
        for c in range(columns):
            places = work.place[work.support[c]]
            a, b = (
                fused(work.H[i, c], load(work.P, places[j]), a),
                fused(work.H[i, c], load(work.P, places[other]), b),
            )
        store(row, j * LANES, a)
        store(row, other * LANES, b)


@kernel(inline=True)
def _check(work: _Work, i: int, columns: int, variance: Vector, allowance: float) -> None:
    """Note how far the rounding that row i of H inherits is beyond what its `variance` allows."""
    excess = fused(-allowance, variance, zero())
    for c in range(columns):
        excess = fused(work.H[i, c] * work.H[i, c], load(work.peaks, work.support[c] * LANES), excess)
    store(work.totals, EXCESS * LANES, larger(load(work.totals, EXCESS * LANES), excess))


@kernel(inline=True)
def _append(
    work: _Work, program: Program, blocks: Blocks, k: int, columns: int, top: int, allowance: float
) -> int:
    """As `engine.append`. Returns how many slots are now in use."""
    operation = program.structure.operations[k]
    rows, targets = operation[ROWS], program.structure.slots[operation[TARGET] :]
    for i in range(rows):
        _times_covariance(work, i, columns, top)
    for i in range(rows):
        places = work.place[targets[i]]
        for j in range(top):
            store(work.P, places[j], load(work.rows[i], j * LANES))
    for i in range(rows):
        slot, variance = targets[i], zero()
        for j in range(i + 1):
            noise = 0.0 if operation[NOISE] == NONE else program.pool[operation[NOISE] + i * rows + j]
            variance = plus(_read(work, j, columns, work.rows[i]), repeated(noise))
            store(work.P, work.place[slot, targets[j]], variance)
        known = (
            zero()
            if operation[DATA] == NONE
            else load_apart(blocks.data, work.starts[0], operation[DATA] + i)
        )
        store(work.mean, slot * LANES, plus(known, _read(work, i, columns, work.mean)))
        _check(work, i, columns, variance, allowance)
        store(work.peaks, slot * LANES, variance)
        if operation[TARGET] < program.structure.node_ids and i * LANES < len(work.highest):
            store(work.highest, i * LANES, larger(load(work.highest, i * LANES), variance))
            store(work.lowest, i * LANES, least_positive(load(work.lowest, i * LANES), variance))
        top = max(top, slot + 1)
    return top


@kernel(inline=True)
def _observe(
    work: _Work,
    program: Program,
    blocks: Blocks,
    k: int,
    columns: int,
    top: int,
    allowance: float,
    factors: int,
) -> int:
    """As `engine.observe`. A missing channel has no precision. Returns how many `factors` there are now."""
    operation, one = program.structure.operations[k], repeated(1.0)
    rows, at, starts, totals = operation[ROWS], operation[DATA], work.starts[0], work.totals
    for i in range(1, rows):  # each channel is reported as it was before any was used
        s = repeated(program.pool[operation[NOISE] + i * rows + i])
        for c in range(columns):
            places = work.place[work.support[c]]
            for d in range(columns):
                s = fused(work.H[i, c] * work.H[i, d], load(work.P, places[work.support[d]]), s)
        _report(
            work,
            blocks,
            at + i,
            minus(load_apart(blocks.data, starts, at + i), _read(work, i, columns, work.mean)),
            s,
        )

    score = freedom = zero()
    for i in range(rows):
        _times_covariance(work, i, columns, top)
        y, p = load_apart(blocks.data, starts, at + i), work.rows[i]
        s = plus(_read(work, i, columns, p), repeated(program.pool[operation[NOISE] + i * rows + i]))
        v = minus(y, _read(work, i, columns, work.mean))
        if i == 0:
            _report(work, blocks, at, v, s)
        _check(work, i, columns, s, allowance)
        v, precision, used = unless_missing(y, v), unless_missing(y, over(one, s)), unless_missing(y, one)
        entry = 0
        for a in range(top):
            gain = times(precision, load(p, a * LANES))
            store(work.mean, a * LANES, multiply_add(gain, v, load(work.mean, a * LANES)))
            for b in range(a + 1):
                store(work.P, entry, minus(load(work.P, entry), times(gain, load(p, b * LANES))))
                entry += LANES
        score, freedom = multiply_add(times(v, v), precision, score), plus(freedom, used)
        factor = plus(unless_missing(y, s), minus(one, used))
        store(totals, PRODUCT * LANES, times(load(totals, PRODUCT * LANES), factor))
        factors += 1
        if factors == _FACTORS:
            _take_logarithms(totals)
            factors = 0
    store_apart(blocks.report[SCORES], starts, at, score)
    store_apart(blocks.report[FREEDOM], starts, at, freedom)
    gained = fused(-0.5, fused(LOG_TWO_PI, freedom, score), load(totals, LIKELIHOOD * LANES))
    store(totals, LIKELIHOOD * LANES, gained)
    store(totals, READINGS * LANES, plus(load(totals, READINGS * LANES), freedom))
    return factors


@kernel(inline=True)
def _report(work: _Work, blocks: Blocks, at: int, innovation: Vector, variance: Vector) -> None:
    store_apart(blocks.report[INNOVATIONS], work.starts[0], at, innovation)
    # The innovation of a missing channel is NaN, and so makes its variance NaN too.
    store_apart(blocks.report[VARIANCES], work.starts[0], at, plus(variance, minus(innovation, innovation)))


@kernel()
def _take_logarithms(totals: Floats) -> None:
    for lane in range(LANES):
        product = totals[PRODUCT * LANES + lane]
        totals[LIKELIHOOD * LANES + lane] -= (
            math.log(product) / 2 if 1 / _RANGE < product < _RANGE else math.nan
        )
        totals[PRODUCT * LANES + lane] = 1.0


@kernel(inline=True)
def _emit(work: _Work, output: Floats, at: int, count: int, allowance: float) -> None:
    """As the usual engine's emit."""
    starts, excess = work.starts[1], load(work.totals, EXCESS * LANES)
    for i in range(count):
        slot = work.support[i]
        store_apart(output, starts, at + i, load(work.mean, slot * LANES))
        for j in range(count):
            store_apart(
                output, starts, at + count * (1 + i) + j, load(work.P, work.place[slot, work.support[j]])
            )
        variance = load(work.P, work.place[slot, slot])
        excess = larger(excess, fused(-allowance, variance, load(work.peaks, slot * LANES)))
    store(work.totals, EXCESS * LANES, excess)
