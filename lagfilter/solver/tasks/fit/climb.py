"""A local maximum of the likelihood, by L-BFGS-B on parameters scaled to about one standard error each."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.likelihood import Likelihood

_NUDGE = 1e-5


class Peak(NamedTuple):
    values: Floats
    height: float
    converged: bool = False


def climb(
    likelihood: Likelihood,
    start: Floats,
    free: list[int],
    precision: float,
    narrowed: Mapping[int, tuple[float, float]] | None = None,
    *,
    to_beat: float = -math.inf,
) -> Peak:
    """Move the `free` parameters until the likelihood stands to gain less than `precision`.

    The scales that suit the start may not suit the peak, so the search is repeated from where it ends.
    It is given up once it gains too slowly ever to reach the height `to_beat`.
    """
    peak = Peak(start, likelihood(start), converged=not free)
    for _ in range(6 if free and math.isfinite(peak.height) else 0):
        slope = _Slope(likelihood, peak, free, narrowed or {})
        options = {
            "gtol": math.sqrt(precision) / 2,
            "ftol": 0.0,
            "maxiter": 40 + 5 * len(free),
            "maxls": 12,
            "maxcor": 30,
        }
        found = optimize.minimize(
            slope,
            np.zeros(len(free)),
            jac=True,
            method="L-BFGS-B",
            bounds=slope.bounds,
            options=options,
            callback=slope.patience(to_beat),
        )
        gain = slope.best.height - peak.height
        peak = slope.best._replace(converged=gain < 10 * precision or (bool(found.success) and gain < 2))
        if peak.converged or 10 * gain < to_beat - peak.height or slope.gave_up:
            break
    return peak


class _Slope:
    """The negative log-likelihood and its gradient, in units of the curvature at a starting point."""

    def __init__(
        self,
        likelihood: Likelihood,
        start: Peak,
        free: list[int],
        narrowed: Mapping[int, tuple[float, float]],
    ) -> None:
        self.likelihood, self.start, self.best, self.free = likelihood, start, start, free
        self.chosen = [likelihood.parameters[index] for index in free]
        self.centre = np.array(
            [each.scaled(start.values[index]) for index, each in zip(free, self.chosen, strict=True)]
        )
        edges = [
            narrowed.get(index, (each.low, each.high)) for index, each in zip(free, self.chosen, strict=True)
        ]
        room = np.array(
            [[each.scaled(end) for end in ends] for each, ends in zip(self.chosen, edges, strict=True)]
        )
        room -= self.centre[:, None]
        self.units, self.gave_up = np.ones(len(free)), False
        self.units = np.array([self._unit(axis, *room[axis]) for axis in range(len(free))])
        self.bounds = room / self.units[:, None]

    def _unit(self, axis: int, low: float, high: float) -> float:
        """About one standard error, and never more than a tenth of the range."""
        step = np.zeros(len(self.free))
        step[axis] = size = min(1e-2, (high - low) / 50) * (1 if high > -low else -1)
        curvature = abs(self._depth(2 * step) - 2 * self._depth(step)) / size**2
        widest = min((high - low) / 10, 1.0)
        return min(widest, 1 / math.sqrt(curvature)) if 0 < curvature < math.inf else widest / 10

    def _depth(self, point: Floats) -> float:
        values = self.start.values.copy()
        for index, each, place, moved in zip(
            self.free, self.chosen, self.centre + point * self.units, point, strict=True
        ):
            if moved:
                values[index] = each.natural(place)
        height = self.likelihood(values)
        if height > self.best.height:
            self.best = Peak(values, height)
        return self.start.height - height

    def patience(self, to_beat: float) -> Callable[[Floats], None]:
        heights = [self.best.height]

        def after_iteration(_: Floats) -> None:
            heights.append(self.best.height)
            if len(heights) > 4 and 15 * (heights[-1] - heights[-4]) < to_beat - heights[-1]:
                self.gave_up = True
                raise StopIteration

        return after_iteration

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        depth, gradient = self._depth(point), np.zeros(len(point))
        if not math.isfinite(depth):
            # A wall of modest height makes the line search step back, rather than give up.
            return 1.0 + abs(self.start.height - self.best.height), gradient
        for axis in range(len(point)):
            inward = 1 if point[axis] + _NUDGE < self.bounds[axis, 1] else -1
            for nudge in (inward * _NUDGE, -inward * _NUDGE):
                change = self._depth(point + nudge * (np.arange(len(point)) == axis)) - depth
                if math.isfinite(change):
                    gradient[axis] = change / nudge
                    break
        return depth, gradient
