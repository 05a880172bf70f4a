"""The square-root engine's Gaussian between programs, and the way to and from the usual engine's."""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.gaussian import Gaussian, prior
from lagfilter.solver.engine.roots import square_root
from lagfilter.solver.jit import Floats


class Factored(NamedTuple):
    """N values x = base + Dᵀδ, where δ is normal with mean `shift` and unit covariance.

    In a gap, an unstable mode's mean grows as fast as its deviation. It is then kept in `shift`, where the
    next reading removes it by a multiplication; in `base` it would have to be subtracted.
    """

    base: Floats  # [N]
    factor: Floats  # D [d, N]
    shift: Floats  # [d]
    totals: Floats  # as in `Gaussian`
    least: Floats  # as in the `Gaussian` that it was made from
    lowest: Floats  # [n]: the smallest variance of each state since D was last made triangular

    @property
    def mean(self) -> Floats:
        """The values' mean [N]."""
        return self.base + self.shift @ self.factor


def factored(gaussian: Gaussian | Factored) -> Factored:
    """The same Gaussian as a factor. Its rows are those of the Gaussian's own factor, then a root of P."""
    if isinstance(gaussian, Factored):
        return gaussian
    factor = np.concatenate([gaussian.factor, square_root(gaussian.covariance)])
    lowest = np.zeros(len(gaussian.least))
    return Factored(gaussian.mean, factor, np.zeros(len(factor)), gaussian.totals, gaussian.least, lowest)


def multiplied_out(gaussian: Gaussian | Factored) -> Gaussian:
    """The same Gaussian as a covariance."""
    if isinstance(gaussian, Gaussian):
        return gaussian
    plain = prior(gaussian.mean, gaussian.factor.T @ gaussian.factor, gaussian.factor[:0])
    return plain._replace(totals=gaussian.totals, least=gaussian.least)
