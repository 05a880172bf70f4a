"""An integral that reads no state, as a function of the time t at which its window ends."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.lag_quadrature import CumulativeKernel, features, fitted_cells
from lagfilter.solver.model.signals import Signal
from lagfilter.solver.spec.expression import Expression
from lagfilter.solver.spec.intervals import Enclosure, either, hull, inherit, plus

_BATCH_CELLS = 2**16
"""Cells that are integrated together. More would only take more memory."""
_CELL_LENGTH = 10
"""A cell of a kernel, or of one operation of another body, takes as long as so many plain operations."""
_FINEST_SHARE, _USUAL_SHARE = 1 / 256, 1 / 8
"""Of its window: the least time in which an integral is taken to change shape, and that for any body."""


class KnownIntegral(Signal):
    """What the two ways to integrate share."""

    body: Expression
    lags: Floats  # sorted: the window's ends, and the lags between them at which the body jumps or has a kink
    rate: float  # about 1 / the time in which the integral can change shape

    @abstractmethod
    def _integrals(self, times: Floats, edges: Floats) -> Floats:
        """At `times` [R]. `edges` [R, E] are the rising lags of the cuts in each window, and of its ends."""

    @abstractmethod
    def _cuts(self, since: float, until: float) -> Floats:
        """The sorted values of s at which windows between these times must be cut."""

    def _moves(self, starts: Floats, ends: Floats) -> Flags:
        """Whether it may change in each cell of time [C]."""
        return np.ones(np.shape(starts), bool)

    def at(self, times: Any) -> Floats:
        distinct, places = np.unique(times, return_inverse=True)
        if not distinct.size:
            return np.empty(np.shape(times))
        near, far = self.lags[[0, -1]]
        cuts = np.append(-np.inf, self._cuts(distinct[0] - far, distinct[-1] - near))
        first, last = (np.searchsorted(cuts, distinct - lag, side="right") - 1 for lag in (far, near))
        back, found = np.arange((last - first).max() + 1), []
        size = max(1, _BATCH_CELLS // (len(back) + self._cells_for_lags()))
        for rows in (slice(start, start + size) for start in range(0, len(distinct), size)):
            lags = distinct[rows, None] - cuts.take(last[rows, None] - back, mode="clip")
            edges = np.column_stack([np.full(len(lags), near), lags.clip(near, far)])
            found.append(self._integrals(distinct[rows], edges))
        return np.concatenate(found)[places].reshape(np.shape(times))

    def _cells_for_lags(self) -> int:
        return 0

    def length(self, rate: float) -> float:
        cells = 2 + rate * float(self.lags[-1] - self.lags[0]) + self._cells_for_lags()
        return cells * self._cell_length()

    def _cell_length(self) -> int:
        return _CELL_LENGTH

    def enclose(self, time: Enclosure) -> Enclosure:
        """Estimated from three values in a cell too short for a change of shape, and else unbounded."""
        middle, radius = np.broadcast_arrays(time.middle, time.radius)
        moves = self._moves(middle - radius, middle + radius)
        short = ~moves | (2 * radius * self.rate <= 1)
        values = np.full((3, *middle.shape), np.nan)
        values[:, short] = self.at(middle[short] + np.array([[-1.0], [0.0], [1.0]]) * radius[short])
        values[:, ~moves] = values[1, ~moves]
        slope, bend = hull(*(np.diff(values, axis=0) / radius)), np.abs(np.diff(values, 2, axis=0)[0])
        result = Enclosure(
            either(short, plus((values.min(axis=0), values.max(axis=0)), (-bend, bend)), (-np.inf, np.inf)),
            either(short, plus(slope, (-bend / radius, bend / radius)), (-np.inf, np.inf)),
            values[1],
            time.radius,
            np.where(moves, self.rate, 0.0),
        )
        # Where the body jumps along s, the integral has a kink as that jump enters and leaves the window.
        earlier = [
            time._replace(value=plus(time.value, (-lag, -lag)), middle=middle - lag) for lag in self.lags
        ]
        parts = [part.enclose({"s": each}) for part in self.body.parts_in("s") for each in earlier]
        return inherit(result, parts + [part.enclose({"t": time}) for part in self.body.parts_in("t")])


class Convolution(KnownIntegral):
    """∫ kernel(lag) × held(s) ds, where `held` is constant between its sorted `changes`."""

    def __init__(
        self, kernel: CumulativeKernel, held: Expression, changes: Floats, window: Sequence[float]
    ) -> None:
        self.body, self._kernel, self._changes = held, kernel, changes
        self.lags = np.union1d(window, kernel.breaks)
        self.rate = 1 / max(kernel.spread, _FINEST_SHARE * (window[1] - window[0]))
        self._levels = held({"s": np.append(-np.inf, changes)})

    def _cuts(self, since: float, until: float) -> Floats:
        return self._changes

    def _moves(self, starts: Floats, ends: Floats) -> Flags:
        first, last = (
            np.searchsorted(self._changes, s) for s in (starts - self.lags[-1], ends - self.lags[0])
        )
        return np.asarray(first < last)

    def _integrals(self, times: Floats, edges: Floats) -> Floats:
        weights = np.diff(self._kernel(edges))
        latest = np.searchsorted(self._changes, times - self.lags[0], side="right")
        levels = self._levels.take(latest[:, None] - np.arange(weights.shape[1]), mode="clip")
        return np.asarray((weights * np.where(weights != 0, levels, 0.0)).sum(axis=1))


class GeneralIntegral(KnownIntegral):
    """Of any body, by quadrature at each time."""

    def __init__(self, body: Expression, window: Sequence[float], where: str) -> None:
        self.body, self._where = body, where
        self._edges, breaks = features(body.parts_in("lag"), "lag", window[0], window[1], where)
        self.lags = np.union1d(window, breaks)
        self.rate = 1 / (_USUAL_SHARE * (window[1] - window[0]))

    def _cuts(self, since: float, until: float) -> Floats:
        return features(self.body.parts_in("s"), "s", since, until, self._where)[0]

    def _cells_for_lags(self) -> int:
        return len(self._edges)

    def _cell_length(self) -> int:
        return _CELL_LENGTH * len(self.body.program)

    def _integrals(self, times: Floats, edges: Floats) -> Floats:
        def body(rows: Any, lags: Floats) -> Floats:
            return np.asarray(self.body({"t": times[rows], "s": times[rows] - lags, "lag": lags}))

        edges = np.sort(np.hstack([edges, np.tile(self._edges, (len(times), 1))]))
        cells = fitted_cells(body, edges, self._where)
        return np.asarray(np.bincount(cells.owners, cells.integrals, len(times)), np.float64)
