"""`continuous` sensors. The path carries the integral of the signal, noise included, and rows read that.

The integral restarts wherever a row begins or ends, so a row is the sum of the pieces that it covers;
nearly always just one. Under cumulative rows it never restarts, and so is Y itself.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.model.wanted import distinct
from lagfilter.solver.plan.builder import Read
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.shifted import Shifted
from lagfilter.solver.sorted_times import nearest

_AT_EDGE = 1.5
"""In roundings. A node may be moved by one onto the grid, and must still count as being at its edge."""


class ContinuousObserver(Observer):
    """A `continuous` sensor's rows. The `edges` are the times at which any row begins or ends, and 0."""

    def __init__(
        self, sensor: SensorModel, rows: Rows, inputs: Mapping[str, HeldInput], channel: int, rounding: float
    ) -> None:
        """`channel` is the place of this sensor's first integral among those of all continuous sensors."""
        super().__init__(sensor, rows, inputs, rows.times)
        self.channel, self.rounding, ends = channel, rounding, self.rows.times
        self.starts = ends if rows.cumulative or self.rows.starts is None else self.rows.starts
        self.edges = distinct(np.concatenate([[0.0], self.starts, ends]), rounding)

    def required(self) -> Iterator[Shifted]:
        """The times [R] at which the rows begin, and those at which they end."""
        yield from (Shifted(self.starts), Shifted(self.rows.times))

    def continues(self, times: Floats) -> Flags:
        """For each of the `times`, whether the integral goes on from the node there, and does not restart."""
        restarts = self.edges[:1] if self.rows.cumulative else self.edges
        return (np.abs(restarts[nearest(restarts, times)] - times) > _AT_EDGE * self.rounding) & (times > 0)

    def add(self, path: Path, rows: slice) -> int:
        """Observe each row as the sum of its pieces. Returns the rows' place in the data."""
        channels = self.sensor.equation.rows
        first, last = self._pieces(rows)
        choice = np.array([np.zeros((channels, channels)), np.eye(channels)])
        reads = []
        for back in range(int((last - first).max()) + 1):
            covered = (last - back >= first) & (last > 0)
            ids = self._ids(path, self.edges[np.maximum(last - back, np.minimum(first, last))])
            reads.append(Read(ids, channels, path.builder.weights(choice, covered.astype(np.int64))))
        return self.observe(path, rows, reads)

    def _pieces(self, rows: slice) -> tuple[Ints, Ints]:
        """The edges that end each row's first and last piece."""
        last = nearest(self.edges, self.rows.times[rows])
        return (last if self.rows.cumulative else nearest(self.edges, self.starts[rows]) + 1), last

    def _ids(self, path: Path, times: Floats) -> Ints:
        if (family := path.families.get("integrals")) is not None:
            return np.asarray(family.ids(nearest(family.times, times)) + self.channel)
        return path.ids(times) + path.size + self.channel

    def hold(self, path: Path) -> None:
        """Keep the pieces that later rows will read, and the integral that is still running at the head."""
        if path.before is None:
            return
        first, last = self._pieces(self.waiting(path))
        times = np.array([path.head])[self.continues(np.array([path.head]))]
        if len(first):
            low = first.min()
            opened = np.bincount(first - low, minlength=last.max() + 2 - low)
            wanted = np.cumsum(opened - np.bincount(last + 1 - low, minlength=len(opened))) > 0
            times = np.append(times, self.edges[low + np.flatnonzero(wanted)])
        times = times[(times <= path.planned_to) & (times > 0)]
        channels = slice(self.channel, self.channel + self.sensor.equation.rows)
        if (family := path.families.get("integrals")) is not None:
            family.keep[nearest(family.times, times), channels] = True
        else:
            entries = np.zeros(path.knots.width, bool)
            entries[path.size :][channels] = True
            path.keep(times, entries)
