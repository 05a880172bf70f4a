"""`delay` models. A node holds the state and, after it, each continuous sensor's running integral."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from lagfilter.solver.engine.flow import Flow
from lagfilter.solver.engine.program import APPEND, NONE
from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.plan.builder import Places, Read
from lagfilter.solver.plan.long_steps import Care
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.recipes import GridRecipes, shared_recipes
from lagfilter.solver.plan.strides import Strides
from lagfilter.solver.plan.weights import GAUSS, Steps, on_nodes
from lagfilter.solver.sorted_times import count_reached


def path_steps(path: Path, spacing: float | None) -> Steps:
    """The steps to the chunk's new nodes. `spacing` is that of the knots, or None if they are irregular."""
    starts, ends = path.steps()
    knots = path.knots.times if len(path.knots.times) else np.zeros(1)
    latest = np.maximum(count_reached(knots, starts) - 1, 0)
    return Steps(knots, latest, starts - knots[latest], ends - starts, spacing, path.rounding)


def append_delay_nodes(
    path: Path,
    equations: Sequence[LinearEquation],
    inputs: Mapping[str, HeldInput],
    continuing: Flags,
    spacing: float | None,
    origin: float,
    phase: Phase,
    care: Care,
    care_seconds: float,
    known: GridRecipes,
    strides: Strides | None,
) -> None:
    """Append the chunk's R new nodes, each from the node before it and the knots that its delays read.

    `equations` are the dynamics and then the continuous sensors. `continuing` [R, channels] says which
    running integrals go on through each step, and do not restart. `known` caches recipes for these equations.
    """
    builder, size, width = path.builder, path.size, path.knots.width
    steps = path.once("steps", lambda: path_steps(path, spacing))
    made, which = shared_recipes(equations, steps, origin, care, care_seconds, known, path.once)
    path.needs_roots |= made.inaccurate

    nodes = path.once("nodes", lambda: path.ids(np.append(path.start, path.new_times)))
    pushed = None
    if any(equation.forced for equation in equations):
        path.forcing = partial(_pushed, steps, made.flow, which)
        pushed = path.forcing(equations, inputs, 0.0)
    left: Flags | slice = slice(None)
    starts = nodes[:-1]
    if strides and spacing and made.delayed and care is Care.USUAL:
        left, starts = strides.append(path, steps, made, which, nodes, pushed)
        path.forcing = None
    which = which[left]

    reads = [Read(starts[left], size, builder.weights(made.flow.transition[..., :size], which, columns=True))]
    if width > size:
        reads.append(Read(starts + size, width - size, carrying(path, continuing, width)))
    for first, weights in made.delayed:
        firsts = path.knots.ids(steps.latest[left] + first[which])
        reads.append(Read(firsts, weights.shape[1] * width, builder.weights(on_nodes(weights, width), which)))
    data = NONE if pushed is None else builder.data(pushed[left])
    root: Places = NONE
    if made.roots is not None:
        path.care_seconds += made.roots.seconds
        root = np.where(made.roots.needed[which], builder.matrices(made.roots.matrices, which), NONE)
    noise = builder.matrices(made.flow.noise, which)
    builder.add(
        APPEND,
        phase,
        path.new_times[left],
        width,
        reads,
        target=nodes[1:][left],
        data=data,
        noise=noise,
        gate_or_root=root,
    )


def _pushed(
    steps: Steps,
    flow: Flow,
    which: Ints,
    equations: Sequence[LinearEquation],
    inputs: Mapping[str, HeldInput],
    later: float,
) -> Floats:
    """[R, w]: what the forcing adds over each step, or so much `later`. Its `flow` is number `which` [R]."""
    if all(equation.forcing_is_held for equation in equations):  # each of its jumps has a node
        return _applied(flow.level_gain, which, forcing(equations, inputs, steps.time(0) + later))
    early, late = (forcing(equations, inputs, steps.time(xi) + later) for xi in (-GAUSS, GAUSS))
    level, slope = (early + late) / 2, (late - early) / (2 * GAUSS)
    return _applied(flow.level_gain, which, level) + _applied(flow.slope_gain, which, slope)


def _applied(matrices: Floats, which: Ints, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("rij,rj->ri", matrices.take(which, axis=0), vectors))


def forcing(equations: Sequence[LinearEquation], inputs: Mapping[str, HeldInput], times: Floats) -> Floats:
    """[R, w]: the equations' offsets and input terms at the `times` [R], side by side."""
    return np.concatenate([equation.forcing(inputs, times) for equation in equations], axis=1)


def carrying(path: Path, continuing: Flags, rows: int) -> Places:
    """Store matrices [rows, channels] that add the `continuing` [R, channels] integrals to a node's end.

    Returns their places in the pool.
    """
    channels = continuing.shape[1]
    if (continuing == continuing[0]).all():
        continuing = continuing[:1]
    return path.builder.weights(np.eye(rows, channels, channels - rows) * continuing[:, None, :])
