"""A request made of Python, numpy and pandas values, turned into a document that the parsers take.

The client does the same on its way to JSON. It shares no code with this package, so a test keeps them alike.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, timedelta
from itertools import chain
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.errors import pointer, refuse

Path = tuple[str | int, ...]
_UNITS: dict[str, np.timedelta64] = {
    "ms": np.timedelta64(1, "ms"),
    "s": np.timedelta64(1, "s"),
    "min": np.timedelta64(1, "m"),
    "h": np.timedelta64(1, "h"),
    "d": np.timedelta64(1, "D"),
}
_GROUPS = ("observations", "inputs")
_ROW_FIELDS = ("times", "arrivals", "values", "variances")
_JSON = {float, int, str, bool, NoneType}
_NUMBERS = {float, int, NoneType, np.float64, np.float32, np.int64, np.int32}


def read_request(request: Mapping[str, Any]) -> Any:
    """The document of a job or a new stream, whose model or `identify` gives the unit for timedeltas."""
    model = request.get("model", request.get("identify")) if isinstance(request, Mapping) else None
    unit = model.get("time_unit") if isinstance(model, Mapping) else None
    # The parser refuses a unit that it does not know, so here any will do in its place.
    return read_value(request, unit if isinstance(unit, str) and unit in _UNITS else "s")


def read_value(value: Any, unit: str, path: Path = ()) -> Any:
    """`value` in JSON's own types, but for lists of times and a series' rows, which stay in arrays.

    Whatever marks a missing value becomes None, or NaN in an array. A timedelta becomes a number of `unit`.
    A type that has no meaning here is left for the parser to refuse.
    """
    if type(value) is np.ndarray and value.dtype == np.float64 and value.ndim and _holds_rows(path):
        return value  # the commonest case, which a job of many runs meets thousands of times
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if type(value) in _JSON:
        return value
    if type(value) is dict or isinstance(value, Mapping):
        fields = {}
        for key, item in value.items():
            name = key if type(key) is str or not isinstance(key, int | np.integer) else str(key)
            if name in fields:
                detail = f"Expected each name once, got {name} as a number and as text."
                raise refuse(pointer(*path, name), f"{detail} Rename one.")
            fields[name] = read_value(item, unit, (*path, name))
        return fields
    if isinstance(value, list | tuple | range):
        return _read_list(value, unit, path)
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas's, recognised without importing it
        return None
    if isinstance(value, timedelta):
        # pandas's has nanoseconds too, which its own numpy form keeps.
        value = value.asm8 if hasattr(value, "asm8") else np.timedelta64(value)
    if isinstance(value, date) or not hasattr(value, "__array__"):
        return value
    if len(own := _within_run(path)) == 2 and own[0] in _GROUPS and hasattr(value, "iloc"):
        return read_value({"times": _index_times(value.index, path), "values": value}, unit, path)
    array = _read_array(value, unit, path)
    if _holds_rows(path) and array.ndim and array.dtype.kind in "fiubM":
        return array
    if array.dtype.kind == "M":
        array = np.where(np.isnat(array), np.array(None), np.datetime_as_string(array, "us", "UTC"))
    return read_value(array.tolist(), unit, path)


def _within_run(path: Path) -> Path:
    return path[2:] if path[:1] == ("runs",) else path


def _holds_rows(path: Path) -> bool:
    own = _within_run(path)
    if own[:1] and own[0] in _GROUPS:  # but a series' `columns.times` holds names or positions
        return len(own) == 3 and own[2] in _ROW_FIELDS
    return own[-1:] == ("times",)


def _read_list(items: Any, unit: str, path: Path) -> Any:
    """`read_value` for a list. Its types are checked first, to avoid a slow walk through a long one."""
    kinds = _innermost_types(items)
    if _holds_rows(path) and kinds <= _NUMBERS:
        with suppress(ValueError, OverflowError):  # the parser says which row is ragged or huge
            return np.array(items, dtype=np.float64)
    if kinds <= _JSON and not (
        float in kinds and _holds_rows(_within_run(path)[:3])
    ):  # NaN in a row means None
        return list(items)
    return [read_value(item, unit, (*path, index)) for index, item in enumerate(items)]


def _innermost_types(items: Any) -> set[type]:
    """The types of a list's entries, looking inside up to two levels of nested lists."""
    kinds = set(map(type, items))
    if kinds and kinds <= {list, tuple}:
        kinds = set(map(type, chain.from_iterable(items)))
        if kinds == {list}:
            kinds = set(map(type, chain.from_iterable(chain.from_iterable(items))))
    return kinds


def _read_array(value: Any, unit: str, path: Path) -> NDArray[Any]:
    """A plain array, in which durations are numbers, stamps are in UTC, and masked entries are missing."""
    zoned = getattr(getattr(value, "dtype", None), "tz", None) is not None
    array = np.asarray(value, "datetime64[us]" if zoned else None)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        missing = np.array(np.nan if array.dtype.kind in "fiub" else None)
        missing = missing.astype(array.dtype) if array.dtype.kind in "mM" else missing
        array = np.where(value.mask, missing, array)
    if array.dtype.kind != "m":
        return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array
    if np.isnat(array).all():
        return np.full(array.shape, np.nan)
    if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
        detail = f"Expected a duration of a fixed length, got {array.dtype}."
        raise refuse(pointer(*path), f"{detail} Give it in days or a shorter unit.")
    return np.asarray(array / _UNITS[unit])


def _index_times(index: Any, path: Path) -> Any:
    if type(index).__name__ == "RangeIndex" and (index.name, index.start, index.step) == (None, 0, 1):
        detail = "Expected an index of times, got one that only numbers the rows."
        raise refuse(pointer(*path), f'{detail} Set the times as the index, or write {{"values": ...}}.')
    return index.to_timestamp() if type(index).__name__ == "PeriodIndex" else index
