"""Assembles a chunk's program from batches of like operations, each with the time at which it is due."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.program import NONE, Program
from lagfilter.solver.jit import Floats, Ints, kernel

Places = Ints | int
"""One number for each operation of a batch, or one for all of them."""


class Read(NamedTuple):
    """A term of each operation in a batch: a matrix on `width` ids from `first`."""

    first: Places
    width: int
    matrix: Places = 0


class _Batch(NamedTuple):
    due: Floats
    fields: tuple[Places, ...]  # kind, rows, target, data, noise, gate
    reads: Sequence[Read]


class Builder:
    def __init__(self) -> None:
        self._batches: list[_Batch] = []
        self._pool: list[Floats] = [np.empty(0)]
        self._data: list[Floats] = [np.empty(0)]
        self._pool_size = self._data_size = self._output_size = self._ids = 0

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
        return first + size * (np.arange(len(matrices)) if which is None else which)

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
        gate: Places = NONE,
    ) -> None:
        """`due` is sorted. Operations due together run in the order they were added."""
        self._batches.append(_Batch(due, (kind, rows, target, data, noise, gate), reads))

    def finish(self, carried: Ints, kept: Ints) -> tuple[Program, Floats]:
        """The program, and when each of its operations is due."""
        due = np.concatenate([np.empty(0), *(batch.due for batch in self._batches)])
        order = np.argsort(due, kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        operations = np.empty((len(due), 8), np.int64)
        terms = np.empty((sum(len(batch.due) * len(batch.reads) for batch in self._batches), 3), np.int64)
        done = terms_done = 0
        for batch in self._batches:
            count, flat = len(batch.due), [*batch.fields, *(part for read in batch.reads for part in read)]
            table = np.empty((len(flat), count), np.int64)
            for row, values in zip(table, flat, strict=True):
                row[:] = values
            _scatter(table, places[done : done + count], terms_done, operations, terms)
            done, terms_done = done + count, terms_done + count * len(batch.reads)
        pool, data = np.concatenate(self._pool), np.concatenate(self._data)
        return Program(operations, terms, pool, data, carried, kept, self._ids, self._output_size), due[order]


@kernel()
def _scatter(table: Ints, places: Ints, first_term: int, operations: Ints, terms: Ints) -> None:
    """Write a batch, whose fields and then whose reads are the rows of `table`, to its places."""
    reads = (len(table) - 6) // 3
    for index in range(len(places)):
        operation, first = operations[np.uint64(places[index])], first_term + index * reads
        operation[0], operation[1], operation[2], operation[3] = (
            table[0, index],
            table[1, index],
            first,
            first + reads,
        )
        for field in range(4):
            operation[4 + field] = table[2 + field, index]
        for j in range(reads):
            for field in range(3):
                terms[np.uint64(first + j), field] = table[6 + 3 * j + field, index]
