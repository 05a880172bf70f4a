"""Python, numpy and pandas values to JSON, and back."""

import json
import math
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Time = float | np.datetime64
"""A time in an answer: a number, or a stamp in UTC when the request carried dates."""
Duration = float | timedelta | np.timedelta64
AnyTime = Duration | str | date | np.datetime64

_ONE = {
    "ms": timedelta(milliseconds=1),
    "s": timedelta(seconds=1),
    "min": timedelta(minutes=1),
    "h": timedelta(hours=1),
    "d": timedelta(days=1),
}


def encode(request: Mapping[str, Any], unit: str | None = None) -> bytes:
    """The request as JSON. `unit` is the time unit for one that has no model of its own."""
    document = _with_series(request)
    if document.get("task") == "identify":
        unit = "s"
    if isinstance(model := document.get("model", document.get("identify")), Mapping):
        # A model that names an earlier job has that job's unit, which only the service knows.
        unit = model.get("time_unit", None if "job" in model else "s")
    if isinstance(runs := document.get("runs"), Mapping):
        document["runs"] = {_run_name(name): _with_series(run) for name, run in runs.items()}
        if len(document["runs"]) < len(runs):
            raise ValueError("Expected a different name for each run; got both a number and its text.")
    return json.dumps(plain(document, unit), separators=(",", ":")).encode()


def _run_name(name: Any) -> Any:
    """A whole number, as pandas' groupby gives, stands for its digits."""
    return str(name) if isinstance(name, int | np.integer) else name


def _with_series(holder: Any) -> Any:
    """A copy of a request or a run, with each of its series written out."""
    if not isinstance(holder, Mapping):
        return holder
    document = dict(holder)
    for group in ("observations", "inputs"):
        if isinstance(document.get(group), Mapping):
            document[group] = {name: _series(name, each) for name, each in document[group].items()}
    return document


def _series(name: str, series: Any) -> Any:
    """A pandas Series or DataFrame stands for a whole series, with its index as the times."""
    if not hasattr(series, "iloc"):
        return series
    index, kind = series.index, type(series.index).__name__
    if kind == "RangeIndex" and index.name is None and (index.start, index.step) == (0, 1):
        raise ValueError(
            f"Expected an index of times for {name!r}; got one that only numbers the rows. "
            'Set the times as the index, or write {"values": ...}.'
        )
    return {"times": index.to_timestamp() if kind == "PeriodIndex" else index, "values": series}


def plain(value: Any, unit: str | None) -> Any:
    """`value` in JSON's own types, with each timedelta as a number of `unit`.

    Whatever marks a missing value (NaN, NaT, NA, a mask) becomes None.
    """
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if isinstance(value, Mapping):
        return {name: plain(item, unit) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, unit) for item in value]
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas.NA and NaT, without importing pandas
        return None
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):  # `asm8` keeps the nanoseconds of a pandas Timedelta
        return plain(value.asm8, unit) if hasattr(value, "asm8") else value / _one(unit)
    if hasattr(value, "__array__"):
        return _plain_array(np.asanyarray(value), unit)
    raise TypeError(f"Expected numbers, text, dates, lists, dicts or arrays; got a {type(value).__name__}.")


def _plain_array(array: NDArray[Any], unit: str | None) -> Any:
    if isinstance(array, np.ma.MaskedArray) and array.dtype.kind in "mM":
        array = np.where(np.ma.getmaskarray(array), np.array("NaT", array.dtype), array.data)
    if array.dtype.kind == "m":
        array = _in_units(array, unit)
    if array.dtype.kind == "M":
        stamps = np.datetime_as_string(array.astype("datetime64[us]"), timezone="UTC")
        return np.where(np.isnat(array), np.array(None), stamps).tolist()
    if array.dtype.kind in "biu" or (array.dtype.kind == "f" and not np.isnan(array).any()):
        return array.tolist()
    return plain(array.tolist(), unit)


def _in_units(durations: NDArray[Any], unit: str | None) -> Floats:
    if np.isnat(durations).all():
        return np.full(durations.shape, np.nan)
    if np.datetime_data(durations.dtype)[0] in ("Y", "M", "generic"):
        raise TypeError(f"Expected a duration of a fixed length, in days or less; got {durations.dtype}.")
    return np.asarray(durations / np.timedelta64(_one(unit), "ms"))


def _one(unit: str | None) -> timedelta:
    if unit is None:
        raise TypeError("Only the service knows this model's time unit. Give a number, not a timedelta.")
    if unit not in _ONE:
        raise ValueError(f"Expected a time_unit among {', '.join(_ONE)}; got {unit!r}.")
    return _ONE[unit]


def floats(values: Any) -> Floats:
    """An array in which null is NaN."""
    return np.array(values, dtype=np.float64)


def time(value: float | str) -> Time:
    """A time from an answer: a number, or an ISO 8601 stamp as datetime64[us]."""
    return np.datetime64(value.removesuffix("Z"), "us") if isinstance(value, str) else float(value)


def times(values: list[Any]) -> NDArray[Any]:
    """Times [T] from an answer, as float64 or as datetime64[us]."""
    if values and isinstance(values[0], str):
        return np.array([value.removesuffix("Z") for value in values], dtype="datetime64[us]")
    return floats(values)
