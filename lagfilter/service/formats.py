"""A result as JSON, CSV or npz, written piece by piece so that memory does not grow with it."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.service.rendering import json_pieces, to_json
from lagfilter.solver.results import Columns, Tree

_CSV_CELLS = 2**16
_NPZ_VALUES = ("states", "time", "lags", "log_likelihood", "step", "error_estimate")


@dataclass(frozen=True)
class Rows:
    """`count` output rows. Each call of `read` goes through them anew, in one chunk or more."""

    count: int
    read: Callable[[], Iterable[Columns]]

    def first(self) -> Columns:
        return next(iter(self.read()))

    def column(self, name: str, lag: int | None = None) -> Iterator[NDArray[Any]]:
        return (chunk[name] if lag is None else chunk[name][:, lag] for chunk in self.read())


def as_json(summary: Tree, rows: Rows) -> Iterator[bytes]:
    names = list(rows.first())
    plain = {name: rows.column(name) for name in names if not name.startswith("lagged_")}
    lagged = [
        {"lag": lag}
        | {name.removeprefix("lagged_"): rows.column(name, k) for name in names if name not in plain}
        for k, lag in enumerate(summary["lags"])
    ]
    return json_pieces(
        {"task": summary["task"], "states": summary["states"], **plain, "lagged": lagged} | summary
    )


def as_csv(summary: Tree, rows: Rows) -> Iterator[bytes]:
    header = io.StringIO()
    names = ["time", *(name for name, _ in _csv_columns(summary, rows.first()))]
    csv.writer(header).writerow(map(_as_text, names))
    # The byte-order mark tells spreadsheets that names are UTF-8; plain names need none.
    yield header.getvalue().encode("utf-8" if header.getvalue().isascii() else "utf-8-sig")
    size = max(1, _CSV_CELLS // len(names))
    for chunk in rows.read():
        numbers = np.column_stack([values for _, values in _csv_columns(summary, chunk)])
        for start in range(0, len(numbers), size):
            times = to_json(chunk["times"][start : start + size])[1:-1].replace(b'"', b"").split(b",")
            lines = to_json(numbers[start : start + size])[2:-2].split(b"],[")
            yield b"".join(b"%s,%s\r\n" % pair for pair in zip(times, lines, strict=True))


def _csv_columns(summary: Tree, chunk: Columns) -> Iterator[tuple[str, NDArray[Any]]]:
    states = summary["states"]
    tracks = [("", chunk.get("mean", chunk.get("truth")), chunk.get("covariance"))]
    for k, lag in enumerate(summary["lags"]):
        mean, covariance = (
            chunk[name][:, k] if name in chunk else None for name in ("lagged_mean", "lagged_covariance")
        )
        tracks.append((f"_lag_{lag:.12g}", mean, covariance))
    for suffix, mean, covariance in tracks:
        for i, state in enumerate(states):
            if mean is not None:
                yield f"{state}{suffix}", mean[:, i]
            if covariance is not None:
                yield f"{state}{suffix}_std", np.sqrt(np.maximum(covariance[:, i, i], 0))
    if "covariance" in chunk:
        for i, j in itertools.combinations(range(len(states)), 2):
            yield f"cov_{states[i]}_{states[j]}", chunk["covariance"][:, i, j]


def _as_text(name: str) -> str:
    """Keep a name from becoming a formula, also where a spreadsheet splits the line at semicolons or tabs."""
    return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""", r"\1'", name)


def as_npz(tree: Tree, rows: Rows | None = None) -> Iterator[bytes]:
    """The rows' columns, the tree's arrays under dotted names, and the rest of it as JSON in `summary`."""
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
    """Takes what the archive writes, and gives it up as it goes."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def write(self, data: Any) -> int:
        self._parts.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        parts, self._parts = self._parts, []
        return b"".join(parts)
