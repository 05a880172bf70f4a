"""A job's runs solved in order, so that the failure of one leaves the others whole."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lagfilter.solver.errors import InvalidProblem, SolveFailed
from lagfilter.solver.results import Columns, Sink, Summary, Tree
from lagfilter.solver.spec.requests import JobRequest
from lagfilter.solver.tasks import fit
from lagfilter.solver.tasks.job import Job, at_fitted, at_identified, identify_together, solve_single
from lagfilter.solver.tasks.progress import Stages
from lagfilter.solver.tasks.runs.alike import AlikeRuns
from lagfilter.solver.tasks.runs.outline import Ended, Pooled, Solver, summary_of_runs
from lagfilter.solver.tasks.runs.reading import JobOfRuns, Member

_BLANK_ROWS = 1024
"""A failed run's rows are sent so many at a time."""


def solve_runs(job: JobOfRuns, sink: Sink) -> Summary:
    """Raises SolveFailed only if every run fails."""
    stages = Stages(sink)
    solvers, pooled = _solvers(job, stages)
    rows, ends = _JoinedRows(job, stages.next(1.0, sink)), dict[str, Ended | str]()
    for member, solver in zip(job.members, solvers, strict=True):
        rows.begin(member)
        try:
            ends[member.name] = solver(rows)
        except (SolveFailed, InvalidProblem) as error:
            ends[member.name] = str(error)
    summary = summary_of_runs(job, ends, pooled)
    rows.finish()
    return summary


def _solvers(job: JobOfRuns, stages: Stages) -> tuple[Iterator[Solver], Pooled]:
    """How to get each run's result. A fit or an identification is made here, once for all of them."""
    first = job.members[0].pattern
    if first.identify is None and first.request.task != "fit":
        alike = AlikeRuns(job.members)
        return (alike.solver(member) or partial(_alone, member) for member in job.members), Pooled()
    jobs = [member.job() for member in job.members]
    if first.identify is not None:
        found = identify_together(jobs, stages)
        fields: Tree = {"identified": found[0].identified, "fit": found[0].fit}
        solvers = map(partial(_bound, at_identified), jobs, found)
        return solvers, Pooled(fields, found[0].warnings, found[0].all_parameters)
    fitted = fit.estimate([each.series for each in jobs], stages)
    solvers = map(partial(_bound, _at_fitted), jobs, fitted.each)
    assert isinstance(job.request, JobRequest)
    report = fitted.report | {"model": fit.model_with(job.request, fitted.values)}
    return solvers, Pooled({"fit": report}, fitted.warnings, fitted.parameters)


def _alone(member: Member, sink: Sink) -> Ended:
    return Ended.of(solve_single(member.job(), sink))


def _bound(finish: Callable[..., Summary], job: Job, found: object) -> Solver:
    return lambda sink: Ended.of(finish(job, found, Stages(sink)))


def _at_fitted(job: Job, fitted: fit.Fitted, stages: Stages) -> Summary:
    if fitted.failure is not None:
        raise SolveFailed(f"{fitted.failure} The run is left out of the fit.")
    return at_fitted(job, fitted, stages)


class _JoinedRows:
    """A sink for one run after another, which numbers their rows as the job's.

    The rows that a failed run did not send are made up as NaN, once some run has shown the columns' shapes.
    """

    def __init__(self, job: JobOfRuns, sink: Sink) -> None:
        self._job, self._sink, self._total = job, sink, job.rows
        self._span, self._sent, self._unfinished = range(0), 0, 0
        self._shapes: Columns = {}

    def begin(self, member: Member) -> None:
        self._span = self._job.run_rows[member.name]

    def rows(self, start: int, columns: Columns) -> None:
        self._shapes, first = columns, self._span.start + start
        if self._sent < first:
            self._fill_up_to(first)
        self._sink.rows(first, columns)
        self._sent = first + len(columns["times"])

    def progress(self, fraction: float) -> None:
        self._sink.progress((self._span.start + fraction * len(self._span)) / self._total)

    def finish(self) -> None:
        self._fill_up_to(self._total)

    def _fill_up_to(self, stop: int) -> None:
        while self._sent < stop:
            member = self._job.members[self._unfinished]
            span, problem = self._job.run_rows[member.name], member.pattern.problem
            if self._sent >= span.stop:
                self._unfinished += 1
                continue
            times = problem.axis.labels(problem.wanted.times[self._sent - span.start :][:_BLANK_ROWS])
            blank = {
                name: np.full((len(times), *each.shape[1:]), np.nan) for name, each in self._shapes.items()
            }
            self._sink.rows(self._sent, blank | {"times": times})
            self._sent += len(times)
