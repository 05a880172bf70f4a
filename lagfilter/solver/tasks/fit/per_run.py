"""A fit in which each run has some parameters of its own, at a cost in proportion to the runs.

Given the shared parameters, each run's own are a small fit on that run alone. The shared ones are then fitted
to all runs, while each run's own follow them along a straight line that keeps those near their best. Without
that line the two kinds would take turns along a ridge. For the standard errors the line is not exact enough,
so there each run's own are fitted again at every point.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.results import Sink, Tree
from lagfilter.solver.tasks.fit.climb import FAIR, FINE, climb
from lagfilter.solver.tasks.fit.delays import DelayScan
from lagfilter.solver.tasks.fit.finish import Optimum, finish
from lagfilter.solver.tasks.fit.joint_start import joint_start
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Others, Series
from lagfilter.solver.tasks.fit.parameters import (
    Parameter,
    bounds_of,
    by_name,
    read_parameters,
    smooth,
    starts_of,
)
from lagfilter.solver.tasks.fit.report import Fit, Fitted, model_with, report
from lagfilter.solver.tasks.fit.resolution import refine, row_spacing, search_resolution
from lagfilter.solver.tasks.fit.search import HIGHER, Search
from lagfilter.solver.tasks.fit.sensitivity import Predictions, sensitivity
from lagfilter.solver.tasks.fit.uncertainty import uncertainty
from lagfilter.solver.tasks.progress import Stages

_MOST_LOOKS, _MOST_ROUNDS = 4, 30
"""Of searching the whole ranges, and of climbing in turns. Two and five are usual."""
_ROUND_BAR, _LOOK_BAR = 0.04, 0.3
"""The shares of what is left of the progress bar that half of a round takes, and half of a look."""
_SINGULAR = 1e-6
"""A run's own parameters do not follow in a direction with a smaller share of their information."""
_NUDGE = 0.3
"""In standard errors: how far the shared parameters are moved to see how the runs' own follow."""
_INVOLVED = 0.1
"""A parameter that follows an unknown one by this share of its own error is unknown too."""


class PerRunSearch:
    """For R series, with S shared parameters and P of each run's own."""

    def __init__(self, series: Sequence[Series], sink: Sink) -> None:
        self._series, self._stages, bounds = series, Stages(sink), series[0].request.fit
        parameters = [read_parameters(*each) for each in series]
        self._shared = [each for each in parameters[0] if not bounds[each.name].per_run]
        self._own = [[each for each in run if bounds[each.name].per_run] for run in parameters]
        self._common = starts_of(self._shared)  # [S]
        self._values = np.array([starts_of(run) for run in self._own])  # [R, P]
        self._slopes = np.zeros((*self._values.shape, len(self._shared)))  # [R, P, S]
        self._resolution, self._spacing = search_resolution(series), row_spacing(series)
        self._scans: list[dict[int, DelayScan]] = [{} for _ in range(len(series) + 1)]  # the shared ones last

    def run(self) -> Fit:
        """Search, polish and report. Raises SolveFailed if no valid model is found."""
        if not any(each.is_delay for each in (*self._shared, *self._own[0])):
            self._settle(FAIR)  # so that the first look sees each run under about the right noise
        elif self._shared:
            self._start_jointly()
        for _ in range(_MOST_LOOKS):
            if finished := not self._look():
                break
            self._settle(FAIR)
        together = self._together(self._stages.next(0.0))
        refine(together, self._common)
        self._resolution = together.resolution
        return self._finish(converged=self._settle(FINE) and finished)

    def _start_jointly(self) -> None:
        sink = self._stages.next(_LOOK_BAR)
        if start := joint_start(self._series, self._shared, self._own, self._resolution, sink):
            self._common = start.shared
            for run, alone in self._each_alone(0.0):
                self._values[run] = max(self._values[run], start.own, key=alone)

    def _likelihood(
        self, series: Sequence[Series], free: list[Parameter], sink: Sink, others: Others | None
    ) -> Likelihood:
        likelihood = Likelihood(series, free, sink, others)
        likelihood.resolution = self._resolution
        return likelihood

    def _each_alone(self, share: float) -> Iterator[tuple[int, Likelihood]]:
        """Each run's likelihood in its own parameters. Together they take this share of the progress bar."""
        stages, held = Stages(self._stages.next(share)), [by_name(self._shared, self._common)]
        for run, series in enumerate(self._series):
            sink = stages.next(1 / (len(self._series) - run))
            yield run, self._likelihood([series], self._own[run], sink, lambda _: held)

    def _together(self, sink: Sink, own: Callable[[Floats], Floats] | None = None) -> Likelihood:
        """The likelihood of all runs in the shared parameters. By default their `own` follow the line."""
        values = own or self._following
        return self._likelihood(
            self._series,
            self._shared,
            sink,
            lambda common: [by_name(self._own[0], each) for each in values(common)],
        )

    def _following(self, common: Floats) -> Floats:
        return np.asarray(
            np.clip(self._values + self._slopes @ (common - self._common), *bounds_of(self._own[0]))
        )

    def _move_to(self, common: Floats) -> None:
        self._values, self._common = self._following(common), common

    def _find_slopes(self, run: int, sink: Sink) -> None:
        """How the run's best values change with the shared ones, from its Fisher information in both."""
        shared, own, count = self._shared, self._own[run], len(self._shared)
        likelihood = self._likelihood([self._series[run]], [*shared, *own], sink, None)
        leading = smooth(shared)
        inside = [k for k in smooth(own) if own[k].low < self._values[run, k] < own[k].high]
        self._slopes[run] = 0.0
        if leading and inside and (trial := likelihood.trial(np.append(self._common, self._values[run]))):
            found = sensitivity(likelihood, Predictions(trial), [*leading, *(count + k for k in inside)])
            information, split = found.information(), len(leading)
            scaled = -np.linalg.pinv(information[split:, split:], _SINGULAR) @ information[split:, :split]
            self._slopes[run][np.ix_(inside, leading)] = (
                scaled * found.scales[split:, None] / found.scales[:split]
            )

    def _settle(self, precision: float) -> bool:
        """Climb in turns until the shared parameters gain less than `precision`. False if they still do."""
        for _ in range(_MOST_ROUNDS):
            for run, alone in self._each_alone(_ROUND_BAR):
                self._values[run] = climb(alone, self._values[run], smooth(self._own[run]), precision).values
                self._find_slopes(run, alone.pause())
            together = self._together(self._stages.next(_ROUND_BAR))
            peak = climb(together, self._common, smooth(self._shared), precision)
            gain = peak.height - together(self._common)
            self._move_to(peak.values)
            if not gain > precision:
                return True
        return False

    def _look(self) -> bool:
        """Search each run's whole ranges, and then the shared ones. True if those may have to move."""
        moved = False
        for run, alone in self._each_alone(_LOOK_BAR):
            search = Search(alone, self._spacing)
            search.run(self._values[run].copy())
            moved |= search.peaks[0].height > alone(self._values[run]) + HIGHER
            self._values[run], self._scans[run] = search.peaks[0].values, search.scans
        self._slopes[:] = 0.0  # a straight line holds only nearby
        together = self._together(self._stages.next(_LOOK_BAR))
        search = Search(together, self._spacing)
        search.run(self._common)
        moved |= search.best().height > together(self._common) + HIGHER
        self._common, self._scans[-1] = search.peaks[0].values, search.scans
        return moved and bool(self._shared)

    def _finish(self, *, converged: bool) -> Fit:
        common: Tree = {"parameters": {}, "converged": True, "profiles": {}}
        shared, warnings, caused = None, list[str](), np.zeros_like(self._values)
        if self._shared:
            together = self._together(self._stages.next(0.3))
            shared = finish(together, [self._common])
            self._move_to(shared.peak.values)
            if not shared.exact_sensors:
                shared, caused = self._profiled(shared, together)
            shared = shared._replace(peak=shared.peak._replace(converged=shared.peak.converged and converged))
            common, warnings = report(together, shared, self._scans[-1])
        each, named = [], by_name(self._shared, self._common)
        for run, alone in self._each_alone(1.0):
            optimum = finish(alone, [self._values[run].copy()])
            self._values[run] = optimum.peak.values
            own, doubts = report(alone, optimum, self._scans[run])
            if shared is not None:
                doubts += self._widen_errors(own["parameters"], caused[run], self._slopes[run], shared)
            request = self._series[run].request
            found = common["parameters"] | own["parameters"]
            fields = {
                "parameters": {name: found[name] for name in request.fit},
                "converged": common["converged"] and own["converged"],
                "profiles": common["profiles"] | own["profiles"],
                "model": model_with(request, named | alone.named(optimum.peak.values)),
            }
            (problem,) = alone.problems_at(optimum.peak.values, with_outputs=True)
            each.append(Fitted(problem, fields, list(dict.fromkeys([*warnings, *doubts]))))
        common["converged"] = all(fitted.report["converged"] for fitted in each)
        middle = np.quantile(self._values, 0.5, axis=0, method="lower")  # a value that some run has, so valid
        return Fit(
            each, named | by_name(self._own[0], middle), common, warnings, self._values.size + len(named)
        )

    def _refitted(self, common: Floats, sink: Sink) -> Floats:
        """[R, P]: each run's best values under these shared ones."""
        held, values = [by_name(self._shared, common)], self._following(common)
        for run, (series, own) in enumerate(zip(self._series, self._own, strict=True)):
            alone = self._likelihood([series], own, sink, lambda _: held)
            values[run] = climb(alone, values[run], smooth(own), FINE / len(values)).values
        return values

    def _profiled(self, shared: Optimum, together: Likelihood) -> tuple[Optimum, Floats]:
        """The optimum with the profile likelihood's errors, and those [R, P] that they cause in the runs."""
        peak, free, sink = shared.peak, smooth(self._shared), together.pause()
        trial = together.trial(peak.values)
        assert trial is not None
        profile = self._together(sink, partial(self._refitted, sink=sink))
        found = sensitivity(together, Predictions(trial), free)
        spread = uncertainty(profile, peak._replace(height=profile(peak.values)), free, found)
        low, high = bounds_of(self._shared)
        caused = np.zeros_like(self._values)
        for move in spread.error_moves:
            up, down = (np.clip(peak.values + sign * _NUDGE * move, low, high) for sign in (1, -1))
            length = np.linalg.norm(up - down) / np.linalg.norm(move)
            caused = np.hypot(caused, (self._refitted(up, sink) - self._refitted(down, sink)) / length)
        return shared._replace(uncertainty=spread), caused

    def _widen_errors(self, own: Tree, caused: Floats, slopes: Floats, shared: Optimum) -> Iterator[str]:
        """Add to the errors of a run's `own` parameters those `caused` by the rest. Yields warnings."""
        values, unknown = shared.peak.values, []
        for k in shared.scales.keys() - shared.uncertainty.errors.keys():
            low, high = self._shared[k].low, self._shared[k].high
            if low < values[k] < high or shared.scales[k] >= high - low:  # and not held by its bound
                unknown.append(k)
        for (name, found), more, slope in zip(own.items(), caused, slopes, strict=True):
            if (error := found["std_error"]) is None:
                continue
            found["std_error"] = math.hypot(error, more)
            for k in (k for k in unknown if abs(slope[k]) * shared.scales[k] > _INVOLVED * error):
                found["std_error"] = None
                yield f"The data cannot tell each run's {name!r} from {self._shared[k].name!r}. Fix one."
