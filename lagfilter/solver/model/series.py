"""The times and values of a series, checked against each other."""

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.axis import Axis
from lagfilter.solver.spec.arrays import LATEST_TIME
from lagfilter.solver.spec.series import Series


def read_times(
    series: Series, where: str, axis: Axis, first: float = 0.0, *, from_start: bool = True
) -> Floats:
    """The rows' model times [R]. Without `times` they count from `first`."""
    if series.times is not None:
        if series.every is not None:
            raise refuse(f"{where}/every", "Expected `times` or `every`, got both. Leave one out.")
        return (axis.from_start if from_start else axis.offsets)(series.times, f"{where}/times")
    every = series.every or axis.period
    if every is None or series.values is None:
        raise refuse(f"{where}/times", "The rows have no times. Give `times`, or `every` with `values`.")
    if every * len(series.values) > LATEST_TIME:
        raise refuse(
            f"{where}/every", f"Expected rows that end before {LATEST_TIME:g}. Use a larger time unit."
        )
    axis.require_whole(np.array(every), f"{where}/every", lengths=True)
    return first + every * np.arange(len(series.values))


def first_time(series: Series, axis: Axis, latest: float | None) -> float:
    """Where a stream's rows without times begin: one spacing after the `latest` row, or at the start."""
    return 0.0 if latest is None else latest + (series.every or axis.period or 0.0)


def read_values(values: Floats | None, where: str, rows: int, width: int) -> Floats:
    """The values [rows, width], from a list of rows or, for one channel, a flat list."""
    if values is None:
        raise refuse(where, f"Expected {rows} rows of values, one for each time, got none. Add them.")
    if len(values) != rows:
        raise refuse(
            where, f"Expected {rows} rows, one for each time, got {len(values)}. Use null for a gap."
        )
    if values.ndim == 1 and (width == 1 or np.isnan(values).all()):
        return values[:, None] if width == 1 else np.full((rows, width), np.nan)
    if values.shape[1:] != (width,):
        got = "a single number" if values.ndim == 1 else values.shape[1]
        raise refuse(
            f"{where}/0", f"Expected {width} values a row, one for each channel of the model, got {got}."
        )
    return values
