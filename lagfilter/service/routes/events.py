"""A job's estimates as server-sent events."""

from fastapi import APIRouter, Request

from lagfilter.service.context import OwnedJob, Owner
from lagfilter.service.requests.chosen_runs import ChosenRun
from lagfilter.service.responses.schemas import JobState
from lagfilter.service.streaming import sources
from lagfilter.service.streaming.runtime import streaming_of
from lagfilter.service.streaming.schemas import JobEstimate
from lagfilter.service.streaming.sse import EventStream, Subscribed, described

router = APIRouter(tags=["results"])
_EVENTS = described(estimate=JobEstimate, end=JobState)


@router.get("/v1/jobs/{job_id}/events", response_class=EventStream, responses=_EVENTS)
async def follow_job(
    request: Request, owner: Owner, job: OwnedJob, run: ChosenRun, wanted: Subscribed
) -> EventStream:
    """An `estimate` for each output row, with the row's number as its id, then `end` with the job.

    Rows come as they are computed; those of a job that has ended are replayed.
    """
    streaming = streaming_of(request)
    reader = sources.JobEvents(streaming.service.database, owner, job, run).reader()
    available = sources.job_availability(job)
    first = wanted.first(reader.stop(available), lowest=0)
    return EventStream(streaming.job_feed.follow(job.id, available, reader, first, wanted.stride))
