"""The engine's instructions: a structure that says what to do, and the numbers to do it with.

Every value that the engine tracks has an id. An operation reads z = H x, where H is the sum of its terms and
a term is a small dense matrix on a run of consecutive ids.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from lagfilter.solver.jit import Flags, Floats, Ints, kernel

Array = TypeVar("Array", bound=np.ndarray[Any, Any])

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


class Structure(NamedTuple):
    """All of a program but its numbers. Its arrays are read-only, so any number of runs can share it.

    `engine.layout.lay_out` makes one.
    """

    operations: Ints  # [K, 8], in the order to run them
    terms: Ints  # [J, 3]
    used: Flags  # shaped like the pool: at the top of each column of a term's matrix, whether it is read
    carried: Ints  # the ids of the Gaussian that comes in, in its order
    kept: Ints  # the ids of the Gaussian that goes out
    slots: Ints  # by id, where each value is stored. The carried ones take the first slots.
    size: int  # how many slots are in use at the peak
    most_rows: int  # of any operation's H
    most_columns: int
    data_size: int
    output_size: int
    node_ids: int  # the ids below this are nodes of the state's path, of `node_width` values each
    node_width: int


class Program(NamedTuple):
    """A structure with its numbers, which no run changes.

    Without gates, covariances depend on the data only through which readings are missing.
    """

    structure: Structure
    pool: Floats  # the matrices: terms, noises and gates
    data: Floats  # the vectors: readings, and the known parts of new values


def filled(structure: Structure, pool: Floats, data: Floats) -> Program:
    """The structure with these numbers. A column that it does not declare as used counts as zero."""
    if pool.shape != structure.used.shape or data.shape != (structure.data_size,):
        expected = f"a pool of {len(structure.used)} numbers and {structure.data_size} of data"
        raise ValueError(f"Expected {expected}, got shapes {pool.shape} and {data.shape}.")
    return Program(structure, read_only(pool), read_only(data))


def read_only(array: Array) -> Array:
    """A view that neither numpy nor a kernel can write to."""
    view = array.view()
    view.flags.writeable = False
    return view


def same_structure(a: Structure, b: Structure) -> bool:
    """Whether they are equal in every part."""
    return a is b or all(np.array_equal(getattr(a, name), getattr(b, name)) for name in Structure._fields)


@kernel(inline=True)
def gather(program: Program, k: int, H: Floats, support: Ints) -> int:
    """Copy operation k's terms into H [rows, count], and their slots into `support` [count].

    Unused columns are left out, and an EMIT fills only `support`. Returns count.
    """
    structure, pool = program.structure, program.pool
    operation = structure.operations[k]
    rows, count = operation[ROWS], 0
    for j in range(operation[FIRST_TERM], operation[LAST_TERM]):
        term = structure.terms[j]
        width = term[WIDTH]
        for column in range(width):
            first = term[MATRIX] + column
            if operation[KIND] != EMIT:
                if not structure.used[first]:
                    continue
                for row in range(rows):
                    H[row, count] = pool[first + row * width]
            support[count] = structure.slots[term[FIRST_ID] + column]
            count += 1
    return count
