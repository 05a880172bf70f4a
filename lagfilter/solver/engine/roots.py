"""Square roots of covariances: matrices G with GᵀG equal to the covariance."""

import numpy as np
from scipy.linalg import lapack

from lagfilter.solver.jit import Floats

_NO_VARIANCE = 1e-14
"""What is left of a variance, as a share of it, counts as rounding below this."""


def square_root(covariance: Floats) -> Floats:
    """A root [rank, N] of a covariance [N, N], whatever the units of each entry."""
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    if not deviations.any():
        return np.empty((0, len(covariance)))
    scale = np.where(deviations > 0, deviations, 1.0)
    upper, pivots, rank, _ = lapack.dpstrf(covariance / (scale[:, None] * scale), tol=_NO_VARIANCE)
    root = np.empty((rank, len(covariance)))
    root[:, pivots - 1] = np.triu(upper[:rank])
    return np.asarray(root * deviations)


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
