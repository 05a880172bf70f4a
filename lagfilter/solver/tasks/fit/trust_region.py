"""One step of a climb: the best move of a quadratic model, within the region where it can be trusted."""

import math

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.coordinates import Coordinates, Ranges
from lagfilter.solver.tasks.fit.likelihood import Likelihood
from lagfilter.solver.tasks.fit.sensitivity import Predictions, Sensitivity

FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.0, 8.0, 1e-4
"""Of the trust region: a factor of e at first, and 3,000 at most. At the smallest, a kink blocks the way."""
_POOR, _GOOD = 0.25, 0.75
"""The region shrinks or grows if a step gains these shares of what was predicted: the usual choices."""
_AT_EDGE = 0.7
"""A step that the region has cut short is at least this share of its radius; see `_DAMPINGS`."""
_FLOOR = 0.01
"""A parameter moves by decades down to this share of its scale. Below that it is as good as zero."""
_WRONG_NOISE = math.log(10)
"""With a mean NIS ten times too high or too low, the level of the noise is corrected before all else."""
_LEAST_CORRECTION = math.log(2)
"""A correction that does not bring the mean NIS twice as close to 1 is left to ordinary steps."""
_LONGEST_FALL = math.log(1e20)
"""A variance is lowered by at most this in one correction, so that its floor cannot underflow."""
_RETREAT = 0.1
"""A parameter whose move alone makes the model invalid may next go this share as far."""
_DAMPINGS = np.geomspace(1e-12, 1, 81)
"""Tried in turn until a step fits the region, as shares of a damping that surely makes it fit."""


class LocalModel:
    """A quadratic that approximates the log-likelihood around `here`, in the `free` parameters."""

    def __init__(
        self, likelihood: Likelihood, here: Predictions, free: list[int], found: Sensitivity, narrowed: Ranges
    ) -> None:
        self._likelihood, self._here, self._free = likelihood, here, free
        self._found, self._narrowed = found, narrowed
        self._coordinates = self._axes(_FLOOR)
        ratios = self._coordinates.units / found.scales
        self._gradient = found.gradient * ratios
        self._information = found.information() * np.outer(ratios, ratios)

    def _axes(self, floor: float) -> Coordinates:
        parameters = self._likelihood.parameters
        floors = self._found.scales * [floor if parameters[k].by_decades else 1.0 for k in self._free]
        return Coordinates(parameters, self._here.trial.values, self._free, floors, self._narrowed)

    def _predicted_gain(self, move: Floats) -> float:
        return float(move @ (self._gradient - self._information @ move / 2))

    def gain_in_sight(self) -> float:
        """What the longest step allowed would gain, if the quadratic held that far."""
        room = self._coordinates.room
        return self._predicted_gain(_best_move(self._gradient, self._information, room, _LARGEST_RADIUS))

    def step(self, radius: float) -> tuple[Predictions, float]:
        """A higher point, or this one if none is found, and the radius for the next step."""
        room, best = self._coordinates.room.copy(), self._here.trial
        while radius >= _SMALLEST_RADIUS:
            move = _best_move(self._gradient, self._information, room, radius)
            trial = self._likelihood.trial(self._coordinates.values(move))
            if best is not self._here.trial and not (trial and trial.height > best.height):
                return Predictions(best), radius / 2
            if trial is None and self._retreat(move, room):
                continue
            gain = trial.height - self._here.trial.height if trial else -math.inf
            predicted, length = max(self._predicted_gain(move), 0.0), float(np.linalg.norm(move))
            cut_short = _AT_EDGE * radius < length and radius < _LARGEST_RADIUS
            if trial and cut_short and gain > _GOOD * predicted:
                # A longer step takes one run, where a new model would take one for each parameter.
                best, radius = trial, min(2 * radius, _LARGEST_RADIUS)
                continue
            if not gain > _POOR * predicted:
                radius = min(radius, length) / 3
            elif gain > _GOOD * predicted:
                radius = min(max(radius, 2 * length), _LARGEST_RADIUS)
            if trial and gain > 0:
                return Predictions(trial), max(radius, _SMALLEST_RADIUS)
        return self._here, radius

    def _retreat(self, move: Floats, room: Floats) -> bool:
        """Narrow the `room` of each parameter whose move alone is invalid. False if there is none.

        To shrink the whole region would let one parameter at the edge of validity stop all the others.
        """
        blamed = False
        for axis, alone in enumerate(np.diag(move)):
            if move[axis] and self._likelihood(self._coordinates.values(alone)) == -math.inf:
                shorter, blamed = _RETREAT * move[axis], True
                room[int(shorter > 0), axis] = shorter if abs(shorter) > _SMALLEST_RADIUS else 0.0
        return blamed

    def with_noise_corrected(self) -> Predictions | None:
        """Scale all the variances to suit the innovations, and leave the predicted values as they are.

        Otherwise a variance that is many decades too small would drag every other parameter to wherever it
        adds most noise. None if the level is about right, or if the parameters cannot correct it.
        """
        if not self._here.mean_nis or abs(wrong := math.log(self._here.mean_nis)) < _WRONG_NOISE:
            return None
        # Variances that must fall by many decades need a floor that is lower by as many.
        axes = self._axes(_FLOOR * math.exp(max(min(wrong, 0.0), -_LONGEST_FALL)))
        ratios = axes.units / self._found.scales
        information = self._found.information(self._here.inflation) * np.outer(ratios, ratios)
        gradient = wrong * self._found.of_noise_level * ratios
        for radius in (2 * abs(wrong), abs(wrong) / 2):  # room for several variances to move, then caution
            trial = self._likelihood.trial(axes.values(_best_move(gradient, information, axes.room, radius)))
            if trial and trial.height > self._here.trial.height:
                there = Predictions(trial)
                if there.mean_nis and abs(math.log(there.mean_nis)) < abs(wrong) - _LEAST_CORRECTION:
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
