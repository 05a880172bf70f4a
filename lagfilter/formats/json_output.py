"""Trees as JSON: arrays as lists, NaN as null, datetime64 as ISO 8601 stamps in UTC."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from lagfilter.formats.by_lag import ByLag
from lagfilter.formats.rows import ResultRows
from lagfilter.solver.results import Tree, at_lag, lagged_entries, without_lagged

_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z
_SLICE = 2**16  # numbers in one call to orjson, which blocks other threads while it runs


def as_json(summary: Tree, rows: ResultRows) -> Iterator[bytes]:
    """The whole result as one JSON object, in pieces."""
    # The first chunk shows which arrays there are. Each is then replaced by an iterator over all chunks.
    first = rows.first()
    plain = {name: rows.column(name) for name in without_lagged(first)}
    lagged, names = lagged_entries(first, summary["lags"]), [name for name in first if name not in plain]
    with closing(ByLag(rows, names)) as by_lag:
        for k, entry in enumerate(lagged):
            entry |= {name: by_lag.column(f"lagged_{name}", k) for name in at_lag(first, k)}
        yield from json_pieces(
            {"task": summary["task"], "states": summary["states"], **plain, "lagged": lagged} | summary
        )


def as_json_line(summary: Tree, rows: ResultRows) -> Iterator[bytes]:
    """The same as one line of JSON Lines."""
    yield from as_json(summary, rows)
    yield b"\n"


def to_json(tree: Any) -> bytes:
    """A tree as JSON, in one piece."""
    return orjson.dumps(tree, _plain, _OPTIONS)


def _plain(node: Any) -> Any:
    if isinstance(node, np.ndarray):
        return node.tolist() if node.flags.c_contiguous else np.ascontiguousarray(node)
    raise TypeError(f"cannot write {type(node).__name__} as JSON")


def json_pieces(tree: Any) -> Iterator[bytes]:
    """`to_json` in bounded pieces. An iterator of arrays in the tree is written as their concatenation."""
    if isinstance(tree, dict):
        yield b"{"
        for index, (key, value) in enumerate(tree.items()):
            yield (b"," if index else b"") + to_json(key) + b":"
            yield from json_pieces(value)
        yield b"}"
    elif isinstance(tree, list) and tree and isinstance(tree[0], dict):
        for index, value in enumerate(tree):
            yield b"," if index else b"["
            yield from json_pieces(value)
        yield b"]"
    elif isinstance(tree, Iterator):
        yield from _concatenated(tree)
    elif isinstance(tree, np.ndarray) and tree.size > _SLICE:
        yield from _concatenated([tree])
    else:
        yield to_json(tree)


def _concatenated(arrays: Iterable[NDArray[Any]]) -> Iterator[bytes]:
    yield b"["
    comma = b""
    for array in arrays:
        rows = max(1, _SLICE * len(array) // max(array.size, 1))
        for start in range(0, len(array), rows):
            yield comma + to_json(array[start : start + rows])[1:-1]
            comma = b","
    yield b"]"
