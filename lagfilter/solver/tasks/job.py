"""A job of one series, or one of a job's runs, from request to summary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from lagfilter.solver import published
from lagfilter.solver.errors import refuse
from lagfilter.solver.limits import Limits
from lagfilter.solver.model.job import read_job
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.timeline import Resolution
from lagfilter.solver.results import Sink, Summary, Tree
from lagfilter.solver.spec.requests import IdentifyRequest, JobRequest
from lagfilter.solver.tasks import fit, identify
from lagfilter.solver.tasks.accuracy.simulation_step import simulation_step
from lagfilter.solver.tasks.accuracy.solution import Solution, solve_to_tolerance, starting_resolution
from lagfilter.solver.tasks.diagnostics import diagnose
from lagfilter.solver.tasks.free_run import free_runs, input_rows, is_unstable
from lagfilter.solver.tasks.identify.plant_log import PlantLogs
from lagfilter.solver.tasks.preflight import preflight
from lagfilter.solver.tasks.progress import Stages
from lagfilter.solver.tasks.simulate import run_simulation

_SEARCH_SHARE = 0.95
"""An identification's share of the progress bar. The rest is for the filter of the model that it finds."""


@dataclass(frozen=True)
class Job:
    """A request that has passed every check that can be made without running it."""

    request: JobRequest
    problem: Problem
    start: Resolution
    identify: IdentifyRequest | None = None
    """For an identification. Until that has run, `request` and `problem` have a stand-in for the model."""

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

    @property
    def series(self) -> fit.Series:
        """What a fit needs of it."""
        return fit.Series(self.request, self.problem)

    @property
    def time_unit(self) -> str:
        """The unit of delays and lags, if the times are stamps."""
        return self.request.model.time_unit


def read_single(request: JobRequest | IdentifyRequest, limits: Limits, warnings: Sequence[str] = ()) -> Job:
    """Make the checks that concern this series alone, and choose the first step. Raises InvalidProblem."""
    if isinstance(request, IdentifyRequest):
        series = identify.stand_in(request)
        return Job(series, replace(read_job(series, limits), warnings=tuple(warnings)), Resolution(), request)
    problem = read_job(request, limits)
    problem = replace(problem, warnings=(*warnings, *problem.warnings))
    _check_free_run(request)
    fit.check(request, problem)
    if request.options.method != "optimal":
        published.check(problem)
        return Job(request, problem, Resolution())
    start = starting_resolution(problem)
    preflight(problem, start)
    return Job(request, problem, start)


def check_search(jobs: Sequence[Job]) -> None:
    """Make the checks of a fit or an identification that concern all the series that it pools."""
    if jobs[0].identify is not None:
        _plant_logs(jobs)
    elif jobs[0].request.task == "fit":
        fit.require_feasible([job.series for job in jobs], [job.start for job in jobs])


def _plant_logs(jobs: Sequence[Job]) -> PlantLogs:
    requests = [job.identify for job in jobs if job.identify is not None]
    return identify.require_identifiable(requests, [job.problem for job in jobs])


def _check_free_run(request: JobRequest) -> None:
    unread = request.task in ("covariance", "simulate") or not request.observations
    if request.output.free_run and (unread or request.options.method != "optimal"):
        detail = (
            "A free run is compared with readings, in task `filter`, `smooth` or `fit` by the optimal method."
        )
        raise refuse("/output/free_run", f"{detail} Leave this out.")


def solve_single(job: Job, sink: Sink) -> Summary:
    """Run the job, send its rows to the sink, and return the rest of the result."""
    problem, stages = job.problem, Stages(sink)
    if job.identify is not None:
        return at_identified(job, identify_together([job], stages)[0], stages)
    if problem.options.method != "optimal":
        return published.solve(problem, sink)
    if problem.task == "simulate":
        return _simulate(job, stages)
    if problem.task == "fit":
        return at_fitted(job, fit.estimate([job.series], stages).each[0], stages)
    return _estimate(job, stages, free_run=job.request.output.free_run)


def at_fitted(job: Job, fitted: fit.Fitted, stages: Stages) -> Summary:
    """The filter's result under the values that a fit found."""
    at_optimum = Job(job.request, fitted.problem, starting_resolution(fitted.problem))
    summary = _estimate(at_optimum, stages, free_run=True, warnings=fitted.warnings)
    return _with_fit(summary, fitted.report, len(job.request.fit))


def identify_together(jobs: Sequence[Job], stages: Stages) -> list[identify.Identification]:
    """One plant from the logs of all these jobs, as each of them reports it."""
    assert jobs[0].identify is not None
    series, wanted, dated = (
        [job.request for job in jobs],
        jobs[0].identify.identify,
        jobs[0].problem.axis.dated,
    )
    return identify.identify(series, _plant_logs(jobs), wanted, dated, stages.next(_SEARCH_SHARE))


def at_identified(job: Job, found: identify.Identification, stages: Stages) -> Summary:
    """The filter's result under the model that an identification found."""
    best = read_single(found.request, job.problem.limits, job.problem.warnings)
    best = replace(best, problem=replace(best.problem, task="identify"))
    summary = _estimate(best, stages, free_run=True, warnings=[*found.own_warnings, *found.warnings])
    summary.fields.update(task="identify", identified=found.identified)
    return _with_fit(summary, found.fit, found.parameters)


def _estimate(job: Job, stages: Stages, *, free_run: bool, warnings: Sequence[str] = ()) -> Summary:
    """Filter or smooth, and compare with the readings. The `warnings` come before those about the data."""
    problem = job.problem
    solution = solve_to_tolerance(problem, job.start, stages, stages.sink)
    fields, resolution = common_fields(job, solution), solution.resolution
    fields["warnings"] += warnings
    if solution.outcome.readings:
        unstable = cache(partial(is_unstable, problem, resolution))
        fields["sensors"], doubts = diagnose(problem, solution.outcome.readings, unstable)
        if free_run:
            reports, poor = free_runs(problem, resolution, stages.next(1.0))
            for name, report in reports.items():
                fields["sensors"][name]["free_run"] = report
            fields["inputs"], doubts = input_rows(problem), poor + doubts
        fields["warnings"] += doubts
    return Summary(fields, solution.outcome.grids)


def _with_fit(summary: Summary, report: Tree, parameters: int) -> Summary:
    aic = 2 * parameters - 2 * summary.fields["log_likelihood"]
    return replace(summary, fields=summary.fields | {"fit": report | {"aic": aic}})


def common_fields(job: Job, solution: Solution) -> Tree:
    """The fields of a summary that every task has."""
    problem = job.problem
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
    return Summary(
        common_fields(job, solution) | {"observations": observations, "seed": problem.options.seed}, []
    )
