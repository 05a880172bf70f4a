"""The nodes of a model whose dynamics are nonlinear."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.engine.nonlinear.tables import MAP, STEP
from lagfilter.solver.engine.program import APPEND
from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.equation import LinearTerm
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.probing import whole_delays
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.delay import path_steps
from lagfilter.solver.plan.instructions import Instructions
from lagfilter.solver.plan.nonlinear_operations import Evaluations, column_reads, noise_places
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.sensor_noise import SensorNoise
from lagfilter.solver.plan.weights import GAUSS, Steps, term_weights

_ONE = Coefficient("", np.ones((1, 1, 1)))


def append_mapped_nodes(
    path: Path,
    system: System,
    code: Instructions,
    inputs: Mapping[str, HeldInput],
    sensor_noise: SensorNoise | None,
) -> Evaluations:
    """A discrete model's nodes: each is its equations of earlier nodes' values."""
    builder, dynamics, (now, later) = path.builder, system.dynamics, path.steps()
    targets, firsts, period = path.knots.new_ids(), [], system.scope.axis.period or 1.0
    for term in dynamics.terms:
        if term.varying is not None:
            whole_delays(system, np.asarray(term.delay(now)), term.varying.where)
        firsts.append(targets - path.size * (1 + np.rint(term.delay(now) / period).astype(np.int64)))
    reads = column_reads(builder, [firsts[read.term or 0] + read.state for read in code.reads], path.size)
    data = builder.data(np.zeros((len(now), path.size)))
    if sensor_noise is not None:
        explained, noise = sensor_noise.step_noise(path, now)
        reads.append(explained)
    elif code.parts.noise is None:
        noise = builder.matrices(dynamics.noise(now))
    else:
        noise = noise_places(builder, dynamics.noise(now), len(now))
    builder.add(APPEND, Phase.NODES, later, path.size, reads, target=targets, data=data, noise=noise)
    return Evaluations(code, MAP, builder.last_batch, now, code.knowns(inputs, now), None)


class _Columns(NamedTuple):
    """The P reads of one term over R steps, each on K nodes. The first axis of weights is level and slope."""

    ids: Ints  # [R, P, K]: of each node's first value
    weights: Floats  # [2, R, P, K]
    on_end: Floats  # [2, R, P]


def append_stepped_nodes(
    path: Path, system: System, code: Instructions, inputs: Mapping[str, HeldInput], readings: Floats
) -> Evaluations:
    """A `delay` model's nodes. `readings` are the sorted times at which the chunk's rows are used."""
    builder, size, steps = path.builder, path.size, path_steps(path, None)
    count, middles, nodes = len(steps.length), steps.time(0), path.ids(np.append(path.start, path.new_times))
    ids, read_of = [nodes[:-1] + state for state in range(size)], [np.arange(size)]
    weights, on_end = [np.multiply.outer([1.0, 0.0], np.ones((count, size)))], [np.zeros((2, count, size))]
    by_term: dict[int | None, _Columns] = {}
    for term, state, lags in code.reads[size:]:
        if term not in by_term:
            by_term[term] = _columns(path, system.dynamics.terms[term or 0], lags, steps, nodes[:-1])
        columns = by_term[term]
        ids += list(columns.ids.reshape(count, -1).T + state)
        read_of.append(read_of[-1][-1] + 1 + np.arange(columns.ids[0].size) // columns.ids.shape[2])
        weights.append(columns.weights.reshape(2, count, -1))
        on_end.append(columns.on_end)
    early, late = (code.knowns(inputs, steps.time(xi)) for xi in (-GAUSS, GAUSS))
    times = np.append(path.start, readings)
    unread = path.new_times - times[np.maximum(np.searchsorted(times, middles) - 1, 0)]
    records = np.column_stack(
        [
            *(steps.length, unread, (early + late) / 2, (late - early) / (2 * GAUSS)),
            *(*np.concatenate(weights, axis=2), *np.concatenate(on_end, axis=2)),
        ]
    )
    reads, data = column_reads(builder, ids, size), builder.data(np.zeros((count, size)))
    noise = noise_places(builder, system.dynamics.noise(middles), count)
    builder.add(APPEND, Phase.NODES, path.new_times, size, reads, target=nodes[1:], data=data, noise=noise)
    return Evaluations(code, STEP, builder.last_batch, middles, records, np.concatenate(read_of))


def _columns(path: Path, term: LinearTerm, lags: Floats | None, steps: Steps, starts: Ints) -> _Columns:
    """For a delay, or for each of the `lags` of a window. `starts` are the ids of the steps' first nodes."""
    count, points, term = len(starts), 1 if lags is None else len(lags), replace(term, matrix=_ONE)
    if lags is not None:
        # All the points at once, as so many copies of each step with a delay for each.
        copies = np.repeat(np.arange(count), points)
        steps = steps._replace(
            latest=steps.latest[copies], phase=steps.phase[copies], length=steps.length[copies]
        )
        delays: Any = np.tile(lags, count)
        term = LinearTerm(term.where, _ONE, delays, delays)
    found, starts = term_weights(term, steps), np.repeat(starts, points)[:, None]
    weights = np.concatenate([found.knots[..., 0, 0], found.start[..., 0]], axis=2)
    ids = np.hstack([path.knots.ids(found.first[:, None] + np.arange(weights.shape[2] - 1)), starts])
    ids = np.where(weights.any(axis=0), ids, starts)  # a knot that weighs nothing may not be held
    used = np.asarray(weights.any(axis=(0, 1)))
    used[0] = True  # a read needs a column, even if it weighs only the step's own end
    return _Columns(
        ids[:, used].reshape(count, points, -1),
        weights[..., used].reshape(2, count, points, -1),
        found.end.reshape(2, count, points),
    )
