"""Operations on rows that are padded to whole vectors.

The compiler's own vectorised loops spend a short row in their scalar remainder, and most rows here are short.
"""

from ctypes import addressof, c_char

import numpy as np

from lagfilter.solver.engine.vectors import LANES, fused, load, multiply_add, store, total, zero
from lagfilter.solver.jit import Floats, Ints, kernel


def whole(size: int) -> int:
    """`size` rounded up to a multiple of LANES."""
    return -(-size // LANES) * LANES


def padded(size: int) -> int:
    """A row length for `size` entries: an odd number of cache lines, so a column spreads over the cache."""
    return whole(size) | LANES


def aligned_zeros(rows: int, width: int) -> Floats:
    """Zeros [rows, width]. Each row starts on a cache line, if `width` is a multiple of LANES."""
    memory = np.zeros(rows * width + LANES)
    start = (
        -addressof(c_char.from_buffer(memory.data)) // 8 % LANES
    )  # `memory.ctypes` takes five times as long
    return memory[start : start + rows * width].reshape(rows, width)


@kernel(inline=True)
def add_scaled(y: Floats, a: float, x: Floats, size: int) -> None:
    """y += a x."""
    for block in range((size + LANES - 1) >> 3):
        store(y, block * LANES, fused(a, load(x, block * LANES), load(y, block * LANES)))


@kernel(inline=True)
def set_scaled(y: Floats, a: float, x: Floats, size: int) -> None:
    """y = a x."""
    for block in range((size + LANES - 1) >> 3):
        store(y, block * LANES, fused(a, load(x, block * LANES), zero()))


@kernel(inline=True)
def combine(y: Floats, weights: Floats, matrix: Floats, rows: Ints, count: int, size: int) -> None:
    """y = Σ weights[c] matrix[rows[c]]. Three vectors at a time keep the multiplier busy."""
    at = 0
    while at + 2 * LANES < size:
        first = second = third = zero()
        for c in range(count):
            row = matrix[rows[c]]
            first = fused(weights[c], load(row, at), first)
            second = fused(weights[c], load(row, at + LANES), second)
            third = fused(weights[c], load(row, at + 2 * LANES), third)
        store(y, at, first)
        store(y, at + LANES, second)
        store(y, at + 2 * LANES, third)
        at += 3 * LANES
    while at < size:
        first = zero()
        for c in range(count):
            first = fused(weights[c], load(matrix[rows[c]], at), first)
        store(y, at, first)
        at += LANES


@kernel(inline=True)
def dot(x: Floats, y: Floats, size: int) -> float:
    """The dot product of the first `size` entries. Unlike the other operations, it reads no padding."""
    sums, others, rest = zero(), zero(), 0.0
    for block in range(size >> 3):  # two sums in turn, so that each waits half as long
        sums, others = others, multiply_add(load(x, block * LANES), load(y, block * LANES), sums)
    for i in range(size & -LANES, size):
        rest += x[i] * y[i]
    return rest + total(fused(1.0, sums, others)) if size >= LANES else rest
