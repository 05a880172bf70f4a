"""A result or a grid as numpy's npz: a zip archive with one file for each array."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.formats.json_output import to_json
from lagfilter.formats.rows import ResultRows
from lagfilter.solver.results import Tree

# Not arrays in a result, but stored as arrays too, so that users need not parse `summary` for them.
_NPZ_VALUES = ("states", "time", "lags", "log_likelihood", "approximation", "step", "error_estimate")


def as_npz(tree: Tree, rows: ResultRows | None = None) -> Iterator[bytes]:
    """A summary with its rows, or a grid, as an npz archive in pieces.

    The archive holds each column of `rows`, each array of `tree` under its dotted path, and the rest of
    `tree` as JSON text under `summary`.
    """
    arrays: dict[str, Any] = {name: tree[name] for name in _NPZ_VALUES if tree.get(name) is not None}
    if isinstance(arrays.get("time"), str):
        arrays["time"] = np.datetime64(arrays["time"].removesuffix("Z"), "us")
    arrays["summary"] = to_json(_take_arrays(tree, "", arrays)).decode()
    entries: list[tuple[str, NDArray[Any], tuple[int, ...], Iterable[NDArray[Any]]]] = []
    if rows is not None:
        for name, sample in rows.first().items():
            entries.append((name, sample, (rows.count, *sample.shape[1:]), rows.column(name)))
    for name, value in arrays.items():
        array = np.asarray(value)
        entries.append(
            (name, array, array.shape, np.array_split(array.reshape(-1), 1 + array.nbytes // 2**22))
        )

    pipe = _Pipe()
    with zipfile.ZipFile(pipe, "w") as archive:
        for name, sample, shape, parts in entries:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                header = {"descr": sample.dtype.str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(entry, header)
                for part in parts:
                    entry.write(part.tobytes())
                    yield pipe.take()
    yield pipe.take()


def _take_arrays(tree: Tree, prefix: str, arrays: dict[str, Any]) -> Tree:
    """Move the tree's arrays into `arrays`, under their dotted paths, and return what is left of it."""
    rest = {}
    for key, value in tree.items():
        name = prefix + re.sub(
            r"[^\w -]", lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), key
        )
        if isinstance(value, np.ndarray):
            arrays[name] = value
        else:
            rest[key] = _take_arrays(value, f"{name}.", arrays) if isinstance(value, dict) else value
    return rest


class _Pipe(io.RawIOBase):
    """A file for the archive to write to. `take` returns what was written since it was last called."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def write(self, data: Any) -> int:
        self._parts.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        parts, self._parts = self._parts, []
        return b"".join(parts)
