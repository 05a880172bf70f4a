"""Λ times each taped gain, many at a time.

Going backwards, an operation changes only the rows and columns of Λ that it touches. So the untouched
part can multiply a whole block of the coming vectors in one BLAS-3 call, and each vector then adds the few
touched rows as they stand when its turn comes.
"""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine import blas
from lagfilter.solver.engine.lanes import add_scaled, aligned_zeros, combine, dot, set_scaled
from lagfilter.solver.engine.program import (
    APPEND,
    FIRST_ID,
    FIRST_TERM,
    KIND,
    LAST_TERM,
    NONE,
    ROWS,
    TARGET,
    WIDTH,
    Program,
)
from lagfilter.solver.engine.tape import READINGS, Tape
from lagfilter.solver.jit import Flags, Floats, Ints, kernel

_SMALL = 72
"""With no more slots than this, multiplying one gain at a time is faster than a block."""
_LAST, _COUNT, _TOUCHED = range(3)
"""Places in `Products.block`."""
_LARGE, _BLOCK, _LARGE_BLOCK = 600, 16, 40
"""Gains in a block: more beyond _LARGE slots, where each pass over Λ costs more."""
_TOUCHED_COST = 3
"""A block ends once one slot in this many is touched, as correcting then costs more than a new product."""


class Products(NamedTuple):
    """A block of gains that were multiplied by Λ ahead of their turn, and the slots touched since."""

    masked: Floats  # the block's vectors, last first, without their touched entries
    partial: Floats  # Λ times those
    touched: Ints  # slots, in the order they are first touched
    is_touched: Flags
    weights: Floats  # a vector's touched entries
    every: Ints  # 0, 1, …: all the slots
    reach: Ints  # for each vector, how many slots have been touched by its turn
    block: Ints  # its last vector's number, its length, and the slots touched so far
    lent: blas.Scratch


def products_for(size: int, width: int) -> Products:
    """An empty block, for `size` slots in rows padded to `width`."""
    block = 0 if size <= _SMALL else _BLOCK if size <= _LARGE else _LARGE_BLOCK
    return Products(
        aligned_zeros(block, width),
        aligned_zeros(block, width),
        np.empty(size, np.int64),
        np.zeros(size, np.bool_),
        np.empty(size),
        np.arange(size),
        np.empty(block, np.int64),
        np.zeros(3, np.int64),
        blas.scratch(),
    )


@kernel(inline=True)
def prepare_products(
    products: Products, matrix: Floats, program: Program, tape: Tape, k: int, number: int
) -> None:
    """Start a new block at vector `number` of operation k, unless the block at hand holds it."""
    if len(products.masked) and not 0 <= products.block[_LAST] - number < products.block[_COUNT]:
        _start_block(products, matrix, program, tape, k, number)


@kernel()
def _start_block(
    products: Products, matrix: Floats, program: Program, tape: Tape, k: int, number: int
) -> None:
    size, count = len(matrix), 0
    for index in range(products.block[_TOUCHED]):
        products.is_touched[products.touched[index]] = False
    products.block[_TOUCHED] = 0
    while count < min(len(products.masked), number + 1) and _TOUCHED_COST * products.block[_TOUCHED] < size:
        if count:
            _touch(products, program, k)
        while number - count < tape.starts[READINGS, k]:
            k -= 1
            if program.structure.operations[k, KIND] == APPEND:
                _touch(products, program, k)
        set_scaled(products.masked[count], 1.0, tape.gains[number - count], size)
        products.reach[count] = products.block[_TOUCHED]
        for index in range(products.reach[count]):
            products.masked[count, products.touched[index]] = 0.0
        count += 1
    if _TOUCHED_COST * products.block[_TOUCHED] >= size:
        count -= 1  # it would cost more to correct than to multiply afresh
    products.block[_LAST], products.block[_COUNT] = number, count
    if count > 1:
        part, masked = products.partial[:count, :size], products.masked[:count, :size]
        blas.multiply(products.lent, part, 0.0, 1.0, masked, False, matrix[:, :size], False)


@kernel(inline=True)
def _touch(products: Products, program: Program, k: int) -> None:
    """Note the slots that operation k reads or writes."""
    operation = program.structure.operations[k]
    if operation[KIND] == APPEND:
        _touch_slots(
            products, program.structure.slots[operation[TARGET] : operation[TARGET] + operation[ROWS]]
        )
    for term in program.structure.terms[operation[FIRST_TERM] : operation[LAST_TERM]]:
        _touch_slots(products, program.structure.slots[term[FIRST_ID] : term[FIRST_ID] + term[WIDTH]])


@kernel(inline=True)
def _touch_slots(products: Products, slots: Ints) -> None:
    for slot in slots:
        if slot != NONE and not products.is_touched[slot]:
            products.is_touched[slot] = True
            products.touched[products.block[_TOUCHED]] = slot
            products.block[_TOUCHED] += 1


@kernel(inline=True)
def product(products: Products, matrix: Floats, tape: Tape, number: int, result: Floats) -> None:
    """result = Λ times taped vector `number`."""
    size, vector = len(matrix), tape.gains[number]
    if products.block[_COUNT] <= 1:
        combine(result, vector, matrix, products.every, size, size)
        return
    place = products.block[_LAST] - number
    touched = products.touched[: products.reach[place]]
    for index in range(len(touched)):
        products.weights[index] = vector[touched[index]]
    combine(result, products.weights, matrix, touched, len(touched), size)
    add_scaled(result, 1.0, products.partial[place], size)
    for slot in touched:
        result[slot] = dot(matrix[slot], vector, size)
