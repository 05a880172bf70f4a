"""The search through forms, disturbances and starts for the candidate with the best score."""

import math
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.results import Sink
from lagfilter.solver.spec.requests import Identify
from lagfilter.solver.tasks.identify import starts
from lagfilter.solver.tasks.identify.candidates import DEAD, DISTURBANCES, FAR_BEFORE, FORMS, Candidate
from lagfilter.solver.tasks.identify.likelihood import FINE, ROUGH, Fit, Likelihood
from lagfilter.solver.tasks.identify.plant_log import PlantLogs

Item = TypeVar("Item")
_SEARCHED_ROWS = 2000
"""A longer log is thinned to this for the search. The candidates are then fitted again to all of it."""
_CONTENDERS = 3
_BUSY = 10
"""An input with so many moves was probably moving before the log too."""


class Search:
    """After `run`, `fits` has every candidate that was fitted to the final logs, `likelihood.logs`."""

    def __init__(self, logs: PlantLogs, wanted: Identify, sink: Sink) -> None:
        self._whole, self._sink, self._done, log = logs, sink, 0.0, logs.first
        self._forms = [name for name in FORMS if name in (wanted.forms or FORMS) and name != "none"]
        self._disturbances = [name for name in DISTURBANCES if name in (wanted.disturbances or DISTURBANCES)]
        self._moving = [index for index, drive in enumerate(log.drives) if drive.size]
        self._ranges = [starts.dead_time_range(logs, index) for index in range(len(log.drives))]
        if wanted.dead_time:
            given = wanted.dead_time.min / log.spacing, min(wanted.dead_time.max / log.spacing, logs.span)
            self._ranges = [given] * len(log.drives)
        self._dead_times = {k: starts.scanned_dead_times(logs, k, *self._ranges[k]) for k in self._moving}
        self.fits: dict[Candidate, Fit] = {}
        self._use(logs.thinned(_SEARCHED_ROWS))

    def run(self) -> None:
        """Find the shapes with the start left free, choose the start, and fit all the candidates under it."""
        self._explore()
        start = self._choose_start()
        self._fit_all(start, until=0.8)
        if (revised := self._choose_start()) != start:
            self._fit_all(start := revised, until=0.84)
        self.fits = {each: fit for each, fit in self.fits.items() if each.start == start}
        if (since := self._first_clean_time()) is not None:
            self._whole = self._whole.since(since)
            self._move_to(self._whole.thinned(_SEARCHED_ROWS), "running", until=0.86)
            self._fit_all(start := "running", until=0.9)
        if self._whole.count > self.likelihood.logs.count:
            self._move_to(self._whole, start, until=0.95)
        self._simplify()
        for fit in self.ranked()[:_CONTENDERS]:
            self._polish(fit)
        self._sink.progress(1.0)

    def ranked(self) -> list[Fit]:
        """The fits, best first."""
        return sorted(self.fits.values(), key=lambda fit: fit.score)

    def best(self, start: str | None = None) -> Fit:
        """The best fit in which some input acts; with this `start`, if one is given."""
        acting = (fit for fit in self.ranked() if set(fit.candidate.forms) != {"none"})
        return next(fit for fit in acting if start in (None, fit.candidate.start))

    def _for_each_input(self, form: str) -> tuple[str, ...]:
        """This form for every input that moves."""
        return tuple(form if index in self._moving else "none" for index in range(len(self._ranges)))

    def _use(self, logs: PlantLogs) -> None:
        self.likelihood = Likelihood(logs, self._ranges, lambda: self._sink.progress(self._done))
        self.fits = {}

    def _steps(self, items: list[Item], until: float) -> Iterator[Item]:
        """The items, with the progress moving evenly to `until` as they are taken."""
        for item, done in zip(items, np.linspace(self._done, until, len(items) + 1)[1:], strict=True):
            yield item
            self._done = max(self._done, float(done))
            self._sink.progress(self._done)

    def _try(self, candidate: Candidate, shapes: Iterable[Floats], effort: tuple[float, int] = ROUGH) -> Fit:
        """Climb from the likeliest of the shapes, and keep the result if it is the candidate's best."""
        found = self.likelihood.climb(candidate, self.likelihood.likeliest(candidate, shapes), *effort)
        known = self.fits.get(candidate, found)
        if found.score <= known.score + 2 * FINE[0]:
            self.fits[candidate] = found
        return self.fits[candidate]

    def _scan(self, candidate: Candidate, shape: Floats) -> Fit:
        """Take the inputs in turn, each over all its dead times and lags, with those after it left out."""
        for turn, index in enumerate(self._moving * min(len(self._moving), 2)):
            so_far = candidate
            for later in self._moving[turn + 1 :]:
                so_far = so_far.with_form(later, "none")
            form = FORMS[candidate.forms[index]]
            shapes = starts.scanned(shape, index, form, self._dead_times[index], self._whole.span)
            shape = self.likelihood.likeliest(so_far, [shape, *shapes])
            if len(self._moving) > 1:
                shape = self.likelihood.climb(so_far, shape, *ROUGH).shape
        return self._try(candidate, [shape])

    def _from_other_form(self, candidate: Candidate, other: Fit) -> Fit:
        shape = other.shape
        for index, (old, new) in enumerate(zip(other.candidate.forms, candidate.forms, strict=True)):
            if old != new and "none" not in (old, new):
                shape = self.likelihood.likeliest(
                    candidate, starts.traded(shape, index, FORMS[old], FORMS[new])
                )
        return self._try(candidate, [shape])

    def _with_each_disturbance(self, fit: Fit) -> None:
        for disturbance in self._disturbances:
            candidate = fit.candidate._replace(disturbance=disturbance)
            if candidate != fit.candidate:
                shapes = list(starts.disturbed(fit.shape, disturbance, self._whole.span))
                others = (
                    each.shape for each in self.fits.values() if each.candidate.disturbance == disturbance
                )
                shapes += [np.vstack([fit.shape[:-1], shape[-1]]) for shape in others]
                self._try(candidate, shapes)

    def _explore(self) -> None:
        """Scan each form. A log's start is left free, since a wrong one would hide the dead time."""
        blank = np.tile([0.5, 1.0, -2.0, 0.0], (len(self._ranges) + 1, 1))
        # A wandering disturbance hides the plant from plain least squares, and a walk hides a slow plant.
        for disturbance in self._steps(self._disturbances[:2], until=0.12):
            self._with_each_disturbance(
                self._scan(Candidate(self._for_each_input(self._forms[0]), disturbance, "running"), blank)
            )
        for form in self._steps(self._forms[1:], until=0.45):
            best = self.best()
            candidate = best.candidate._replace(forms=self._for_each_input(form))
            self._scan(candidate, best.shape)
            if self._from_other_form(candidate, best).score < best.score:
                self._with_each_disturbance(self.fits[candidate])

    def _choose_start(self) -> str:
        best = self.best()
        at_rest = best.shape * [1, 1, 1, 0]
        unknown = [
            each for run in self._whole.runs for each in run.drives if each.size and not each.past_known
        ]
        may_be_off = any(drive.level for drive in unknown) and all(
            abs(drive.level) < FAR_BEFORE * drive.size for drive in unknown
        )
        may_have_stepped = bool(unknown) and len(self._whole.runs) == 1
        options = ["rest", *["off"] * may_be_off, *["step"] * may_have_stepped, "running"]
        fits = [self._try(best.candidate._replace(start=start), [best.shape, at_rest]) for start in options]
        return min(fits, key=lambda fit: fit.score).candidate.start

    def _fit_all(self, start: str, until: float) -> None:
        """Every form with every disturbance, and the inputs left out altogether."""
        for form in self._steps([*self._forms, "none"], until):
            best = self.best(start)
            candidate = best.candidate._replace(forms=self._for_each_input(form))
            if own := [fit.shape for each, fit in self.fits.items() if each.forms == candidate.forms]:
                self._try(candidate, own)
                if form != "none":
                    self._scan(candidate, best.shape)
            self._with_each_disturbance(self._from_other_form(candidate, best))
            # Under a better disturbance, another dead time may do better still.
            if (now := self.best(start)).candidate.forms == candidate.forms and now.candidate != candidate:
                self._scan(now.candidate, now.shape)

    def _move_to(self, logs: PlantLogs, start: str, until: float) -> None:
        """Fit every candidate again, to other readings."""
        earlier = self.ranked()
        self._use(logs)
        for fit in self._steps(earlier, until):
            self._try(fit.candidate._replace(start=start), [fit.shape])

    def _first_clean_time(self) -> float | None:
        """If the first readings answer to moves made before the log, the time from which none does.

        That is so if the plant was running, or if the rest are fitted much better without them.
        """
        best, logs = self.best(), self.likelihood.logs
        delayed = [
            drive.changes[0] + 1.1 * best.shape[k, DEAD] + 1
            for run in logs.runs
            for k, drive in enumerate(run.drives)
            if best.candidate.forms[k] != "none" and not drive.past_known and len(drive.moves) >= _BUSY
        ]
        halfway = min(run.times[len(run.times) // 2] for run in (*logs.runs, *self._whole.runs))
        since = min(max(delayed, default=-math.inf), halfway)
        if not (count := logs.count - logs.since(since).count):
            return None
        if best.candidate.start == "running":
            return float(since)
        later = Likelihood(logs.since(since), self._ranges, self.likelihood.pulse)
        alike = (fit for each, fit in self.fits.items() if each.forms == best.candidate.forms)
        fits = (later.climb(fit.candidate._replace(start="running"), fit.shape, *ROUGH) for fit in alike)
        fit = min(fits, key=lambda fit: fit.score)
        # As if the first were like the others, and with three deviations of their chi-square to spare.
        score = fit.score - 2 * fit.log_likelihood * count / later.logs.count + 3 * math.sqrt(2 * count)
        return float(since) if score < best.score else None

    def _simplify(self) -> None:
        """With several inputs, let each have a form of its own, or none."""
        for index in self._moving * 2 if len(self._moving) > 1 else ():
            best = self.best()
            for form in ("none", *self._forms):
                self._from_other_form(best.candidate.with_form(index, form), best)
            self._with_each_disturbance(self.best())

    def _polish(self, fit: Fit) -> None:
        for index in (index for index in self._moving if fit.candidate.forms[index] != "none"):
            for shape in starts.neighbours(fit.shape, index, fit.candidate.forms[index]):
                self._try(fit.candidate, [shape])
        self._try(fit.candidate, [self.fits[fit.candidate].shape], FINE)
