"""The log-likelihood as a function of the fitted parameters."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.forward import run_forward
from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.job import with_parameters
from lagfilter.solver.model.problem import Problem, Wanted
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink
from lagfilter.solver.spec.requests import JobRequest
from lagfilter.solver.tasks.accuracy.budget import cost_of, fits
from lagfilter.solver.tasks.filter import run_filter
from lagfilter.solver.tasks.fit.pace import Pace
from lagfilter.solver.tasks.fit.parameters import Parameter
from lagfilter.solver.tasks.progress import Stage
from lagfilter.solver.tasks.unpacking import Outcome, Readings


class Peak(NamedTuple):
    """Where a search ended."""

    values: Floats  # [parameters]
    height: float  # the log-likelihood
    converged: bool = False


class TrialPoint(NamedTuple):
    """One run of the filter on a valid model."""

    values: Floats  # [parameters]
    height: float  # the log-likelihood
    readings: dict[str, Readings]


def highest(peaks: Iterable[Peak]) -> Peak:
    """The peak with the highest log-likelihood; of equals, the first."""
    return max(peaks, key=lambda peak: peak.height)


def moved(values: Floats, index: int, value: float) -> Floats:
    """A copy of `values` [parameters] with one of them replaced."""
    return np.where(np.arange(len(values)) == index, value, values)


class Likelihood:
    """The log-likelihood as a function of the parameters, which is −∞ where the model is invalid.

    Every run uses the same `resolution`, so that the function is continuous.
    """

    def __init__(
        self, request: JobRequest, problem: Problem, parameters: list[Parameter], sink: Sink
    ) -> None:
        self.parameters, self.resolution = parameters, Resolution()
        self._request, self._sink, self.pace = request, sink, Pace(parameters)
        self._problem = replace(problem, wanted=Wanted()).at_once()
        self._known: dict[tuple[Resolution, bytes], float] = {}

    def named(self, values: Floats) -> dict[str, float]:
        """`values` [parameters] by name."""
        return {each.name: float(value) for each, value in zip(self.parameters, values, strict=True)}

    def problem_at(self, values: Floats, base: Problem | None = None) -> Problem:
        """`base` under these values; by default, the problem without its outputs."""
        return with_parameters(base or self._problem, self._request, self.named(values))

    def __call__(self, values: Floats) -> float:
        """The log-likelihood at `values` [parameters]. No point is run twice."""
        key = (self.resolution, values.tobytes())
        if key not in self._known:
            self.trial(values)
        return self._known[key]

    def trial(self, values: Floats) -> TrialPoint | None:
        """Run the filter, for its innovations as well. None if the model is invalid."""
        self.pace.count_run()
        outcome, found = self._run(values), None
        if outcome is not None and outcome.log_likelihood is not None:
            found = TrialPoint(values, outcome.log_likelihood, outcome.readings)
        self._known[self.resolution, values.tobytes()] = found.height if found else -math.inf
        return found

    def pause(self) -> Stage:
        """A sink that holds the progress where it is, through which a run can still be cancelled."""
        return Stage(self._sink, self.pace.done, self.pace.done, self._sink)

    def _run(self, values: Floats) -> Outcome | None:
        try:
            planner = Planner(self.problem_at(values), self.resolution)
            if not fits(planner.problem, cost_of(planner)):
                return None
            outcome = run_filter(planner, self.pause(), run_forward)
        except (InvalidProblem, SolveFailed):
            return None
        return outcome
