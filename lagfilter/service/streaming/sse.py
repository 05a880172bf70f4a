"""The HTTP side of server-sent events: where a subscriber starts, and the response."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Header, Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel
from starlette.types import Receive, Scope, Send

from lagfilter.service.responses.openapi import answer_reference
from lagfilter.service.streaming.schemas import Deleted

_LARGEST = 2**53


@dataclass(frozen=True)
class Subscription:
    """The events that a subscriber asked for. `last_seen` is its Last-Event-ID, which overrides `start`."""

    start: int
    stride: int
    last_seen: int | None

    def first(self, stop: int, lowest: int) -> int:
        """The number of the first event to send, given that those from `lowest` to `stop - 1` exist."""
        if self.last_seen is not None:
            return max(self.last_seen + 1, lowest)
        return max(self.start + stop if self.start < 0 else self.start, lowest)

    def skips_trimmed(self, oldest: int) -> bool:
        """Whether it names a place to go on from, and an event that it wants is before the `oldest` left."""
        if self.last_seen is None and self.start <= 1:
            return False
        first = self.start if self.last_seen is None else self.last_seen + 1
        return first + -first % self.stride < oldest


async def _subscription(
    start: Annotated[
        int, Query(ge=-_LARGEST, le=_LARGEST, description="The first event's id. -1 is the newest there is.")
    ] = 0,
    stride: Annotated[int, Query(ge=1, le=_LARGEST, description="Send only the ids that this divides.")] = 1,
    last_seen: Annotated[
        str,
        Header(
            alias="Last-Event-ID",
            pattern=r"^[0-9]{0,16}$",
            description="Resume after this event, whatever `start` says.",
        ),
    ] = "",
    _: Annotated[
        str | None, Query(alias="token", description="In place of a key: from this path's `/link`.")
    ] = None,
) -> Subscription:
    return Subscription(start, stride, int(last_seen) if last_seen else None)


Subscribed = Annotated[Subscription, Depends(_subscription)]


class EventStream(StreamingResponse):
    """A response that sends `frames` as they come, and closes the generator when the reader leaves."""

    media_type = "text/event-stream"

    def __init__(self, frames: AsyncGenerator[bytes, None], status_code: int = 200) -> None:
        # The second header stops nginx from holding events back.
        super().__init__(frames, status_code, {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"})
        self._frames = frames

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async with aclosing(self._frames):  # unsubscribe when the reader leaves, not at garbage collection
            await super().__call__(scope, receive, send)


def described(**events: type[BaseModel]) -> dict[int | str, dict[str, Any]]:
    """Declare a route's events, for its `responses`: by each event's name, the model of its data."""
    events["deleted"] = Deleted
    data = {name: answer_reference(model) for name, model in events.items()}
    kinds = [
        {
            "type": "object",
            "required": ["event", "data"],
            "properties": {
                "event": {"const": name},
                "id": {"type": "string"},
                "data": {"type": "string", "contentMediaType": "application/json", "contentSchema": schema},
            },
        }
        for name, schema in data.items()
    ]
    # Few tools read `itemSchema`, so `schema` gives them the types of the data.
    content = {"itemSchema": {"oneOf": kinds}, "schema": {"anyOf": list(data.values())}}
    description = f"Server-sent events: {', '.join(events)}. The schema is that of each one's data."
    return {200: {"description": description, "content": {EventStream.media_type: content}}}
