"""A request's body parsed: as YAML if its Content-Type says so, and otherwise as JSON, whatever it says."""

from typing import Annotated, Any

from fastapi import Depends, Request

from lagfilter.formats.json_input import parse_json
from lagfilter.formats.yaml_input import parse_yaml
from lagfilter.service.caller import CurrentCaller

_YAML_TYPES = ("application/yaml", "application/x-yaml", "text/yaml", "text/x-yaml")
_LARGE_JSON, _LARGE_YAML = 2**22, 2**16  # bytes that take about a tenth of a second to parse


def says_yaml(content_type: str | None) -> bool:
    """Whether this is a media type of YAML."""
    return (content_type or "").partition(";")[0].strip().lower() in _YAML_TYPES


def is_slow_to_parse(body: bytes, is_yaml: bool) -> bool:
    """Whether parsing it would hold up the process."""
    return len(body) >= (_LARGE_YAML if is_yaml else _LARGE_JSON)


async def _json_body(request: Request, caller: CurrentCaller) -> Any:
    limits = caller.service.settings.limits
    async with caller.receiving():
        body, is_yaml = await request.body(), says_yaml(request.headers.get("content-type"))
        if len(body) < 2**14 and not is_yaml:  # quicker than handing it to a thread
            return parse_json(body, limits)
        return await caller.check(
            parse_yaml if is_yaml else parse_json, body, limits, large=is_slow_to_parse(body, is_yaml)
        )


JsonBody = Annotated[Any, Depends(_json_body)]
"""The parsed body, read only once the caller's key has been accepted."""
