"""The check that a matrix is a covariance."""

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.coefficient import When


def require_covariance(matrices: Floats, where: str, times: When | None = None) -> None:
    """Refuse [..., k, k] unless each is symmetric and positive semi-definite, whatever its units."""
    stack = matrices.reshape(-1, *matrices.shape[-2:])
    variances = np.diagonal(stack, axis1=1, axis2=2)

    def reject(bad: Flags, detail: str) -> None:
        if bad.any():
            index = int(bad.reshape(len(stack), -1).any(axis=1).argmax())
            when = "" if times is None or len(stack) == 1 else f" at t = {np.ravel(times)[index]:g}"
            raise refuse(where, detail.format(when=when, least=variances[index].min()))

    reject(variances < 0, "Expected a covariance, got a variance of {least:g}{when}. Make it 0 or more.")
    if np.count_nonzero(stack) == np.count_nonzero(variances):
        return
    deviations = np.sqrt(variances)
    scale = deviations[:, :, None] * deviations[:, None, :]
    turned = stack.swapaxes(1, 2)
    reject(
        np.abs(stack - turned) > 1e-9 * (scale + np.abs(stack)),
        "Expected a symmetric matrix, got one that differs from its "
        "transpose{when}. Make [i][j] equal [j][i].",
    )
    indefinite = (
        "Expected a positive semi-definite matrix, got one with a negative eigenvalue{when}. "
        "Make the entries off the diagonal smaller, or the variances larger."
    )
    reject(np.abs(stack) > scale * (1 + 1e-8), indefinite)
    reject(
        np.linalg.eigvalsh(stack / np.where(scale > 0, scale, 1.0))[:, 0] < -1e-8 * len(stack[0]), indefinite
    )
