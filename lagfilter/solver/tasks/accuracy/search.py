"""The optimal filter's search for a step: which step to try next, and when to stop."""

import math
from typing import NamedTuple

from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Columns, Sink
from lagfilter.solver.spool import Spool
from lagfilter.solver.step_search import StepSearch, Trial
from lagfilter.solver.tasks.accuracy.convergence import Difference, Estimate
from lagfilter.solver.tasks.accuracy.distance import Answer, distance
from lagfilter.solver.tasks.accuracy.runs import Runs
from lagfilter.solver.tasks.unpacking import Outcome

LONG_RUN = 2.0
"""Seconds. A longer run that is sure to be the last sends its rows on as they come."""
SECONDS_TO_IMPROVE, _FIRST_RUNS_TO_IMPROVE = 3.0, 3
"""A run that cannot reach the tolerance may take so many seconds, plus so many times the first run's."""
_SECONDS_TO_MEET, _FIRST_RUNS_TO_MEET = 60.0, 30
"""The same for a run that can. The second part lets a job that is long at any step refine too."""
_SECONDS_FOR_A_MARGIN = 0.5
"""The same for a run that would only add a margin of safety, when its step is all that is wanted."""
_RETRIES = 3
"""How many times the step is halved after a run fails, since the step itself may be what is unstable.
Twice as many for a nonlinear model, whose first step is only a guess."""
_DIVISORS = (2, 4)
"""The next trial divides the step by one of these. The observed order is not trusted any further."""
_LAST_DIVISORS = (1.5, 3, 6)
"""Divisors for a last trial, when another halving costs too much. They too keep regular rows on the grid."""
_SURE, _SMALL_ERROR = 0.7, 0.1
"""A run is taken to be the last if its predicted error is within the first share of the tolerance, and the
prediction starts from an error below the second."""
_BEST_CASE = 1 / 3
"""At second order, the least estimate that a run can get as a share of its usual one."""


class TrialResult(NamedTuple):
    """What is kept of a trial."""

    outcome: Outcome
    estimate: Estimate
    columns: Columns | None = None  # to compare; None if the rows have been sent on, which ends the search
    difference: Difference | None = None
    rows: Spool | None = None  # to send on if it is the last, unless nobody wants them


class ToleranceSearch(StepSearch[TrialResult]):
    """One search, whose answer's rows go to `target`."""

    def __init__(self, runs: Runs, tolerance: float, target: Sink | None, whole: Runs | None = None) -> None:
        """A search on the first part of a problem goes no further than the `whole` can afford."""
        self._runs, self._whole, self._tolerance, self._target = runs, whole or runs, tolerance, target
        self._first_seconds, self._only_the_step = 0.0, target is None and whole is None

    def solve(self, step: float) -> Trial[TrialResult]:
        """Search from this step on, and send the answer's rows."""
        self._first_seconds = self._seconds(step)
        trial = self.search(step, self._tolerance)
        if trial.run.rows is not None:
            trial.run.rows.send(self._runs.stages.next(1.0, self._target))
        return trial

    def trial(self, step: float, last: Trial[TrialResult] | None) -> Trial[TrialResult]:
        """Run at this step and estimate the error. If a run fails, try again at half the step."""
        if last is not None and self._runs.seconds(self._runs.resolution(step)) > LONG_RUN:
            expected = last.error * (step / last.step) ** last.run.estimate.order
            if expected < _SURE * self._tolerance and last.error < _SMALL_ERROR:
                return self._commit(step, last)
        for retries_left in range(_RETRIES * (1 + self._runs.problem.system.nonlinear), -1, -1):
            try:
                return self._compare(step, last)
            except (SolveFailed, InvalidProblem):
                if not retries_left or self._seconds(step / 2) >= SECONDS_TO_IMPROVE:
                    break
                step /= 2
        return self._commit(step, last)

    def _compare(self, step: float, last: Trial[TrialResult] | None) -> Trial[TrialResult]:
        runs = self._runs
        coarse = self._as_coarse(last, step) or runs.answer(Resolution.checking(step))
        rows = None if self._target is None else Spool()
        fine = runs.answer(runs.resolution(step), target=rows)
        difference = Difference(step, distance(fine, coarse))
        earlier = last.run.difference if last else runs.earlier_difference(step, coarse)
        estimate = runs.estimate(difference, earlier)
        return Trial(
            step, TrialResult(fine.outcome, estimate, fine.columns, difference, rows), estimate.error
        )

    def _commit(self, step: float, last: Trial[TrialResult] | None) -> Trial[TrialResult]:
        earlier, coarse = last.run.difference if last else None, self._as_coarse(last, step)
        outcome, estimate = self._runs.commit(self._runs.resolution(step), self._target, earlier, coarse)
        return Trial(step, TrialResult(outcome, estimate), estimate.error)

    def _as_coarse(self, last: Trial[TrialResult] | None, step: float) -> Answer | None:
        """The last trial's run, if it is the one at twice this step."""
        if last and last.run.columns and self._runs.resolution(last.step) == Resolution(2 * step):
            return Answer(last.run.columns, last.run.outcome)
        return None

    def shorter_step(self, trial: Trial[TrialResult]) -> float | None:
        """The next step to try, or None if no shorter one is worth its time.

        The tolerance counts as out of reach only if even second order would not get there in time.
        """
        if trial.run.columns is None:
            return None
        step, excess = trial.step, trial.error / self._tolerance
        limit = _SECONDS_TO_MEET + _FIRST_RUNS_TO_MEET * self._first_seconds
        for_margin = _SECONDS_FOR_A_MARGIN if self._only_the_step else limit
        if self._seconds(step / max(math.sqrt(_BEST_CASE * excess), _LAST_DIVISORS[0])) >= limit:
            limit = SECONDS_TO_IMPROVE + _FIRST_RUNS_TO_IMPROVE * self._first_seconds
        elif trial.run.estimate.least <= self._tolerance and self._seconds(step / 2) >= for_margin:
            return None
        needed = excess ** (1 / max(trial.run.estimate.order, 1.0))
        wanted = [each for each in _DIVISORS if each / 2 < needed]
        divisor = max((each for each in wanted if self._seconds(step / each) < limit), default=1)
        # Where only the step is wanted, the next trial may turn out to be enough without its margin.
        if divisor > 1 and self._only_the_step:
            return step / divisor
        if divisor < needed and self._seconds(step / divisor / 2) >= limit:
            last = (each for each in _LAST_DIVISORS if each > divisor and self._seconds(step / each) < limit)
            return step / most if (most := max(last, default=divisor)) > 1 else None
        return step / divisor

    def _seconds(self, step: float) -> float:
        return self._whole.seconds(self._runs.resolution(step))
