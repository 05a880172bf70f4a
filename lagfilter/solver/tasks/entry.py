"""Where every job enters the solver, with runs or without."""

from collections.abc import Sequence

import numpy as np

from lagfilter.solver.errors import pointer, refuse
from lagfilter.solver.limits import Limits
from lagfilter.solver.results import Sink, Summary
from lagfilter.solver.spec.requests import IdentifyRequest, JobRequest
from lagfilter.solver.tasks.job import Job, check_search, read_single, solve_single
from lagfilter.solver.tasks.runs import JobOfRuns, read_runs, solve_runs

Prepared = Job | JobOfRuns
"""Each says its `rows`, `states`, `lags` and `time_unit`."""


def prepare(
    request: JobRequest | IdentifyRequest, limits: Limits | None = None, warnings: Sequence[str] = ()
) -> Prepared:
    """Make every check that can be made without solving. Raises InvalidProblem.

    The result will repeat the `warnings`, which are about how the request was made.
    """
    with np.errstate(all="ignore"):
        if request.runs is not None:
            return read_runs(request, limits or Limits(), warnings)
        for name, bounds in request.fit.items() if isinstance(request, JobRequest) else ():
            if bounds.per_run:
                raise refuse(
                    pointer("fit", name, "per_run"), "The job has no `runs`. Add some, or leave this out."
                )
        job = read_single(request, limits or Limits(), warnings)
        check_search([job])
        return job


def solve(job: Prepared, sink: Sink) -> Summary:
    """Run the job, send its rows to the sink, and return the rest of the result.

    Raises SolveFailed, or InvalidProblem for a coefficient that turns out bad at some time. A job with runs
    raises only if all of them fail.
    """
    with np.errstate(all="ignore"):  # results are checked for overflow, which is then given its time
        return solve_runs(job, sink) if isinstance(job, JobOfRuns) else solve_single(job, sink)
