"""The compiled loop of `abreast`: append, observe and emit, in every lane of a vector at once."""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.condition import LOG_TWO_PI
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
    store_pair_apart,
    times,
    unless_missing,
    zero,
)
from lagfilter.solver.jit import Floats, Ints, kernel

EXCESS, LIKELIHOOD, READINGS, PRODUCT = range(4)
"""The rows of `Lanes.totals`: the most that rounding has exceeded its allowance; the log-likelihood; how many
readings were used; and the product of the latest ones' variances, which saves a logarithm for each."""
_FACTORS = 8
"""So many variances are multiplied. If that leaves the range of a float, the lane counts as lost."""
_RANGE = 1e280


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


class LaneWork(NamedTuple):
    """`Lanes` laid out in slots, as flat arrays, and working memory."""

    mean: Floats
    P: Floats
    peaks: Floats
    highest: Floats
    lowest: Floats
    totals: Floats
    p: Floats  # [N LANES]: during a reading h, P h
    place: Ints  # [N, N]: where P has each entry
    H: Floats
    support: Ints
    live: Ints  # [N]: the slots that are still needed, in no order
    first_live: Ints  # those that are needed at the start
    freed: Ints  # as `freed_slots` gives them
    from_here: Ints
    kept: Ints  # the slots that pass to the next block
    kept_entries: Ints  # and their triangle of P, in vectors
    spare: Floats
    starts: Ints  # [2, LANES]: where each lane's block begins, in the data and in the output


@kernel(flushes=True)
def run_blocks(
    work: LaneWork, program: Program, blocks: Blocks, first: Ints, count: int, allowance: float
) -> None:
    """A variance must be at least the peaks that it inherits, divided by `allowance`."""
    structure, factors = program.structure, 0
    for block in range(count):
        if block:
            _move_to_front(work.mean, work.kept, work.spare)
            _move_to_front(work.peaks, work.kept, work.spare)
            _move_to_front(work.P, work.kept_entries, work.spare)
        for lane in range(LANES):
            work.starts[0, lane] = (first[lane] + block) * structure.data_size
            work.starts[1, lane] = (first[lane] + block) * structure.output_size
        alive = len(work.first_live)
        for j in range(alive):
            work.live[j] = work.first_live[j]
        for k in range(len(structure.operations)):
            columns, operation = gather(program, k, work.H, work.support), structure.operations[k]
            if operation[KIND] == APPEND:
                alive = _append(work, program, blocks, k, columns, alive, allowance)
            elif operation[KIND] == OBSERVE:
                factors = _observe(work, program, blocks, k, columns, alive, allowance, factors)
            else:
                _emit(work, blocks.output, operation[TARGET], columns, allowance)
            for index in range(work.from_here[k + 1], work.from_here[k]):
                alive = _drop(work.live, alive, work.freed[index])
    _take_logarithms(work.totals)


@kernel(inline=True)
def _drop(live: Ints, count: int, slot: int) -> int:
    """Take the slot out of the first `count` of `live`. Returns how many are left."""
    at = 0
    while live[at] != slot:
        at += 1
    live[at] = live[count - 1]
    return count - 1


@kernel()
def _move_to_front(vectors: Floats, chosen: Ints, spare: Floats) -> None:
    for i in range(len(chosen)):
        store(spare, i * LANES, load(vectors, chosen[i] * LANES))
    for i in range(len(chosen)):
        store(vectors, i * LANES, load(spare, i * LANES))


@kernel(inline=True)
def _read(work: LaneWork, i: int, columns: int, vectors: Floats) -> Vector:
    """Row i of H, applied to `vectors` [N LANES]."""
    total = zero()
    for c in range(columns):
        total = fused(work.H[i, c], load(vectors, work.support[c] * LANES), total)
    return total


@kernel(inline=True)
def _times_covariance(work: LaneWork, i: int, columns: int, alive: int) -> None:
    """Row i of H P, into p, at the live slots."""
    row, last = work.p, alive - 1
    for j in range(0, alive, 4):  # four at a time, which share the loads of H
        s0, s1, s2, s3 = (
            work.live[j],
            work.live[min(j + 1, last)],
            work.live[min(j + 2, last)],
            work.live[min(j + 3, last)],
        )
        p0 = p1 = p2 = p3 = zero()
        for c in range(columns):
            h, places = work.H[i, c], work.place[work.support[c]]
            p0, p1 = fused(h, load(work.P, places[s0]), p0), fused(h, load(work.P, places[s1]), p1)
            p2, p3 = fused(h, load(work.P, places[s2]), p2), fused(h, load(work.P, places[s3]), p3)
        store(row, s0 * LANES, p0)
        store(row, s1 * LANES, p1)
        store(row, s2 * LANES, p2)
        store(row, s3 * LANES, p3)


@kernel(inline=True)
def _extend_covariance(work: LaneWork, targets: Ints, rows: int, columns: int, alive: int) -> None:
    """The targets' rows of P become H P, at the live slots. Two rows and two slots at a time share loads."""
    for i0 in range(0, rows, 2):
        i1 = min(i0 + 1, rows - 1)
        first, second = work.place[targets[i0]], work.place[targets[i1]]
        for j in range(0, alive, 2):
            s0, s1 = work.live[j], work.live[min(j + 1, alive - 1)]
            a0 = a1 = b0 = b1 = zero()
            for c in range(columns):
                places, a, b = work.place[work.support[c]], work.H[i0, c], work.H[i1, c]
                p0, p1 = load(work.P, places[s0]), load(work.P, places[s1])
                a0, a1, b0, b1 = fused(a, p0, a0), fused(a, p1, a1), fused(b, p0, b0), fused(b, p1, b1)
            store(work.P, first[s0], a0)
            store(work.P, first[s1], a1)
            store(work.P, second[s0], b0)
            store(work.P, second[s1], b1)


@kernel(inline=True)
def _downdate(work: LaneWork, precision: Vector, alive: int) -> None:
    """P ← P − precision p pᵀ, at the live slots. Two rows at a time share the loads of p."""
    P, p = work.P, work.p
    if alive & 1:
        part, entry = load(p, work.live[0] * LANES), work.place[work.live[0], work.live[0]]
        store(P, entry, minus(load(P, entry), times(times(precision, part), part)))
    for a in range(alive & 1, alive, 2):
        s0, s1 = work.live[a], work.live[a + 1]
        g0, g1 = times(precision, load(p, s0 * LANES)), times(precision, load(p, s1 * LANES))
        first, second = work.place[s0], work.place[s1]
        for b in range(a + 1):
            part, e0, e1 = load(p, work.live[b] * LANES), first[work.live[b]], second[work.live[b]]
            x0, x1 = minus(load(P, e0), times(g0, part)), minus(load(P, e1), times(g1, part))
            store(P, e0, x0)
            store(P, e1, x1)
        store(P, second[s1], minus(load(P, second[s1]), times(g1, load(p, s1 * LANES))))


@kernel(inline=True)
def _check(work: LaneWork, i: int, columns: int, variance: Vector, allowance: float) -> None:
    """Note how far the rounding that row i of H inherits is beyond what its `variance` allows."""
    excess = fused(-allowance, variance, zero())
    for c in range(columns):
        excess = fused(work.H[i, c] * work.H[i, c], load(work.peaks, work.support[c] * LANES), excess)
    store(work.totals, EXCESS * LANES, larger(load(work.totals, EXCESS * LANES), excess))


@kernel(inline=True)
def _append(
    work: LaneWork, program: Program, blocks: Blocks, k: int, columns: int, alive: int, allowance: float
) -> int:
    """As `engine.append`. Returns how many slots are now live."""
    operation = program.structure.operations[k]
    rows, targets = operation[ROWS], program.structure.slots[operation[TARGET] :]
    _extend_covariance(work, targets, rows, columns, alive)
    for i in range(rows):
        slot, variance = targets[i], zero()
        for j in range(i + 1):
            noise = 0.0 if operation[NOISE] == NONE else program.pool[operation[NOISE] + i * rows + j]
            variance = repeated(noise)
            for c in range(columns):
                variance = fused(work.H[j, c], load(work.P, work.place[slot, work.support[c]]), variance)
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
        work.live[alive + i] = slot
    return int(alive + rows)


@kernel(inline=True)
def _observe(
    work: LaneWork,
    program: Program,
    blocks: Blocks,
    k: int,
    columns: int,
    alive: int,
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
        _times_covariance(work, i, columns, alive)
        y, p = load_apart(blocks.data, starts, at + i), work.p
        s = plus(_read(work, i, columns, p), repeated(program.pool[operation[NOISE] + i * rows + i]))
        v = minus(y, _read(work, i, columns, work.mean))
        if i == 0:
            _report(work, blocks, at, v, s)
        _check(work, i, columns, s, allowance)
        v, precision, used = unless_missing(y, v), unless_missing(y, over(one, s)), unless_missing(y, one)
        scaled = times(v, precision)
        for a in range(alive):
            slot = work.live[a] * LANES
            store(work.mean, slot, multiply_add(scaled, load(p, slot), load(work.mean, slot)))
        _downdate(work, precision, alive)
        score, freedom = multiply_add(v, scaled, score), plus(freedom, used)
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
def _report(work: LaneWork, blocks: Blocks, at: int, innovation: Vector, variance: Vector) -> None:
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
def _emit(work: LaneWork, output: Floats, at: int, count: int, allowance: float) -> None:
    """As the usual engine's emit. A lane that emits anything but finite numbers gets a likelihood of NaN."""
    excess, likelihood = load(work.totals, EXCESS * LANES), load(work.totals, LIKELIHOOD * LANES)
    last, done = zero(), 0
    for i in range(1 + count):  # the mean, and then each row of the covariance: an even number of entries
        for j in range(count):
            slot = work.support[j]
            value = (
                load(work.P, work.place[work.support[i - 1], slot]) if i else load(work.mean, slot * LANES)
            )
            if done & 1:
                store_pair_apart(output, work.starts[1], at + done - 1, last, value)
            last, done = value, done + 1
    for j in range(count):
        slot = work.support[j]
        variance = load(work.P, work.place[slot, slot])
        excess = larger(excess, fused(-allowance, variance, load(work.peaks, slot * LANES)))
        likelihood = fused(0.0, plus(variance, load(work.mean, slot * LANES)), likelihood)
    store(work.totals, EXCESS * LANES, excess)
    store(work.totals, LIKELIHOOD * LANES, likelihood)
