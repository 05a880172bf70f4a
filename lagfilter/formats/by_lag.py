"""A result's lagged columns, turned from rows of all lags into all rows of each lag.

Reading the rows again for each lag would cost lags times as much. They are read once instead, in blocks that
are rearranged by lag and, past a few MiB, kept in a temporary file.
"""

import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagfilter.formats.rows import ResultRows, grouped
from lagfilter.solver.results import Columns

BLOCK_BYTES = 2**23
"""Rows are rearranged this much at a time, and the file stays in memory up to this size."""


class _Block(NamedTuple):
    """Some rows of one column, as stored: all of them at the first lag, then at the second, and so on."""

    place: int
    shape: tuple[int, ...]  # at one lag
    size: int  # in bytes, at one lag


class ByLag:
    """The columns `names` of some rows. Nothing is read until one of them is asked for."""

    def __init__(self, rows: ResultRows, names: list[str]) -> None:
        self._rows, self._blocks = rows, {name: list[_Block]() for name in names}
        self._file = tempfile.SpooledTemporaryFile(BLOCK_BYTES)  # noqa: SIM115 - see `close`
        self._stored = False

    def close(self) -> None:
        """Remove the temporary file."""
        self._file.close()

    def column(self, name: str, lag: int) -> Iterator[NDArray[Any]]:
        """One of the `names` at the lag with this index, block by block, as arrays [rows, ...]."""
        if not self._stored:
            self._store()
        for place, shape, size in self._blocks[name]:
            self._file.seek(place + lag * size)
            yield np.frombuffer(self._file.read(size)).reshape(shape)

    def _store(self) -> None:
        for group in grouped(self._pieces(), BLOCK_BYTES):
            for name, blocks in self._blocks.items():
                parts = [piece[name] for piece in group]
                by_lag = np.ascontiguousarray(np.concatenate(parts, dtype=np.float64).swapaxes(0, 1))
                blocks.append(_Block(self._file.tell(), by_lag.shape[1:], by_lag[0].nbytes))
                self._file.write(by_lag.ravel().data)
        self._stored = True

    def _pieces(self) -> Iterator[Columns]:
        """The rows of our columns, cut small enough that a block is never much over BLOCK_BYTES."""
        for chunk in self._rows.read():
            row_bytes = sum(chunk[name][:1].nbytes for name in self._blocks)
            rows = max(1, BLOCK_BYTES // 4 // max(row_bytes, 1))
            for start in range(0, len(chunk["times"]), rows):
                yield {name: chunk[name][start : start + rows] for name in self._blocks}
