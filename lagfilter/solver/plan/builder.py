"""Assembles a chunk's program from batches of like operations, each with the time at which it is due."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.program import FIRST_TERM, KIND, LAST_TERM, NONE, ROWS, TARGET, Program
from lagfilter.solver.jit import Floats, Ints, kernel

Places = Ints | int
"""One number for each operation of a batch, or one for all of them."""
_FIELDS = 6


class Read(NamedTuple):
    """A term of each operation in a batch: a matrix on `width` ids from `first`."""

    first: Places
    width: int
    matrix: Places = 0


class _Batch(NamedTuple):
    due: Floats
    numbers: list[Places]  # kind, rows, target, data, noise and gate; then each read's three


class _Arranged(NamedTuple):
    order: Ints
    operations: Ints
    terms: Ints


class Builder:
    _arranged: _Arranged

    def __init__(self) -> None:
        self._batches: list[_Batch] = []
        self._pool: list[Floats] = [np.empty(0)]
        self._data: list[Floats] = [np.empty(0)]
        self._pool_size = self._data_size = self._output_size = self._ids = 0
        self._nodes = 0, 1

    def end_nodes(self, width: int) -> None:
        """Declare that the ids so far are the nodes of the state's path, of `width` values each."""
        self._nodes = self._ids, width

    def new_ids(self, count: int) -> int:
        self._ids += count
        return self._ids - count

    def new_output(self, size: int) -> int:
        self._output_size += size
        return self._output_size - size

    def matrices(self, matrices: Floats, which: Ints | None = None) -> Places:
        """Store one matrix for a whole batch, or a stack that its operations take in order or by `which`."""
        first, size = self._pool_size, matrices.shape[-1] * matrices.shape[-2]
        self._pool.append(matrices.ravel())
        self._pool_size += matrices.size
        if matrices.size == size:
            return first
        return np.arange(first, self._pool_size, size) if which is None else first + size * which

    def data(self, values: Floats) -> Ints:
        """Store [operations, rows]."""
        self._data.append(values.ravel())
        self._data_size += values.size
        return np.arange(self._data_size - values.size, self._data_size, values.shape[1])

    def add(
        self,
        kind: int,
        due: Floats,
        rows: int,
        reads: Sequence[Read],
        *,
        target: Places = NONE,
        data: Places = NONE,
        noise: Places = NONE,
        gate_or_root: Places = NONE,
    ) -> None:
        """`due` is sorted. Operations due together run in the order they were added."""
        self._batches.append(_Batch(due, [kind, rows, target, data, noise, gate_or_root, *chain(*reads)]))

    def finish(self, carried: Ints, kept: Ints, last: "Builder | None" = None) -> tuple[Program, Floats]:
        """The program, and when each of its operations is due.

        Regular rows make each chunk like the `last`. It then shares its operations and terms, and the engine
        can tell as much at a glance.
        """
        due = np.concatenate([np.empty(0), *(batch.due for batch in self._batches)])
        if last is not None and self._same_batches(last) and _sorts(last._arranged.order, due):
            self._arranged = last._arranged
        else:
            self._arranged = self._arrange(np.argsort(due, kind="stable"))
        order, operations, terms = self._arranged
        pool, data = np.concatenate(self._pool), np.concatenate(self._data)
        program = Program(
            operations, terms, pool, data, carried, kept, self._ids, self._output_size, *self._nodes
        )
        return program, due[order]

    def _same_batches(self, other: "Builder") -> bool:
        shapes = [[(len(batch.due), len(batch.numbers)) for batch in each._batches] for each in (self, other)]
        return shapes[0] == shapes[1] and all(
            a == b if isinstance(a, int) and isinstance(b, int) else np.array_equal(a, b)
            for ours, theirs in zip(self._batches, other._batches, strict=True)
            for a, b in zip(ours.numbers, theirs.numbers, strict=True)
        )

    def _arrange(self, order: Ints) -> _Arranged:
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        sizes = [len(batch.due) * (len(batch.numbers) - _FIELDS) // 3 for batch in self._batches]
        operations, terms = np.empty((len(order), 8), np.int64), np.empty((sum(sizes), 3), np.int64)
        done = terms_done = 0
        for batch, size in zip(self._batches, sizes, strict=True):
            table = np.empty((len(batch.numbers), len(batch.due)), np.int64)
            for row, values in zip(table, batch.numbers, strict=True):
                row[:] = values
            _scatter(table, places[done : done + len(batch.due)], terms_done, operations, terms)
            done, terms_done = done + len(batch.due), terms_done + size
        return _Arranged(order, operations, terms)


@kernel()
def _sorts(order: Ints, due: Floats) -> bool:
    """Whether a stable sort would give this order."""
    wrong = False
    for k in range(1, len(order)):
        a, b = order[k - 1], order[k]
        wrong |= (due[a] > due[b]) | ((due[a] == due[b]) & (a > b))
    return not wrong


@kernel()
def _scatter(table: Ints, places: Ints, first_term: int, operations: Ints, terms: Ints) -> None:
    """Write a batch, whose fields and then whose reads are the rows of `table`, to its places."""
    reads = (len(table) - _FIELDS) // 3
    for index in range(len(places)):
        operation, first = operations[places[index]], first_term + index * reads
        operation[KIND], operation[ROWS] = table[0, index], table[1, index]
        operation[FIRST_TERM], operation[LAST_TERM] = first, first + reads
        for field in range(4):
            operation[TARGET + field] = table[2 + field, index]
        for j in range(reads):
            for field in range(3):
                terms[first + j, field] = table[_FIELDS + 3 * j + field, index]
