"""Sampled sensors whose equations are nonlinear."""

from collections.abc import Mapping

import numpy as np

from lagfilter.solver.engine.nonlinear.tables import OWN_NOISE, READING
from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.plan.instructions import Instructions
from lagfilter.solver.plan.nonlinear_operations import Evaluations, column_reads, noise_places
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.reader import Lookup
from lagfilter.solver.plan.sampled import SampledObserver
from lagfilter.solver.plan.sensor_noise import SensorNoise


class NonlinearObserver(SampledObserver):
    """Each row is linearised when it is due, about the means that the values which it reads have then."""

    def __init__(
        self,
        sensor: SensorModel,
        rows: Rows,
        inputs: Mapping[str, HeldInput],
        shared: SensorNoise | None,
        code: Instructions,
    ) -> None:
        super().__init__(sensor, rows, inputs, shared)
        self.code = code

    def known_part(self, rows: slice) -> float:
        """None: the offset is among the equation's knowns."""
        return 0.0

    def add(self, path: Path, rows: slice) -> int:
        """Add the operations for these rows, and note them in `path.evaluations`."""
        code, builder, times = self.code, path.builder, self.rows.times[rows]
        ids: list[Ints] = []
        weights, read_of, reads = [], [], 0
        nodes = [path.ids(lookup.times[rows]) for lookup in self.lookups]
        for term, state, lags in code.reads:
            columns, weighed = nodes[term or 0][:, None], np.ones((len(times), 1))
            if lags is not None:
                columns, weighed = _between_knots(path, self.lookups[term or 0], rows, times[:, None] - lags)
            points = 1 if lags is None else len(lags)
            ids += list(columns.T + state)
            weights.append(weighed)
            read_of.append(reads + np.arange(columns.shape[1]) * points // columns.shape[1])
            reads += points
        weighted = len(ids) > reads
        records = code.knowns(self.inputs, times)
        terms = column_reads(builder, ids, self.sensor.equation.rows)
        if code.parts.noise is None:
            place = self.observe_with_noise(path, rows, terms)
        else:
            place = self.observe(path, rows, terms, noise_places(builder, self._own(rows), len(times)))
        path.evaluations.append(
            Evaluations(
                code,
                READING,
                builder.last_batch,
                times,
                np.hstack([records, *weights]) if weighted else records,
                np.concatenate(read_of) if weighted else None,
            )
        )
        return place

    def _own(self, rows: slice) -> Floats:
        """The rows' own variances, on the diagonals of matrices [R, m, m]."""
        unit = np.eye(self.sensor.equation.rows)
        if self.rows.variances is None:
            return OWN_NOISE * unit
        return np.asarray(np.nan_to_num(self.rows.variances[rows], nan=OWN_NOISE)[:, :, None] * unit)


def _between_knots(path: Path, lookup: Lookup, rows: slice, times: Floats) -> tuple[Ints, Floats]:
    """Ids and weights [R, 2 P] for the straight path at `times` [R, P], which lie in the lookup's windows."""
    assert lookup.since is not None
    since, until, knots = lookup.since[rows], lookup.times[rows], path.knots.times
    after = np.searchsorted(knots, times, side="right")
    padded = np.concatenate([[-np.inf], knots, [np.inf]])
    left, right = padded[after], padded[after + 1]
    # A window's ends are nodes, and the knots beyond them may not be held.
    first = np.where(
        left < since[:, None] - path.rounding, path.ids(since)[:, None], path.knots.ids(after - 1)
    )
    last = np.where(right > until[:, None] + path.rounding, path.ids(until)[:, None], path.knots.ids(after))
    left, right = np.maximum(left, since[:, None]), np.minimum(right, until[:, None])
    share = np.divide(times - left, right - left, out=np.zeros_like(times), where=right > left)
    ids, weights = np.stack([first, last], axis=2), np.stack([1 - share, share], axis=2)
    return ids.reshape(len(times), -1), weights.reshape(len(times), -1)
