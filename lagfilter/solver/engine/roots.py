"""Square roots of covariances: matrices G with GᵀG equal to the covariance.

LAPACK is called from kernels, because scipy's own wrappers hold the interpreter's lock. A large matrix would
then stop every other thread for seconds, among them the one that renews a job's lease.
"""

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.engine import blas
from lagfilter.solver.jit import Floats, kernel

_NO_VARIANCE = 1e-14
"""What is left of a variance, as a share of it, counts as rounding below this."""
_LOWER = ord("L")
"""Fortran's lower triangle is the upper one of a row-major array."""
_dpotrf, _dpstrf = blas.link("lapack", "dpotrf", 5), blas.link("lapack", "dpstrf", 9)


def square_root(covariance: Floats) -> Floats:
    """A root [rank, N] of a covariance [N, N], whatever the units of each entry."""
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    if not deviations.any():
        return np.empty((0, len(covariance)))
    scale = np.where(deviations > 0, deviations, 1.0)
    upper = np.divide(covariance, scale[:, None] * scale, order="C")
    pivots = np.empty(len(upper), np.int32)
    rank = _pivoted_cholesky(blas.scratch(), upper, pivots, np.empty(2 * len(upper)))
    root = np.empty((rank, len(covariance)))
    root[:, pivots - 1] = np.triu(upper[:rank])
    return np.asarray(root * deviations)


@kernel(flushes=True)
def _pivoted_cholesky(lent: blas.Scratch, matrix: Floats, pivots: NDArray[np.int32], spare: Floats) -> int:
    """Put the root in the upper triangle, and its columns' order from 1 in `pivots`. Returns the rank."""
    lent.letters[0], lent.sizes[0], lent.scalars[0] = _LOWER, len(matrix), _NO_VARIANCE
    t, n, x = lent.letters.ctypes.data, lent.sizes.ctypes.data, lent.scalars.ctypes.data
    _dpstrf(t, n, matrix.ctypes.data, n, pivots.ctypes.data, n + 4, x, spare.ctypes.data, n + 8)
    return int(lent.sizes[1])


def is_positive_definite(matrix: Floats) -> bool:
    """Whether a symmetric matrix is finite and has a Cholesky root. The matrix may be overwritten."""
    return bool(np.isfinite(matrix).all()) and _cholesky(blas.scratch(), np.ascontiguousarray(matrix))


@kernel(flushes=True)
def _cholesky(lent: blas.Scratch, matrix: Floats) -> bool:
    lent.letters[0], lent.sizes[0] = _LOWER, len(matrix)
    n = lent.sizes.ctypes.data
    _dpotrf(lent.letters.ctypes.data, n, matrix.ctypes.data, n, n + 4)
    return bool(lent.sizes[1] == 0)


def full_root(covariance: Floats) -> Floats:
    """As `square_root`, padded with rows of zeros to [N, N]."""
    root = square_root(covariance)
    return np.pad(root, ((0, len(covariance) - len(root)), (0, 0)))


def root_of_sum(one: Floats, other: Floats) -> Floats:
    """A root [..., N, N] of the sum of two covariances, from their roots of that shape."""
    both = np.concatenate([one, other], axis=-2)
    # Largest row first, or a small row would come out as the difference of large ones.
    order = np.argsort(-np.abs(both).max(axis=-1), axis=-1, kind="stable")
    return np.asarray(np.linalg.qr(np.take_along_axis(both, order[..., None], axis=-2), mode="r"))
