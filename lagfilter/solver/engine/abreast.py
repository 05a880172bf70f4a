"""One program run on eight sets of data at once, one in each lane of a vector.

In a small model, finding out what to do takes longer than the arithmetic, and here the lanes share that. This
is the plain filter, without the usual engine's factor, gates, correlated or exact readings. It bounds its
rounding as that engine does, and a lane that loses too much must be run again by it.
"""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.abreast_kernel import EXCESS, LIKELIHOOD, PRODUCT, Blocks, LaneWork, run_blocks
from lagfilter.solver.engine.append import ROUNDING_MARGIN
from lagfilter.solver.engine.gaussian import ROUNDING, Gaussian
from lagfilter.solver.engine.lanes import aligned_zeros, whole
from lagfilter.solver.engine.layout import freed_slots
from lagfilter.solver.engine.program import Program
from lagfilter.solver.engine.vectors import LANES
from lagfilter.solver.jit import Flags, Floats, Ints

MOST_SLOTS = 48
"""With more values, the eight covariances outgrow the fastest cache, and the usual engine is as quick."""


class Lanes(NamedTuple):
    """LANES Gaussians of the same N values. Every array ends in an axis of lanes."""

    mean: Floats  # [N]
    covariance: Floats  # [N (N + 1) / 2]: the lower triangle, row by row
    peaks: Floats  # [N]: each value's variance when it was made, which sets its rounding
    highest: Floats  # [n]: each state's largest variance
    lowest: Floats  # [n]: and its least above zero
    totals: Floats  # [4]; see EXCESS

    def matrix(self) -> Floats:
        """The covariances [N, N, LANES]."""
        return self.covariance[_places(len(self.mean))]

    def are_accurate(self, allowed: float) -> Flags:
        """For each lane, whether all is finite and its rounding within the share `allowed` of a variance."""
        finite = np.isfinite(self.totals[LIKELIHOOD] + self.mean.sum(axis=0) + self.covariance.sum(axis=0))
        # A variance that falls far from a peak may leave that peak's rounding in the small directions.
        no_fall = (ROUNDING * self.highest <= allowed * self.lowest).all(axis=0)
        return np.asarray(finite & no_fall & (self.totals[EXCESS] <= 0))


def in_every_lane(gaussian: Gaussian) -> Lanes:
    """The Gaussian with its factor multiplied out, and totals of zero."""
    covariance, states = gaussian.covariance + gaussian.factor.T @ gaussian.factor, len(gaussian.least)
    peaks = np.maximum(gaussian.rounding[0] / ROUNDING, covariance.diagonal())
    extremes = np.zeros(states), np.full(states, np.inf)
    parts = gaussian.mean, covariance[np.tril_indices(len(peaks))], peaks, *extremes, np.eye(4)[PRODUCT]
    return Lanes(*(np.repeat(part[:, None], LANES, axis=1) for part in parts))


def _places(size: int) -> Ints:
    """[size, size]: where a triangle that is stored row by row has each entry."""
    row, column = (
        np.maximum.outer(np.arange(size), np.arange(size)),
        np.minimum.outer(np.arange(size), np.arange(size)),
    )
    return np.asarray(row * (row + 1) // 2 + column)


class Abreast:
    """Runs one program, whose sensors' noise must be diagonal and above zero, with no gates."""

    def __init__(self, program: Program, states: int, allowed: float) -> None:
        """`allowed` is the rounding that may be left, as a share of a variance."""
        structure, size = program.structure, program.structure.size
        sizes = [size, size * (size + 1) // 2, size, states, states, 4]
        self._program, self._allowance = program, allowed / (ROUNDING * ROUNDING_MARGIN)
        self._lanes = Lanes(*(aligned_zeros(count, LANES) for count in sizes))
        freed, from_here, idle = freed_slots(structure)
        kept, places = structure.slots[structure.kept], _places(size)
        mean, P, peaks, highest, lowest, totals = (part.reshape(-1) for part in self._lanes)
        self._work = LaneWork(
            mean,
            P,
            peaks,
            highest,
            lowest,
            totals,
            aligned_zeros(1, size * LANES)[0],
            LANES * places,
            np.empty((structure.most_rows, structure.most_columns)),
            np.empty(structure.most_columns, np.int64),
            np.empty(size, np.int64),
            np.setdiff1d(np.arange(len(structure.carried)), idle),
            freed,
            from_here,
            kept,
            places[np.ix_(kept, kept)][np.tril_indices(len(kept))],
            np.empty(P.size),
            np.empty((2, LANES), np.int64),
        )

    def run(self, lanes: Lanes, blocks: Blocks, first: Ints, count: int) -> Lanes:
        """Take each lane through `count` blocks in a row, from its entry in `first` [LANES].

        The program must keep values like those that it was given.
        """
        self._run(lanes, blocks, first, count)
        (mean, covariance, peaks, *rest), kept = self._lanes, self._work.kept
        return Lanes(
            mean[kept], covariance[self._work.kept_entries], peaks[kept], *(each.copy() for each in rest)
        )

    def run_each(self, lanes: Lanes, blocks: Blocks) -> Lanes:
        """Run every block from the same `lanes`. The result has a lane for each, and none of the values."""
        count, ends = len(blocks.data), []
        for first in np.minimum(np.arange(whole(count)), count - 1).reshape(-1, LANES):
            self._run(lanes, blocks, first, 1)
            ends.append([part.copy() for part in self._lanes[3:]])
        return Lanes(*np.empty((3, 0, whole(count))), *map(np.hstack, zip(*ends, strict=True)))

    def _run(self, lanes: Lanes, blocks: Blocks, first: Ints, count: int) -> None:
        for own, part in zip(self._lanes, lanes, strict=True):
            own[: len(part)] = part
        run_blocks(self._work, self._program, blocks, first, count, self._allowance)
