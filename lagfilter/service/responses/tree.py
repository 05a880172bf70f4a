"""A response for the solver's results."""

from typing import Any

from fastapi.responses import JSONResponse

from lagfilter.formats.json_output import to_json


class TreeResponse(JSONResponse):
    """A JSON response whose content may hold numpy arrays."""

    def render(self, content: Any) -> bytes:
        return to_json(content)
