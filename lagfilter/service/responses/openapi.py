"""The OpenAPI document.

Routes parse their own bodies and raise their own errors, so FastAPI cannot infer either. They declare them
with the functions here.
"""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from lagfilter.service.responses.generated_types import TABLE_MODELS, add_missing_types, without_defaults
from lagfilter.service.responses.problems import MEDIA_TYPE
from lagfilter.service.responses.schemas import ProblemDetails

_REFERENCE = "#/components/schemas/{model}"
_MEANINGS = {
    400: "The request could not be read.",
    401: "The API key is missing or not known.",
    403: "On a service without keys: the request came from another site's page, or by an unknown host name.",
    404: "There is no such thing, or it belongs to another key.",
    409: "Not in the present state.",
    410: "The events asked for were older than the retention for streams.",
    413: "The body is larger than the limit.",
    422: "The request is not valid. Each entry of `errors` says where, and what to change.",
    429: "This key has too many queued jobs, open streams or heavy requests. See Retry-After.",
    503: "The service cannot do this now. See Retry-After.",
}
_models: list[type[BaseModel]] = [ProblemDetails]
_event_models: list[type[BaseModel]] = []


def _reference(model: type[BaseModel]) -> dict[str, str]:
    if model not in _models:
        _models.append(model)
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def answer_reference(model: type[BaseModel]) -> dict[str, str]:
    """The schema of an answer that no route returns as its whole body, such as an event's data."""
    _event_models.append(model)
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def json_body(
    model: type[BaseModel], example: Any, *others: type[BaseModel], yaml: bool = False
) -> dict[str, Any]:
    """Declare a JSON request body, of the model or one of the `others`, for a route's `openapi_extra`."""
    schema = {"anyOf": [_reference(each) for each in (model, *others)]} if others else _reference(model)
    content: dict[str, Any] = {"application/json": {"schema": schema, "example": example}}
    if yaml:
        content["application/yaml"] = {"schema": schema}
    return {"requestBody": {"required": True, "content": content}}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Declare error statuses, for a route's `responses`. `describe` adds those common to all of /v1."""
    content = {MEDIA_TYPE: {"schema": _reference(ProblemDetails)}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def binary(*media_types: str) -> dict[int | str, dict[str, Any]]:
    """Declare further media types of a 200, for a route's `responses`."""
    return {
        200: {"content": {name: {"schema": {"type": "string", "format": "binary"}} for name in media_types}}
    }


def describe(app: FastAPI) -> dict[str, Any]:
    """The app's OpenAPI document, with the declared request schemas and the errors that all routes share."""
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    _, definitions = models_json_schema(
        [(model, "validation") for model in (*_models, *TABLE_MODELS)], ref_template=_REFERENCE
    )
    schemas = document["components"]["schemas"]
    for name, schema in definitions["$defs"].items():
        if name in schemas:
            raise TypeError(f"a request model and a response model are both called {name}")
        schemas[name] = without_defaults(schema)
    _, events = models_json_schema(
        [(model, "serialization") for model in _event_models], ref_template=_REFERENCE
    )
    for name, schema in events["$defs"].items():
        schemas.setdefault(name, without_defaults(schema))
    add_missing_types(schemas)
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    for path, operations in document["paths"].items():
        for operation in operations.values() if path.startswith("/v1/") else ():
            statuses = [
                401,
                403,
                422,
                429,
                503,
                *[404] * ("{" in path),
                *[400, 413] * ("requestBody" in operation),
            ]
            responses = operation["responses"] | {
                str(code): said for code, said in problems(*statuses).items()
            }
            operation["responses"] = dict(sorted(responses.items()))
            operation["security"] = [{"key": []}] + [{}] * (not app.state.service.settings.api_keys)
    return document
