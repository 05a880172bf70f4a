"""Standard errors from the observed information, and the parameters that the data cannot tell apart."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.climb import Peak
from lagfilter.solver.tasks.fit.likelihood import Likelihood

_DROP, _DELAY_DROP = 0.01, 0.2
"""How far the likelihood falls over a difference step. A delay's is wider, to span the kinks at samples."""
_ENTANGLED, _SINGULAR = 2e-3, 1e-4
"""Eigenvalues of the information, scaled to a unit diagonal."""


class Uncertainty(NamedTuple):
    errors: dict[int, float]
    warnings: list[str]


def uncertainty(likelihood: Likelihood, peak: Peak, free: list[int]) -> Uncertainty:
    """For the `free` parameters, with the others held where they are."""
    names = [each.name for each in likelihood.parameters]
    steps = {index: step for index in free if (step := _step(likelihood, peak, index))}
    warnings = [
        f"The data say almost nothing about {names[index]!r}: the likelihood is flat in it. Fix its value."
        for index in free
        if index not in steps
    ]
    if not steps:
        return Uncertainty({}, warnings)
    chosen, information = list(steps), _information(likelihood, peak, steps)
    scale = np.sqrt(information.diagonal())
    sizes, directions = np.linalg.eigh(information / np.outer(scale, scale))
    for direction in directions.T[sizes < _ENTANGLED]:
        involved = ", ".join(
            repr(names[index]) for index, share in zip(chosen, direction, strict=True) if abs(share) > 0.1
        )
        warnings.append(
            f"The data cannot tell {involved} apart: they trade off with almost no change in the likelihood. "
            "Fix one of them, or add data that separates them."
        )
    known = sizes > _SINGULAR
    variances = (directions[:, known] ** 2 / sizes[known]).sum(axis=1) / scale**2
    lost = (np.abs(directions[:, ~known]) > 0.1).any(axis=1)
    errors = {index: steps[index] * math.sqrt(variances[k]) for k, index in enumerate(chosen) if not lost[k]}
    return Uncertainty(errors, list(dict.fromkeys(warnings)))


def _fall(likelihood: Likelihood, peak: Peak, moves: dict[int, float]) -> float:
    """The mean fall in the likelihood for a move and its opposite."""
    move = np.array([moves.get(index, 0.0) for index in range(len(peak.values))])
    return peak.height - (likelihood(peak.values + move) + likelihood(peak.values - move)) / 2


def _step(likelihood: Likelihood, peak: Peak, index: int) -> float | None:
    each, value = likelihood.parameters[index], float(peak.values[index])
    wanted, room = _DELAY_DROP if each.is_delay else _DROP, min(value - each.low, each.high - value) / 2
    step, found = min(room, 1e-3 * math.hypot(value, each.knee)), None
    for _ in range(12):
        fall = _fall(likelihood, peak, {index: step})
        if not math.isfinite(fall):
            step = room = step / 4
            continue
        found = step if fall > 1e-9 * (1 + abs(peak.height) / 100) else None
        if wanted / 2 < fall < 2 * wanted or (step == room and fall < wanted):
            break
        step = min(room, step * min(math.sqrt(wanted / fall), 30) if found else step * 30)
    return found


def _information(likelihood: Likelihood, peak: Peak, steps: dict[int, float]) -> Floats:
    """The negative Hessian in units of the steps, by central differences."""
    chosen = list(steps)
    information = np.diag([2 * _fall(likelihood, peak, {index: steps[index]}) for index in chosen])
    for (i, one), (j, other) in itertools.combinations(enumerate(chosen), 2):
        for share in (0.5, 0.125):
            along, across = (
                _fall(likelihood, peak, {one: share * steps[one], other: sign * share * steps[other]})
                for sign in (1, -1)
            )
            if math.isfinite(along - across):
                information[i, j] = information[j, i] = (along - across) / (2 * share**2)
                break
    return information
