"""Compiled kernels kept on disk, in place of numba's own cache.

Numba's cache misses a change to a callee in another file, makes its folders on import, and hands a damaged
file to LLVM, which may crash the process. Here the folder is named for the source of all the kernels, is made
when the first of them runs, and holds one file, with a checksum, for each kernel and set of argument types.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def source_digest(solver: Path) -> str:
    """A hash of the modules under `solver` that shape kernels: all of engine/, and any that use numba."""
    digest = hashlib.sha256()
    for path in sorted(solver.rglob("*.py")):
        name, source = path.relative_to(solver), path.read_bytes()
        if name.parts[0] == "engine" or b"@kernel" in source or b"numba" in source:
            digest.update(name.as_posix().encode() + b"\0" + source + b"\0")
    return digest.hexdigest()[:16]


# Taken on import: by the time a kernel runs, an upgrade may have replaced the files that were imported.
_SOURCE_DIGEST = source_digest(Path(__file__).parent)


@cache
def _folder() -> Path | None:
    """The first cache folder that can be written to, made if need be. None if there is none."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        with suppress(OSError):
            folder = Path(root, "lagfilter", _SOURCE_DIGEST).absolute()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One kernel's files. Numba calls `load_overload` before it compiles, and `save_overload` after."""

    def __init__(self, function: Any, is_part: bool) -> None:
        """A kernel is compiled apart for Python to call, and as a part of other kernels."""
        self._function, self._is_part = function, is_part

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None if it must be compiled."""
        # All that cached code links to. The rest of numba, a fifth of a second, loads only for compiling.
        rtsys.initialize(context)
        path = self._path(signature, context.codegen())
        if path is None:
            return None
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, content):
            log.warning("The cached kernel %s is damaged, so it is compiled again.", path)
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled kernel. A failure costs only compiling it again in the next process."""
        path = self._path(signature, compiled.codegen)
        # Dynamic globals are addresses in this process, which would be wrong in any other.
        if path is None or compiled.library.has_dynamic_globals:
            return
        content = serialize.dumps(compiled._reduce())
        # Written under another name first, so that no other process reads half of it.
        unfinished = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            unfinished.write_bytes(_checksum(path, content) + content)
            unfinished.replace(path)
        except OSError as error:
            log.warning("The kernel %s could not be cached: %s", path, error.strerror)
            with suppress(OSError):
                unfinished.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        """The kernel's file, named by a hash of all that its machine code depends on besides the source."""
        folder, function = _folder(), self._function
        if folder is None:
            return None
        identity = (
            (function.__module__, function.__qualname__, function.__code__.co_firstlineno),
            [serialize.dumps(cell.cell_contents) for cell in function.__closure__ or ()],
            signature,
            self._is_part,
            codegen.magic_tuple(),  # the processor and its features
            (sys.version, numba.__version__, llvmlite.__version__),
        )
        return folder / f"{function.__name__}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:24]}.nbc"


def _checksum(path: Path, content: bytes) -> bytes:
    """A hash of the content and the file's name, so that an intact file under a wrong name is rejected."""
    return hashlib.sha256(path.name.encode() + content).digest()
