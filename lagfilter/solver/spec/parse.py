"""Parsing documents into requests, with pydantic's errors reworded as faults that say what to change."""

from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails, PydanticCustomError

from lagfilter.solver.errors import Fault, InvalidProblem, pointer, refuse
from lagfilter.solver.spec.arrays import read_time
from lagfilter.solver.spec.base import Spec, brief
from lagfilter.solver.spec.coefficients import ENTRIES_TAG, TABLE_TAG
from lagfilter.solver.spec.requests import IdentifyRequest, JobRequest, StreamRequest, StreamUpdate

_MOST_FAULTS = 20
"""Only this many are reported, since one mistake can repeat in every entry of a list."""
_COMPARISONS = {
    "greater_than": "above",
    "greater_than_equal": "of at least",
    "less_than": "below",
    "less_than_equal": "of at most",
}
Request = TypeVar("Request", bound=Spec)


def parse_job(document: Any) -> JobRequest | IdentifyRequest:
    """A job's request from its document. Raises InvalidProblem."""
    fields = document if isinstance(document, dict) else {}
    task = fields.get("task")
    if isinstance(task, str) and task == "identify":
        for name in ("model", "fit"):
            if name in fields:
                detail = f"Task `identify` finds the model itself. Leave `{name}` out, or use task `fit`."
                raise refuse(f"/{name}", detail)
        return _parse(IdentifyRequest, document)
    if "identify" in fields:
        raise refuse("/identify", '`identify` is for "task": "identify", which takes no model. Change one.')
    return _parse(JobRequest, document)


def parse_stream(document: Any) -> StreamRequest:
    """A new stream's request from its document. Raises InvalidProblem."""
    return _parse(StreamRequest, document)


def parse_update(document: Any) -> StreamUpdate:
    """A stream's update from its document. Raises InvalidProblem."""
    return _parse(StreamUpdate, document)


def parse_time(value: Any, where: str) -> float | str:
    """One time, as a number or a stamp in UTC. Raises InvalidProblem, pointing at `where`."""
    try:
        return read_time(value)
    except PydanticCustomError as error:
        raise refuse(where, error.message()) from None


def _parse(kind: type[Request], document: Any) -> Request:
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        raise InvalidProblem(map(_fault, error.errors(include_url=False)[:_MOST_FAULTS])) from None


def _fault(error: ErrorDetails) -> Fault:
    path = [part for part in error["loc"] if part not in (TABLE_TAG, ENTRIES_TAG, "[key]")]
    if error["type"] == "fault":
        return Fault(_encodable(pointer(*path, *error["ctx"]["below"])), error["ctx"]["detail"])
    if error["type"] == "missing":
        detail = f"The field {path[-1]!r} is required. Add it."
    elif path == ["task"]:
        detail = f"Expected 'identify', {error['ctx']['expected']}, got {brief(error['input'])}."
    elif error["type"] in ("model_type", "dict_type"):
        detail = f"Expected an object, got {brief(error['input'])}."
    elif error["type"] in _COMPARISONS:
        limit = next(iter(error["ctx"].values()))
        detail = (
            f"Expected a number {_COMPARISONS[error['type']]} {float(limit):g}, got {brief(error['input'])}."
        )
    elif error["type"] == "too_short":
        detail = f"Expected {error['ctx']['min_length']} or more entries, got {brief(error['input'])}."
    elif error["type"] == "too_long":
        got = f"{len(error['input']):,}" if isinstance(error["input"], dict) else brief(error["input"])
        detail = f"Expected at most {error['ctx']['max_length']:,} entries, got {got}."
    else:
        detail = f"{error['msg'].replace('Input should be', 'Expected')}, got {brief(error['input'])}."
    return Fault(_encodable(pointer(*path)), detail)


def _encodable(text: str) -> str:
    """The text with any lone surrogate replaced. A JSON key may hold one, but UTF-8 cannot encode it."""
    return text.encode(errors="replace").decode()
