"""The square-root engine's Gaussian between programs, and the way to and from the usual engine's."""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.roots import square_root
from lagfilter.solver.engine.window import Window, prior
from lagfilter.solver.jit import Floats


class Factored(NamedTuple):
    """N values x = base + Dᵀδ, where δ is normal with mean `shift` and unit covariance.

    In a gap, an unstable mode's mean grows as fast as its deviation. It is then kept in `shift`, where the
    next reading removes it by a multiplication; in `base` it would have to be subtracted.
    """

    base: Floats  # [N]
    factor: Floats  # D [d, N]
    shift: Floats  # [d]
    totals: Floats  # as in `Window`
    least: Floats  # as in the `Window` that it was made from
    lowest: Floats  # [n]: the smallest variance of each state since D was last made triangular

    @property
    def mean(self) -> Floats:
        return self.base + self.shift @ self.factor


def factored(window: Window | Factored) -> Factored:
    """The same Gaussian as a factor. Its rows are those of the window's own factor, then a root of P."""
    if isinstance(window, Factored):
        return window
    factor = np.concatenate([window.factor, square_root(window.covariance)])
    lowest = np.zeros(len(window.least))
    return Factored(window.mean, factor, np.zeros(len(factor)), window.totals, window.least, lowest)


def multiplied_out(window: Window | Factored) -> Window:
    """The same Gaussian as a covariance."""
    if isinstance(window, Window):
        return window
    plain = prior(window.mean, window.factor.T @ window.factor, window.factor[:0])
    return plain._replace(totals=window.totals, least=window.least)
