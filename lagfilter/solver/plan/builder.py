"""Assembles a chunk's program from batches of like operations, each with the time at which it is due."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.layout import lay_out
from lagfilter.solver.engine.program import NONE, Program, Structure, filled
from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.plan.batches import FIELDS, scatter, sorts
from lagfilter.solver.plan.phases import Phase, Schedule, Timing

Places = Ints | int
"""One number for each operation of a batch, or one for all of them."""


class Read(NamedTuple):
    """A term of each operation in a batch: a matrix from `Builder.weights`, on `width` ids from `first`."""

    first: Places
    width: int
    matrix: Places = 0


class Built(NamedTuple):
    """A program, with all that went into its structure, so that the next one like it can share that."""

    program: Program
    schedule: Schedule
    batches: list[list[Places]]
    renamed: list[Ints]


class Builder:
    """Collects one program. Operations are added in any order, and sorted by time and phase at the end."""

    def __init__(self, rounding: float = 0.0) -> None:
        """Times that are within `rounding` count as equal."""
        self._rounding = rounding
        self._batches: list[list[Places]] = []
        self._renamed: list[Ints] = []
        self._timings: list[Timing] = []
        self._pool: list[Floats] = [np.empty(0)]
        self._used: list[Flags] = [np.empty(0, bool)]
        self._data: list[Floats] = [np.empty(0)]
        self._pool_size = self._data_size = self._output_size = self._ids = 0
        self._node_ids, self._node_width = 0, 1
        # A run uses a nonlinear operation's slopes as soon as it finds them, so a batch can share one place
        # for them. Set this for a program that is linearised whole before it runs.
        self.keeps_slopes = False

    def new_ids(self, count: int) -> int:
        """Reserve so many consecutive ids. Returns the first."""
        self._ids += count
        return self._ids - count

    def end_nodes(self, width: int) -> None:
        """Declare that the ids so far are the nodes of the state's path, of `width` values each."""
        self._node_ids, self._node_width = self._ids, width

    def rename(self, made: Ints, read_as: Ints) -> None:
        """Have the values that get the ids `made` be read by other ids, which need not be consecutive."""
        self._renamed += made, read_as

    def new_output(self, size: int) -> int:
        """Reserve so many numbers of the output. Returns the place of the first."""
        self._output_size += size
        return self._output_size - size

    def matrices(self, matrices: Floats, which: Ints | None = None) -> Places:
        """Store one matrix for a whole batch, or a stack of them. Returns each operation's place in the pool.

        The operations take a stack's matrices in order, or by the indices `which` [operations].
        """
        first, size = self._pool_size, matrices.shape[-1] * matrices.shape[-2]
        self._pool.append(matrices.ravel())
        self._used.append(np.zeros(matrices.size, bool))
        self._pool_size += matrices.size
        if matrices.size == size:
            return first
        return np.arange(first, self._pool_size, size) if which is None else first + size * which

    def weights(
        self, matrices: Floats, which: Ints | None = None, columns: Flags | bool | None = None
    ) -> Places:
        """As `matrices`, for a `Read`. `columns` [width] declares which are used, whatever they hold.

        The id under an unused column need not exist. Where that depends on the operation, as for a run of
        knots padded to a common length, leave `columns` out: a column is then used unless it is all zeros.
        """
        places = self.matrices(matrices, which)
        if matrices.size:
            # Not `!= 0`: an overflow turns the padding to NaN, and must still be reported as an overflow.
            used = (np.abs(matrices) > 0).any(axis=-2) if columns is None else columns
            self._used[-1].reshape(matrices.shape)[..., 0, :] = used
        return places

    def data(self, values: Floats) -> Ints:
        """Store a vector for each operation of a batch, as [operations, rows]. Returns their places."""
        self._data.append(values.ravel())
        self._data_size += values.size
        return np.arange(self._data_size - values.size, self._data_size, values.shape[1])

    def add(
        self,
        kind: int,
        phase: Phase,
        due: Floats,
        rows: int,
        reads: Sequence[Read],
        *,
        target: Places = NONE,
        data: Places = NONE,
        noise: Places = NONE,
        gate_or_root: Places = NONE,
    ) -> None:
        """Add an operation of `rows` rows for each of the sorted times `due`.

        `engine.program` defines the fields. Operations of equal time and phase run in the order they were
        added.
        """
        self._timings.append(Timing(phase, due))
        self._batches.append([kind, rows, target, data, noise, gate_or_root, *chain(*reads)])

    @property
    def last_batch(self) -> int:
        """The number of the batch that was added last."""
        return len(self._batches) - 1

    @property
    def sizes(self) -> tuple[int, int]:
        """How many numbers the pool and the data have so far."""
        return self._pool_size, self._data_size

    def numbers(self) -> tuple[Floats, Floats, Flags]:
        """The pool and the data so far, and which places in the pool head a column that is used."""
        return np.concatenate(self._pool), np.concatenate(self._data), np.concatenate(self._used)

    def finish(self, carried: Ints, kept: Ints, last: Built | None = None) -> Built:
        """The program, for a Gaussian that comes in with the ids `carried` and goes out with those `kept`.

        Regular rows make each chunk like the `last` but for its numbers. It then gets the same structure.
        """
        keys = np.concatenate([np.empty(0), *(timing.keys(self._rounding) for timing in self._timings)])
        pool, data, used = self.numbers()
        if last is not None and self._is_like(last, used, carried, kept) and sorts(last.schedule.order, keys):
            structure, order = last.program.structure, last.schedule.order
        else:
            order = np.argsort(keys, kind="stable")
            structure = self._structure(order, used, carried, kept)
        return Built(
            filled(structure, pool, data), Schedule(order, self._timings), self._batches, self._renamed
        )

    def _is_like(self, last: Built, used: Flags, carried: Ints, kept: Ints) -> bool:
        """Whether this program has the batches, ids and used columns of the `last`."""
        old = last.program.structure
        shapes = [
            [(len(timing.due), len(batch)) for timing, batch in zip(*each, strict=True)]
            for each in ((self._timings, self._batches), (last.schedule.timings, last.batches))
        ]
        sizes = self._ids, self._node_ids, self._data_size, self._output_size
        ours, theirs = (
            [used, carried, kept, *self._renamed, *chain(*self._batches)],
            [old.used, old.carried, old.kept, *last.renamed, *chain(*last.batches)],
        )
        return (
            shapes[0] == shapes[1]
            and len(ours) == len(theirs)
            and sizes == (len(old.slots), old.node_ids, old.data_size, old.output_size)
            and all(
                a == b if isinstance(a, int) and isinstance(b, int) else np.array_equal(a, b)
                for a, b in zip(ours, theirs, strict=True)
            )
        )

    def _structure(self, order: Ints, used: Flags, carried: Ints, kept: Ints) -> Structure:
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        counts = [len(timing.due) for timing in self._timings]
        sizes = [
            count * (len(batch) - FIELDS) // 3 for count, batch in zip(counts, self._batches, strict=True)
        ]
        operations, terms = np.empty((len(order), 8), np.int64), np.empty((sum(sizes), 3), np.int64)
        done = terms_done = 0
        for batch, count, size in zip(self._batches, counts, sizes, strict=True):
            table = np.array([each if isinstance(each, int) else 0 for each in batch])[:, None].repeat(
                count, 1
            )
            for row, values in enumerate(batch):
                if not isinstance(values, int):
                    table[row] = values
            scatter(table, places[done : done + count], terms_done, operations, terms)
            done, terms_done = done + count, terms_done + size
        names = np.arange(self._ids)
        for made, read_as in zip(self._renamed[::2], self._renamed[1::2], strict=True):
            names[made] = read_as
        return lay_out(
            operations,
            terms,
            used,
            carried,
            kept,
            names=names,
            data_size=self._data_size,
            output_size=self._output_size,
            node_ids=self._node_ids,
            node_width=self._node_width,
        )
