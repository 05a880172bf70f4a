"""The search over a delay's whole range.

On real data the likelihood has a peak in nearly every sample interval, so no local method finds the best.
The other parameters are fitted at a few anchor delays; a fine scan then runs between the anchors, and the
most promising peaks are climbed.
"""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.climb import Peak, climb
from lagfilter.solver.tasks.fit.likelihood import Likelihood

_ANCHORS, _ALL_ANCHORS = 6, 12
_FEWEST_POINTS, _MOST_POINTS, _POINTS_A_ROW = 41, 400, 3
_PEAKS = 4
_ROUGH, _FAIR = 0.2, 0.005


class Search(NamedTuple):
    peaks: list[Peak]  # the highest first
    profile: dict[float, float]  # the log-likelihood by delay


def search_delay(likelihood: Likelihood, best: Peak, index: int, spacing: float) -> Search:
    """`spacing` is the usual time between rows."""
    search = _DelaySearch(likelihood, index, spacing)
    search.explore(best)
    peaks = sorted([best, *search.peaks], key=lambda peak: -peak.height)
    return Search(peaks, search.profile(peaks[0]))


class _DelaySearch:
    def __init__(self, likelihood: Likelihood, index: int, spacing: float) -> None:
        self.likelihood, self.index, self.delay = likelihood, index, likelihood.parameters[index]
        self.others = [number for number, each in enumerate(likelihood.parameters) if not each.is_delay]
        self.fine = spacing / _POINTS_A_ROW
        count = np.clip((self.delay.high - self.delay.low) / self.fine + 1, _FEWEST_POINTS, _MOST_POINTS)
        self.points = (
            self.delay.lattice()
            if self.delay.stride
            else np.linspace(self.delay.low, self.delay.high, int(count))
        )
        self.seen: dict[float, float] = {}
        self.anchors: list[Peak] = []
        self.peaks: list[Peak] = []
        self.tried: set[float] = set()

    def explore(self, start: Peak) -> None:
        self.anchors = anchors = self._anchors(start)
        if self.delay.stride and len(self.points) <= _ALL_ANCHORS:
            for anchor in sorted(anchors, key=lambda peak: -peak.height)[:2]:
                self._refine(anchor.values, 0.0)
            return
        if anchors:
            self._scan(self._between(anchors), self.points, _PEAKS)
        # At a wrong delay a gain fits to nearly zero, which hides the right one: so also scan as first given.
        self._scan(start.values, self.points, 1)
        best = max([start, *anchors, *self.peaks], key=lambda peak: peak.height)
        width = float(self.points[1] - self.points[0])
        near = best.values[self.index] + (width if self.delay.stride else min(width, self.fine)) * np.arange(
            -24, 25
        )
        self._scan(best.values, near[(near >= self.delay.low) & (near <= self.delay.high)], 2)

    def profile(self, best: Peak) -> dict[float, float]:
        """Exact at the anchors and peaks; a lower bound between, where the others are interpolated."""
        fitted = sorted([best, *self.anchors, *self.peaks], key=lambda peak: peak.height)
        heights = {float(peak.values[self.index]): peak.height for peak in fitted}
        for values, point in zip(self._between(fitted), self.points.tolist(), strict=True):
            heights[point] = max(self.likelihood(self._moved(values, point)), self.seen.get(point, -math.inf))
        return {point: height for point, height in heights.items() if math.isfinite(height)}

    def _between(self, peaks: list[Peak]) -> Floats:
        """The parameters at each point, interpolated; of two peaks at one delay, the later counts."""
        at, values = zip(
            *sorted({peak.values[self.index]: peak.values for peak in peaks}.items()), strict=True
        )
        return np.array([np.interp(self.points, at, column) for column in np.array(values).T]).T

    def _anchors(self, start: Peak) -> list[Peak]:
        """Each starts from its neighbour's fit or from the values given, whichever is likelier there."""
        points = self.points
        if len(points) > _ALL_ANCHORS:
            points = points[np.linspace(0, len(points) - 1, _ANCHORS).round().astype(int)]
        anchors: list[Peak] = []
        for point in points:
            starts = [self._moved(peak.values, point) for peak in (start, *anchors[-1:])]
            anchor = climb(
                self.likelihood,
                max(starts, key=self.likelihood),
                self.others,
                _ROUGH,
                to_beat=self._highest(),
            )
            if self._note(anchor):
                anchors.append(anchor)
        return anchors

    def _highest(self) -> float:
        return max(self.seen.values(), default=-math.inf)

    def _moved(self, values: Floats, point: float) -> Floats:
        return np.where(np.arange(len(values)) == self.index, point, values)

    def _note(self, peak: Peak) -> bool:
        point = float(peak.values[self.index])
        if math.isfinite(peak.height):
            self.seen[point] = max(peak.height, self.seen.get(point, -math.inf))
        return math.isfinite(peak.height)

    def _scan(self, others: Floats, points: Floats, count: int) -> None:
        """Try each point, and climb from the `count` highest peaks and from the sharpest dip."""
        trials = [
            self._moved(row, point)
            for row, point in zip(
                np.broadcast_to(others, (len(points), others.shape[-1])), points, strict=True
            )
        ]
        heights = np.array([self.likelihood(trial) for trial in trials])
        for trial, height in zip(trials, heights, strict=True):
            self._note(Peak(trial, height))
        padded = np.pad(heights, 1, constant_values=-np.inf)
        tops = np.flatnonzero(np.isfinite(heights) & (heights >= padded[:-2]) & (heights >= padded[2:]))
        chosen = tops[np.argsort(-heights[tops], kind="stable")][:count].tolist()
        if self.delay.stride and len(points) > 2:
            # With its gain of the wrong sign, the right delay is the worst.
            dips = np.nan_to_num(heights[:-2] + heights[2:] - 2 * heights[1:-1], posinf=0.0, neginf=0.0)
            chosen.append(1 + int(dips.argmax()))
        for top in chosen:
            self._refine(trials[top], float(np.ptp(points)) / max(len(points) - 1, 1))

    def _refine(self, values: Floats, width: float) -> None:
        point = float(values[self.index])
        if any(abs(point - earlier) <= width / 2 for earlier in self.tried):
            return
        if self.delay.stride:
            peak = climb(self.likelihood, values, self.others, _FAIR, to_beat=self._highest())
        else:
            within = {
                self.index: (max(point - 2 * width, self.delay.low), min(point + 2 * width, self.delay.high))
            }
            peak = climb(
                self.likelihood, values, [*self.others, self.index], _FAIR, within, to_beat=self._highest()
            )
        self.tried |= {point, float(peak.values[self.index])}
        if self._note(peak):
            self.peaks.append(peak)
