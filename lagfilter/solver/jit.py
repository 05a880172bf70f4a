"""How kernels are compiled, and the array types they take."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numba.core import config, types
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

from lagfilter.solver.compiler import Compiler
from lagfilter.solver.kernel_cache import KernelCache
from lagfilter.solver.subnormals import CAN_FLUSH, FlushingCompiler

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(
    *, inline: bool = False, allocates: bool = False, flushes: bool = False
) -> Callable[[Function], Function]:
    """Compile a function when it is first called, or load it from the cache.

    An `inline` kernel is copied into the kernels that call it, and cannot be called from Python. Unless a
    kernel `allocates` arrays, its reference counting is off, because that costs more than a filter's step.
    One that `flushes` takes subnormal numbers as zero, as does all that it calls; `subnormals` says why.
    """

    options = {
        "nopython": True,
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc"},  # NaN and infinity keep their meaning
        "forceinline": inline,
        "no_cpython_wrapper": inline,
        "no_cfunc_wrapper": True,
        "_nrt": allocates,
    }

    compiler = FlushingCompiler if flushes and CAN_FLUSH else Compiler

    def compile_(function: Function) -> Function:
        return function if config.DISABLE_JIT else cast(Function, _Kernel(function, options, compiler))

    return compile_


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it."""

    def __init__(
        self, function: Callable[..., Any], options: dict[str, Any], compiler: type[Compiler]
    ) -> None:
        self._is_part, self._pipeline = options["no_cpython_wrapper"], compiler
        super().__init__(function, targetoptions=options, pipeline_class=compiler)
        self._cache = KernelCache(function, self._is_part)  # where `cache=True` would put numba's own

    @cached_property
    def _as_part(self) -> "_Kernel":
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return self if self._is_part else _Kernel(self.py_func, options, self._pipeline)

    @property
    def _numba_type_(self) -> types.Dispatcher:
        """What other kernels call. It has no code to unpack Python's values, which is slow to compile."""
        return types.Dispatcher(self._as_part)
