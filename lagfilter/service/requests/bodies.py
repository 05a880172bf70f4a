"""A request's body as parsed JSON, whatever its Content-Type says."""

from typing import Annotated, Any

from anyio import to_thread
from fastapi import Depends, Request

from lagfilter.formats.json_input import parse_json
from lagfilter.service.context import CurrentService, Owner


async def _json_body(request: Request, service: CurrentService, _: Owner) -> Any:
    body = await request.body()
    if len(body) < 2**14:  # quicker than handing it to a thread
        return parse_json(body, service.settings.limits)
    return await to_thread.run_sync(parse_json, body, service.settings.limits)


JsonBody = Annotated[Any, Depends(_json_body)]
"""The parsed body, read only once the caller's key has been accepted."""
