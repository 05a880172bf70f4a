"""Python, numpy and pandas values to JSON, and back."""

import json
import math
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Time = float | np.datetime64
"""A time in an answer: a number, or a stamp in UTC when the request carried dates."""
AnyTime = float | str | date | np.datetime64


def encode(document: Any) -> bytes:
    return json.dumps(plain(document), separators=(",", ":")).encode()


def plain(value: Any) -> Any:
    """`value` in JSON's own types. Whatever marks a missing value (NaN, NaT, NA, a mask) becomes None."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas's, recognised without importing it
        return None
    if isinstance(value, date):
        return value.isoformat()
    if hasattr(value, "__array__"):
        return _plain_array(np.asanyarray(value))
    raise TypeError(f"Expected numbers, text, dates, lists, dicts or arrays; got a {type(value).__name__}.")


def _plain_array(array: NDArray[Any]) -> Any:
    if array.dtype.kind == "m":  # tolist() would give a bare count of some unit
        raise TypeError("Expected a duration as a number in the model's time unit; got a timedelta64.")
    if array.dtype.kind == "M":
        stamps = np.datetime_as_string(array.astype("datetime64[us]"), timezone="UTC")
        return np.where(np.isnat(array), np.array(None), stamps).tolist()
    if array.dtype.kind in "biu" or (array.dtype.kind == "f" and not np.isnan(array).any()):
        return array.tolist()
    return plain(array.tolist())


def floats(values: Any) -> Floats:
    """An array in which null is NaN."""
    return np.array(values, dtype=np.float64)


def time(value: float | str) -> Time:
    return np.datetime64(value.removesuffix("Z"), "us") if isinstance(value, str) else float(value)


def times(values: list[Any]) -> NDArray[Any]:
    if values and isinstance(values[0], str):
        return np.array([value.removesuffix("Z") for value in values], dtype="datetime64[us]")
    return floats(values)
