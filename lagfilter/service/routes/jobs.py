"""Submit, follow, list, cancel and delete jobs."""

import logging
import re
from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Depends, Header, Query, Request, Response

from lagfilter.service.caller import Caller, CurrentCaller, holding
from lagfilter.service.context import CurrentService, IdempotencyKey, OwnedJob, Owner, Service, find_job
from lagfilter.service.requests import uploads
from lagfilter.service.requests.paging import Paged
from lagfilter.service.responses.openapi import json_body, problems
from lagfilter.service.responses.problems import HttpError, retry_later
from lagfilter.service.responses.schemas import JobPage, JobState
from lagfilter.service.streaming.runtime import streaming_of
from lagfilter.service.webhooks.messages import allowed_url
from lagfilter.solver import IdentifyRequest, JobRequest
from lagfilter.store import jobs
from lagfilter.store.database import Unavailable

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])
log = logging.getLogger(__name__)

_EXAMPLE = {
    "task": "filter",
    "model": {
        "type": "delay",
        "states": ["x"],
        "dynamics": {"equations": {"x": "-0.2*x - 0.5*x(t - 1)"}, "noise": 0.1},
        "sensors": {"probe": {"equations": "x(t - 0.25)", "noise": 0.04}},
        "initial": {"mean": [0], "covariance": 1},
    },
    "observations": {"probe": {"times": [0.5, 1, 1.5, 2, 2.5], "values": [0.9, 0.5, None, -0.1, -0.3]}},
    "output": {"lags": [1]},
}
_FILE = {"type": "string", "format": "binary"}
_BODY = json_body(JobRequest, _EXAMPLE, IdentifyRequest, yaml=True)
_BODY["requestBody"]["content"]["multipart/form-data"] = {
    "schema": {
        "type": "object",
        "properties": {
            "job": {
                "type": "string",
                "description": "The job as JSON or YAML, with `columns` in place of arrays.",
            },
            "data": {
                "description": "A table, as text or a workbook. Repeat the part for each file.",
                "anyOf": [_FILE, {"type": "array", "items": _FILE}],
            },
        },
        "required": ["job"],
    }
}


async def _wait_seconds(
    request: Request,
    _: Annotated[
        str | None,
        Header(
            alias="Prefer",
            description="`wait=N` holds the reply until the job ends or N s pass. Proxies may end a wait "
            "of 30 s or more.",
        ),
    ] = None,
) -> float:
    prefer = ",".join(request.headers.getlist("prefer"))  # the parameter has only the first of several
    found = re.search(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', prefer, re.IGNORECASE)
    return float(found[1]) if found else 0.0


WaitSeconds = Annotated[float, Depends(_wait_seconds)]


async def _wait(request: Request, caller: Caller, job: jobs.JobRecord, seconds: float) -> JobState:
    """The job once it has ended or `seconds` have passed."""
    if seconds and not job.ended:
        with caller.while_here():
            found = await streaming_of(request).job_feed.wait_for_end(job.id, min(seconds, 1e9))
        job = found.job or await to_thread.run_sync(find_job, caller.service, caller.owner, job.id)
    return JobState.of(job)


def _enqueue(service: Service, owner: str, submission: jobs.Submission, key: str | None) -> jobs.JobRecord:
    if submission.webhook is not None:
        allowed_url(submission.webhook, service.settings)
    most = service.settings.max_queued_jobs
    try:
        job = jobs.create(service.database, owner, submission, key, most)
    except jobs.KeyReused as error:
        detail = (
            f"This Idempotency-Key made job {error} from a different request. Use a new key for a new job."
        )
        raise HttpError(422, detail) from None
    except jobs.QueueFull:
        detail = f"You have {most:,} queued jobs, which is the limit (LAGFILTER_MAX_QUEUED_JOBS)."
        raise retry_later(429, f"{detail} Wait for some to start, or cancel some.") from None
    service.notifier.wake_worker()
    log.info("job accepted", extra={"job_id": job.id, "owner": owner})
    return job


@router.post("", status_code=202, openapi_extra=_BODY, responses=problems(404))
async def submit_job(
    request: Request,
    response: Response,
    caller: CurrentCaller,
    seconds: WaitSeconds,
    key: IdempotencyKey = None,
) -> JobState:
    """Check a job and queue it. Once answered 202, it will end as succeeded, failed or cancelled."""
    async with caller.receiving():
        upload = await uploads.read_upload(request, caller.service.settings.max_body_bytes)
        submission = await uploads.accept(upload, caller)
        job = await caller.in_thread("submissions", _enqueue, caller.service, caller.owner, submission, key)
    response.headers["Location"] = f"{request.scope.get('root_path', '')}/v1/jobs/{job.id}"
    try:
        return await _wait(request, caller, job, seconds)
    except Unavailable:
        return JobState.of(job)  # the job is stored, and a 503 would tell the caller it was not


@router.get("", dependencies=[holding("reads")])
def list_jobs(
    service: CurrentService,
    owner: Owner,
    paging: Paged,
    status: jobs.Status | None = None,
    search: Annotated[
        str, Query(max_length=200, description="Words of the description or a file's name.")
    ] = "",
) -> JobPage:
    """Your jobs, newest first."""
    found = jobs.newest(service.database, owner, status, paging.before, paging.limit + 1, search)
    page = [JobState.of(job) for job in found[: paging.limit]]
    return JobPage(jobs=page, next_cursor=paging.next_cursor(found))


@router.get("/{job_id}")
async def get_job(request: Request, caller: CurrentCaller, job: OwnedJob, seconds: WaitSeconds) -> JobState:
    """The job's status and progress."""
    return await _wait(request, caller, job, seconds)


@router.post("/{job_id}/cancel", dependencies=[holding("changes")])
def cancel_job(service: CurrentService, owner: Owner, job: OwnedJob) -> JobState:
    """Stop the job. One that has already ended stays as it is: see `status` in the answer."""
    jobs.cancel(service.database, job.id)
    return JobState.of(find_job(service, owner, job.id))


@router.delete("/{job_id}", status_code=204, dependencies=[holding("changes")])
def delete_job(service: CurrentService, job: OwnedJob) -> None:
    """Stop the job if need be, and remove it with its results."""
    jobs.delete(service.database, job.id)
