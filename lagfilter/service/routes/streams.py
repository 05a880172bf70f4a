"""Open, feed, read, follow, list and delete live streams."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Annotated

import orjson
from anyio import to_thread
from fastapi import APIRouter, Depends, Query, Request, Response

from lagfilter.service.caller import CurrentCaller, holding
from lagfilter.service.context import CurrentService, IdempotencyKey, Owner, Service
from lagfilter.service.requests.bodies import JsonBody
from lagfilter.service.requests.paging import Paged
from lagfilter.service.responses.openapi import json_body, problems
from lagfilter.service.responses.problems import HttpError
from lagfilter.service.responses.tree import TreeResponse
from lagfilter.service.streaming import opening, requests, sources
from lagfilter.service.streaming.frames import Availability, Reader
from lagfilter.service.streaming.runtime import lifespan, streaming_of
from lagfilter.service.streaming.schemas import StreamEntry, StreamEstimate, StreamPage, StreamState
from lagfilter.service.streaming.sse import EventStream, Subscribed, described
from lagfilter.solver import InvalidProblem, StreamRequest, StreamUpdate, Tree
from lagfilter.solver.errors import refuse
from lagfilter.store import streams
from lagfilter.store.stream_log import Log

router = APIRouter(prefix="/v1/streams", tags=["streams"], lifespan=lifespan)
log = logging.getLogger(__name__)

_MODEL = {
    "type": "delay",
    "states": ["level"],
    "dynamics": {"equations": {"level": "-0.3*level(t - 2)"}, "noise": 0.05},
    "sensors": {"gauge": {"equations": "level", "noise": 0.01}},
    "initial": {"mean": [1], "covariance": 0.5},
}
_OPENING = json_body(StreamRequest, {"model": _MODEL, "max_lateness": 2}, yaml=True)
_UPDATE = json_body(StreamUpdate, {"observations": {"gauge": {"times": [1], "values": [0.8]}}})


@contextmanager
def _or_404() -> Iterator[None]:
    try:
        yield
    except streams.NoSuchStream as error:
        raise HttpError(
            404, f"There is no stream {str(error)[:64]!r}. GET /v1/streams lists yours."
        ) from None


def _find(service: CurrentService, owner: Owner, stream_id: str) -> streams.StreamRecord:
    with _or_404():
        return opening.with_time_unit(service, owner, streams.find(service.database, owner, stream_id))


OwnedStream = Annotated[streams.StreamRecord, Depends(_find)]


def _logged(service: Service, owner: str, stream: streams.StreamRecord) -> Tree:
    with _or_404():
        return dict(orjson.loads(Log(service.database, owner, stream.id).answer(stream.sequence)))


def _state(stream: streams.StreamRecord, estimate: Tree) -> Tree:
    return StreamEntry.of(stream).model_dump(mode="json") | estimate


@router.post("", status_code=201, response_model=StreamState, openapi_extra=_OPENING, responses=problems(404))
async def open_stream(
    request: Request,
    caller: CurrentCaller,
    document: JsonBody,
    key: IdempotencyKey = None,
) -> Response:
    """Start a filter that takes rows as they come. It lasts until it is deleted."""
    service, cache, owner = caller.service, streaming_of(request).cache, caller.owner
    stream_id, state = await cache.compute(
        caller, "openings", opening.open_stream, service, owner, document, key
    )
    if state is not None:
        cache.keep(owner, stream_id, state)
        log.info("stream opened", extra={"stream_id": stream_id, "owner": owner})
    stream = await to_thread.run_sync(_find, service, owner, stream_id)
    # A repeat gets the first answer.
    new = replace(stream, sequence=0, first_sequence=1, updated_at=stream.created_at)
    location = f"{request.scope.get('root_path', '')}/v1/streams/{stream_id}"
    estimate = await to_thread.run_sync(_logged, service, owner, new)
    return TreeResponse(_state(new, estimate), 201, {"Location": location})


@router.post(
    "/{stream_id}/observations", response_model=StreamEstimate, openapi_extra=_UPDATE, responses=problems(409)
)
async def update_stream(
    request: Request,
    caller: CurrentCaller,
    stream_id: str,
    key: IdempotencyKey = None,
) -> Response:
    """Add rows and move the clock. All of the update is applied, durably, or none of it."""
    streaming = streaming_of(request)
    async with caller.receiving():
        try:
            update = await requests.read_update(await request.body(), caller)
        except InvalidProblem:
            # A 404 comes before a 422.
            await to_thread.run_sync(_find, caller.service, caller.owner, stream_id)
            raise
        with _or_404():
            sequence, answer = await streaming.cache.update(
                caller, stream_id, lambda replica: replica.update(update, key)
            )
    streaming.stream_feed.advance(stream_id, Availability(sequence + 1))
    return Response(answer, media_type="application/json")


@router.get("", dependencies=[holding("reads")])
def list_streams(service: CurrentService, owner: Owner, paging: Paged) -> StreamPage:
    """Your streams, newest first."""
    found = streams.newest(service.database, owner, paging.before, paging.limit + 1)
    entries = []
    for stream in found[: paging.limit]:
        with suppress(streams.NoSuchStream):  # deleted just now
            entries.append(StreamEntry.of(opening.with_time_unit(service, owner, stream)))
    return StreamPage(streams=entries, next_cursor=paging.next_cursor(found))


@router.get("/{stream_id}", response_model=StreamState, responses=problems(409))
async def get_stream(
    request: Request,
    caller: CurrentCaller,
    stream: OwnedStream,
    at: Annotated[
        str | None, Query(max_length=64, description="A number or an ISO 8601 stamp to forecast for.")
    ] = None,
) -> Response:
    """The latest estimate, or with `at` a forecast, which leaves the clock where it is."""
    if at is None:
        estimate = await to_thread.run_sync(_logged, caller.service, caller.owner, stream)
    else:
        with _or_404():
            estimate = await streaming_of(request).cache.forecast(caller, stream.id, requests.read_time(at))
    return TreeResponse(_state(stream, estimate))


@router.get(
    "/{stream_id}/events",
    response_class=EventStream,
    responses=described(estimate=StreamEstimate) | problems(410),
)
async def follow_stream(
    request: Request, owner: Owner, stream: OwnedStream, wanted: Subscribed
) -> EventStream:
    """An `estimate` for each update, past and to come, with its `sequence` as the id."""
    if (wanted.last_seen or 0) > stream.sequence:
        detail = f"Expected the id of one of this stream's {stream.sequence} events, got {wanted.last_seen}."
        raise refuse("/Last-Event-ID", f"{detail} Leave the header out to start again.")
    streaming, available = streaming_of(request), Availability(stream.sequence + 1)
    read = Reader(owner, partial(sources.stream_page, Log(streaming.service.database, owner, stream.id)))
    if wanted.skips_trimmed(stream.first_sequence):
        detail = f"The events before {stream.first_sequence} were older than the retention, and are gone."
        raise HttpError(
            410, f"{detail} Leave out `start` and Last-Event-ID to begin with the oldest there is."
        )
    first = wanted.first(available.stop, lowest=stream.first_sequence)
    return EventStream(streaming.stream_feed.follow(stream.id, available, read, first, wanted.stride))


@router.delete("/{stream_id}", status_code=204)
async def delete_stream(request: Request, caller: CurrentCaller, stream: OwnedStream) -> None:
    """Remove the stream and its log."""
    await caller.in_thread("changes", streams.delete, caller.service.database, stream.id)
    streaming_of(request).cache.forget(caller.owner, stream.id)
