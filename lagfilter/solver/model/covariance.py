"""Checks on written covariances: an invalid one is refused, unless only rounding made it so."""

from dataclasses import replace

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.coefficient import Coefficient, When

_FOUR_DIGITS = 5e-4
"""The most that rounding to four significant digits changes a number by, relative to the result."""
_ASYMMETRY = 1e-6
"""A product such as A P Aᵀ, computed in float32, differs from its transpose by about this much."""
_FLOAT64_ROUNDING = 1e-15
"""A correlation matrix's eigenvalue above minus this times its size is float64 noise, and is left alone."""
_INDEFINITE = (
    "Expected a positive semi-definite matrix, got one with a negative eigenvalue{when}. "
    "Make the entries off the diagonal smaller, or the variances larger."
)


class CovarianceKernel(Coefficient):
    """Cov(x(t), x(s)) as expressions. At a single time it must be a covariance in itself."""

    def at(self, t: When, s: When | None = None) -> Floats:
        """The values [..., k, k]. Without `s` they are checked and corrected by `require_covariance`."""
        values = super().at(t, s)
        return require_covariance(values, self.where, t) if s is None else values


def as_covariance(coefficient: Coefficient) -> Coefficient:
    """One without formulas, checked and corrected by `require_covariance`."""
    fixed = require_covariance(coefficient.fixed, coefficient.where)
    return coefficient if fixed is coefficient.fixed else replace(coefficient, fixed=fixed)


def require_covariance(matrices: Floats, where: str, times: When | None = None) -> Floats:
    """The covariances [..., k, k] to use: `matrices` itself, unless rounding has left one indefinite.

    That one is replaced by the nearest positive semi-definite matrix, with each entry measured against its
    two standard deviations so that units do not matter. What rounding cannot explain is refused.
    """
    stack = matrices.reshape(-1, *matrices.shape[-2:])
    variances = stack.diagonal(axis1=1, axis2=2)

    def reject(bad: Flags, detail: str) -> None:
        if np.count_nonzero(bad):
            index = int(bad.reshape(len(stack), -1).any(axis=1).argmax())
            when = "" if times is None or len(stack) == 1 else f" at t = {np.ravel(times)[index]:g}"
            raise refuse(where, detail.format(when=when, least=variances[index].min()))

    reject(variances < 0, "Expected a covariance, got a variance of {least:g}{when}. Make it 0 or more.")
    if np.count_nonzero(stack) == np.count_nonzero(variances):
        return matrices
    deviations = np.sqrt(variances)
    scale = deviations[:, :, None] * deviations[:, None, :]
    asymmetry = stack - stack.swapaxes(1, 2)
    reject(
        np.abs(asymmetry) > _ASYMMETRY * (scale + np.abs(stack)),
        "Expected a symmetric matrix, got one that differs from its "
        "transpose{when}. Make [i][j] equal [j][i].",
    )
    if asymmetry.any():
        stack = (stack + stack.swapaxes(1, 2)) / 2
        matrices = stack.reshape(matrices.shape)
    reject(np.abs(stack) * (1 - _FOUR_DIGITS) > scale * (1 + _FOUR_DIGITS), _INDEFINITE)
    correlations = stack / np.where(scale > 0, scale, 1.0)
    negligible = _FLOAT64_ROUNDING * stack.shape[1]
    if np.linalg.eigvalsh(correlations).min() >= -negligible:
        return matrices
    values, vectors = np.linalg.eigh(correlations)
    # Rounding the entries of C moves vᵀ C v by at most _FOUR_DIGITS × |v|ᵀ |C| |v|.
    explained = _FOUR_DIGITS * (np.abs(vectors) * (np.abs(correlations) @ np.abs(vectors))).sum(axis=1)
    reject(values < -explained - negligible, _INDEFINITE)
    roots = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
    nearest = scale * (roots @ roots.swapaxes(1, 2))
    return np.where(values[:, :1, None] < -negligible, nearest, stack).reshape(matrices.shape)
