"""Runs of one problem at the steps that the search tries, with their cost and their error."""

import math
from contextlib import suppress
from functools import cache, lru_cache, partial

from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink
from lagfilter.solver.tasks.accuracy.budget import cost_of, fits, planner_for
from lagfilter.solver.tasks.accuracy.convergence import Difference, Estimate, estimate
from lagfilter.solver.tasks.accuracy.distance import Answer, Sampling, distance
from lagfilter.solver.tasks.accuracy.roughness import hidden_error, singular
from lagfilter.solver.tasks.accuracy.scales import gaps_matter, mostly_grid
from lagfilter.solver.tasks.filter import run_filter
from lagfilter.solver.tasks.likely_path import run_likely_path
from lagfilter.solver.tasks.progress import Stages
from lagfilter.solver.tasks.rounding import UNKNOWN_ERROR
from lagfilter.solver.tasks.smooth import run_smoother
from lagfilter.solver.tasks.unpacking import Outcome

_COMPARED_NUMBERS = 2_500_000
"""Of a run's rows, about so many numbers are kept to compare, to bound the memory."""
_CHECK_SECONDS, _CHECK_SHARE = 0.2, 0.25
"""A finer run that only checks the answer may take this long, plus this share of the answer's time."""
_CHECK_HALVINGS = 12
"""To fit that time, the horizon is halved up to this many times. A shorter part says nothing of the whole."""
_TRIAL_BAR, _ANSWER_BAR = 0.25, 0.75
"""The shares of what is left of the progress bar that a trial may take, and that the answer's run takes."""


_MOSTLY_PLANNING = 2e-3
"""Seconds. A shorter run is nearly all planning."""


def run(planner: Planner, sink: Sink) -> Outcome:
    """One run of the planner's task, whose rows go to `sink`."""
    if planner.problem.task != "smooth":
        return run_filter(planner, sink)
    return (run_likely_path if planner.system.nonlinear else run_smoother)(planner, sink)


def seconds_of(planner: Planner) -> float:
    """The estimated time of a run; infinite past the limits."""
    cost = cost_of(planner)
    return cost.seconds if fits(planner.problem, cost) else math.inf


class Runs:
    """One problem, to be run at several resolutions."""

    def __init__(self, problem: Problem, stages: Stages) -> None:
        self.problem, self.stages, self.singular = problem, stages, singular(problem)
        # A resolution is costed and then run, and one planner does for both.
        self.planner = planner = lru_cache(2)(partial(planner_for, problem))
        self.seconds = cache(lambda resolution: seconds_of(planner(resolution)))
        self._hidden = cache(partial(hidden_error, problem))

    def is_mostly_planning(self, step: float) -> bool:
        """Whether a run at this step is that short. If so, its cost also serves the run at twice the step."""
        if short := self.seconds(fine := self.resolution(step)) < _MOSTLY_PLANNING:
            # Estimating it would take as long as running it.
            self.planner(Resolution.checking(step)).cost = self.planner(fine).cost
        return short

    def resolution(self, step: float) -> Resolution:
        """This step, with every gap of a run at twice the step halved if the error depends on the gaps."""
        # A window far narrower than the step acts as a delay that is shorter than the step.
        windows = any(term.window for each in self.problem.system.integrated for term in each.terms)
        return Resolution(
            step, halved=gaps_matter(self.problem, step) or (windows and self._hidden(step) > 1)
        )

    def answer(
        self, resolution: Resolution, share: float | None = None, target: Sink | None = None
    ) -> Answer:
        """One run, which takes that `share` of what is left of the progress bar.

        It sends its rows to `target` as they come, and keeps only enough of them to compare.
        """
        planner, size, wanted = self.planner(resolution), self.problem.system.size, self.problem.wanted
        stride = 1 + len(wanted.times) * (1 + len(wanted.lags)) * size * (1 + size) // _COMPARED_NUMBERS
        rows = Sampling(stride, target)
        outcome = run(planner, self.stages.next(share or min(_TRIAL_BAR, planner.cost.seconds / 2), rows))
        return Answer(rows.columns(), outcome)

    def estimate(self, difference: Difference, earlier: Difference | None) -> Estimate:
        """The error that a difference implies for this problem."""
        return estimate(difference, earlier, singular=self.singular, hidden=self._hidden(difference.step))

    def earlier_difference(self, step: float, coarse: Answer) -> Difference | None:
        """For a singular model, how far `coarse`, the run at twice the step, is from one at four times it."""
        if self.singular and self._mostly_grid(2 * step):
            with suppress(SolveFailed, InvalidProblem):
                return Difference(2 * step, distance(coarse, self.answer(Resolution(4 * step))))
        return None

    def commit(
        self,
        resolution: Resolution,
        target: Sink | None,
        earlier: Difference | None = None,
        coarse: Answer | None = None,
    ) -> tuple[Outcome, Estimate]:
        """Make the final run at this resolution, sending its rows on at once, and then estimate its error.

        `coarse` is a run at twice the step, if one has been made.
        """
        step = resolution.step
        assert step is not None
        fine = self.answer(resolution, _ANSWER_BAR if target else _TRIAL_BAR, target)
        if resolution == self.resolution(step) or self._mostly_grid(step):
            with suppress(SolveFailed, InvalidProblem):
                coarse = coarse or self.answer(Resolution.checking(step), 1.0 if target else _TRIAL_BAR)
                earlier = earlier or self.earlier_difference(step, coarse)
                if earlier or not self.singular:
                    return fine.outcome, self.estimate(Difference(step, distance(fine, coarse)), earlier)
        error = self._error_from_finer(resolution, fine)
        return fine.outcome, Estimate(error, 1.0, error)

    def _mostly_grid(self, step: float) -> bool:
        return mostly_grid(self.planner(Resolution(step)).timeline.required, step)

    def _error_from_finer(self, resolution: Resolution, whole: Answer) -> float:
        """When no coarser run can tell, compare with finer ones over as much of the problem as is cheap."""
        step = resolution.step
        assert step is not None
        finer = [Resolution(step / each, halved=True, wary=True) for each in (2, 4)[: 1 + self.singular]]
        budget = _CHECK_SECONDS + _CHECK_SHARE * self.seconds(resolution)
        for halvings in range(_CHECK_HALVINGS):
            part = Runs(self.problem.until(self.problem.end / 2**halvings), self.stages) if halvings else self
            if part.seconds(finer[-1]) > budget:
                continue
            try:
                ours = part.answer(resolution) if halvings else whole
                half, *quarter = (part.answer(each) for each in finer)
            except (SolveFailed, InvalidProblem):
                break
            first = Difference(step / 2, distance(half, ours))
            if not quarter:
                return first.size + self.estimate(first, None).error
            second = Difference(step / 4, distance(quarter[0], half))
            return first.size + second.size + self.estimate(second, first).error
        return UNKNOWN_ERROR
