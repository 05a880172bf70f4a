"""A discrete model's sensor noise v(t), held as values of its own when it is correlated with the dynamics'.

A row at t reads v(t) beside the state, and has no other noise. The step from t takes the part of its noise
that v(t) explains from the same values. So it does not matter when a row arrives, which of its channels
are missing, or whether a gate rejects it.
"""

import numpy as np

from lagfilter.solver.engine.program import APPEND
from lagfilter.solver.errors import InvalidProblem, pointer, refuse
from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.model.cross_covariance import CorrelatedEquation, joint_noise
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.plan.builder import Places, Read
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.reader import Reader
from lagfilter.solver.sorted_times import nearest

_FAMILY = "sensor noise"
_ROUNDING = 1e-13
"""An eigenvalue of a correlation matrix below this is taken for a zero that rounding has moved."""


class SensorNoise(Reader):
    """A node of all the correlated sensors' channels, at each time that has a row of one or may get one."""

    def __init__(self, problem: Problem, retain: float) -> None:
        """Rows that are not yet known may be up to `retain` old."""
        system, self._axis, self._retain = problem.system, problem.axis, retain
        self._period, self._is_stream = problem.axis.period or 1.0, problem.task == "stream"
        self._equations, self._channels, self.width = [system.dynamics], {}, 0
        for name, sensor in system.sensors.items():
            if isinstance(sensor.equation, CorrelatedEquation):
                self._equations.append(sensor.equation)
                self._channels[name] = slice(self.width, self.width + sensor.equation.rows)
                self.width += sensor.equation.rows
        series = {name: rows for name, rows in problem.rows.items() if name in self._channels}
        steps = [np.empty(0), *(np.rint(rows.times / self._period) for rows in series.values())]
        if self._is_stream:
            last = round(problem.end / self._period)
            steps.append(np.arange(max(last - np.ceil(retain / self._period), 0), last + 1))
        self.due, self.lookups = np.unique(np.concatenate(steps)) * self._period, []
        # A list, since a table of nodes by channels would be nearly empty if many sensors took turns.
        reads = [self._reads(name, rows) for name, rows in series.items()]
        places = np.concatenate([np.empty(0, np.int64), *(places for places, _ in reads)])
        order = np.argsort(places, kind="stable")
        self._places = places[order]
        self._read_at = np.concatenate([np.empty(0), *(times for _, times in reads)])[order]

    def _reads(self, name: str, rows: Rows) -> tuple[Ints, Floats]:
        """For each value of a sensor: node × width + channel, and when it is read."""
        if rows.variances is not None and not np.isnan(rows.variances).all():
            raise refuse(
                pointer("observations", name, "variances"),
                "A sensor with a cross_covariance takes no `variances`, which would not say how each row's "
                "noise is correlated. Write its noise and cross_covariance as tables or expressions in t.",
            )
        nodes = nearest(self.due, rows.times)
        present, channels = np.nonzero(~np.isnan(rows.values))
        places = nodes[present] * self.width + self._channels[name].start + channels
        ordered = np.sort(places, kind="stable")
        if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
            raise self._read_twice(name, self.due[repeated[0] // self.width])
        return places, np.maximum(rows.times, rows.arrivals)[present]

    def _when_read(self, nodes: Ints) -> Floats:
        """[K, m]: when each channel of these nodes is read; −∞ for never."""
        places = nodes[:, None] * self.width + np.arange(self.width)
        if not len(self._places):
            return np.full(places.shape, -np.inf)
        found = np.minimum(self._places.searchsorted(places), len(self._places) - 1)
        return np.where(self._places[found] == places, self._read_at[found], -np.inf)

    def _read_twice(self, name: str, time: float) -> InvalidProblem:
        return refuse(
            pointer("observations", name, "times"),
            f"Two rows give the same channel at time {self._axis.describe(time)}. A sensor with a "
            "cross_covariance has one noise for each period, so each channel can be read only once in it. "
            "Drop one row, or give it to another sensor.",
        )

    def most_held(self) -> int:
        """How many values wait at once, at the peak."""
        if self._is_stream:
            return self.width * (1 + round(self._retain / self._period))
        released = self.due.copy()
        np.maximum.at(released, self._places // self.width, self._read_at)
        released.sort()
        waiting = np.arange(1, len(self.due) + 1) - np.searchsorted(released, self.due)
        return self.width * int(waiting.max(initial=0))

    def reserve(self, path: Path) -> None:
        """Give the path its nodes. The start has none, since no row has been planned by then."""
        first, last = np.searchsorted(self.due, [path.planned_from, path.planned_to], side="right")
        path.family(_FAMILY, self.due[first : first if path.before is None else last], self.width)

    def add(self, path: Path, rows: slice) -> int:
        builder, times, targets = path.builder, self.due[rows], path.families[_FAMILY].new_ids()
        noise = builder.matrices(joint_noise(self._equations, times)[..., path.size :, path.size :])
        builder.add(APPEND, Phase.NODES, times, self.width, [], target=targets, noise=noise)
        return 0

    def row_read(self, path: Path, name: str, times: Floats, present: Flags) -> Read:
        """The noise of a sensor's R rows at these `times`, in the channels that are `present` [R, m]."""
        family, channels = path.families[_FAMILY], self._channels[name]
        nodes, found = self._find(path, times)
        # A stream forgets its old rows, but the channels that they read are no longer held.
        held = np.zeros_like(present)
        held[found] = self._existing(path)[nodes[found], channels]
        if (gone := (present & ~held).any(axis=1)).any():
            raise self._read_twice(name, times[gone.argmax()])
        weights = np.eye(present.shape[1]) * (present[:1] if present.all() else present)[:, None, :]
        return Read(family.ids(nodes) + channels.start, present.shape[1], path.builder.weights(weights))

    def step_noise(self, path: Path, times: Floats) -> tuple[Read, Places]:
        """The noise of steps from these `times`: what the sensors' explains, and the rest's covariance."""
        builder, size = path.builder, path.size
        nodes, found = self._find(path, times)
        joint, which = joint_noise(self._equations, times[found]), None
        if joint.ndim == 2:
            which, alone = found.astype(np.int64), joint[:size, :size]
            found = np.array([False, True])  # two kinds of step serve for all
        else:
            alone = self._equations[0].noise(times)
        weights, rest = np.zeros((len(found), size, self.width)), np.empty((len(found), size, size))
        rest[:] = alone
        weights[found], rest[found] = _regression(joint, size)
        read = Read(path.families[_FAMILY].ids(nodes), self.width, builder.weights(weights, which))
        return read, builder.matrices(rest, which)

    def hold(self, path: Path) -> None:
        family = path.families[_FAMILY]
        if not len(family.times):
            return
        nodes = nearest(self.due, family.times)
        listed = np.abs(self.due[nodes] - family.times) < self._period / 2
        read_at = np.where(listed[:, None], self._when_read(nodes), -np.inf)
        age = path.head - family.times[:, None]
        wanted = (read_at > path.planned_to) | (age < self._period / 2)  # by a late row, or the next step
        if self._is_stream:
            wanted |= np.isinf(read_at) & (age < self._retain + self._period / 2)
        family.keep[:] = wanted & self._existing(path)

    def _find(self, path: Path, times: Floats) -> tuple[Ints, Flags]:
        """The path's node nearest each time, and whether it is at that time."""
        known = path.families[_FAMILY].times
        nodes = nearest(known, times)
        if not len(known):
            return nodes, np.zeros(len(times), bool)
        return nodes, np.abs(known[nodes] - times) < self._period / 2

    def _existing(self, path: Path) -> Flags:
        """[K, m]: the entries of the path's nodes that were held for this chunk or are made in it."""
        family = path.families[_FAMILY]
        existing = np.ones_like(family.keep)
        if family.first_new and path.before is not None:
            existing[: family.first_new] = path.before.held[_FAMILY].entries
        return existing


def sensor_noise(problem: Problem, retain: float) -> SensorNoise | None:
    """None unless the model is discrete and has a sensor with a cross-covariance."""
    system = problem.system
    correlated = any(isinstance(each.equation, CorrelatedEquation) for each in system.sensors.values())
    return SensorNoise(problem, retain) if correlated and system.kind == "discrete" else None


def _regression(joint: Floats, size: int) -> tuple[Floats, Floats]:
    """S R⁺ [..., n, m] and Q − S R⁺ Sᵀ [..., n, n], from the joint covariance [[Q, S], [Sᵀ, R]].

    They are worked out from correlations, so that units do not decide what counts as zero.
    """
    deviations = np.sqrt(np.maximum(np.diagonal(joint, axis1=-2, axis2=-1), 0.0))
    scale = np.where(deviations > 0, deviations, 1.0)
    correlations = joint / scale[..., :, None] / scale[..., None, :]
    cross = correlations[..., :size, size:]
    weights = cross @ np.linalg.pinv(correlations[..., size:, size:], _ROUNDING, hermitian=True)
    # In innovation form nothing is left but rounding, which must not become a negative variance.
    values, vectors = np.linalg.eigh(correlations[..., :size, :size] - weights @ cross.swapaxes(-1, -2))
    roots = vectors * np.sqrt(np.where(values > _ROUNDING, values, 0.0))[..., None, :]
    roots, weights = (deviations[..., :size, None] * each for each in (roots, weights))
    return weights / scale[..., None, size:], roots @ roots.swapaxes(-1, -2)
