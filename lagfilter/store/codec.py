"""The stored form of a tree: dicts and lists whose leaves are JSON scalars or numpy arrays.

A magic word, the format version and the header's length; a JSON header that holds the tree with its
arrays taken out, and each array's path, type and shape; then the arrays' bytes, in that order.
"""

import json
import math
import struct
from typing import Any

import numpy as np

VERSION = 1
_MAGIC = b"LAGF"
_PREFIX = struct.Struct("<4sIQ")


class UnknownFormat(ValueError):
    """The bytes were not written by this release or an earlier one."""


def storable(text: str) -> str:
    """The text as a column can hold it: PostgreSQL's text holds no NUL, and UTF-8 no lone surrogate."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()


def encode(tree: Any) -> bytes:
    """A tree as bytes. `decode` returns it unchanged, but for tuples (lists) and numpy numbers (Python's)."""
    entries: list[Any] = []
    buffers: list[Any] = []

    def strip(node: Any, path: tuple[str | int, ...]) -> Any:
        if isinstance(node, dict):
            return {key: strip(value, (*path, key)) for key, value in node.items()}
        if isinstance(node, list | tuple):
            return [strip(value, (*path, index)) for index, value in enumerate(node)]
        if isinstance(node, np.ndarray | np.datetime64):
            if node.dtype.hasobject:
                raise TypeError(f"cannot store an array of Python objects at {path}")
            entries.append([path, node.dtype.str, node.shape])
            buffers.append(np.ascontiguousarray(node).reshape(-1).view(np.uint8))
            return None
        return node.item() if isinstance(node, np.generic) else node

    header = json.dumps([strip(tree, ()), entries], separators=(",", ":")).encode()
    return b"".join([_PREFIX.pack(_MAGIC, VERSION, len(header)), header, *buffers])


def decode(data: bytes) -> Any:
    """The tree that `encode` stored. Raises UnknownFormat if it is in a later release's format."""
    magic, version, length = _PREFIX.unpack_from(data)
    if magic != _MAGIC or version != VERSION:
        raise UnknownFormat(
            f"This was stored in format {version}, and this release reads format {VERSION}. "
            "Upgrade lagfilter to read it."
        )
    offset = _PREFIX.size + length
    tree, entries = json.loads(data[_PREFIX.size : offset])
    root = [tree]
    for path, dtype, shape in entries:
        # The copy is aligned and writable, as compiled kernels expect.
        array = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += array.nbytes
        steps, node = [0, *path], root
        for key in steps[:-1]:
            node = node[key]
        node[steps[-1]] = array if shape else array[()]
    return root[0]
