"""The way up to a local maximum, by Fisher scoring in a trust region.

Scoring is Newton's method with the Fisher information in place of the Hessian. That matrix is never
indefinite and costs no more runs than the gradient, so the method is quick even from a very poor start.
"""

import math

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.coordinates import Coordinates, Ranges
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Peak
from lagfilter.solver.tasks.fit.sensitivity import Predictions, Sensitivity, sensitivity

ROUGH, FAIR, FINE = 0.1, 0.005, 1e-5
"""Gains in log-likelihood that may be left: to rank starts, to rank peaks, and in the result.

A gain g is a distance of √(2 g) standard errors from the peak.
"""
_MOST_STEPS = 40
"""A climb takes five to fifteen. One that takes more is following a ridge, where polishing does better."""
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.0, 8.0, 1e-4
"""Of the trust region: a factor of e at first, and 3,000 at most. At the smallest, a kink blocks the way."""
_POOR, _GOOD = 0.25, 0.75
"""The region shrinks or grows if a step gains these shares of what was predicted: the usual choices."""
_FLOOR = 0.01
"""A parameter moves by decades down to this share of its scale. Below that it is as good as zero."""
_WRONG_NOISE = math.log(10)
"""With a mean NIS ten times too high or too low, the level of the noise is corrected before all else."""
_HOPE = 10
"""A climb is given up if this many times the gain that it predicts would not make it the best."""
_DAMPINGS = np.geomspace(1e-12, 1, 81)
"""Tried in turn until a step fits the region, as shares of a damping that surely makes it fit."""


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
    here, radius, scales, gain = Predictions(trial), _FIRST_RADIUS, None, math.inf
    for _ in range(_MOST_STEPS):
        found = sensitivity(likelihood, here, free, scales)
        model, scales = _LocalModel(likelihood, here, free, found, narrowed or {}), found.scales
        if corrected := model.with_noise_corrected():
            here = corrected
            continue
        in_sight = model.predicted_gain(model.move(_LARGEST_RADIUS))
        if in_sight < precision or _HOPE * max(in_sight, gain) < to_beat - here.trial.height:
            break
        there, radius = model.step(radius)
        here, gain = there, there.trial.height - here.trial.height
        if gain < precision / 2:
            break
    return Peak(here.trial.values, here.trial.height)


class _LocalModel:
    """A quadratic that approximates the log-likelihood around one point."""

    def __init__(
        self, likelihood: Likelihood, here: Predictions, free: list[int], found: Sensitivity, narrowed: Ranges
    ) -> None:
        self.likelihood, self.here, self.found = likelihood, here, found
        floors = found.scales * [_FLOOR if likelihood.parameters[k].by_decades else 1.0 for k in free]
        self.axes = Coordinates(likelihood.parameters, here.trial.values, free, floors, narrowed)
        self.ratios = self.axes.units / found.scales
        self.gradient = found.gradient * self.ratios
        self.information = found.information() * np.outer(self.ratios, self.ratios)

    def move(self, radius: float) -> Floats:
        return _best_move(self.gradient, self.information, self.axes.room, radius)

    def predicted_gain(self, move: Floats) -> float:
        return float(move @ (self.gradient - self.information @ move / 2))

    def step(self, radius: float) -> tuple[Predictions, float]:
        """A higher point, or this one if none is found, and the radius for the next step."""
        while radius >= _SMALLEST_RADIUS:
            move = self.move(radius)
            trial, length = self.likelihood.trial(self.axes.values(move)), float(np.linalg.norm(move))
            gain = trial.height - self.here.trial.height if trial else -math.inf
            if not gain > _POOR * max(self.predicted_gain(move), 0.0):
                radius = min(radius, length) / 3
            elif gain > _GOOD * self.predicted_gain(move):
                radius = min(max(radius, 2 * length), _LARGEST_RADIUS)
            if trial and gain > 0:
                return Predictions(trial), max(radius, _SMALLEST_RADIUS)
        return self.here, radius

    def with_noise_corrected(self) -> Predictions | None:
        """Scale all the variances to suit the innovations, and leave the predicted values as they are.

        Otherwise a variance that is many decades too small would drag every other parameter to wherever it
        adds most noise. None if the level is about right, or if the parameters cannot correct it.
        """
        if not self.here.mean_nis or abs(wrong := math.log(self.here.mean_nis)) < _WRONG_NOISE:
            return None
        information = self.found.information(self.here.inflation) * np.outer(self.ratios, self.ratios)
        gradient = wrong * self.found.of_noise_level * self.ratios
        for radius in (2 * abs(wrong), abs(wrong) / 2):
            move = _best_move(gradient, information, self.axes.room, radius)
            trial = self.likelihood.trial(self.axes.values(move))
            if trial and trial.height > self.here.trial.height:
                there = Predictions(trial)
                if there.mean_nis and abs(math.log(there.mean_nis)) < abs(wrong) - _WRONG_NOISE / 4:
                    return there
        return None


def _best_move(gradient: Floats, information: Floats, room: Floats, radius: float) -> Floats:
    """The move [n] that maximises the quadratic, within about `radius` and within the `room` [2, n].

    A parameter that would cross a bound is held on it, and the others are solved for again.
    """
    move = np.zeros(len(gradient))
    if not (np.isfinite(gradient).all() and np.isfinite(information).all()):
        return move
    loose = ~np.where(gradient > 0, room[1] <= 0, room[0] >= 0)
    while loose.any():
        pull = (gradient - information[:, ~loose] @ move[~loose])[loose]
        if not (enough := np.abs(pull).sum() / radius):
            break
        sizes, directions = np.linalg.eigh(information[np.ix_(loose, loose)])
        moves = (pull @ directions) / (np.maximum(sizes, 0.0) + enough * _DAMPINGS[:, None])
        move[loose] = directions @ moves[min((np.linalg.norm(moves, axis=1) > radius).sum(), len(moves) - 1)]
        wanted, move = move, np.clip(move, *room)
        if (wanted == move).all():
            break
        first = np.nanargmin(np.where(wanted != move, move / wanted, np.nan))
        loose[first] = False
        move[loose] = 0.0
    return move
