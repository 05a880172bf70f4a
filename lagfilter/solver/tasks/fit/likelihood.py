"""The log-likelihood as a function of the fitted parameters."""

import math
from dataclasses import replace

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
from lagfilter.solver.tasks.fit.parameters import Parameter
from lagfilter.solver.tasks.progress import Stage


def expected_runs(parameters: list[Parameter]) -> int:
    """Roughly how many times a fit runs the filter."""
    delays, climb = sum(each.is_delay for each in parameters), 20 * (len(parameters) + 1)
    return delays * (2 if delays > 1 else 1) * (12 * climb + 300) + 2 * climb + 2 * len(parameters) ** 2


class Likelihood:
    """At one fixed resolution, so that it is a continuous function. −∞ where the model is invalid."""

    def __init__(
        self, request: JobRequest, problem: Problem, parameters: list[Parameter], sink: Sink
    ) -> None:
        self.parameters, self.resolution = parameters, Resolution()
        self._request, self._sink, self._runs = request, sink, 0
        self._problem = replace(problem, wanted=Wanted()).at_once()
        self._known: dict[tuple[Resolution, bytes], float] = {}

    def named(self, values: Floats) -> dict[str, float]:
        return {each.name: float(value) for each, value in zip(self.parameters, values, strict=True)}

    def problem_at(self, values: Floats, base: Problem | None = None) -> Problem:
        return with_parameters(base or self._problem, self._request, self.named(values))

    def __call__(self, values: Floats) -> float:
        key = (self.resolution, values.tobytes())
        if key not in self._known:
            self._runs += 1
            self._known[key] = self._run(values)
        return self._known[key]

    def pause(self) -> Stage:
        """A sink that holds the progress where it is, through which a run can still be cancelled."""
        done = math.tanh(1.3 * self._runs / expected_runs(self.parameters))
        return Stage(self._sink, done, done, self._sink)

    def _run(self, values: Floats) -> float:
        try:
            planner = Planner(self.problem_at(values), self.resolution)
            if not fits(planner.problem, cost_of(planner.problem, self.resolution, lambda *_: planner)):
                return -math.inf
            outcome = run_filter(planner, self.pause(), run_forward)
        except (InvalidProblem, SolveFailed):
            return -math.inf
        return -math.inf if outcome.log_likelihood is None else outcome.log_likelihood
