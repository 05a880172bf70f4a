"""A request's body as parsed JSON, whatever its Content-Type says."""

from typing import Annotated, Any

from fastapi import Depends, Request

from lagfilter.formats.json_input import parse_json
from lagfilter.service.caller import CurrentCaller


async def _json_body(request: Request, caller: CurrentCaller) -> Any:
    limits = caller.service.settings.limits
    async with caller.receiving():
        body = await request.body()
        if len(body) < 2**14:  # quicker than handing it to a thread
            return parse_json(body, limits)
        return await caller.check(parse_json, body, limits, large=len(body) >= 2**22)


JsonBody = Annotated[Any, Depends(_json_body)]
"""The parsed body, read only once the caller's key has been accepted."""
