"""What all later data say about a Gaussian, and how that corrects the values emitted from it.

The values are x = mean + ε + Dᵀδ, where ε has covariance P and δ belongs to the prior (see `factor`). Given
δ, later data add P λ to the mean and subtract P Λ P from the covariance; λ is affine in δ. Given all the
data, δ = δ̂ + T η. Here η is what was still unknown of δ when D was added to P, or when the data ended. It
has mean zero, covariance W, and covariance −P C with ε.
"""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine import blas
from lagfilter.solver.engine.forward import clear_negative
from lagfilter.solver.engine.gaussian import note_ratio
from lagfilter.solver.engine.lanes import aligned_zeros, combine, dot, set_scaled
from lagfilter.solver.engine.program import EMIT, KIND, ROWS, TARGET, Program
from lagfilter.solver.engine.tape import EMITTED, Tape
from lagfilter.solver.jit import Floats, Ints, kernel

GROUP = 96
"""The most emitted values that are multiplied by Λ in one call."""
_BLAS_ROWS, _BLAS_SIZE = 8, 32
"""From this many emitted values and this many slots on, BLAS is faster than loops over rows."""
OF_VARIANCE, OF_ADJOINT = range(2)
"""The factors by which two subtractions cancel: smoothing a variance, and taking Λ back over a reading. The
second is large for the first reading after a gap, which leaves next to nothing of what later ones said."""


class Adjoint(NamedTuple):
    """What later data say about N values. The module's docstring defines the symbols."""

    matrix: Floats  # Λ [N, N]
    vectors: Floats  # λ at δ̂, then dλ/dη, then C: [1 + 2d, N]
    shift: Floats  # δ̂ [d]
    turn: Floats  # T [d, d]
    spread: Floats  # W [d, d]


class Corrections(NamedTuple):
    """Working memory for smoothing the emitted values."""

    products: Floats  # [values, N]: emitted rows of P, times half of Λ
    J: Floats  # [rows, 3d]: for each value, its slope in η, its P C, and W J − P C
    every: Ints  # 0, 1, …: all the slots
    shrinkage: Floats  # [2]: the largest so far; see OF_VARIANCE
    lent: blas.Scratch


def corrections_for(rows: int, width: int, rank: int) -> Corrections:
    """Memory for emits of up to `rows` values, over `width` padded slots, with a factor of `rank` rows."""
    products = aligned_zeros(max(rows, GROUP), width)
    return Corrections(products, np.empty((rows, 3 * rank)), np.arange(width), np.ones(2), blas.scratch())


@kernel(inline=True)
def correct_outputs(
    state: Adjoint, room: Corrections, program: Program, tape: Tape, output: Floats, last: int
) -> int:
    """Smooth the consecutive EMIT operations that end with operation `last`, up to GROUP values at once.

    `output` is changed in place. Returns the number of the first operation that was smoothed.
    """
    starts, first, size = tape.starts[EMITTED], last, len(state.matrix)
    while (
        first
        and program.structure.operations[first - 1, KIND] == EMIT
        and starts[last + 1] - starts[first - 1] <= GROUP
    ):
        first -= 1
    rows, products = tape.rows[starts[first] : starts[last + 1]], room.products
    if len(rows) >= _BLAS_ROWS and size >= _BLAS_SIZE:
        _half_products(state.matrix, rows, room)
    else:
        for i in range(len(rows)):
            combine(products[i], rows[i], state.matrix, room.every, size, size)
            set_scaled(products[i], 0.5, products[i], size)
    for k in range(first, last + 1):
        operation, at = program.structure.operations[k], starts[k]
        parts = tape.rows[at:], tape.columns[at:], products[at - starts[first] :]
        _correct(state, room, *parts, output[operation[TARGET] :], operation[ROWS])
    return first


@kernel()
def _half_products(matrix: Floats, rows: Floats, room: Corrections) -> None:
    """Multiply `rows` [values, N] by the triangle L with L + Lᵀ = Λ, into `room.products`.

    That is half the work of multiplying by Λ, and is enough because a Λ bᵀ = a L bᵀ + b L aᵀ.
    """
    size = len(matrix)
    for i in range(len(rows)):
        set_scaled(room.products[i], 1.0, rows[i], size)
    for slot in range(size):
        matrix[slot, slot] /= 2
    blas.times_triangle(room.lent, room.products, len(rows), matrix)
    for slot in range(size):
        matrix[slot, slot] *= 2


@kernel(inline=True)
def _correct(
    state: Adjoint,
    room: Corrections,
    rows: Floats,
    columns: Floats,
    halves: Floats,
    output: Floats,
    count: int,
) -> None:
    """Smooth one emit of `count` values, given their `rows` of P, `columns` of D and `halves` of P Λ."""
    size, rank, J = len(state.matrix), len(state.shift), room.J
    for i in range(count):
        before = output[count * (1 + i) + i]
        output[i] += dot(rows[i], state.vectors[0], size)
        if rank:
            output[i] += dot(columns[i], state.shift, rank)
            _slopes(state, J[i], rows[i], columns[i])
        for j in range(i + 1):
            value = output[count * (1 + i) + j] - (
                dot(rows[i], halves[j], size) + dot(rows[j], halves[i], size)
            )
            for a in range(rank):
                value += J[i, a] * J[j, 2 * rank + a] - J[i, rank + a] * J[j, a]
            output[count * (1 + i) + j] = output[count * (1 + j) + i] = value
        note_ratio(room.shrinkage, OF_VARIANCE, before, output[count * (1 + i) + i])
    clear_negative(output, count)


@kernel()
def _slopes(state: Adjoint, J: Floats, row: Floats, column: Floats) -> None:
    """One value's row of `Corrections.J`."""
    size, rank = len(state.matrix), len(state.shift)
    for a in range(2 * rank):
        J[a] = dot(row, state.vectors[1 + a], size)
    for a in range(rank):
        for b in range(rank):
            J[b] += column[a] * state.turn[a, b]
    for a in range(rank):
        J[2 * rank + a] = dot(state.spread[a], J, rank) - J[rank + a]
