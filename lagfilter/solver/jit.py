"""How kernels are compiled, and the array types they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.compiler import Compiler
from lagfilter.solver.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(*, inline: bool = False, allocates: bool = False) -> Callable[[Function], Function]:
    """Compile a function when it is first called, or load it from the cache.

    An `inline` kernel is copied into the kernels that call it, and cannot be called from Python. Unless a
    kernel `allocates` arrays, its reference counting is off, because that costs more than a filter's step.
    """

    def compile_(function: Function) -> Function:
        dispatcher = numba.njit(
            nogil=True,
            pipeline_class=Compiler,
            error_model="numpy",
            fastmath={"contract", "reassoc"},  # NaN and infinity keep their meaning
            forceinline=inline,
            no_cpython_wrapper=inline,
            no_cfunc_wrapper=True,
            _nrt=allocates,
        )(function)
        dispatcher._cache = KernelCache(function)  # where `cache=True` would put numba's own
        return cast(Function, dispatcher)

    return compile_
