"""Long lists of numbers and times, checked in bulk and held as numpy arrays."""

from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, TypeAdapter, ValidationError, WithJsonSchema
from pydantic_core import PydanticCustomError

from lagfilter.solver.spec.base import brief, fault

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_FAIL_FAST = Field(fail_fast=True)
_FLAT = TypeAdapter[Any](Annotated[list[Number | None], _FAIL_FAST])
_NESTED = TypeAdapter[Any](Annotated[list[Annotated[list[Number | None], _FAIL_FAST] | None], _FAIL_FAST])
_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
LATEST_TIME = 1e19
"""The largest time allowed: above today's in nanoseconds since 1970, and far from overflow."""


def _moment(value: Any, *below: int) -> datetime:
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
        return moment.astimezone(UTC) if moment.tzinfo else moment
    except (TypeError, ValueError, OverflowError):
        detail = f"Expected an ISO 8601 stamp such as 2026-03-04T10:15:00Z, got {brief(value)}."
        raise fault(f"{detail} Times are all numbers, without quotes, or all stamps.", *below) from None


def _stamps(values: list[Any]) -> NDArray[np.datetime64]:
    moments = [_moment(value, row) for row, value in enumerate(values)]
    zoned = moments[0].tzinfo is not None
    for row, moment in enumerate(moments):
        if (moment.tzinfo is not None) != zoned:
            raise fault("Some stamps have a zone and some do not. Give all of them one, or none.", row)
    epoch = _EPOCH.replace(tzinfo=UTC) if zoned else _EPOCH
    return np.array([(moment - epoch) // _MICROSECOND for moment in moments]).view("datetime64[us]")


def _as_array(value: Any) -> NDArray[Any] | None:
    """A numpy array or pandas column of numbers or stamps as an array, or None for anything else."""
    if not hasattr(value, "__array__"):
        return None
    array = np.asarray(value)
    return array if array.dtype.kind in "fiuM" else None


def _as_list(value: Any) -> list[Any]:
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if not isinstance(value, list | tuple | range):
        raise fault(f"Expected a list, got {brief(value)}.")
    return value if isinstance(value, list) else list(value)


def _from_list(rows: list[Any]) -> NDArray[np.float64]:
    first = next((row for row in rows if row is not None), None)
    try:
        rows = (_NESTED if isinstance(first, list | tuple) else _FLAT).validate_python(rows)
    except ValidationError as error:
        found = error.errors()[0]
        wanted = "a list, as in the other rows" if found["type"] == "list_type" else "a finite number"
        raise fault(f"Expected {wanted}, got {brief(found['input'])}.", *found["loc"]) from None
    if isinstance(first, list | tuple):
        width = len(first)
        for number, row in enumerate(rows):
            if row is not None and len(row) != width:
                raise fault(f"Expected {width} entries, as in the first row, got {len(row)}.", number)
        if width * len(rows) > 10**8:
            raise fault(f"{len(rows)} rows of {width} entries are too many. Send fewer.")
        blank = [None] * width
        rows = [blank if row is None else row for row in rows]
    return np.array(rows, dtype=np.float64)


def _values(value: Any) -> NDArray[np.float64]:
    array = _as_array(value)
    if array is None:
        return _from_list(_as_list(value))
    if array.dtype.kind == "M" or array.ndim not in (1, 2):
        raise fault(f"Expected numbers, a row for each time, got {array.dtype} of shape {array.shape}.")
    if np.count_nonzero(np.isinf(array)):  # twice as quick as `any` on a short series
        raise fault("Expected a finite number, got infinity.", *np.argwhere(np.isinf(array))[0].tolist())
    return array.astype(np.float64, copy=False)


def booleans_as_numbers(value: Any, depth: int = 2) -> Any:
    """True as 1 and false as 0, alone or in lists nested up to `depth`."""
    if isinstance(value, list | tuple) and depth:
        return [booleans_as_numbers(item, depth - 1) for item in value]
    return float(value) if isinstance(value, bool) else value


def _input_values(value: Any) -> NDArray[np.float64]:
    if isinstance(value, np.ndarray) and value.dtype.kind == "b":
        value = value.astype(np.float64)
    try:
        return _values(value)
    except PydanticCustomError:  # look for booleans only now, so that plain numbers stay quick
        return _values(booleans_as_numbers(value))


def _times(value: Any) -> NDArray[Any]:
    array = _as_array(value)
    if array is None:
        rows = _as_list(value)
        array = _stamps(rows) if rows and isinstance(rows[0], str | date) else _from_list(rows)
    if array.ndim != 1:
        raise fault("Expected a flat list of times.")
    dated = array.dtype.kind == "M"
    array = array.astype("datetime64[us]" if dated else np.float64, copy=False)
    bad = np.isnat(array) if dated else ~(np.abs(array) <= LATEST_TIME)
    if bad.any():
        detail = f"Expected a time (within ±{LATEST_TIME:g} if a number). A time cannot be missing."
        raise fault(detail, int(bad.argmax()))
    return array


def read_time(value: Any) -> float | str:
    """One time: a number, or a stamp, which is kept as text in UTC."""
    if isinstance(value, np.generic):
        value = value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value.item()
    if isinstance(value, str | date):
        return _moment(value).replace(tzinfo=None).isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= LATEST_TIME:
        raise fault(f"Expected a number within ±{LATEST_TIME:g} or an ISO 8601 stamp, got {brief(value)}.")
    return float(value)


def _list_of(item: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "items": item}


_NUMBER = {"type": "number"}
_STAMP = {"type": "string", "format": "date-time"}
_CELL = {"type": ["number", "null"]}
_ROW = {"type": ["array", "null"], "items": _CELL}
_INPUT_CELL = {"type": ["number", "boolean", "null"]}
_INPUT_ROW = {"type": ["array", "null"], "items": _INPUT_CELL}

Time = Annotated[float | str, PlainValidator(read_time), WithJsonSchema({"anyOf": [_NUMBER, _STAMP]})]
Times = Annotated[
    NDArray[Any], PlainValidator(_times), WithJsonSchema({"anyOf": [_list_of(_NUMBER), _list_of(_STAMP)]})
]
Values = Annotated[
    NDArray[np.float64], PlainValidator(_values), WithJsonSchema({"anyOf": [_list_of(_CELL), _list_of(_ROW)]})
]
InputValues = Annotated[
    NDArray[np.float64],
    PlainValidator(_input_values),
    WithJsonSchema({"anyOf": [_list_of(_INPUT_CELL), _list_of(_INPUT_ROW)]}),
]
