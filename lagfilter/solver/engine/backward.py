"""The smoother: the adjoint (Bryson–Frazier) pass, which runs a taped program backwards.

It costs O(N²) a reading, like the filter, and inverts no covariance, since those are usually singular.
`adjoint` defines Λ, λ and δ.
"""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine import blas
from lagfilter.solver.engine.adjoint import OF_ADJOINT, Adjoint, Corrections, correct_outputs, corrections_for
from lagfilter.solver.engine.forward import Pass
from lagfilter.solver.engine.gaussian import mirror_row, note_ratio
from lagfilter.solver.engine.lanes import add_scaled, aligned_zeros, dot, padded, set_scaled, whole
from lagfilter.solver.engine.products import Products, prepare_products, product, products_for
from lagfilter.solver.engine.program import APPEND, EMIT, KIND, ROWS, TARGET, Program, gather
from lagfilter.solver.engine.rows import decorrelate
from lagfilter.solver.engine.tape import INNOVATION, LEAD, MIRROR, PRECISION, READINGS, SEEN, SHRINK, Tape
from lagfilter.solver.jit import Floats, Ints, kernel

_FEW = 16
"""An operation on more columns than this is undone by BLAS."""


class _Scratch(NamedTuple):
    """Working memory for a backward pass. H, `support`, R and y are as in `gaussian.Work`."""

    H: Floats
    support: Ints
    R: Floats
    y: Floats
    E: Floats  # [rows, N]: the other half of the update Λ += HᵀE + EᵀH
    corrections: Corrections
    stack: Floats  # [3 rows, N]: H, E and H again, for `_add_outer_dense`
    lent: blas.Scratch


def nothing_later(last: Pass) -> Adjoint:
    """The adjoint at the end of the `last` pass, where there are no later data to correct anything."""
    rank, size = last.gaussian.factor.shape
    return Adjoint(
        np.zeros((size, size)), np.zeros((1 + 2 * rank, size)), np.zeros(rank), np.eye(rank), np.eye(rank)
    )


def run_backward(forward: Pass, later: Adjoint) -> tuple[Adjoint, Floats]:
    """Smooth the pass's output in place.

    Returns the adjoint for the Gaussian that the pass began with, and the `Corrections.shrinkage`, which says
    how many digits P − P Λ P has lost.
    """
    program, structure = forward.program, forward.program.structure
    size, width, rows, rank = (
        whole(structure.size),
        padded(structure.size),
        structure.most_rows,
        len(forward.folded),
    )
    kept = structure.slots[structure.kept]
    matrix, vectors = aligned_zeros(size, width), aligned_zeros(1 + 2 * rank, width)
    matrix[np.ix_(kept, kept)] = later.matrix
    vectors[: len(later.vectors), kept] = later.vectors
    scratch = _Scratch(
        np.empty((rows, structure.most_columns)),
        np.empty(structure.most_columns, np.int64),
        np.empty((rows, rows)),
        np.empty(rows),
        aligned_zeros(rows, width),
        corrections_for(rows, width, rank),
        aligned_zeros(3 * rows, width),
        blas.scratch(),
    )
    state = Adjoint(matrix, vectors, later.shift.copy(), later.turn.copy(), later.spread)

    def run(first: int, last: int) -> None:
        products = products_for(size, width)
        _backward(state, scratch, products, program, forward.tape, forward.output, first, last)

    run(forward.folded_at + 1, len(program.structure.operations))
    if forward.folded_at >= 0:
        D = forward.folded
        vectors[1 + rank :] = D[:, :size] @ matrix
        state = Adjoint(
            matrix, vectors, D @ vectors[0], np.eye(rank), np.eye(rank) - vectors[1 + rank :] @ D.T
        )
        run(0, forward.folded_at + 1)
    carried = len(program.structure.carried)
    earlier = state._replace(matrix=matrix[:carried, :carried], vectors=vectors[:, :carried])
    return earlier, scratch.corrections.shrinkage


@kernel(flushes=True)
def _backward(
    state: Adjoint,
    scratch: _Scratch,
    products: Products,
    program: Program,
    tape: Tape,
    output: Floats,
    first: int,
    last: int,
) -> None:
    """Undo operations `last` − 1 down to `first`, smoothing the outputs among them."""
    k = last
    while k > first:
        k -= 1
        operation = program.structure.operations[k]
        if operation[KIND] == EMIT:
            k = correct_outputs(state, scratch.corrections, program, tape, output, k)
            continue
        count = gather(program, k, scratch.H, scratch.support)
        if count <= _FEW:
            count = _merge_repeats(scratch.H, scratch.support, operation[ROWS], count)
        if operation[KIND] == APPEND:
            targets = program.structure.slots[operation[TARGET] : operation[TARGET] + operation[ROWS]]
            _undo_append(state, scratch, targets, count)
            continue
        start = tape.starts[READINGS, k]
        if start == tape.starts[READINGS, k + 1]:
            continue  # the row is empty, or its gate rejected it
        for i in range(decorrelate(program, k, count, scratch.H, scratch.R, scratch.y) - 1, -1, -1):
            prepare_products(products, state.matrix, program, tape, k, start + i)
            product(products, state.matrix, tape, start + i, scratch.E[i])
            _undo_reading(state, scratch, tape.gains[start + i], tape.notes[start + i], i, count)


@kernel(inline=True)
def _merge_repeats(H: Floats, support: Ints, rows: int, count: int) -> int:
    """Add up the columns that read the same slot. Returns how many are left."""
    distinct = 0
    for c in range(count):
        place = 0
        while place < distinct and support[place] != support[c]:
            place += 1
        if place < c:
            for i in range(rows):
                H[i, place] = H[i, c] + (H[i, place] if place < distinct else 0.0)
            support[place] = support[c]
        distinct += place == distinct
    return distinct


@kernel(inline=True)
def _add_outer(matrix: Floats, scratch: _Scratch, first: int, last: int, count: int) -> None:
    """Λ += HᵀE + EᵀH, for these rows of H and E."""
    H, E, support, size = scratch.H, scratch.E, scratch.support, len(matrix)
    if count > _FEW:
        _add_outer_dense(matrix, scratch, first, last, count)
        return
    for i in range(first, last):
        for c in range(count):
            add_scaled(matrix[support[c]], H[i, c], E[i], size)
    for i in range(first, last):
        for other in range(count):
            for c in range(count):
                matrix[support[other], support[c]] += E[i, support[other]] * H[i, c]
    for c in range(count):
        mirror_row(matrix, support[c], size)


@kernel()
def _add_outer_dense(matrix: Floats, scratch: _Scratch, first: int, last: int, count: int) -> None:
    """As one product: with H spread over the slots, [H; E]ᵀ [E; H]."""
    rows, size, stack = last - first, len(matrix), scratch.stack
    for i in range(rows):
        set_scaled(stack[i], 0.0, stack[i], size)
        for c in range(count):
            stack[i, scratch.support[c]] += scratch.H[first + i, c]
        set_scaled(stack[rows + i], 1.0, scratch.E[first + i], size)
        set_scaled(stack[2 * rows + i], 1.0, stack[i], size)
    left, right = stack[: 2 * rows, :size], stack[rows : 3 * rows, :size]
    blas.multiply(scratch.lent, matrix[:, :size], 1.0, 1.0, left, True, right, False)


@kernel(inline=True)
def _undo_append(state: Adjoint, scratch: _Scratch, targets: Ints, count: int) -> None:
    """Move what later data say about the `targets` onto the values that they were made from."""
    matrix, H, E, support, size = state.matrix, scratch.H, scratch.E, scratch.support, len(state.matrix)
    rows = len(targets)
    for i in range(rows):
        set_scaled(E[i], 1.0, matrix[targets[i]], size)
        set_scaled(matrix[targets[i]], 0.0, E[i], size)
        for j in range(rows):
            half, E[i, targets[j]] = E[i, targets[j]] / 2, 0.0
            for c in range(count):
                E[i, support[c]] += half * H[j, c]
        for j in range(1 + 2 * len(state.shift)):
            vector = state.vectors[j]
            for c in range(count):
                vector[support[c]] += H[i, c] * vector[targets[i]]
            vector[targets[i]] = 0.0
    for i in range(rows):
        mirror_row(matrix, targets[i], size)
    _add_outer(matrix, scratch, 0, rows, count)


@kernel(inline=True)
def _undo_reading(state: Adjoint, scratch: _Scratch, gain: Floats, note: Floats, i: int, count: int) -> None:
    """Take the adjoint back over one scalar reading: row i of H, called h, with taped `gain` K [N].

    Λ ← (I − K h)ᵀ Λ (I − K h) + hᵀh / s, where s is the innovation's variance given δ, and row i of E holds Λ
    K. The adjoint's vectors are updated to match.
    """
    h, e, support, size, rank = (
        scratch.H[i],
        scratch.E[i],
        scratch.support,
        len(state.matrix),
        len(state.shift),
    )
    later = dot(gain, e, size)
    if note[PRECISION]:
        note_ratio(scratch.corrections.shrinkage, OF_ADJOINT, abs(later), note[PRECISION])
    weight = (later + note[PRECISION]) / 2
    set_scaled(e, -1.0, e, size)
    for c in range(count):
        e[support[c]] += weight * h[c]
    _add_outer(state.matrix, scratch, i, i + 1, count)

    v, gamma, shrink, lead = note[INNOVATION], note[SEEN], note[SHRINK], int(note[LEAD])
    for j in range(1 + 2 * rank):
        innovation = 0.0
        if j == 0:
            innovation = v * shrink**2 - (gamma * shrink * state.shift[lead] if rank else 0.0)
        elif j <= rank:
            innovation = -gamma * shrink * state.turn[lead, j - 1]
        vector = state.vectors[j]
        weight = note[PRECISION] * innovation - dot(gain, vector, size)
        for c in range(count):
            vector[support[c]] += weight * h[c]
    if gamma:
        _undo_factor(state, note)


@kernel()
def _undo_factor(state: Adjoint, note: Floats) -> None:
    """Express δ in the coordinates it had before the reading."""
    shift, turn, mirror, rank = state.shift, state.turn, note[MIRROR:], len(state.shift)
    s, lead = 1 / note[PRECISION] if note[PRECISION] else 0.0, int(note[LEAD])
    shift[lead] = note[SEEN] * note[INNOVATION] / (s + note[SEEN] ** 2) + note[SHRINK] * shift[lead]
    along = dot(mirror, shift, rank)
    for i in range(rank):
        shift[i] -= along * mirror[i]
    for j in range(rank):
        turn[lead, j] *= note[SHRINK]
        along = 0.0
        for i in range(rank):
            along += mirror[i] * turn[i, j]
        for i in range(rank):
            turn[i, j] -= along * mirror[i]
