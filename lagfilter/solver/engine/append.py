"""Append: new values x_T = H x_S + data + noise, at a cost of O(N) for each entry of H.

T are the target slots, and S the slots that the operation reads. `gaussian` defines P, P₀, U and D.
"""

import math

from lagfilter.solver.engine import blas
from lagfilter.solver.engine.gaussian import (
    FACTOR_ROUNDING,
    GROWTH,
    LOSS,
    LOSS_UNLESS_KNOWN,
    PENDING,
    RANK,
    ROUNDING,
    TOP,
    Work,
    flush,
    mirror_row,
    mirror_rows,
    note_ratio,
    read,
    read_two,
)
from lagfilter.solver.engine.lanes import combine, dot, set_scaled
from lagfilter.solver.engine.program import DATA, NOISE, NONE, ROWS, TARGET, Program
from lagfilter.solver.jit import Floats, Ints, kernel

_MOST_GROWTH = 1e3
"""New values extend P₀, which lacks the pending downdates. Apply those once a variance in P₀ is this many
times the true one, or subtracting them would lose too many digits.
"""
_BLAS_ROWS, _BLAS_COLUMNS = 8, 16
"""For an H with at least this many rows and columns, BLAS is faster than loops over rows."""
ROUNDING_MARGIN = 4
"""A safety factor on inherited rounding, whose sum of squares leaves out the cross terms."""
_FAR_FALL = 100.0
"""Between ordinary rows a variance rises and falls by less than this factor."""


@kernel(inline=True)
def append(work: Work, program: Program, k: int, count: int) -> bool:
    """Run operation k, already gathered into `count` columns. False if a value overflowed."""
    operation = program.structure.operations[k]
    rows, H, support, P = operation[ROWS], work.H, work.support, work.P
    targets = program.structure.slots[operation[TARGET] : operation[TARGET] + operation[ROWS]]
    top = work.counts[TOP]
    for i in range(rows):
        top = max(top, targets[i] + 1)
    work.counts[TOP] = top

    dense = rows >= _BLAS_ROWS and count >= _BLAS_COLUMNS
    if dense:
        _dense_rows(work, targets, count)
    else:
        _sparse_rows(work, targets, count)
    for i in range(rows):
        for j in range(i + 1):
            noise = 0.0 if operation[NOISE] == NONE else program.pool[operation[NOISE] + i * rows + j]
            P[targets[i], targets[j]] = P[targets[j], targets[i]] = work.S[i, j] + noise
    if rows >= _BLAS_ROWS:
        mirror_rows(P, targets, top)
    else:
        for i in range(rows):
            mirror_row(P, targets[i], top)

    finite, outgrown = True, False
    state, width = 0, program.structure.node_width
    states = len(work.least) if operation[TARGET] < program.structure.node_ids else 0
    for i in range(rows):
        slot = targets[i]
        known = 0.0 if operation[DATA] == NONE else program.data[operation[DATA] + i]
        work.mean[slot] = known + read(H[i], support, count, work.mean)
        variance = P[slot, slot] - _extend(work.U, work.counts[PENDING], H[i], support, count, slot, dense)
        vague = _extend(work.D, work.counts[RANK], H[i], support, count, slot, dense)
        finite &= math.isfinite(work.mean[slot] + P[slot, slot] + vague)
        floor, vague_floor = inherited_rounding(work, i, count)
        noisy = operation[NOISE] != NONE and program.pool[operation[NOISE] + i * rows + i] != 0.0
        note_ratio(work.worst, LOSS if noisy else LOSS_UNLESS_KNOWN, floor + vague_floor, variance + vague)
        if not noisy:
            variance, vague = _clear_rounding(work, slot, variance, vague, floor, vague_floor)
        if state < states and variance + vague > 0.0:
            note_state(work, state, variance, vague, noisy)
        state = state + 1 if state + 1 < width else 0
        work.rounding[0, slot], work.rounding[1, slot] = ROUNDING * P[slot, slot], FACTOR_ROUNDING * vague
        outgrown |= P[slot, slot] > _MOST_GROWTH * variance
    if outgrown:
        flush(work)
    return finite


@kernel(inline=True)
def note_state(work: Work, state: int, variance: float, vague: float, noisy: bool) -> None:
    """Follow a state's least variance and its growth. `vague` is the part of its variance that is in D.

    Once the variance falls far from a peak, the peak's rounding counts against the least. Each new value's
    rounding is reckoned afresh from its own size. That overlooks what a peak leaves in the small directions,
    which the readings after a gap may go on uncovering for several rows.
    """
    work.least[state] = min(work.least[state], variance if variance > 0.0 else vague)
    note_ratio(work.worst, GROWTH, variance if noisy else 0.0, work.least[state])
    if variance > work.peaks[0, state]:
        work.peaks[0, state], work.peaks[1, state] = variance, work.least[state]
    elif _FAR_FALL * variance < work.peaks[0, state] and variance > 0.0:
        note_ratio(work.worst, LOSS, ROUNDING * work.peaks[0, state], work.peaks[1, state])


@kernel(inline=True)
def _sparse_rows(work: Work, targets: Ints, count: int) -> None:
    """The targets' rows of P become H P, and S becomes H P Hᵀ."""
    top = work.counts[TOP]
    for i in range(len(targets)):
        row = work.P[targets[i]]
        combine(row, work.H[i], work.P, work.support, count, top)
        for j in range(0, i + 1, 2):
            other = min(j + 1, i)
            work.S[i, j], work.S[i, other] = read_two(work.H[j], work.H[other], work.support, count, row)


@kernel()
def _dense_rows(work: Work, targets: Ints, count: int) -> None:
    """As `_sparse_rows` by BLAS, and fills in U and D too. The slots read are gathered in pieces."""
    rows, top = len(targets), work.counts[TOP]
    result, S = work.p[rows : 2 * rows, :top], work.S[:rows, :rows]
    for first in range(0, count, rows):
        piece = min(rows, count - first)
        for c in range(piece):
            set_scaled(work.p[c], 1.0, work.P[work.support[first + c]], top)
        H, kept = work.H[:rows, first : first + piece], 1.0 if first else 0.0
        blas.multiply(work.lent, result, kept, 1.0, H, False, work.p[:piece, :top], False)
    for first in range(0, count, rows):
        piece = min(rows, count - first)
        for i in range(rows):
            for c in range(piece):
                work.p[i, c] = result[i, work.support[first + c]]
        H, kept = work.H[:rows, first : first + piece], 1.0 if first else 0.0
        blas.multiply(work.lent, S, kept, 1.0, H, False, work.p[:rows, :piece], True)
    for i in range(rows):
        set_scaled(work.P[targets[i]], 1.0, work.p[rows + i], top)
    for vectors in (work.U[: work.counts[PENDING]], work.D[: work.counts[RANK]]):
        for vector in vectors:
            for c in range(count):
                work.g[c] = vector[work.support[c]]
            for i in range(rows):
                vector[targets[i]] = dot(work.H[i], work.g, count)


@kernel(inline=True)
def _extend(vectors: Floats, used: int, H: Floats, support: Ints, count: int, slot: int, done: bool) -> float:
    """Fill in the new slot in the first `used` rows of U or D, unless `done`. Returns Σ entry²."""
    total = 0.0
    for j in range(used):
        if not done:
            vectors[j, slot] = read(H, support, count, vectors[j])
        total += vectors[j, slot] ** 2
    return total


@kernel(inline=True)
def _clear_rounding(
    work: Work, slot: int, variance: float, vague: float, floor: float, vague_floor: float
) -> tuple[float, float]:
    """Zero the slot's part of P, or of D, if it is only inherited rounding. Returns the two variances.

    Left in place, the rounding would later be taken for a real variance.
    """
    if variance <= floor:
        set_scaled(work.P[slot], 0.0, work.P[slot], work.counts[TOP])
        mirror_row(work.P, slot, work.counts[TOP])
        for j in range(work.counts[PENDING]):
            work.U[j, slot] = 0.0
        variance = 0.0
    if vague <= vague_floor:
        for j in range(work.counts[RANK]):
            work.D[j, slot] = 0.0
        vague = 0.0
    return variance, vague


@kernel(inline=True)
def inherited_rounding(work: Work, i: int, count: int) -> tuple[float, float]:
    """The rounding that the variance of row i of H inherits from the slots it reads: in P, and in DᵀD."""
    floor = vague_floor = 0.0
    for c in range(count):
        weight, slot = work.H[i, c] ** 2, work.support[c]
        floor += weight * work.rounding[0, slot]
        vague_floor += weight * work.rounding[1, slot]
    return ROUNDING_MARGIN * floor, ROUNDING_MARGIN * vague_floor
