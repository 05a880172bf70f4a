"""A system with its data and the answers wanted, all in model time."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from lagfilter.solver.errors import Fault
from lagfilter.solver.jit import Floats
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.limits import Limits
from lagfilter.solver.model.axis import Axis
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.rows import Rows, no_rows
from lagfilter.solver.model.system import SensorModel, System
from lagfilter.solver.spec.requests import Options


def _none() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Wanted:
    """What to report."""

    times: Floats = field(default_factory=_none)  # sorted
    lags: Floats = field(default_factory=_none)
    grid_times: Floats = field(default_factory=_none)
    grid_lags: Floats = field(default_factory=_none)

    @cached_property
    def end(self) -> float:
        """The last time, or 0."""
        return float(max([0.0, *self.times[-1:].tolist(), *self.grid_times.tolist()]))

    @cached_property
    def reach(self) -> float:
        """The longest lag, or 0."""
        return float(max([0.0, *self.lags.tolist(), *self.grid_lags.tolist()]))


@dataclass(frozen=True)
class StatePath:
    """The state over time, straight between the `times`."""

    JUST_BEFORE: ClassVar[int] = 16
    """The past may jump at time 0. Its last value stands so many roundings before that."""
    times: Floats  # [T], sorted
    values: Floats  # [T, n]

    def at(self, times: Floats) -> Floats:
        """[R, n]."""
        return np.column_stack([np.interp(times, self.times, column) for column in self.values.T])


@dataclass(frozen=True)
class Problem:
    """Everything that a task needs: the system, its inputs and rows, the outputs and the options."""

    task: str
    system: System
    inputs: dict[str, HeldInput]  # one for each input that the model reads
    rows: dict[str, Rows]  # by sensor; not every sensor has any
    wanted: Wanted
    options: Options
    warnings: tuple[str, ...] = ()
    mixed_units: tuple[Fault, ...] = ()  # rows whose time seems to be in another unit than the rest
    path: StatePath | None = None  # to linearise a nonlinear model along, in place of the filter's own means

    @property
    def axis(self) -> Axis:
        """The conversion between the user's times and model time."""
        return self.system.scope.axis

    @property
    def limits(self) -> Limits:
        """The bounds on size and work."""
        return self.system.scope.limits

    @cached_property
    def end(self) -> float:
        """The last time at which anything is taken, arrives or is reported."""
        return max([self.wanted.end, *(rows.end for rows in self.rows.values())])

    @cached_property
    def reach(self) -> float:
        """How far before its own time a row or an output reads the state."""
        return max(self.system.memory, self.wanted.reach)

    @cached_property
    def rounding(self) -> float:
        """The distance within which two of this problem's times count as equal."""
        return self.axis.rounding(self.end + self.reach)

    @property
    def watched(self) -> list[SensorModel]:
        """In a `covariance` task, the continuous and Volterra sensors that have no series.

        They are taken to be observed all the time.
        """
        unread = [sensor for name, sensor in self.system.sensors.items() if name not in self.rows]
        return [sensor for sensor in unread if sensor.mode != "sampled" and self.task == "covariance"]

    @property
    def gated(self) -> bool:
        """Whether any sensor's gate applies to its rows."""
        return any(rows.gated is not None for rows in self.rows.values())

    def with_all_sensors(self) -> "Problem":
        """The same problem, with an empty series for each sensor that has none."""
        return replace(
            self, rows={name: no_rows(each) for name, each in self.system.sensors.items()} | self.rows
        )

    def at_once(self) -> "Problem":
        """The same problem, with each row used as early as possible rather than when it arrives.

        That holds the fewest values, and suits tasks in which only the final posterior matters.
        """
        if self.system.nonlinear and self.path is None:
            return self  # where a row is linearised depends on when it is used
        return replace(self, rows={name: rows.at_once() for name, rows in self.rows.items()})

    def until(self, end: float) -> "Problem":
        """The problem cut short at `end`, with a last output there."""
        rows = {name: rows.take(rows.times <= end) for name, rows in self.rows.items()}
        rows = {name: replace(part, arrivals=np.minimum(part.arrivals, end)) for name, part in rows.items()}
        times, grids = self.wanted.times, np.unique(np.minimum(self.wanted.grid_times, end))
        wanted = replace(self.wanted, times=np.append(times[times < end], end), grid_times=grids)
        return replace(self, rows=rows, wanted=wanted)
