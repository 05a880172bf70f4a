"""Short-lived URLs for events, for a browser's EventSource, which cannot send a key."""

from datetime import UTC, datetime

from fastapi import APIRouter, Request

from lagfilter.service.caller import holding
from lagfilter.service.context import CurrentService, OwnedJob, Owner, Service
from lagfilter.service.responses.schemas import EventsLink
from lagfilter.service.routes.streams import OwnedStream
from lagfilter.store import links

router = APIRouter(dependencies=[holding("changes")])


@router.post("/v1/jobs/{job_id}/events/link", tags=["results"])
def link_to_job_events(request: Request, service: CurrentService, owner: Owner, job: OwnedJob) -> EventsLink:
    """A URL at which this job's events, and nothing else, can be read without a key for a few minutes."""
    return _link(request, service, owner, "jobs", job.id)


@router.post("/v1/streams/{stream_id}/events/link", tags=["streams"])
def link_to_stream_events(
    request: Request, service: CurrentService, owner: Owner, stream: OwnedStream
) -> EventsLink:
    """A URL at which this stream's events, and nothing else, can be read without a key for a few minutes."""
    return _link(request, service, owner, "streams", stream.id)


def _link(request: Request, service: Service, owner: str, kind: str, topic: str) -> EventsLink:
    token, expires_at = links.create(service.database, owner, topic, service.settings.link_seconds)
    url = f"{request.scope['root_path']}/v1/{kind}/{topic}/events?token={token}"
    return EventsLink(url=url, expires_at=datetime.fromtimestamp(expires_at, UTC))
