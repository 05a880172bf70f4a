"""A fit's numbers in the user's units, with their standard errors."""

import math
from collections.abc import Iterable
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import special

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.identify.candidates import (
    BEFORE,
    DEAD,
    FORMS,
    RATIO,
    Candidate,
    denominator,
    time_constants,
)
from lagfilter.solver.tasks.identify.likelihood import LEAST_NOISE, Fit, Likelihood, Noise

Key = tuple[str, int | None]
"""A quantity's name, and the index of its input if it has one."""
_LEAST_WEIGHT = 0.02
_NUDGE = 0.01
"""Of a standard error: the step by which each quantity is differentiated."""
_MOST_FALL, _MOST_HALVINGS = 0.02, 20
"""A nudge lowers the log-likelihood by 0.00005 if the peak is a parabola, and the climb has ended on it."""


class Measured(NamedTuple):
    """`std_error` is None where the data do not determine the value."""

    value: float
    std_error: float | None


class Point(NamedTuple):
    """A candidate's numbers that all runs share, in the logs' scaled units."""

    shape: Floats
    coefficients: Floats  # of the shared columns of `Likelihood.columns`
    noise: float


def _measure(likelihood: Likelihood, candidate: Candidate, points: list[Point]) -> dict[Key, Measured]:
    """A fit's shared quantities. Their errors follow from the Fisher information."""
    centre, *others = (values_at(likelihood, candidate, point) for point in points)
    found = spread_of(centre, others)
    for index in range(len(candidate.forms)):
        if ("ratio", index) in found:
            # The lags are a (1/2 ± √(1/4 − ratio)), whose slope is infinite where they are equal.
            a, ratio = found.pop(("a", index)), found.pop(("ratio", index))
            most = math.hypot((a.std_error or 0.0) / 2, a.value * math.sqrt(ratio.std_error or 0.0))
            for key in (("lag_1", index), ("lag_2", index)):
                found[key] = found[key]._replace(std_error=min(found[key].std_error or most, most))
    return found


def measure_among(
    likelihood: Likelihood, fit: Fit, points: list[Point], fits: Iterable[Fit]
) -> dict[Key, Measured]:
    """The fit's shared quantities, from its `nearby` points, with errors that allow for another disturbance.

    Each of the `fits` that differs only in its disturbance has a say by its Akaike weight. It can widen an
    error of the plant, and never narrows one.
    """
    rivals = [
        each
        for each in fits
        if each.candidate._replace(disturbance="") == fit.candidate._replace(disturbance="")
    ]
    merits = np.array([each.log_likelihood - each.candidate.parameters(likelihood.logs) for each in rivals])
    weights = special.softmax(merits)
    found = _measure(likelihood, fit.candidate, points)
    views = [
        (
            weight,
            dict(found) if each is fit else _measure(likelihood, each.candidate, nearby(likelihood, each)),
        )
        for weight, each in zip(weights, rivals, strict=True)
        if weight > _LEAST_WEIGHT
    ]
    for key, (value, error) in found.items():
        if key[1] is not None and error is not None:
            errors = [
                max(math.hypot(view[key].std_error or 0.0, view[key].value - value), error)
                for _, view in views
            ]
            found[key] = Measured(value, float(np.average(errors, weights=[weight for weight, _ in views])))
    return found


def nearby(likelihood: Likelihood, fit: Fit) -> list[Point]:
    """The fit's own point, and then one nudged along each independent direction of its error."""
    candidate, count = fit.candidate, likelihood.logs.count
    centre, spread = solved(likelihood, candidate, fit.shape)
    freedom = max(count - candidate.parameters(likelihood.logs), 1)
    step = _NUDGE * centre.noise * math.sqrt(count / freedom)
    return [
        centre,
        *(centre._replace(coefficients=centre.coefficients + step * each) for each in spread),
        centre._replace(noise=centre.noise * (1 + _NUDGE / math.sqrt(2 * freedom))),
        *(
            solved(likelihood, candidate, fit.shape + _NUDGE * move)[0]
            for move in _shape_moves(likelihood, fit, freedom)
        ),
    ]


def spread_of(centre: dict[Key, float], others: list[dict[Key, float]]) -> dict[Key, Measured]:
    """From the quantities at each of the points that `nearby` gives."""
    errors = {key: math.hypot(*(each[key] - centre[key] for each in others)) / _NUDGE for key in centre}
    return {
        key: Measured(float(centre[key]), error if math.isfinite(error) else None)
        for key, error in errors.items()
    }


def solved(likelihood: Likelihood, candidate: Candidate, shape: Floats) -> tuple[Point, Floats]:
    """The best point with this shape, and a root [C, C] of its coefficients' covariance for unit noise."""
    pooled, variance = likelihood.pooled(candidate, shape)
    coefficients, root = _least_squares(pooled[:-1], pooled[-1])
    noise = math.sqrt(np.mean((pooled[-1] - coefficients @ pooled[:-1]) ** 2) + LEAST_NOISE**2 / variance)
    return Point(shape, coefficients, noise), root


def _least_squares(columns: Floats, readings: Floats) -> tuple[Floats, Floats]:
    sizes = np.linalg.norm(columns, axis=1)
    sizes[sizes == 0] = 1.0
    left, singular, right = np.linalg.svd(columns / sizes[:, None], full_matrices=False)
    # A direction that the data leave open takes no value, and a vast error.
    shown = singular > 1e-7
    coefficients = left[:, shown] @ (right[shown] @ readings / singular[shown]) / sizes
    return coefficients, (left / np.maximum(singular, 1e-12)).T / sizes


def measure_run(
    likelihood: Likelihood, candidate: Candidate, points: list[Point], run: int
) -> dict[Key, Measured]:
    """A run's own quantities. The `points` are from `nearby`."""

    def solved_at(point: Point) -> tuple[Floats, Floats]:
        columns, own, _ = likelihood.whitened(candidate, point.shape, run)
        return _least_squares(columns[:own], columns[-1] - point.coefficients @ columns[own:-1])

    (centre, *others), values = points, partial(_run_values, likelihood, candidate, run)
    own, root = solved_at(centre)
    nudged = [values(centre, own + _NUDGE * centre.noise * each) for each in root]
    return spread_of(
        values(centre, own), [*nudged, *(values(point, solved_at(point)[0]) for point in others)]
    )


def _run_values(
    likelihood: Likelihood, candidate: Candidate, run: int, point: Point, own: Floats
) -> dict[Key, float]:
    log, roles = likelihood.logs.runs[run], chain(*likelihood.columns(candidate, point.shape, run))
    linear = dict(zip(roles, [*own.tolist(), *point.coefficients.tolist()], strict=True))
    found: dict[Key, float] = {("baseline", None): log.median + log.size * linear["baseline", 0]}
    ramp = linear.get(("ramp", 0))
    for index, (name, drive) in enumerate(zip(candidate.forms, log.drives, strict=True)):
        if FORMS[name].integrates and ramp is not None:  # the first integrator takes all of the steady slope
            found["balance", index] = drive.level - ramp / (linear["gain", index] or math.inf) * drive.size
            ramp = None
        if FORMS[name].parameters and candidate.start != "rest" and not drive.past_known:
            before = drive.level + point.shape[index, BEFORE] * drive.size
            found["before", index] = 0.0 if candidate.start == "off" else before
    return found


def _shape_moves(likelihood: Likelihood, fit: Fit, freedom: int) -> list[Floats]:
    candidate, free = fit.candidate, fit.candidate.free(likelihood.logs)
    if not free:
        return []
    entries, slopes = tuple(np.array(free).T), likelihood.slopes(candidate, fit.shape)
    widths = np.ptp(candidate.bounds(likelihood.logs, likelihood.dead_times), axis=0)[entries]
    # An entry that has no effect is still known to lie within its bounds.
    information = slopes.T @ slopes * (freedom / likelihood.misfit(candidate, fit.shape)) + np.diag(
        widths**-2
    )
    scale = np.sqrt(information.diagonal())
    sizes, directions = np.linalg.eigh(information / np.outer(scale, scale))
    moves = np.zeros((len(free), *fit.shape.shape))
    moves[:, entries[0], entries[1]] = directions.T / np.sqrt(np.maximum(sizes, 1e-16))[:, None] / scale
    return [_within_reach(likelihood, fit, move) for move in moves]


def _within_reach(likelihood: Likelihood, fit: Fit, move: Floats) -> Floats:
    """The move, shortened until a nudge along it changes little.

    A direction with no slope, such as a lag far below the rows' spacing, can still curve sharply. A nudge
    would then leave the peak, and make every quantity's error vast.
    """
    for _ in range(_MOST_HALVINGS):
        if (
            fit.log_likelihood - likelihood.at(fit.candidate, fit.shape + _NUDGE * move).log_likelihood
            <= _MOST_FALL
        ):
            break
        move = move / 2
    return move


def values_at(likelihood: Likelihood, candidate: Candidate, point: Point) -> dict[Key, float]:
    """The shared quantities at a point. `a` and `ratio` serve only to bound the errors of two real lags."""
    log, (shape, coefficients, noise), found = likelihood.logs.first, point, dict[Key, float]()
    linear = dict(zip(likelihood.columns(candidate, shape, 0)[1], coefficients.tolist(), strict=True))
    for index, (name, drive) in enumerate(zip(candidate.forms, log.drives, strict=True)):
        if not (form := FORMS[name]).parameters:
            continue
        gain, (a, b) = linear["gain", index], denominator(shape[index], form.lags)
        own = {"gain": gain * log.size / drive.size / (log.spacing if form.integrates else 1.0)}
        own["dead_time"] = shape[index, DEAD] * log.spacing
        if form.oscillates:
            own |= {"lag_1": math.sqrt(b) * log.spacing, "damping": a / (2 * math.sqrt(b))}
        elif form.lags == 2:
            longer, shorter = time_constants(a, min(b, a * a / 4))
            own |= {"lag_1": longer * log.spacing, "lag_2": shorter * log.spacing}
            own |= {"a": a * log.spacing, "ratio": math.exp(shape[index, RATIO])}
        elif form.lags:
            own["lag_1"] = a * log.spacing
        if form.has_zero:
            own["lead"] = linear["lead", index] / (gain or math.inf) * log.spacing
        found |= {(key, index): value for key, value in own.items()}

    white, size, a, b = Noise.of(candidate.disturbance, shape[-1])
    shared = {"noise": log.size * noise * math.sqrt(white)}
    deviation = log.size * noise * math.sqrt(size)
    if candidate.disturbance == "drift":
        shared["drift"] = deviation / math.sqrt(log.spacing)
    elif candidate.disturbance != "none":
        shared |= {"disturbance_size": deviation, "disturbance_lag": (math.sqrt(b) or a) * log.spacing}
        shared |= {"disturbance_damping": a / (2 * math.sqrt(b))} if b else {}
    return found | {(key, None): value for key, value in shared.items()}
