"""The engine's instructions.

Every scalar the engine tracks has an id. An operation reads z = H x, where H is the sum of its terms and a
term is a small dense matrix on a run of consecutive ids. A column of zeros reads nothing, so the id under
it need not exist. A value is released after the last operation that reads it.
"""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats, Ints, kernel

APPEND = 0
"""New values z + data + noise take the ids from TARGET on."""
OBSERVE = 1
"""Condition on z + noise = data. NaN in the data is a missing channel."""
EMIT = 2
"""Report the mean and then the covariance of the terms' ids, at TARGET in the output."""

KIND, ROWS, FIRST_TERM, LAST_TERM, TARGET, DATA, NOISE, GATE = range(8)
"""An operation's fields. NOISE and GATE are places in the pool, DATA in the data; each is NONE if absent.
A gate lists the largest accepted chi-square for 1 to ROWS channels."""
ROOT = GATE
"""An APPEND has no gate. In its place it may give its noise a second time, as a matrix G [ROWS, ROWS] with
GᵀG = NOISE, which keeps the small directions that the noise of a very long step loses when squared."""
FIRST_ID, WIDTH, MATRIX = range(3)
"""A term's fields. MATRIX is the place in the pool of ROWS × WIDTH numbers, row by row."""
NONE = -1


class Program(NamedTuple):
    """A chunk of work. Covariances depend on the data only through its gaps."""

    operations: Ints  # [K, 8], in the order to run them
    terms: Ints  # [J, 3]
    pool: Floats
    data: Floats
    carried: Ints  # the ids of the window that comes in, in its order
    kept: Ints  # the ids of the window that goes out
    ids: int
    output_size: int
    node_ids: int  # the ids below this are nodes of the state's path, of `node_width` values each
    node_width: int


class Layout(NamedTuple):
    """Where a program's values live. Carried values take the first slots."""

    slots: Ints  # by id
    size: int  # slots in use at the peak
    most_rows: int
    most_columns: int


def same_structure(a: Program, b: Program) -> bool:
    """Whether one layout serves both."""
    return (
        a.operations is b.operations
        and np.array_equal(a.carried, b.carried)
        and np.array_equal(a.kept, b.kept)
        and np.array_equal(a.pool == 0, b.pool == 0)
    )


@kernel(inline=True)
def _reads(pool: Floats, first: int, rows: int, stride: int) -> bool:
    for row in range(rows):  # noqa: SIM110 (numba has no generators here)
        if pool[first + row * stride] != 0.0:
            return True
    return False


@kernel(inline=True)
def gather(program: Program, slots: Ints, k: int, H: Floats, support: Ints) -> int:
    """Operation k as H [rows, count] on the slots support [count]. Returns count."""
    operation, pool = program.operations[k], program.pool
    rows, count = operation[ROWS], 0
    for j in range(operation[FIRST_TERM], operation[LAST_TERM]):
        term = program.terms[j]
        width = term[WIDTH]
        for column in range(width):
            first = term[MATRIX] + column
            if operation[KIND] != EMIT:
                if not _reads(pool, first, rows, width):
                    continue
                for row in range(rows):
                    H[row, count] = pool[first + row * width]
            support[count] = slots[term[FIRST_ID] + column]
            count += 1
    return count


@kernel(allocates=True)
def last_reads(program: Program) -> tuple[Ints, Ints, Ints]:
    """The ids to release, last first; how many fall to operation k or later; and those never needed."""
    steps = len(program.operations)
    needed = np.zeros(program.ids, np.bool_)
    needed[program.kept] = True
    released, from_here, count = np.empty(program.ids, np.int64), np.zeros(steps + 1, np.int64), 0
    for k in range(steps - 1, -1, -1):
        operation = program.operations[k]
        rows = operation[ROWS]
        for j in range(operation[FIRST_TERM], operation[LAST_TERM]):
            first, width, matrix = (
                program.terms[j, FIRST_ID],
                program.terms[j, WIDTH],
                program.terms[j, MATRIX],
            )
            for column in range(min(width, program.ids - first)):
                if not needed[first + column] and (
                    operation[KIND] == EMIT or _reads(program.pool, matrix + column, rows, width)
                ):
                    needed[first + column] = True
                    released[count] = first + column
                    count += 1
        if operation[KIND] == APPEND:
            for name in range(operation[TARGET], operation[TARGET] + rows):
                if not needed[name]:
                    released[count] = name
                    count += 1
        from_here[k] = count
    return released, from_here, program.carried[~needed[program.carried]]


@kernel(allocates=True)
def allocate(program: Program) -> Layout:
    """Give each id a slot. Freed slots are reused in order, which keeps a node's values side by side."""
    released, from_here, idle = last_reads(program)
    slots = np.full(program.ids, NONE, np.int64)
    size = len(program.carried)
    slots[program.carried] = np.arange(size)
    free, head, tail = np.empty(program.ids, np.int64), 0, len(idle)
    for index in range(len(idle)):
        free[index] = slots[idle[index]]
    most_rows = most_columns = 1
    for k in range(len(program.operations)):
        operation = program.operations[k]
        columns = 0
        for j in range(operation[FIRST_TERM], operation[LAST_TERM]):
            columns += program.terms[j, WIDTH]
        most_rows, most_columns = max(most_rows, operation[ROWS]), max(most_columns, columns)
        if operation[KIND] == APPEND:
            for name in range(operation[TARGET], operation[TARGET] + operation[ROWS]):
                if head < tail:
                    slots[name] = free[head]
                    head += 1
                else:
                    slots[name] = size
                    size += 1
        for index in range(from_here[k + 1], from_here[k]):
            free[tail] = slots[released[index]]
            if free[tail] == NONE:
                raise LookupError("the plan reads a value that it never made or did not keep")
            tail += 1
    return Layout(slots, size, most_rows, most_columns)
