"""A result's lagged columns, turned from rows of all lags into all rows of each lag.

Reading the rows again for each lag would cost lags times as much. They are read once instead, in blocks that
are rearranged by lag and, past a few MiB, kept in a temporary file.
"""

import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagfilter.formats.rows import ResultRows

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
        chunks = ([chunk[name] for name in self._blocks] for chunk in self._rows.read())
        for group in _grouped(chunks):
            for blocks, parts in zip(self._blocks.values(), zip(*group, strict=True), strict=True):
                by_lag = np.ascontiguousarray(np.concatenate(parts, dtype=np.float64).swapaxes(0, 1))
                blocks.append(_Block(self._file.tell(), by_lag.shape[1:], by_lag[0].nbytes))
                self._file.write(by_lag.ravel().data)
        self._stored = True


def _grouped(chunks: Iterable[list[NDArray[Any]]]) -> Iterator[list[list[NDArray[Any]]]]:
    """The chunks' rows in groups of about BLOCK_BYTES, whether the chunks are smaller than that or larger."""
    group, size = [], 0
    for columns in chunks:
        row_bytes = sum(column[:1].nbytes for column in columns)
        rows = max(1, BLOCK_BYTES // 4 // max(row_bytes, 1))
        for start in range(0, len(columns[0]), rows):
            group.append([column[start : start + rows] for column in columns])
            if (size := size + row_bytes * len(group[-1][0])) >= BLOCK_BYTES:
                yield group
                group, size = [], 0
    if group:
        yield group
