"""Which times, lags and grids a job reports."""

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Wanted
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import System
from lagfilter.solver.spec.requests import Grids, JobRequest

_DEFAULT_GRID_LAGS = 33
"""A default grid divides the model's memory into 32 equal parts."""
_DEFAULT_GRID_ENTRIES = 400
"""It has fewer lags if lags × states would pass this, since its size is the square of that."""
_MOST_GRIDS = 10_000
"""Each grid is built and stored on its own, so their number is bounded as well as their size."""


def distinct(times: Floats, rounding: float) -> Floats:
    """The times in order, keeping only the first of any that differ by no more than `rounding`."""
    if len(times) < 2 or (times[1:] - times[:-1] > rounding).all():
        return times
    times = np.sort(times, kind="stable")
    return np.asarray(times[np.concatenate(([True], times[1:] - times[:-1] > rounding))])


def read_lags(lags: list[float], where: str, system: System) -> Floats:
    """The lags as an array [K]. In a discrete model they must be whole periods."""
    array = np.array(lags, dtype=np.float64)
    system.scope.axis.require_whole(array, where, lengths=True)
    return array


def read_wanted(request: JobRequest, system: System, rows: dict[str, Rows]) -> Wanted:
    """A job's outputs with the defaults filled in. Refuses a result that would be too large."""
    output = request.output
    lags = read_lags(output.lags, "/output/lags", system)
    if request.task == "simulate" and (output.lags or output.grids):
        where = "/output/lags" if output.lags else "/output/grids"
        raise refuse(where, "A simulation has no estimates to report at lags. Leave this out.")
    times = _times(request, system, rows, _row_bytes(system, lags))
    if request.task == "simulate":
        return Wanted(times)
    wanted = Wanted(times, lags, *_grids(output.grids or Grids(), system, times[-1]))
    _require_room(system, result_bytes(system, wanted), "/output/grids")
    return wanted


def result_bytes(system: System, wanted: Wanted) -> float:
    """The size of the rows and the grids."""
    grid_bytes = 8 * len(wanted.grid_times) * (len(wanted.grid_lags) * system.size) ** 2
    return len(wanted.times) * _row_bytes(system, wanted.lags) + grid_bytes


def _row_bytes(system: System, lags: Floats) -> int:
    return 8 * (1 + (1 + len(lags)) * system.size * (1 + system.size))


def _times(request: JobRequest, system: System, rows: dict[str, Rows], row_bytes: int) -> Floats:
    output, axis = request.output, system.scope.axis
    if output.times is not None:
        if output.every is not None or output.until is not None:
            raise refuse(
                "/output/times", "Expected `times` or `every` with `until`, got both. Leave one out."
            )
        _require_room(system, len(output.times) * row_bytes, "/output/times")
        times = np.sort(axis.from_start(output.times, "/output/times"), kind="stable")
    else:
        own = request.task in ("smooth", "simulate")
        times = np.concatenate([[], *(part.times if own else part.arrivals for part in rows.values())])
        end = times.max(initial=0.0)
        if output.until is not None:
            if output.every is None:
                raise refuse("/output/every", "`until` needs `every`. Give the spacing of the output times.")
            end = float(axis.from_start(output.until, "/output/until"))
        if output.every is not None and (len(times) or output.until is not None):
            axis.require_whole(np.array(output.every), "/output/every", lengths=True)
            count = np.floor((end + axis.rounding(end)) / output.every) + 1
            _require_room(system, count * row_bytes, "/output/every")
            return output.every * np.arange(count, dtype=np.float64)
        times = distinct(times, axis.rounding(end))
        _require_room(system, len(times) * row_bytes, "/output")
    if not len(times):
        raise refuse("/output", "There is no time to report. Give rows, `times`, or `every` with `until`.")
    return times


def _grids(grids: Grids, system: System, last: float) -> tuple[Floats, Floats]:
    axis, where = system.scope.axis, "/output/grids/times"
    times = np.array([last]) if grids.times is None else axis.from_start(grids.times, where)
    if len(times) > _MOST_GRIDS:
        raise refuse(where, f"Expected at most {_MOST_GRIDS:,} grids, got {len(times):,}. Ask for fewer.")
    if grids.lags is not None:
        return times, read_lags(grids.lags, "/output/grids/lags", system)
    memory = max(system.memory, float(times.min(initial=last)) if system.keeps_whole_path else 0.0)
    count = min(_DEFAULT_GRID_LAGS, max(2, _DEFAULT_GRID_ENTRIES // system.size))
    lags = np.linspace(0.0, memory, count)
    return times, np.unique(lags if axis.period is None else axis.period * np.rint(lags / axis.period))


def _require_room(system: System, size: float, where: str) -> None:
    if size > (limit := system.scope.limits.max_result_bytes):
        detail = f"The result would take {size / 2**20:,.4g} MiB and the limit is {limit / 2**20:,.4g} MiB."
        raise refuse(where, f"{detail} Report fewer times (output.every), lags or grids.")
