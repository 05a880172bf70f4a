"""New starts, spread over the bounds, for a search whose end is in doubt."""

import math

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Peak
from lagfilter.solver.tasks.fit.parameters import Parameter
from lagfilter.solver.tasks.fit.sensitivity import Predictions

_CANDIDATES_A_PARAMETER, _STARTS = 10, 4
"""A candidate costs one run and a start costs a climb, so many are drawn and the best few are kept."""
_DECADES_TO_ZERO = 6
"""A log scale never reaches zero, so a range that holds zero is drawn down to this many decades below its
larger bound, or below 1 if that is smaller."""


def spread_starts(likelihood: Likelihood, peak: Peak, free: list[int]) -> list[Floats]:
    """A few valid points [parameters], which differ from `peak` in the `free` parameters.

    They come from a Latin hypercube with a fixed seed, so a fit can be repeated. They depend on the bounds
    and the data, and not on where the search began.
    """
    random, count = np.random.default_rng(0), _CANDIDATES_A_PARAMETER * len(free)
    candidates = np.tile(peak.values, (count, 1))
    for index in free:
        candidates[:, index] = random.permutation(_spread(likelihood.parameters[index], count))
    merits = np.array([_merit(likelihood, values) for values in candidates])
    return [candidates[k] for k in np.argsort(-merits, kind="stable")[:_STARTS] if math.isfinite(merits[k])]


def _spread(each: Parameter, count: int) -> Floats:
    """Half evenly and half by decades, since the bounds do not say which suits the parameter."""
    shares = (np.arange(count // 2) + 0.5) / (count // 2)
    nearest, farthest = sorted((abs(each.low), abs(each.high)))
    if not (each.by_decades and nearest):
        nearest = min(farthest, 1.0) * 10.0**-_DECADES_TO_ZERO
    low, high = np.arcsinh(np.array([each.low, each.high]) / nearest)
    evenly, by_decades = (
        each.low + shares * (each.high - each.low),
        nearest * np.sinh(low + shares * (high - low)),
    )
    return np.asarray(np.clip(np.concatenate([evenly, by_decades]), each.low, each.high))


def _merit(likelihood: Likelihood, values: Floats) -> float:
    """The log-likelihood, less a constant, if all the variances were scaled by the best common factor.

    A climb corrects that factor in one step, so it should not decide which candidates are kept.
    """
    if not (trial := likelihood.trial(values)):
        return -math.inf
    found = Predictions(trial)
    variances = found.variances[found.variances > 0]
    return -float(np.log(variances).sum() + len(variances) * np.log(found.mean_nis)) / 2
