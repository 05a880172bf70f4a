"""The search for the highest peak within the bounds, at one fixed resolution."""

import math

import numpy as np

from lagfilter.solver.errors import SolveFailed
from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.diagnostics import diagnose
from lagfilter.solver.tasks.fit.climb import FAIR, climb
from lagfilter.solver.tasks.fit.delays import DelayScan, search_delay
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Peak, TrialPoint
from lagfilter.solver.tasks.fit.pace import Part
from lagfilter.solver.tasks.fit.parameters import bounds_of, smooth
from lagfilter.solver.tasks.fit.resolution import needed_resolution
from lagfilter.solver.tasks.fit.restarts import spread_starts
from lagfilter.solver.tasks.fit.scans import scan_ranges
from lagfilter.solver.tasks.fit.sensitivity import Predictions, Sensitivity, sensitivity
from lagfilter.solver.tasks.fit.uncertainty import has_redundancy

_MOST_CHECKS = 8
"""Each check but the last has found a higher peak. More than three are rare."""
_MOST_DELAY_ROUNDS = 4
"""Several delays usually stop moving in the second round."""
HIGHER = 10 * FAIR
"""Two climbs to one peak end closer than this."""
_ANOTHER_MODEL = 2.0
"""A gain this large may change which delay is best, so the delays are searched again."""
_NEAR_BOUND = 0.2
"""In units of a parameter's scale. A climb to FAIR may stop this far short of a bound."""
_CLEAR_OF_ZERO = 5
"""In the same units. The highest of many false peaks, as in a frequency, gives an amplitude of up to four."""
_BY_CHANCE = 0.05
"""Among many series, warnings about this share of them are no reason to doubt the peak."""


class Search:
    """Climb from the start, and then look for a higher peak until none is found."""

    def __init__(self, likelihood: Likelihood, spacing: float) -> None:
        """`spacing` is the usual time between rows."""
        self._likelihood, self._spacing, parameters = likelihood, spacing, likelihood.parameters
        self._delays = [index for index, each in enumerate(parameters) if each.is_delay]
        self._others = [index for index, each in enumerate(parameters) if not each.is_delay]
        self._smooth = smooth(parameters)
        self._restarted_at: set[bytes] = set()  # the delays' values at each restart
        self.peaks: list[Peak] = []  # the highest first
        self.scans: dict[int, DelayScan] = {}  # by the delay's index
        self.finished = False  # whether the last look found nothing higher

    def run(self, start: Floats) -> None:
        """Fill `peaks`, `scans` and `finished`, from `start` [parameters]."""
        self.peaks = [Peak(start, self._likelihood(start))]
        if self._delays:
            self._search_delays()
        else:
            self.peaks = [climb(self._likelihood, start, self._smooth, FAIR)]
        for _ in range(_MOST_CHECKS):
            best = self.peaks[0]
            self._look_elsewhere(best)
            if not self.peaks[0].height > best.height + HIGHER:
                self.finished = True
                return
            if self.peaks[0].height > best.height + _ANOTHER_MODEL:
                self._search_delays()

    def best(self) -> Peak:
        """The highest peak. Raises if the model was invalid wherever the search looked."""
        if not math.isfinite(self.peaks[0].height):
            # Running the start raises an error that gives the reason.
            needed_resolution((each.problem for each in self._likelihood.series), self._likelihood.pause())
            raise SolveFailed(
                "The model is invalid at the start and at every point tried. Give a stable start."
            )
        return self.peaks[0]

    def _search_delays(self) -> None:
        """One delay at a time, until each has been searched since any that is related to it moved."""
        self._likelihood.pace.begin(Part.DELAYS)
        settled: set[int] = set()
        for index in self._delays * _MOST_DELAY_ROUNDS:
            if index in settled:
                continue
            before = self.peaks[0]
            scan = self.scans[index] = search_delay(self._likelihood, before, index, self._spacing)
            self.peaks, best = scan.peaks, scan.peaks[0]
            stride = self._likelihood.parameters[index].stride or self._spacing
            apart = {other for other in settled & scan.unrelated if index in self.scans[other].unrelated}
            for other in apart:
                self.scans[other] = self.scans[other].raised(best.height - before.height)
            if abs(best.values[index] - before.values[index]) > stride / 2:
                settled = apart
            settled.add(index)

    def _look_elsewhere(self, best: Peak) -> None:
        """Scan each parameter's range, and if that finds nothing and the peak is in doubt, restart."""
        likelihood, others = self._likelihood, self._others
        if not others:
            return
        likelihood.pace.begin(Part.LOOK_ELSEWHERE)
        if trial := likelihood.trial(best.values):
            found = sensitivity(likelihood, Predictions(trial), others)
            in_doubt = self._is_degenerate(best, found) or self._fails_diagnostics(trial)
            # A parameter that may be zero may switch off a part of the model, which any peak then suits.
            closely = in_doubt or bool((np.abs(best.values[others]) < _CLEAR_OF_ZERO * found.scales).any())
            self._climb_from(scan_ranges(likelihood, best, others, found.scales, closely=closely))
            if self.peaks[0].height > best.height + HIGHER or not in_doubt:
                return
        # The same delays would give the same starts again.
        delays = (best.values[self._delays] / self._spacing).round().tobytes()
        if delays not in self._restarted_at:
            self._restarted_at.add(delays)
            self._climb_from(spread_starts(likelihood, best, others))

    def _fails_diagnostics(self, trial: TrialPoint) -> bool:
        series = zip(self._likelihood.problems_at(trial.values), trial.readings, strict=True)
        return sum(bool(diagnose(*each)[1]) for each in series) > _BY_CHANCE * len(trial.readings)

    def _is_degenerate(self, peak: Peak, found: Sensitivity) -> bool:
        """Whether a parameter is on a bound or has no effect of its own, as if part of the model is idle."""
        gaps = np.abs(bounds_of(self._likelihood.parameters) - peak.values).min(axis=0)
        near = (gaps[self._others] < _NEAR_BOUND * found.scales).any() or not gaps.all()
        return bool(near) or has_redundancy(found)

    def _climb_from(self, starts: list[Floats]) -> None:
        for start in starts:
            best = self.peaks[0]
            found = climb(self._likelihood, start, self._smooth, FAIR, to_beat=best.height)
            # Of equal peaks, the one reached from the user's start is kept.
            if found.height > best.height + FAIR:
                self.peaks = [found, *self.peaks[1:]]
