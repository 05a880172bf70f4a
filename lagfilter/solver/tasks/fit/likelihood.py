"""The log-likelihood as a function of the fitted parameters."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

from lagfilter.solver.engine.forward import run_forward
from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.earlier import EarlierParts
from lagfilter.solver.model.job import with_parameters
from lagfilter.solver.model.problem import Problem, Wanted
from lagfilter.solver.plan.replanner import Plans
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink
from lagfilter.solver.spec.requests import JobRequest
from lagfilter.solver.tasks.accuracy.budget import cost_of, fits
from lagfilter.solver.tasks.filter import run_filter
from lagfilter.solver.tasks.fit.pace import Pace
from lagfilter.solver.tasks.fit.parameters import Parameter, by_name
from lagfilter.solver.tasks.progress import Stage
from lagfilter.solver.tasks.unpacking import Readings

_PLAN_BYTES = 2**27
"""The most memory for plans that are kept from one run to the next, for all series together."""


class Series(NamedTuple):
    """The data of a job, or of one of its runs."""

    request: JobRequest
    problem: Problem


Others = Callable[[Floats], Sequence[dict[str, float]]]
"""Given the values being searched, for each series those of the fitted parameters that are not."""


class Peak(NamedTuple):
    """Where a search ended."""

    values: Floats  # [parameters]
    height: float  # the log-likelihood
    converged: bool = False


class TrialPoint(NamedTuple):
    """The filter run on every series, under a valid model."""

    values: Floats  # [parameters]
    height: float  # the log-likelihood
    readings: list[dict[str, Readings]]  # by series, and then by sensor


class Difference(NamedTuple):
    """A small step in one parameter, and what it does."""

    step: float
    rise: float  # in the log-likelihood
    change: Floats  # in the predictions; see `sensitivity.Predictions`


class Differences(NamedTuple):
    """Those taken so far around one point."""

    resolution: Resolution
    centre: TrialPoint
    by_index: dict[int, Difference | None]  # None for a parameter that has no effect


def highest(peaks: Iterable[Peak]) -> Peak:
    """The peak with the highest log-likelihood; of equals, the first."""
    return max(peaks, key=lambda peak: peak.height)


def moved(values: Floats, index: int, value: float) -> Floats:
    """A copy of `values` [parameters] with one of them replaced."""
    values = values.astype(float)
    values[index] = value
    return values


class Likelihood:
    """The log-likelihood of some series as a function of the parameters. It is −∞ where the model is invalid.

    Every run uses the same `resolution`, so that the function is continuous.
    """

    def __init__(
        self, series: Sequence[Series], parameters: list[Parameter], sink: Sink, others: Others | None = None
    ) -> None:
        self.series, self.parameters, self.resolution = series, parameters, Resolution()
        self._sink, self._others, self.pace = sink, others, Pace(parameters)
        self._bare = [replace(each.problem, wanted=Wanted()).at_once() for each in series]
        self._earlier = [EarlierParts(each.request.model) for each in series]
        self._plans = [Plans(_PLAN_BYTES / len(series)) for _ in series]
        self._known: dict[tuple[Resolution, bytes], float] = {}
        self._latest: tuple[tuple[Resolution, bytes], TrialPoint | None] | None = None
        self._differences: Differences | None = None
        self.scales: dict[int, float] = {}  # by index, each parameter's as last measured

    def named(self, values: Floats) -> dict[str, float]:
        """`values` [parameters] by name."""
        return by_name(self.parameters, values)

    def problems_at(self, values: Floats, *, with_outputs: bool = False) -> Iterator[Problem]:
        """Each series' problem under these values."""
        named = self.named(values)
        others = self._others(values) if self._others else repeat({})
        for (request, whole), bare, earlier, own in zip(
            self.series, self._bare, self._earlier, others, strict=False
        ):
            if with_outputs:
                yield with_parameters(whole, request, named | own)
            else:
                yield with_parameters(bare, request, named | own, earlier)

    def __call__(self, values: Floats) -> float:
        """The log-likelihood at `values` [parameters]. No point is run twice."""
        key = (self.resolution, values.tobytes())
        if key not in self._known:
            self.trial(values)
        return self._known[key]

    def trial(self, values: Floats) -> TrialPoint | None:
        """Run the filter, for its innovations as well. None if the model is invalid."""
        if last := self._differences_at(values):
            return last.centre
        key = (self.resolution, values.tobytes())
        if self._latest and self._latest[0] == key:
            return self._latest[1]
        self.pace.count_run()
        found = self._run(values)
        self._known[key], self._latest = found.height if found else -math.inf, (key, found)
        return found

    def differences(self, centre: TrialPoint) -> dict[int, Difference | None]:
        """The differences around this point, to add to. One part of a fit starts where another ended."""
        self._differences = self._differences_at(centre.values) or Differences(self.resolution, centre, {})
        return self._differences.by_index

    def _differences_at(self, values: Floats) -> Differences | None:
        last = self._differences
        here = (
            last and last.resolution == self.resolution and last.centre.values.tobytes() == values.tobytes()
        )
        return last if here else None

    def pause(self) -> Stage:
        """A sink that holds the progress where it is, through which a run can still be cancelled."""
        return Stage(self._sink, self.pace.done, self.pace.done, self._sink)

    def _run(self, values: Floats) -> TrialPoint | None:
        height, readings = 0.0, []
        try:
            for problem, plans in zip(self.problems_at(values), self._plans, strict=True):
                planner = plans.planner(problem, self.resolution)
                if not fits(problem, cost_of(planner)):
                    return None
                outcome = run_filter(planner, self.pause(), run_forward)
                height += outcome.log_likelihood or 0.0
                readings.append(outcome.readings)
        except (InvalidProblem, SolveFailed):
            return None
        return TrialPoint(values.copy(), height, readings)
