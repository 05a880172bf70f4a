"""The search over a delay's whole range.

On real data the likelihood has a peak in nearly every sample interval, so no local method finds the best.
The other parameters are first fitted with the delay held at a few values. A fine scan then runs between
those fits, and its most promising peaks are climbed.
"""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.fit.climb import FAIR, ROUGH, climb
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Peak, highest, moved
from lagfilter.solver.tasks.fit.related import unrelated
from lagfilter.solver.tasks.fit.scans import local_maxima

_HELD_FITS = 6
"""The other parameters change slowly with the delay, so a few fits are enough to interpolate them."""
_FEW_DELAYS = 12
"""With no more values than this, a fit at each costs about as much as a scan, and misses nothing."""
_POINTS_A_ROW = 3
"""A peak can be as narrow as the rows' spacing, and it takes three points to see one."""
_FEWEST_POINTS, _MOST_POINTS = 41, 400
"""Enough to draw the profile, and few enough that a scan costs no more than the climbs."""
_PEAKS, _NEARBY_PEAKS = 4, 2
"""How many peaks are climbed, of the whole scan and of the closer one. A scan ranks them only roughly."""
_NEARBY_POINTS = 24
"""The closer scan takes this many points on each side of the best delay: eight rows, in continuous time."""
_CLIMB_REACH = 2
"""A climb keeps within this many scan points of its start, so that it stays on the peak it was given."""


class DelayScan(NamedTuple):
    """What the search of one delay found."""

    peaks: list[Peak]  # the highest first
    profile: dict[float, float]  # the log-likelihood by delay
    unrelated: set[int]  # the parameters that cannot trade off with the delay

    def raised(self, gain: float) -> "DelayScan":
        """After a gain from unrelated parameters, which is the same at every delay."""
        return self._replace(profile={point: height + gain for point, height in self.profile.items()})


def search_delay(likelihood: Likelihood, best: Peak, index: int, spacing: float) -> DelayScan:
    """Search the range of parameter `index`, from `best`. `spacing` is the usual time between rows."""
    others = [number for number, each in enumerate(likelihood.parameters) if not each.is_delay]
    apart = unrelated(likelihood, best.values, index)
    if separate := [number for number in others if number in apart]:
        best = climb(likelihood, best.values, separate, FAIR)  # once, as the delay is nothing to them
    search = _DelaySearch(likelihood, index, [number for number in others if number not in apart], spacing)
    search.explore(best)
    peaks = sorted([best, *search.peaks], key=lambda peak: -peak.height)
    return DelayScan(peaks, search.profile(peaks[0]), apart)


class _DelaySearch:
    def __init__(self, likelihood: Likelihood, index: int, others: list[int], spacing: float) -> None:
        self.likelihood, self.index, self.delay = likelihood, index, likelihood.parameters[index]
        self.others = others  # the parameters that are fitted at each value of the delay
        self.fine = spacing / _POINTS_A_ROW
        count = np.clip((self.delay.high - self.delay.low) / self.fine + 1, _FEWEST_POINTS, _MOST_POINTS)
        self.points = (
            self.delay.lattice()
            if self.delay.stride
            else np.linspace(self.delay.low, self.delay.high, int(count))
        )
        self.seen: dict[float, float] = {}  # the best log-likelihood so far, by delay
        self.held: list[Peak] = []  # fits of the other parameters, with the delay held
        self.peaks: list[Peak] = []
        self.to_beat = -math.inf  # the height at which the search began
        self.tried: set[float] = set()  # the delays at which climbs began or ended

    def explore(self, start: Peak) -> None:
        """Fit with the delay held, scan its whole range, and then scan closely around the best peak."""
        self.to_beat = start.height
        self.held = held = self._fits_at_held_delays(start)
        if self.delay.stride and len(self.points) <= _FEW_DELAYS:
            for fit in sorted(held, key=lambda peak: -peak.height)[:_NEARBY_PEAKS]:
                self._refine(fit.values, 0.0)
            return
        if held:
            self._scan(self._between(held), self.points, _PEAKS)
        # At a wrong delay a gain fits to nearly zero, which hides the right one: so also scan as first given.
        self._scan(start.values, self.points, 1)
        best, width = highest([start, *held, *self.peaks]), float(self.points[1] - self.points[0])
        centre = best.values[self.index]
        if self.delay.stride or width <= self.fine:
            # The same points are close enough, and quicker to run again.
            near = self.points[np.abs(self.points - centre) < (_NEARBY_POINTS + 0.5) * width]
        else:
            near = centre + self.fine * np.arange(-_NEARBY_POINTS, _NEARBY_POINTS + 1)
        self._scan(best.values, near[(near >= self.delay.low) & (near <= self.delay.high)], _NEARBY_PEAKS)
        if self.delay.stride:
            self._fit_neighbours(start)

    def _fit_neighbours(self, start: Peak) -> None:
        """Fit at the periods on each side of the best delay, until neither is better.

        A slower response makes up for a delay one period short, so a scan with it held misses the right one.
        """
        best = None
        while best is not (best := highest([start, *self.held, *self.peaks])):
            place = int(np.abs(self.points - best.values[self.index]).argmin())
            for point in self.points[max(place - 1, 0) : place + 2]:
                self._refine(self._moved(best.values, point), 0.0)

    def profile(self, best: Peak) -> dict[float, float]:
        """A lower bound on the best log-likelihood at each delay: between fits, others are interpolated."""
        fitted = sorted([best, *self.held, *self.peaks], key=lambda peak: peak.height)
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

    def _fits_at_held_delays(self, start: Peak) -> list[Peak]:
        """Each starts from its neighbour's fit or from the values given, whichever is likelier there."""
        points = self.points
        if len(points) > _FEW_DELAYS:
            points = points[np.linspace(0, len(points) - 1, _HELD_FITS).round().astype(int)]
        fits: list[Peak] = []
        for point in points:
            values = max(
                (self._moved(peak.values, point) for peak in (start, *fits[-1:])), key=self.likelihood
            )
            fit = climb(self.likelihood, values, self.others, ROUGH, to_beat=self._highest())
            if self._note(fit):
                fits.append(fit)
        return fits

    def _highest(self) -> float:
        return max([self.to_beat, *self.seen.values()])

    def _moved(self, values: Floats, point: float) -> Floats:
        return moved(values, self.index, point)

    def _note(self, peak: Peak) -> bool:
        """Record it for the profile. False if the model is invalid there."""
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
        chosen = local_maxima(heights)[:count]
        if self.delay.stride and len(points) > 2:
            # With its gain of the wrong sign, the right delay is the worst.
            dips = np.nan_to_num(heights[:-2] + heights[2:] - 2 * heights[1:-1], posinf=0.0, neginf=0.0)
            chosen.append(1 + int(dips.argmax()))
        for top in chosen:
            self._refine(trials[top], float(np.ptp(points)) / max(len(points) - 1, 1))

    def _refine(self, values: Floats, width: float) -> None:
        """Climb from `values`, unless a climb has begun or ended within `width` / 2 of its delay."""
        point = float(values[self.index])
        if any(abs(point - earlier) <= width / 2 for earlier in self.tried):
            return
        if self.delay.stride:
            peak = climb(self.likelihood, values, self.others, FAIR, to_beat=self._highest())
        else:
            reach = _CLIMB_REACH * width
            within = {self.index: (max(point - reach, self.delay.low), min(point + reach, self.delay.high))}
            peak = climb(
                self.likelihood, values, [*self.others, self.index], FAIR, within, to_beat=self._highest()
            )
        self.tried |= {point, float(peak.values[self.index])}
        if self._note(peak):
            self.peaks.append(peak)
