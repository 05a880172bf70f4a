"""The builder's loops over all of a chunk's operations."""

from lagfilter.solver.engine.program import FIRST_TERM, KIND, LAST_TERM, ROWS, TARGET
from lagfilter.solver.jit import Floats, Ints, kernel

FIELDS = 6
"""A batch's numbers are its kind, rows, target, data, noise and gate or root; then three for each read."""


@kernel()
def sorts(order: Ints, keys: Floats) -> bool:
    """Whether a stable sort of the keys would give this order."""
    wrong = False
    for k in range(1, len(order)):
        a, b = order[k - 1], order[k]
        wrong |= (keys[a] > keys[b]) | ((keys[a] == keys[b]) & (a > b))
    return not wrong


@kernel()
def scatter(table: Ints, places: Ints, first_term: int, operations: Ints, terms: Ints) -> None:
    """Write a batch, whose fields and then whose reads are the rows of `table`, to its places."""
    reads = (len(table) - FIELDS) // 3
    for index in range(len(places)):
        operation, first = operations[places[index]], first_term + index * reads
        operation[KIND], operation[ROWS] = table[0, index], table[1, index]
        operation[FIRST_TERM], operation[LAST_TERM] = first, first + reads
        for field in range(4):
            operation[TARGET + field] = table[2 + field, index]
        for j in range(reads):
            for field in range(3):
                terms[first + j, field] = table[FIELDS + 3 * j + field, index]
