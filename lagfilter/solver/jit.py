"""How kernels are compiled and cached, and the array types they take."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.compiler import Compiler

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> str | None:
    """A folder named for all the kernels' source, since numba misses a change to a callee in another file."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or b"numba" in source or "engine" in path.parts[-3:]:
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), home):
        try:
            if root:
                folder = Path(root, "lagfilter", digest.hexdigest()[:16])
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return str(folder)
        except OSError:
            continue
    return None


_CACHE = _cache_folder()


def kernel(*, inline: bool = False, allocates: bool = False) -> Callable[[Function], Function]:
    """Compile a function. Unless it `allocates`, reference counting is off: it costs more than a step."""

    def compile_(function: Function) -> Function:
        # Numba reads the folder as it decorates. Putting it back leaves the host program's cache alone.
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE or ""
        try:
            jit = numba.njit(
                cache=_CACHE is not None,
                nogil=True,
                pipeline_class=Compiler,
                error_model="numpy",
                fastmath={"contract", "reassoc"},  # NaN and infinity keep their meaning
                forceinline=inline,
                no_cpython_wrapper=inline,
                no_cfunc_wrapper=True,
                _nrt=allocates,
            )
            return cast(Function, jit(function))
        finally:
            numba.config.CACHE_DIR = before

    return compile_
