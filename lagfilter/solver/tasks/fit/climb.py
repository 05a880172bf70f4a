"""The way up to a local maximum, by Fisher scoring in a trust region.

Scoring is Newton's method with the Fisher information in place of the Hessian. That matrix is never
indefinite and costs no more runs than the gradient, so the method is quick even from a very poor start.
"""

import math

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.coordinates import Ranges
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Peak
from lagfilter.solver.tasks.fit.sensitivity import Predictions, sensitivity
from lagfilter.solver.tasks.fit.trust_region import FIRST_RADIUS, LocalModel

ROUGH, FAIR, FINE = 0.1, 0.005, 1e-5
"""Gains in log-likelihood that may be left: to rank starts, to rank peaks, and in the result.

A gain g is a distance of √(2 g) standard errors from the peak.
"""
_MOST_STEPS = 40
"""A climb takes five to fifteen. One that takes more is following a ridge, where polishing does better."""
_OPTIMISM = 10
"""A climb is given up if this many times the gain that it predicts would not make it the best."""
_FORESEEN = 0.5
"""A step that gains all that was in sight, to within this share, has left less than that to gain."""


def climb(
    likelihood: Likelihood,
    start: Floats,
    free: list[int],
    precision: float,
    narrowed: Ranges | None = None,
    *,
    to_beat: float = -math.inf,
) -> Peak:
    """Move the `free` parameters from `start` [parameters] until less than `precision` is left to gain.

    The climb is given up once it has no prospect of reaching the height `to_beat`.
    """
    trial = likelihood.trial(start) if free else None
    if trial is None:
        return Peak(start, likelihood(start))
    here, radius, gain = Predictions(trial), FIRST_RADIUS, math.inf
    for _ in range(_MOST_STEPS):
        model = LocalModel(likelihood, here, free, sensitivity(likelihood, here, free), narrowed or {})
        if corrected := model.with_noise_corrected():
            here = corrected
            continue
        in_sight = model.gain_in_sight()
        if in_sight < precision or _OPTIMISM * max(in_sight, gain) < to_beat - here.trial.height:
            break
        there, radius = model.step(radius)
        here, gain = there, there.trial.height - here.trial.height
        foreseen = abs(gain - in_sight) < _FORESEEN * in_sight
        if gain < precision / 2 or (foreseen and _OPTIMISM * gain < to_beat - here.trial.height):
            break
    return Peak(here.trial.values, here.trial.height)
