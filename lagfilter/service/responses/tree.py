"""A JSON response whose content may hold numpy arrays."""

from typing import Any

from fastapi.responses import JSONResponse

from lagfilter.formats.json_output import to_json


class TreeResponse(JSONResponse):
    def render(self, content: Any) -> bytes:
        return to_json(content)
