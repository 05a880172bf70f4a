"""SciPy's BLAS, in place on parts of row-major arrays.

The routines are linked by name, because numba cannot cache a kernel that holds an address. Fortran takes
every argument by reference, so callers lend a `Scratch` for them.
"""

from typing import NamedTuple

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from lagfilter.solver.engine.tiles import mirror_triangle
from lagfilter.solver.jit import Floats, kernel

_PLAIN, _TRANSPOSED, _UPPER, _LEFT = b"NTUL"


def link(library: str, name: str, arguments: int) -> types.ExternalFunction:
    """A routine of "blas" or "lapack" for kernels to call, with the address of each argument."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(f"lagfilter_{name}", address)
    return types.ExternalFunction(f"lagfilter_{name}", types.void(*[types.uintp] * arguments))


_dgemm, _dsyrk, _dtrmm = link("blas", "dgemm", 13), link("blas", "dsyrk", 10), link("blas", "dtrmm", 11)


class Scratch(NamedTuple):
    """Memory for the arguments of a BLAS call that are not arrays."""

    letters: NDArray[np.uint8]
    sizes: NDArray[np.int32]
    scalars: Floats


def scratch() -> Scratch:
    """A new `Scratch`. Kernels do not allocate, so their callers make one for them."""
    return Scratch(np.zeros(3, np.uint8), np.zeros(6, np.int32), np.zeros(2))


@kernel()
def multiply(
    lent: Scratch, c: Floats, keep: float, alpha: float, a: Floats, turn_a: bool, b: Floats, turn_b: bool
) -> None:
    """C = keep C + alpha A B, with A or B transposed if asked. Rows must be contiguous."""
    lent.letters[0] = _TRANSPOSED if turn_b else _PLAIN
    lent.letters[1] = _TRANSPOSED if turn_a else _PLAIN
    lent.sizes[0], lent.sizes[1] = c.shape[1], c.shape[0]
    lent.sizes[2] = a.shape[0] if turn_a else a.shape[1]
    lent.sizes[3], lent.sizes[4], lent.sizes[5] = b.strides[0] // 8, a.strides[0] // 8, c.strides[0] // 8
    lent.scalars[0], lent.scalars[1] = alpha, keep
    t, n, x = lent.letters.ctypes.data, lent.sizes.ctypes.data, lent.scalars.ctypes.data
    _dgemm(
        t,
        t + 1,
        n,
        n + 4,
        n + 8,
        x,
        b.ctypes.data,
        n + 12,
        a.ctypes.data,
        n + 16,
        x + 8,
        c.ctypes.data,
        n + 20,
    )


@kernel()
def times_triangle(lent: Scratch, b: Floats, count: int, a: Floats) -> None:
    """The first `count` rows of B become themselves times the lower triangle of A."""
    lent.letters[0], lent.letters[1], lent.letters[2] = _LEFT, _UPPER, _PLAIN
    lent.sizes[0], lent.sizes[1], lent.sizes[2], lent.sizes[3] = len(a), count, a.shape[1], b.shape[1]
    lent.scalars[0] = 1.0
    t, n, x = lent.letters.ctypes.data, lent.sizes.ctypes.data, lent.scalars.ctypes.data
    _dtrmm(t, t + 1, t + 2, t + 2, n, n + 4, x, a.ctypes.data, n + 8, b.ctypes.data, n + 12)


@kernel()
def add_gram(lent: Scratch, c: Floats, size: int, alpha: float, u: Floats, count: int) -> None:
    """C += alpha UᵀU on the leading size × size block, for the first `count` rows of U.

    One triangle is computed and mirrored, so C stays exactly symmetric.
    """
    lent.letters[0], lent.letters[1] = _UPPER, _PLAIN
    lent.sizes[0], lent.sizes[1], lent.sizes[2], lent.sizes[3] = size, count, u.shape[1], c.shape[1]
    lent.scalars[0], lent.scalars[1] = alpha, 1.0
    t, n, x = lent.letters.ctypes.data, lent.sizes.ctypes.data, lent.scalars.ctypes.data
    _dsyrk(t, t + 1, n, n + 4, x, u.ctypes.data, n + 8, x + 8, c.ctypes.data, n + 12)
    mirror_triangle(c, size)
