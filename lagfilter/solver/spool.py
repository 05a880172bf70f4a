"""Rows of a result that must wait before they are sent on: in memory while they are few, and then on disk."""

import os
import pickle
import tempfile
import weakref
from typing import IO

from lagfilter.solver.results import Columns, Sink

KEPT_BYTES = 2**25
"""A spool keeps this much in memory. It is a million rows of one state, so most jobs never use the disk."""


class Spool:
    """A sink that takes rows in any order. Its file has no name, and goes with the spool or the process."""

    def __init__(self) -> None:
        self._room = KEPT_BYTES
        self._parts: dict[int, Columns | int] = {}  # by their first row: the rows, or their place in the file
        self._file: IO[bytes] | None = None

    def rows(self, start: int, columns: Columns) -> None:
        """Keep these rows."""
        self._room -= sum(column.nbytes for column in columns.values())
        if self._room >= 0:
            self._parts[start] = columns
            return
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed by the next line's finalizer
            weakref.finalize(self, self._file.close)
        self._parts[start] = self._file.seek(0, os.SEEK_END)
        pickle.dump(columns, self._file, pickle.HIGHEST_PROTOCOL)

    def progress(self, fraction: float) -> None:
        """Progress is ignored."""

    def send(self, sink: Sink) -> None:
        """Send all the rows on, in order."""
        for start in sorted(self._parts):
            if isinstance(part := self._parts[start], int):
                assert self._file is not None
                self._file.seek(part)
                sink.rows(start, pickle.load(self._file))
            else:
                sink.rows(start, part)
