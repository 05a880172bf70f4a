"""Delayed terms and windows as weights on knots, for a path that is straight between them.

Over a step from a to b a term is g(s) ≈ level + slope ξ, with ξ running from −1 to 1. Knots past the latest
one at or before a may not exist yet, so from there the path runs through the step's own ends.
"""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.model.equation import LinearTerm
from lagfilter.solver.plan.quadrature import GAUSS, cells_within, kernel_moments
from lagfilter.solver.sorted_times import count_reached

__all__ = ["GAUSS", "Steps", "Weights", "on_nodes", "term_weights", "to_corners"]
_LEAST_WIDTH = 1e-6
"""The shortest stretch of path that a step reads, as a share of the step. Weights are divided by it."""


class Steps(NamedTuple):
    """R steps. Their times count from each one's latest knot, so equal steps give exactly equal weights."""

    knots: Floats  # the times of all the chunk's knots
    latest: Ints  # [R]: the latest knot at or before the step's start
    phase: Floats  # [R]: from that knot to the start
    length: Floats  # [R]
    spacing: float | None  # of the knots, if it is regular
    rounding: float

    def time(self, xi: float) -> Floats:
        """[R]: the time at ξ in each step, where ξ is −1 at its start and 1 at its end."""
        return np.asarray(self.knots[self.latest] + self.local(xi))

    def local(self, xi: float) -> Floats:
        """[R]: as `time`, but counted from each step's latest knot."""
        return self.phase + self.length * (1 + xi) / 2


class Weights(NamedTuple):
    """A term's level and slope, as matrices on a run of K knots and on the step's two ends."""

    first: Ints  # [R]: the index of the run's first knot
    knots: Floats  # [2, R, K, rows, n]
    start: Floats  # [2, R, rows, n]; zero if all the steps begin at knots
    end: Floats  # [2, R, rows, n]


def term_weights(term: LinearTerm, steps: Steps) -> Weights:
    """The weights that give a delayed term or a window over each of the steps."""
    first, points, weights = (_window if term.window else _delayed)(term, steps)
    ahead = (first[:, None] + np.arange(points.shape[1]) - steps.latest[:, None])[..., None, None]
    if ahead.max() <= 0:
        return Weights(first, weights, *np.zeros((2, *weights[:, :, 0].shape)))
    corner = int(steps.phase.any())
    start, end = (
        np.where(part, weights, 0.0).sum(axis=2) for part in ((ahead > 0) & (ahead <= corner), ahead > corner)
    )
    return Weights(first, np.where(ahead > 0, 0.0, weights), start, end)


def _points(steps: Steps, low: Floats, high: Floats) -> tuple[Ints, Floats]:
    """The first knot and the local times [R, K] of the corners of the path from `low` to `high`."""
    knots, latest, knot_time, corner = (
        steps.knots,
        steps.latest,
        steps.knots[steps.latest],
        int(steps.phase.any()),
    )
    first = np.minimum(np.maximum(count_reached(knots, knot_time + low, steps.rounding) - 1, 0), latest)
    last = count_reached(knots, np.nextafter(knot_time + high - steps.rounding, -np.inf))
    last = np.where(np.maximum(last, first + 1) > latest, latest + 1 + corner, last)
    index = first[:, None] + np.arange(max(int((last - first).max()), 1) + 1)
    points = knots[np.minimum(index, latest[:, None])] - knot_time[:, None]
    if steps.spacing is not None:
        points = np.rint(points / steps.spacing) * steps.spacing
    points = np.where(index > latest[:, None], steps.phase[:, None], points)
    return first, np.where(index > latest[:, None] + corner, steps.local(1)[:, None], points)


def _overlap(points: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For each cell's part within [low, high]: its length, its middle, and both as shares of the cell."""
    within = points.clip(low[:, None], high[:, None])
    left, right = within[:, :-1], within[:, 1:]
    cells = points[:, 1:] - points[:, :-1]
    cells[cells == 0] = 1.0
    middle = (left + right) / 2
    return right - left, middle, (right - left) / cells, (middle - points[:, :-1]) / cells


def to_corners(whole: Floats, toward_right: Floats) -> Floats:
    """Share each cell's integral `whole` [R, K − 1, ...] between its two ends, giving [R, K, ...].

    The later end gets `toward_right`, and the earlier end the rest.
    """
    corners = np.zeros((len(whole), whole.shape[1] + 1, *whole.shape[2:]))
    corners[:, :-1] = whole - toward_right
    corners[:, 1:] += toward_right
    return corners


def _delayed(term: LinearTerm, steps: Steps) -> tuple[Ints, Floats, Floats]:
    early, late = (steps.local(xi) - term.delay(steps.time(xi)) for xi in (-GAUSS, GAUSS))
    centre, half = (early + late) / 2, (late - early) / (2 * GAUSS)
    low, high = np.maximum(centre - np.abs(half), steps.phase - term.farthest), centre + np.abs(half)
    first, points = _points(steps, low, high)
    # A delay that grows as fast as time reads a single point: give that a little width.
    sliver = _LEAST_WIDTH * steps.length
    high = high.clip(points[:, 0] + sliver, points[:, -1])
    low = low.clip(points[:, 0], high - sliver)
    length, middle, share, place = _overlap(points, low, high)
    span = (high - low)[:, None]
    part, xi = length / span, (2 * middle - (low + high)[:, None]) / span
    level = to_corners(part, part * place)
    slope = 3 * np.sign(half)[:, None] * to_corners(part * xi, part * (xi * place + share * part / 6))
    matrix = term.matrix.at(steps.time(0)[:, None])
    return first, points, np.array([level, slope])[..., None, None] * matrix


def _window(term: LinearTerm, steps: Steps) -> tuple[Ints, Floats, Floats]:
    first, points = _points(steps, steps.local(-GAUSS) - term.farthest, steps.local(GAUSS) - term.nearest)
    knot_time, values = steps.knots[steps.latest], []
    for xi in (-GAUSS, GAUSS):
        now = steps.local(xi)
        _, _, share, place = _overlap(points, now - term.farthest, now - term.nearest)
        cells = cells_within(
            knot_time + now, now[:, None] - points, term.nearest, term.farthest, steps.rounding
        )
        whole, tilted = kernel_moments(term.matrix, cells)
        values.append(to_corners(whole, whole * place[..., None, None] + tilted * share[..., None, None] / 2))
    return first, points, np.array([(values[0] + values[1]) / 2, (values[1] - values[0]) / (2 * GAUSS)])


def on_nodes(weights: Floats, width: int) -> Floats:
    """[R, K, rows, n] on K nodes of `width` entries, as matrices [R, rows, K × width]."""
    count, knots, rows, size = weights.shape
    matrices = np.zeros((count, rows, knots, width))
    matrices[..., :size] = weights.swapaxes(1, 2)
    return matrices.reshape(count, rows, knots * width)
