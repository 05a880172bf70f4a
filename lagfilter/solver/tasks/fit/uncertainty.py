"""Standard errors from the observed Hessian, and the parameters that the data cannot tell apart.

The Hessian alone does not show all of those. Two time constants can be swapped, so the likelihood is
symmetric where they are equal, and may curve there although their difference changes no prediction to first
order. The Fisher information is built from those first-order changes, and is singular there in any
parametrisation. So a direction counts as known only if both matrices say so.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Peak
from lagfilter.solver.tasks.fit.sensitivity import Sensitivity

_FALL, _DELAY_FALL = 0.01, 0.2
"""How far the likelihood falls over a difference step. A delay's is wider, to span the kinks at samples."""
_ENTANGLED, _SINGULAR = 2e-3, 1e-4
"""Thresholds on the Hessian's eigenvalues, at a unit diagonal. Below the first, parameters trade off (a
correlation of 0.998). Below the second, the eigenvalue is lost in the error of the finite differences."""
_WELL_APART = 0.05
"""Above this least eigenvalue, an error of 1e-3 in an entry changes no standard error by more than 1%."""
_REDUNDANT = 1e-6
"""The threshold for a singular Fisher information. It is lower, as first differences are more exact."""
_SECOND_ORDER = 0.02
"""A direction has no first-order effect if its Fisher information is below this share of its Hessian. At an
ordinary peak the two are about equal."""
_INVOLVED = 0.1
"""A parameter takes part in a direction if it has this share of it."""
_ROUNDING = 1e-9, 1e-11
"""The absolute and relative error of a log-likelihood. A smaller fall is no fall."""
_MOST_TRIES, _MOST_GROWTH = 12, 30
"""The most tries in the search for a difference step (one or two are usual), and its most growth in each."""
_CROSS_STEPS = (0.5, 0.125)
"""Shares of the steps, for moving two parameters at once. The second is for when the first is invalid."""


class Uncertainty(NamedTuple):
    """Standard errors, and the parameters that the data do not determine, all by index."""

    errors: dict[int, float]
    flat: list[int]  # those in which the likelihood does not curve
    entangled: list[list[int]]  # groups that trade off with each other, or have no effect to first order
    doubtful_moves: list[Floats]  # each [parameters], along which the likelihood may not fall
    error_moves: list[Floats]  # each [parameters]; the sum of their outer products is the covariance


def has_redundancy(found: Sensitivity) -> bool:
    """Whether some change in the parameters leaves every prediction as it is, to first order."""
    return bool(np.linalg.eigvalsh(found.information())[0] < _REDUNDANT)


def uncertainty(likelihood: Likelihood, peak: Peak, free: list[int], found: Sensitivity) -> Uncertainty:
    """The standard errors of the `free` parameters at the peak, where their sensitivity is `found`.

    A parameter on a bound is held there, and gets no error.
    """
    parameters, fisher = likelihood.parameters, found.information()
    scales = dict(zip(free, found.scales, strict=True))
    inside = [k for k in free if parameters[k].low < peak.values[k] < parameters[k].high]
    steps = {k: step for k in inside if (step := _step(likelihood, peak, k, scales[k]))}
    sizes, directions = _unit_eigenvectors(fisher)
    redundant = [_members(free, np.abs(each) > _INVOLVED) for each in directions[sizes < _REDUNDANT]]
    result = Uncertainty(
        {}, [k for k in inside if k not in steps], [g for g in redundant if len(g) > 1], [], []
    )
    if not steps:
        return result

    chosen, hessian = list(steps), _hessian(likelihood, peak, steps)
    units = np.array(list(steps.values())) / np.sqrt(hessian.diagonal())  # errors with the others held
    sizes, directions = _unit_eigenvectors(hessian)
    known, involved = sizes > _SINGULAR, np.abs(directions) > _INVOLVED
    lost = np.asarray(involved[~known].any(axis=0))
    groups = [_members(chosen, each) for each in involved[sizes < _ENTANGLED]]
    spread_out = np.eye(len(parameters))[chosen]
    result.doubtful_moves.extend(units * directions[~known] @ spread_out)

    # Each row is a move of one standard error, and the sum of their squares is the variance.
    moves = units * directions[known] / np.sqrt(sizes[known, None])
    result.error_moves.extend(moves @ spread_out)
    errors = np.hypot.reduce(moves, axis=0)
    places = [free.index(k) for k in chosen]
    scaled = moves / found.scales[places]
    ratios, mixtures = np.linalg.eigh(scaled @ fisher[np.ix_(places, places)] @ scaled.T)
    for move in mixtures.T[ratios < _SECOND_ORDER] @ moves:
        lost |= (members := np.abs(move) > _INVOLVED * errors)
        groups.append(_members(chosen, members))

    unknown = {*_members(chosen, lost), *itertools.chain(*result.entangled)}
    result.entangled.extend(groups)
    result.errors.update(
        {k: float(error) for k, error in zip(chosen, errors, strict=True) if k not in unknown}
    )
    return result


def _members(indices: list[int], flags: Flags) -> list[int]:
    return list(itertools.compress(indices, flags))


def _unit_eigenvectors(matrix: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues [n] and eigenvectors [n, n], as rows, of the matrix scaled to a unit diagonal."""
    scale = np.where(matrix.diagonal() > 0, np.sqrt(matrix.diagonal()), 1.0)
    sizes, directions = np.linalg.eigh(matrix / np.outer(scale, scale))
    return sizes, directions.T


def _fall(likelihood: Likelihood, peak: Peak, moves: dict[int, float]) -> float:
    """The mean fall in the likelihood for a move and its opposite."""
    move = np.array([moves.get(index, 0.0) for index in range(len(peak.values))])
    return peak.height - (likelihood(peak.values + move) + likelihood(peak.values - move)) / 2


def _step(likelihood: Likelihood, peak: Peak, index: int, scale: float) -> float | None:
    """A difference step within the bounds, or None if the likelihood does not fall over any."""
    each, value = likelihood.parameters[index], float(peak.values[index])
    wanted, room = _DELAY_FALL if each.is_delay else _FALL, min(value - each.low, each.high - value) / 2
    step, found = min(room, math.sqrt(2 * wanted) * scale), None
    for _ in range(_MOST_TRIES):
        fall = _fall(likelihood, peak, {index: step})
        if not math.isfinite(fall):
            step = room = step / 4
            continue
        found = step if fall > _ROUNDING[0] + _ROUNDING[1] * abs(peak.height) else None
        if wanted / 2 < fall < 2 * wanted or (step == room and fall < wanted):
            break
        step = min(room, step * (min(math.sqrt(wanted / fall), _MOST_GROWTH) if found else _MOST_GROWTH))
    return found


def _hessian(likelihood: Likelihood, peak: Peak, steps: dict[int, float]) -> Floats:
    """The negative Hessian [n, n] in units of the steps, by central differences.

    Two runs for each pair of parameters do, unless it is so near to singular that their error would show.
    """
    chosen = list(steps)
    hessian = np.diag([2 * _fall(likelihood, peak, {index: steps[index]}) for index in chosen])
    for mixed in (_mixed_by_two_runs, _mixed_by_four_runs):
        for (i, one), (j, other) in itertools.combinations(enumerate(chosen), 2):
            hessian[i, j] = hessian[j, i] = mixed(likelihood, peak, {one: steps[one], other: steps[other]})
        if np.isfinite(hessian).all() and _unit_eigenvectors(hessian)[0][0] > _WELL_APART:
            break
    return hessian


def _mixed_by_two_runs(likelihood: Likelihood, peak: Peak, steps: dict[int, float]) -> float:
    """The entry for two parameters: the fall for both `steps` together, less those for each alone."""
    return _fall(likelihood, peak, steps) - sum(
        _fall(likelihood, peak, dict([each])) for each in steps.items()
    )


def _mixed_by_four_runs(likelihood: Likelihood, peak: Peak, steps: dict[int, float]) -> float:
    """The same, from shorter moves along both diagonals. 0 if no such moves are valid."""
    (one, first), (other, second) = steps.items()
    for share in _CROSS_STEPS:
        along, across = (
            _fall(likelihood, peak, {one: share * first, other: sign * share * second}) for sign in (1, -1)
        )
        if math.isfinite(along - across):
            return (along - across) / (2 * share**2)
    return 0.0
