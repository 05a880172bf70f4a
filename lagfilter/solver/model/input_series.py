"""An input's series as written: its rows, and its value before them."""

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.scope import FIXED, Scope
from lagfilter.solver.model.series import read_times, read_values
from lagfilter.solver.spec import series as spec


def read_input_rows(
    series: spec.Input, where: str, scope: Scope, width: int, first: float = 0.0
) -> tuple[Floats, Floats]:
    """An input's times [R] and values [R, width] as supplied. Rows without times count from `first`."""
    if series.values is None and series.times is None and series.before is not None:
        return np.empty(0), np.empty((0, width))
    times = read_times(series, where, scope.axis, first, from_start=False)
    return times, read_values(series.values, f"{where}/values", len(times), width)


def first_given(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """When each channel of `values` [R, k] first has a value, and that value: [k] each, or ∞ and NaN."""
    if not len(times):
        return np.full(values.shape[1], np.inf), np.full(values.shape[1], np.nan)
    first = int(times.argmin())
    if not np.isnan(values[first]).any():
        return np.full(values.shape[1], times[first]), values[first]
    given_at = np.where(np.isnan(values), np.inf, times[:, None])
    return given_at.min(axis=0), values[given_at.argmin(axis=0), np.arange(values.shape[1])]


def read_before(series: spec.Input, where: str, scope: Scope, times: Floats, values: Floats) -> Floats:
    """The input's value [k] before its rows, `times` [R] and `values` [R, k].

    A single written entry applies to all channels.
    """
    where, width = f"{where}/before", values.shape[1]
    written = series.before if isinstance(series.before, list) else [series.before or 0.0] * width
    # A parameter of that name comes first, as in any other expression.
    if "first" in written and "first" not in scope.parameters and len(written) == width:
        found = first_given(times, values)[1].tolist()
        written = [value if entry == "first" else entry for entry, value in zip(written, found, strict=True)]
    before = scope.coefficient(written, where, "vector", (width, 1), FIXED).vector(0.0)
    if np.isnan(before).any():
        detail = f'"first" is the value of the first row, and channel {np.isnan(before).argmax()} has none.'
        raise refuse(where, f"{detail} Send a row along with `before`, or give a number.")
    return before
