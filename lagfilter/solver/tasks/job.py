"""A job from request to summary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lagfilter.solver import published
from lagfilter.solver.limits import Limits
from lagfilter.solver.model.job import read_job
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink, Summary, Tree
from lagfilter.solver.spec.requests import JobRequest
from lagfilter.solver.tasks import fit
from lagfilter.solver.tasks.accuracy.simulation_step import simulation_step
from lagfilter.solver.tasks.accuracy.solution import Solution, solve_to_tolerance, starting_resolution
from lagfilter.solver.tasks.diagnostics import diagnose
from lagfilter.solver.tasks.preflight import preflight
from lagfilter.solver.tasks.progress import Stages
from lagfilter.solver.tasks.simulate import run_simulation


@dataclass(frozen=True)
class Job:
    """A request that has passed every check that can be made without running it."""

    request: JobRequest
    problem: Problem
    start: Resolution

    @property
    def rows(self) -> int:
        """How many output rows the result will have."""
        return len(self.problem.wanted.times)

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        return self.problem.system.states

    @property
    def lags(self) -> list[float]:
        """The lags at which each output row also estimates the state."""
        return self.request.output.lags


def prepare(request: JobRequest, limits: Limits | None = None, warnings: Sequence[str] = ()) -> Job:
    """Make every check that needs no run, and choose the first step. Raises InvalidProblem.

    The result will repeat the `warnings`, which are about how the request was made.
    """
    with np.errstate(all="ignore"):
        problem = read_job(request, limits or Limits())
        problem = replace(problem, warnings=(*warnings, *problem.warnings))
        fit.check(request, problem)
        if request.options.method != "optimal":
            published.check(problem)
            return Job(request, problem, Resolution())
        start = starting_resolution(problem)
        preflight(problem, start)
        fit.require_affordable(request, problem, start)
        return Job(request, problem, start)


def solve(job: Job, sink: Sink) -> Summary:
    """Run the job, send its rows to the sink, and return the rest of the result.

    Raises SolveFailed, or InvalidProblem for a coefficient that turns out bad at some time in the run.
    """
    problem, start, stages = job.problem, job.start, Stages(sink)
    with np.errstate(all="ignore"):  # results are checked for overflow, which is then given its time
        if problem.options.method != "optimal":
            return published.solve(problem, sink)
        if problem.task == "simulate":
            return _simulate(job, stages)
        fitted = None
        if problem.task == "fit":
            fitted = fit.estimate(job.request, problem, stages)
            problem, start = fitted.problem, starting_resolution(fitted.problem)
        solution = solve_to_tolerance(problem, start, stages, sink)
        sensors, warnings = (
            diagnose(problem, solution.outcome.readings) if solution.outcome.readings else ({}, [])
        )
    fields: Tree = _fields(job, problem, solution) | {"sensors": sensors}
    if fitted is not None:
        fields["fit"] = fitted.report | {"aic": 2 * len(job.request.fit) - 2 * fields["log_likelihood"]}
        fields["warnings"] += fitted.warnings
    fields["warnings"] += warnings
    return Summary(fields, solution.outcome.grids)


def _fields(job: Job, problem: Problem, solution: Solution) -> Tree:
    return {
        "task": job.request.task,
        "states": job.states,
        "lags": job.lags,
        "approximation": "extended" if problem.system.nonlinear else None,
        "step": problem.axis.period or solution.resolution.step,
        "error_estimate": max(solution.error, solution.outcome.rounding),
        "log_likelihood": solution.outcome.log_likelihood,
        "sensors": {},
        "warnings": [*problem.warnings, *solution.warnings(problem)],
    }


def _simulate(job: Job, stages: Stages) -> Summary:
    problem, solution = job.problem, simulation_step(job.problem, job.start, stages)
    rows = run_simulation(problem, solution.resolution, stages.next(1.0, stages.sink))
    observations = {}
    for name, series in job.request.observations.items():
        values = rows[name].values
        drawn = {"times": problem.axis.labels(rows[name].times), "values": values}
        observations[name] = drawn | {
            key: value for key, value in series.document().items() if key not in ("values", "every")
        }
    return Summary(_fields(job, problem, solution) | {"observations": observations}, [])
