"""Open a stream: set up its filter, and write the first entry of its log."""

import hashlib
from dataclasses import replace
from typing import Any

from lagfilter.service.context import Service
from lagfilter.service.requests.earlier_models import with_earlier_model
from lagfilter.service.responses.problems import HttpError, retry_later
from lagfilter.service.streaming.replica import ReplicaState
from lagfilter.solver import LiveFilter, StreamRequest, Tree, parse_stream
from lagfilter.store import codec, streams
from lagfilter.store.jobs import KeyReused
from lagfilter.store.stream_log import Log


def open_stream(
    service: Service, owner: str, document: Any, key: str | None
) -> tuple[str, ReplicaState | None]:
    """Check the request and store the stream. Returns its id and first state.

    The state is None if an earlier request with this idempotency key already opened it.
    """
    request = parse_stream(with_earlier_model(document, service.database, owner))
    opening = streams.Opening(owner, key, hashlib.sha256(codec.encode(request.document())).hexdigest())
    most = service.settings.max_open_streams
    try:
        if earlier := streams.opened_before(service.database, opening, most):
            return earlier, None
        state = ReplicaState(LiveFilter.open(request, service.settings.limits))
        # Log the request with the chosen step filled in, so that a later release replays it with that step.
        pinned = state.live.request
        entry = codec.encode(pinned.document()), state.answer()
        return streams.create(service.database, opening, most, _describe(pinned), *entry), state
    except KeyReused as error:
        detail = f"This Idempotency-Key opened stream {error} from a different request."
        raise HttpError(422, f"{detail} Use a new key for a new stream.") from None
    except streams.TooManyStreams:
        detail = f"You have {most:,} open streams, which is the limit (LAGFILTER_MAX_OPEN_STREAMS)."
        raise retry_later(429, f"{detail} Delete one: GET /v1/streams lists them.", seconds=60) from None


def with_time_unit(service: Service, owner: str, stream: streams.StreamRecord) -> streams.StreamRecord:
    """Add `time_unit` to a stream's description if it lacks one.

    An earlier release stored the unit only in the request that opened the stream.
    """
    if "time_unit" in stream.description:
        return stream
    model = codec.decode(Log(service.database, owner, stream.id).request(0))["model"]
    return replace(stream, description=stream.description | {"time_unit": model.get("time_unit", "s")})


def _describe(request: StreamRequest) -> Tree:
    return {
        "states": request.model.states,
        "time_unit": request.model.time_unit,
        "max_lateness": request.max_lateness,
        "stale": request.stale,
        "step": request.options.step,
    }
