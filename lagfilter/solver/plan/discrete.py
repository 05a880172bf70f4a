"""`discrete` models: a node for each period."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from lagfilter.solver.engine.program import APPEND, NONE
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.probing import whole_delays
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.builder import Places, Read
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.sensor_noise import SensorNoise


def append_discrete_nodes(
    path: Path,
    system: System,
    inputs: Mapping[str, HeldInput],
    period: float,
    sensor_noise: SensorNoise | None,
) -> None:
    """Append the chunk's new nodes, each from the nodes that the terms read, the forcing and the noise."""
    builder, dynamics, (now, later) = path.builder, system.dynamics, path.steps()
    targets, reads = path.knots.new_ids(), []
    for term in dynamics.terms + dynamics.input_reads:
        if term.varying is not None:
            whole_delays(system, np.asarray(term.delay(now)), term.varying.where)
    for term in dynamics.terms:
        delay = term.delay(now) / period
        back = 1 + (round(delay) if isinstance(delay, float) else np.rint(delay).astype(np.int64))
        if term.matrix.columns_read.any():
            weights = builder.weights(term.matrix.at(now), columns=term.matrix.columns_read)
            reads.append(Read(targets - back * path.size, path.size, weights))
    data: Places = NONE
    if dynamics.forced:
        path.forcing = partial(_known_parts, np.rint(now / period), period)
        data = builder.data(dynamics.forcing(inputs, now))
    if sensor_noise is None:
        noise = builder.matrices(dynamics.noise(now))
    else:
        explained, noise = sensor_noise.step_noise(path, now)
        reads.append(explained)
    builder.add(APPEND, Phase.NODES, later, path.size, reads, target=targets, data=data, noise=noise)


def _known_parts(
    steps: Floats,
    period: float,
    equations: Sequence[LinearEquation],
    inputs: Mapping[str, HeldInput],
    later: float,
) -> Floats:
    return equations[0].forcing(inputs, period * (steps + round(later / period)))
