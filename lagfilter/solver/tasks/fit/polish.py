"""The last part of the way to a peak, by L-BFGS-B on parameters scaled to about one standard error each.

Scoring slows down near the peak wherever the Fisher information differs from the Hessian, as it does for a
model that suits the data poorly. L-BFGS-B learns the true curvature.
"""

import math

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.climb import FINE, climb
from lagfilter.solver.tasks.fit.coordinates import Coordinates
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Peak
from lagfilter.solver.tasks.fit.sensitivity import Predictions, Sensitivity, sensitivity
from lagfilter.solver.tasks.fit.trust_region import LocalModel
from lagfilter.solver.tasks.fit.uncertainty import has_redundancy

_MOST_ROUNDS = 6
"""Each round takes its scales afresh from where the last ended. Two are usual."""
_STALLED = 10 * FINE
"""A round that gains less is at the peak, though a kink there may keep the gradient from vanishing."""
_NEARBY = 2.0
"""After a larger gain the scales are out of date, and a small gradient proves nothing."""
_WRONG_NOISE = 1.5
"""A mean NIS that is off by this factor makes the Fisher information differ as much from the Hessian."""
_OPTIONS = {
    "gtol": math.sqrt(FINE) / 2,  # a gradient g leaves a gain of about g² / 2
    "ftol": 0.0,  # a relative test would depend on the units of the data
    "maxiter": 80,  # by then, new scales help more than further steps
    "maxls": 12,  # a longer line search is stuck at a kink
    "maxcor": 30,  # memory is cheap beside runs of the filter
}
_GRADIENT_STEP = 1e-5
"""In standard errors: it biases the gradient by far less than `gtol`."""
_CURVATURE_STEP = 1e-2
"""In `Coordinates`, so about 1% of a value: large enough to span a delay's kinks."""
_LARGEST_UNIT = 0.1
"""As a share of the range, so that the first step in a nearly flat direction stays well inside it."""


def polish(likelihood: Likelihood, start: Floats, free: list[int]) -> Peak:
    """Move the `free` parameters from `start` [parameters] until less than FINE is left to gain."""
    peak = climb(likelihood, start, free, FINE)._replace(converged=not free)
    for _ in range(_MOST_ROUNDS):
        if peak.converged or not (trial := likelihood.trial(peak.values)):
            break
        here = Predictions(trial)
        slopes = sensitivity(likelihood, here, free)
        if _scoring_has_arrived(likelihood, here, free, slopes):
            return peak._replace(converged=True)
        loss = _Loss(
            likelihood, peak, Coordinates(likelihood.parameters, peak.values, free, slopes.scales, {})
        )
        from scipy import optimize  # slow to import, and most jobs never need it

        found = optimize.minimize(
            loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", bounds=loss.bounds, options=_OPTIONS
        )
        gain = loss.best.height - peak.height
        peak = loss.best._replace(converged=gain < _STALLED or (bool(found.success) and gain < _NEARBY))
    return peak


def _scoring_has_arrived(
    likelihood: Likelihood, here: Predictions, free: list[int], found: Sensitivity
) -> bool:
    """Whether the Fisher information shows less than FINE to gain, and can stand in for the Hessian.

    It cannot across a delay's kinks, where it is singular, or if the noise is far from what the data show.
    """
    if any(likelihood.parameters[index].is_delay for index in free) or has_redundancy(found):
        return False
    suits = 1 / _WRONG_NOISE < here.mean_nis < _WRONG_NOISE
    return suits and LocalModel(likelihood, here, free, found, {}).gain_in_sight() < FINE


class _Loss:
    """The fall in log-likelihood from a start, and its gradient, in units of the curvature there."""

    def __init__(self, likelihood: Likelihood, start: Peak, axes: Coordinates) -> None:
        self.likelihood, self.start, self.best, self.axes = likelihood, start, start, axes
        self.units = np.array([self._unit(axis, *room) for axis, room in enumerate(axes.room.T)])
        self.bounds = (axes.room / self.units).T

    def _unit(self, axis: int, low: float, high: float) -> float:
        """About one standard error, from a second difference toward the farther bound."""
        widest = min(_LARGEST_UNIT * (high - low), 1.0)
        step = np.zeros(len(self.axes.units))
        step[axis] = size = min(_CURVATURE_STEP, widest / 5) * (1 if high > -low else -1)
        curvature = abs(self._fall(2 * step) - 2 * self._fall(step)) / size**2
        return min(widest, 1 / math.sqrt(curvature)) if 0 < curvature < math.inf else abs(size)

    def _fall(self, move: Floats) -> float:
        values = self.axes.values(move)
        height = self.likelihood(values)
        if height > self.best.height:
            self.best = Peak(values, height)
        return self.start.height - height

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        fall, gradient = self._fall(point * self.units), np.zeros(len(point))
        if not math.isfinite(fall):
            # The model is invalid here. A finite loss makes the line search step back, rather than give up.
            return 1.0 + abs(self.start.height - self.best.height), gradient
        for axis, along in enumerate(np.eye(len(point))):
            inward = 1 if point[axis] + _GRADIENT_STEP < self.bounds[axis, 1] else -1
            for step in (inward * _GRADIENT_STEP, -inward * _GRADIENT_STEP):
                change = self._fall((point + step * along) * self.units) - fall
                if math.isfinite(change):
                    gradient[axis] = change / step
                    break
        return fall, gradient
