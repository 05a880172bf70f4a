"""`volterra` models. Every node depends on the whole path, so a chunk's nodes are appended as one block."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag

from lagfilter.solver.engine.program import APPEND, NONE
from lagfilter.solver.jit import Flags
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.system import LEBESGUE
from lagfilter.solver.plan.builder import Read
from lagfilter.solver.plan.convolution import Convolution
from lagfilter.solver.plan.delay import carrying, forcing, path_steps
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.recipes import solving
from lagfilter.solver.plan.weights import on_nodes, term_weights


def append_volterra_nodes(path: Path, dynamics: LinearEquation, inputs: Mapping[str, HeldInput]) -> None:
    """Append the chunk's new nodes, and the noise that they are made of."""
    builder, size, knots = path.builder, path.size, path.knots
    convolution = Convolution(path, "the state", dynamics, LEBESGUE)
    convolution.keep(path.head)
    if not len(path.new_times):
        return
    state, noise, known, own_noise = convolution.integrals(path.new_times, inputs)
    origin, old = int(path.ids(np.zeros(1))[0]) - knots.base, knots.first_new * size
    state[:, origin : origin + size] += np.tile(np.eye(size), (len(path.new_times), 1))
    # The new nodes also read each other, and themselves: solve for them together.
    solved = solving(state[:, old:])
    reads = [Read(knots.base, old, builder.weights(solved @ state[:, :old]))]
    reads.append(Read(convolution.noise.base, noise.shape[1], builder.weights(solved @ noise)))
    data = builder.data((solved @ known)[None])
    added = NONE if own_noise is None else builder.matrices(solved @ block_diag(*own_noise) @ solved.T)
    builder.add(
        APPEND,
        Phase.WHOLE_PATH,
        np.array([path.head]),
        len(known),
        reads,
        target=knots.base + old,
        data=data,
        noise=added,
    )


def append_running_integrals(
    path: Path, equations: Sequence[LinearEquation], inputs: Mapping[str, HeldInput], continuing: Flags
) -> None:
    """Append the continuous sensors' integrals, as a family of their own beside the state's nodes.

    `continuing` [R, channels] says which of them go on through each step, and do not restart.
    """
    builder, channels = path.builder, continuing.shape[1]
    family, steps = path.families["integrals"], path_steps(path, None)
    targets, middles, lengths = family.new_ids(), steps.time(0), steps.length[:, None, None]
    reads = [
        Read(np.maximum(targets - channels, family.base), channels, carrying(path, continuing, channels))
    ]
    noise, first = np.zeros((len(targets), channels, channels)), 0
    for equation in equations:
        rows = slice(first, first + equation.rows)
        noise[:, rows, rows], first = equation.noise(middles) * lengths, rows.stop
        for term in equation.terms:
            weights = term_weights(term, steps)
            for start, level in (
                (weights.first, weights.knots[0]),
                (steps.latest + 1, weights.end[0][:, None]),
            ):
                matrices = np.zeros((len(targets), channels, level.shape[1] * path.size))
                matrices[:, rows] = on_nodes(level, path.size) * lengths
                reads.append(Read(path.knots.ids(start), matrices.shape[2], builder.weights(matrices)))
    data = builder.data(forcing(equations, inputs, middles) * lengths[:, 0])
    builder.add(
        APPEND,
        Phase.NODES,
        path.new_times,
        channels,
        reads,
        target=targets,
        data=data,
        noise=builder.matrices(noise),
    )
