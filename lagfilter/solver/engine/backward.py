"""The smoother: the adjoint (Bryson–Frazier) pass, which runs a taped program backwards.

Given δ (see `factor`), later data move the window's mean by P λ and take P Λ P from its covariance. λ is
affine in δ, and δ = δ̂ + T η, where η is δ as it stood when the factor was folded or the data ended: of
covariance W, and of covariance −P C with ε. The rows of `vectors` are λ at δ̂, then dλ/dη, then C.
No covariance is inverted.
"""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.forward import Pass, clear_negative
from lagfilter.solver.engine.lanes import add_scaled, aligned_zeros, dot, padded, set_scaled
from lagfilter.solver.engine.products import Products, prepare_products, product, products_for
from lagfilter.solver.engine.program import APPEND, EMIT, KIND, NONE, OBSERVE, ROWS, TARGET, Program, gather
from lagfilter.solver.engine.rows import decorrelate
from lagfilter.solver.engine.tape import FACTOR, INNOVATION, PRECISION, SEEN, SHRINK, Tape
from lagfilter.solver.jit import Floats, Ints, kernel


class Adjoint(NamedTuple):
    """What all later data say about a window."""

    matrix: Floats  # Λ [N, N]
    vectors: Floats  # [1 + 2d, N]
    shift: Floats  # δ̂ [d]
    turn: Floats  # T [d, d]
    spread: Floats  # W [d, d]


class _Scratch(NamedTuple):
    H: Floats
    support: Ints
    R: Floats
    y: Floats
    E: Floats  # [rows, N]
    J: Floats  # [rows, 1 + 3d]
    column: Ints  # by slot; all NONE between uses


def nothing_later(last: Pass) -> Adjoint:
    rank, size = last.window.factor.shape
    return Adjoint(
        np.zeros((size, size)), np.zeros((1 + 2 * rank, size)), np.zeros(rank), np.eye(rank), np.eye(rank)
    )


def run_backward(forward: Pass, later: Adjoint) -> Adjoint:
    """Smooth the pass's output in place. Returns the adjoint for the window that it began with."""
    program, layout = forward.program, forward.layout
    size, width, rows, rank = layout.size, padded(layout.size), layout.most_rows, len(forward.folded)
    kept = layout.slots[program.kept]
    matrix, vectors = aligned_zeros(size, width), aligned_zeros(1 + 2 * rank, width)
    matrix[np.ix_(kept, kept)] = later.matrix
    vectors[: len(later.vectors), kept] = later.vectors
    scratch = _Scratch(
        np.empty((rows, layout.most_columns)),
        np.empty(layout.most_columns, np.int64),
        np.empty((rows, rows)),
        np.empty(rows),
        aligned_zeros(rows, width),
        np.empty((rows, 1 + 3 * rank)),
        np.full(size, NONE),
    )
    state = Adjoint(matrix, vectors, later.shift.copy(), later.turn.copy(), later.spread)

    def run(first: int, last: int) -> None:
        products = products_for(size, width)
        _backward(state, scratch, products, program, layout.slots, forward.tape, forward.output, first, last)

    run(forward.folded_at + 1, len(program.operations))
    if forward.folded_at >= 0:
        D = forward.folded
        vectors[1 + rank :] = D[:, :size] @ matrix
        state = Adjoint(
            matrix, vectors, D @ vectors[0], np.eye(rank), np.eye(rank) - vectors[1 + rank :] @ D.T
        )
        run(0, forward.folded_at + 1)
    carried = len(program.carried)
    return state._replace(matrix=matrix[:carried, :carried], vectors=vectors[:, :carried])


@kernel()
def _backward(
    state: Adjoint,
    scratch: _Scratch,
    products: Products,
    program: Program,
    slots: Ints,
    tape: Tape,
    output: Floats,
    first: int,
    last: int,
) -> None:
    for k in range(last - 1, first - 1, -1):
        operation = program.operations[k]
        count = gather(program, slots, k, scratch.H, scratch.support)
        if operation[KIND] != EMIT:
            count = _merge_repeats(scratch, operation[ROWS], count)
        start = tape.ends[k - 1] if k else 0
        if operation[KIND] == APPEND:
            _undo_append(
                state, scratch, slots[operation[TARGET] : operation[TARGET] + operation[ROWS]], count
            )
            continue
        observing = operation[KIND] == OBSERVE
        if observing:
            decorrelate(program, k, count, scratch.H, scratch.R, scratch.y)
        for i in range(tape.ends[k] - start - 1, -1, -1):
            prepare_products(products, state.matrix, program, slots, tape, k, start + i)
            product(products, state.matrix, tape, start + i, scratch.E[i])
            if observing:
                _undo_reading(state, scratch, tape.vectors[start + i], tape.notes[start + i], i, count)
        if not observing:
            _smooth(state, scratch, tape, start, output[operation[TARGET] :], count)


@kernel(inline=True)
def _merge_repeats(scratch: _Scratch, rows: int, count: int) -> int:
    """Add up the columns of H that read the same slot. Returns how many are left."""
    left = 0
    for c in range(count):
        slot = scratch.support[c]
        repeated = scratch.column[slot] != NONE
        if not repeated:
            scratch.column[slot], scratch.support[left] = left, slot
            left += 1
        for i in range(rows):
            place = scratch.column[slot]
            scratch.H[i, place] = scratch.H[i, c] + (scratch.H[i, place] if repeated else 0.0)
    for c in range(left):
        scratch.column[scratch.support[c]] = NONE
    return left


@kernel(inline=True)
def _add_outer(matrix: Floats, h: Floats, support: Ints, count: int, e: Floats) -> None:
    """Λ += h eᵀ + e hᵀ on the support's rows. `_mirror` then completes its columns."""
    for c in range(count):
        if h[c] != 0.0:
            add_scaled(matrix[support[c]], h[c], e, len(matrix))
        weight, row = e[support[c]], matrix[support[c]]
        for other in range(count):
            row[np.uint64(support[other])] += weight * h[other]


@kernel(inline=True)
def _mirror(matrix: Floats, support: Ints, count: int) -> None:
    for slot in range(len(matrix)):
        for c in range(count):
            matrix[slot, np.uint64(support[c])] = matrix[np.uint64(support[c]), slot]


@kernel(inline=True)
def _undo_append(state: Adjoint, scratch: _Scratch, targets: Ints, count: int) -> None:
    """What was learned of the targets passes to the values they were made from."""
    matrix, H, E, support, size = state.matrix, scratch.H, scratch.E, scratch.support, len(state.matrix)
    rows = len(targets)
    for i in range(rows):
        set_scaled(E[i], 1.0, matrix[targets[i]], size)
        set_scaled(matrix[targets[i]], 0.0, E[i], size)
        for j in range(rows):
            half, E[i, targets[j]] = E[i, targets[j]] / 2, 0.0
            for c in range(count):
                E[i, np.uint64(support[c])] += half * H[j, c]
        for vector in state.vectors[: 1 + 2 * len(state.shift)]:
            for c in range(count):
                vector[np.uint64(support[c])] += H[i, c] * vector[targets[i]]
            vector[targets[i]] = 0.0
    _mirror(matrix, targets, rows)
    for i in range(rows):
        _add_outer(matrix, H[i], support, count, E[i])
    _mirror(matrix, support, count)


@kernel(inline=True)
def _undo_reading(state: Adjoint, scratch: _Scratch, gain: Floats, note: Floats, i: int, count: int) -> None:
    """Λ ← (I − K h)ᵀ Λ (I − K h) + hᵀh / s, given Λ K in row i of E, and likewise the vectors."""
    h, e, support, size, rank = (
        scratch.H[i],
        scratch.E[i],
        scratch.support,
        len(state.matrix),
        len(state.shift),
    )
    weight = (dot(gain, e, size) + note[PRECISION]) / 2
    set_scaled(e, -1.0, e, size)
    for c in range(count):
        e[support[c]] += weight * h[c]
    _add_outer(state.matrix, h, support, count, e)
    _mirror(state.matrix, support, count)

    v, gamma, shrink = note[INNOVATION], note[SEEN], note[SHRINK]
    for j in range(1 + 2 * rank):
        innovation = 0.0
        if j == 0:
            innovation = v * shrink**2 - (gamma * shrink * state.shift[0] if rank else 0.0)
        elif j <= rank:
            innovation = -gamma * shrink * state.turn[0, j - 1]
        vector = state.vectors[j]
        weight = note[PRECISION] * innovation - dot(gain, vector, size)
        for c in range(count):
            vector[support[c]] += weight * h[c]
    if gamma:
        _undo_factor(state, note)


@kernel()
def _undo_factor(state: Adjoint, note: Floats) -> None:
    """Express δ in the coordinates it had before the reading."""
    shift, turn, mirror, rank = state.shift, state.turn, note[FACTOR:], len(state.shift)
    s = 1 / note[PRECISION] if note[PRECISION] else 0.0
    shift[0] = note[SEEN] * note[INNOVATION] / (s + note[SEEN] ** 2) + note[SHRINK] * shift[0]
    along = dot(mirror, shift, rank)
    for i in range(rank):
        shift[i] -= along * mirror[i]
    for j in range(rank):
        turn[0, j] *= note[SHRINK]
        along = 0.0
        for i in range(rank):
            along += mirror[i] * turn[i, j]
        for i in range(rank):
            turn[i, j] -= along * mirror[i]


@kernel(inline=True)
def _smooth(state: Adjoint, scratch: _Scratch, tape: Tape, start: int, output: Floats, count: int) -> None:
    """Correct one emitted mean and covariance, given Λ times each of its rows of P in E."""
    size, rank, J = len(state.matrix), len(state.shift), scratch.J
    for i in range(count):
        row, column = tape.vectors[start + i], tape.notes[start + i, FACTOR:]
        output[i] += dot(row, state.vectors[0], size) + dot(column, state.shift, rank)
        for j in range(2 * rank):
            J[i, j] = dot(row, state.vectors[1 + j], size)
        for a in range(rank):
            for b in range(rank):
                J[i, b] += column[a] * state.turn[a, b]
        for a in range(rank):
            J[i, 2 * rank + a] = dot(state.spread[a], J[i], rank) - J[i, rank + a]
        for j in range(i + 1):
            value = output[count * (1 + i) + j] - dot(row, scratch.E[j], size)
            for a in range(rank):
                value += J[i, a] * J[j, 2 * rank + a] - J[i, rank + a] * J[j, a]
            output[count * (1 + i) + j] = output[count * (1 + j) + i] = value
    clear_negative(output, count)
