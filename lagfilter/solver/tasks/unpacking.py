"""A chunk's raw output sorted into rows, grids and each sensor's innovations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lagfilter.solver.engine.gaussian import LOG_LIKELIHOOD
from lagfilter.solver.engine.observe import FREEDOM, INNOVATIONS, SCORES, VARIANCES
from lagfilter.solver.errors import SolveFailed
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.cross_covariance import CorrelatedEquation
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.outputs import GridOutputs, TrackOutputs
from lagfilter.solver.plan.planner import Chunk, Planner
from lagfilter.solver.plan.reader import Location
from lagfilter.solver.results import Columns, Tree
from lagfilter.solver.tasks.nonlinear_reports import Curvature, curvature_warning, curvatures


@dataclass(frozen=True)
class Readings:
    """How each of a sensor's rows compared with its prediction, in the order the rows were used.

    `scores` is each row's chi-square, and `freedom` its degrees of freedom, which is 0 for a row that was not
    used. For diagnosing alike runs together, each array has an axis of runs in front.
    """

    observer: Observer
    innovations: Floats  # [R, m]
    variances: Floats  # [R, m]
    scores: Floats  # [R]
    freedom: Floats  # [R]

    @classmethod
    def blank(cls, observer: Observer) -> "Readings":
        """Before any row is used."""
        shape = observer.rows.values.shape
        return cls(observer, *np.full((2, *shape), np.nan), *np.zeros((2, shape[0])))

    def of_run(self, run: int | None) -> "Readings":
        """Without the axis of runs; or for None, with one."""
        return Readings(
            self.observer, self.innovations[run], self.variances[run], self.scores[run], self.freedom[run]
        )

    def fill(self, rows: slice, report: Floats) -> None:
        """Copy these rows from the engine's report, which must begin at their first value."""
        report = report[:, : self.innovations[rows].size].reshape(len(report), *self.innovations[rows].shape)
        self.innovations[rows], self.variances[rows] = report[INNOVATIONS], report[VARIANCES]
        self.scores[rows], self.freedom[rows] = report[SCORES, :, 0], report[FREEDOM, :, 0]

    @property
    def rejected(self) -> Flags:
        """For each row [R], whether the gate rejected it."""
        return np.asarray((self.scores > 0) & (self.freedom == 0))

    def as_supplied(self, array: Any) -> Any:
        """An array whose rows are in the order of use, put back in that of the request."""
        if self.observer.order is None:
            return array
        restored = np.empty_like(array)
        restored[self.observer.order] = array
        return restored

    def log_jacobian(self) -> float:
        """What to add to the engine's log-likelihood, which is of integrals, to get that of the values."""
        scales = self.observer.rows.scales
        return 0.0 if scales is None else float(self.freedom @ np.log(scales))


@dataclass(frozen=True)
class Outcome:
    """What one run gave besides its rows."""

    log_likelihood: float | None
    grids: list[Tree]
    readings: dict[str, Readings]
    rounding: float  # the error that it leaves, relative to the deviations; 0 if negligible
    warnings: tuple[str, ...] = ()  # of a nonlinear model's approximations


class Unpacker:
    """Collects one run's results, chunk by chunk, from the flat arrays that the engine writes."""

    def __init__(self, planner: Planner) -> None:
        self._problem = planner.problem
        self._with_data = self._problem.task != "covariance"
        self._grids: dict[int, Tree] = {}
        self.rounding = 0.0
        self._curvatures: dict[str, Curvature] = {}
        self.readings = {
            each.sensor.name: Readings.blank(each) for each in planner.observers if self._with_data
        }

    def note_rounding(self, error: float) -> None:
        """Keep the largest error that rounding has left in any chunk."""
        self.rounding = max(self.rounding, error)

    def note_curvature(self, chunk: Chunk, notes: Floats | None) -> None:
        """Keep each nonlinear equation's worst curvature, from the engine's `notes` on this chunk."""
        if chunk.nonlinear is not None and notes is not None:
            for where, found in curvatures(self._problem, chunk.nonlinear, notes).items():
                self._curvatures[where] = max(
                    self._curvatures.get(where, found), found, key=lambda each: each.ratio
                )

    def curvature_warnings(self) -> tuple[str, ...]:
        """One for each equation that was too curved to linearise."""
        return tuple(curvature_warning(self._problem, worst) for worst in self._curvatures.values())

    def innovations(self, locations: list[Location], report: Floats) -> None:
        """Copy a chunk's report into each sensor's readings."""
        for reader, rows, place in locations if self._with_data else ():
            if isinstance(reader, Observer):
                self.readings[reader.sensor.name].fill(rows, report[:, place:])

    def estimates(self, locations: list[Location], output: Floats) -> tuple[int, Columns] | None:
        """Keep the grids, and return the first row's number with the rows, if there are any."""
        found = None
        for reader, rows, place in locations:
            if isinstance(reader, TrackOutputs):
                found = rows.start, self._columns(reader, rows, output[place:])
            elif isinstance(reader, GridOutputs):
                blocks = _blocks(output[place:], rows.stop - rows.start, 1, reader.entries)
                for row, (block,) in enumerate(blocks, rows.start):
                    self._grids[reader.order[row]] = self._grid(reader, reader.times[row], block)
        return found

    def _columns(self, tracks: TrackOutputs, rows: slice, output: Floats) -> Columns:
        columns = {"times": self._problem.axis.labels(self._problem.wanted.times[rows])}
        columns |= track_columns(tracks, rows.stop - rows.start, output)
        return {name: each for name, each in columns.items() if self._with_data or not name.endswith("mean")}

    def _grid(self, grids: GridOutputs, time: float, block: Floats) -> Tree:
        lags, size = self._problem.wanted.grid_lags, self._problem.system.size
        states, (mean, covariance) = len(lags) * size, grid_parts(grids, 1, block.ravel())
        gains, first = {}, states
        for sensor in grids.sensors:
            noise, crossed = sensor.equation.noise(time), block[1 + first :, :states][: sensor.equation.rows]
            first += len(noise)
            if isinstance(sensor.equation, CorrelatedEquation):
                # The sensor's noise at t is correlated with what moves x(t), and with no earlier state.
                present = lags <= self._problem.rounding
                crossed = crossed + np.kron(present, sensor.equation.cross_covariance.at(time).T)
            deviations = np.sqrt(noise.diagonal())
            if deviations.all() and np.linalg.cond(noise / np.outer(deviations, deviations)) < 1e12:
                gains[sensor.name] = np.linalg.solve(noise, crossed).T.reshape(len(lags), size, -1)
        grid: Tree = {"time": self._problem.axis.label(time), "lags": lags}
        if self._with_data:
            grid["mean"] = mean[0].copy()
        return grid | {"covariance": covariance[0].copy(), "gain": gains}

    def outcome(self, totals: Floats) -> Outcome:
        """The whole run's, given the `totals` of its last Gaussian."""
        likelihood = None
        if self._with_data:
            likelihood = float(totals[LOG_LIKELIHOOD]) + sum(
                each.log_jacobian() for each in self.readings.values()
            )
            if not np.isfinite(likelihood):
                raise self._too_unlikely()
        grids = [self._grids[index] for index in sorted(self._grids)]
        return Outcome(likelihood, grids, self.readings, self.rounding, self.curvature_warnings())

    def _too_unlikely(self) -> SolveFailed:
        scores = {
            name: np.nan_to_num(each.scores, nan=np.inf)
            for name, each in self.readings.items()
            if len(each.scores)
        }
        name = max(scores, key=lambda name: scores[name].max())
        time = self.readings[name].observer.rows.times[scores[name].argmax()]
        return SolveFailed(
            f"The likelihood overflows at time {self._problem.axis.describe(time)}: "
            f"sensor {name!r} reads too far "
            "from its prediction for a float. Check that value, and the sensor's noise."
        )


def track_columns(tracks: TrackOutputs, rows: int, output: Floats) -> Columns:
    """All the columns but `times`, as views of the `output` [..., size], which begins at their first row."""
    blocks, columns = _blocks(output, rows, len(tracks.lookups), tracks.size), Columns()
    for prefix, part in (("", blocks[..., 0, :, :]), ("lagged_", blocks[..., 1:, :, :])):
        if part.size:
            columns |= {f"{prefix}mean": part[..., 0, :], f"{prefix}covariance": part[..., 1:, :]}
    return columns


def grid_parts(grids: GridOutputs, rows: int, output: Floats) -> tuple[Floats, Floats]:
    """The same for grids: the means [..., rows, L, n] and the covariances [..., rows, L, L, n, n]."""
    blocks, shape = _blocks(output, rows, 1, grids.entries)[..., 0, :, :], grids.shape
    front, states = blocks.shape[:-2], shape[0] * shape[1]
    covariances = blocks[..., 1 : 1 + states, :states].reshape(*front, *shape, *shape)
    return blocks[..., 0, :states].reshape(*front, *shape), covariances.swapaxes(-3, -2)


def _blocks(output: Floats, rows: int, parts: int, size: int) -> Floats:
    """[..., rows, parts, 1 + size, size]: each block is a mean above its covariance."""
    return output[..., : rows * parts * (1 + size) * size].reshape(
        *output.shape[:-1], rows, parts, 1 + size, size
    )
