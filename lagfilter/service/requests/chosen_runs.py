"""`?run=NAME`: a request that is about one of a job's runs, as if that were a job of its own."""

from typing import Annotated

from anyio import to_thread
from fastapi import Depends, Query, Request

from lagfilter.service.context import CurrentService, OwnedJob
from lagfilter.service.responses.problems import HttpError
from lagfilter.solver.errors import Fault, refuse
from lagfilter.solver.spec.base import brief, suggest
from lagfilter.store import runs
from lagfilter.store.database import Database
from lagfilter.store.jobs import JobRecord
from lagfilter.store.results import Subject
from lagfilter.store.runs import RunRecord

_RunName = Annotated[str | None, Query(description="Answer as for a job of this one of its `runs`.")]


def find_run(database: Database, job: JobRecord, name: str, where: str) -> RunRecord | Fault:
    """The job's run of this name, or else what to tell of the name at the pointer `where`."""
    if not job.runs:
        raise refuse(where, "The job has no runs. Leave out `run`.")
    return runs.find(database, job.id, name) or Fault(
        where, f"The job has no run {brief(name)}. {suggest(name, runs.names_near(database, job.id, name))}"
    )


async def _chosen(request: Request, job: OwnedJob, run: _RunName = None) -> RunRecord | None:
    if run is None:
        return None
    found = await to_thread.run_sync(find_run, request.app.state.service.database, job, run, "/run")
    if isinstance(found, Fault):
        raise HttpError(404, found.detail, [found])
    return found


ChosenRun = Annotated[RunRecord | None, Depends(_chosen)]
"""The run that the query names, if it names one; or a 404."""


async def _succeeded(request: Request, job: OwnedJob, run: _RunName = None) -> Subject:
    chosen = await _chosen(request, job, run)  # as a dependency, it would have FastAPI resolve the job twice
    if not job.ended:
        raise HttpError(
            409, f"The job is {job.status}. Wait for it: GET /v1/jobs/{job.id} with `Prefer: wait=25`."
        )
    if job.status != "succeeded":
        raise HttpError(409, f"The job has no result: its status is {job.status}. {job.error or ''}".strip())
    if chosen is None:
        return Subject(job.id, None, range(job.rows))
    if chosen.error is not None:
        raise HttpError(409, f"Run {brief(chosen.name)} has no result: its status is failed. {chosen.error}")
    return Subject(job.id, chosen.name, chosen.rows)


Succeeded = Annotated[Subject, Depends(_succeeded)]
"""The caller's job or the chosen run, or a 409 if it has no result."""


async def _single(service: CurrentService, job: OwnedJob, subject: Succeeded) -> Subject:
    if job.runs and subject.run is None:
        first = await to_thread.run_sync(runs.from_row, service.database, job.id, 0)
        names = ", ".join(brief(run.name) for run in first[:5]) + " and more" * (job.runs > 5)
        raise refuse("/run", f"The job has runs, and each has its own. Choose one with run=NAME: {names}.")
    return subject


SucceededSingle = Annotated[Subject, Depends(_single)]
"""As Succeeded, for what a job with runs has only run by run, such as grids."""
