"""`delay` models. A node holds the state and, after it, each continuous sensor's running integral.

The undelayed part of that joint system is integrated exactly, with the delayed terms as its forcing.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.program import APPEND, NONE
from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.model.equation import Equation
from lagfilter.solver.model.inputs import Input
from lagfilter.solver.plan.builder import Places, Read
from lagfilter.solver.plan.flow import Flow, flow
from lagfilter.solver.plan.nodes import count_below
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.weights import GAUSS, Steps, on_nodes, term_weights

_SAMPLE = 512


class Recipes(NamedTuple):
    """R ways to make a node: from the one before it (as `flow` says), plus matrices on runs of knots."""

    flow: Flow
    delayed: list[tuple[Ints, Floats]]  # the first knot [R], and weights [R, K, w, n]


def recipes(equations: Sequence[Equation], steps: Steps) -> Recipes:
    """The first equation is the dynamics."""
    edges = np.cumsum([0, *(equation.rows for equation in equations)]).tolist()
    size, width, middle = edges[1], edges[-1], steps.time(0)
    parts = [(equation, slice(a, b)) for equation, a, b in zip(equations, edges, edges[1:], strict=False)]
    drift, intensity = np.zeros((2, len(middle), width, width))
    for equation, rows in parts:
        intensity[:, rows, rows] = equation.noise(middle)
        for term in equation.terms:
            if not term.farthest and not term.window:
                drift[:, rows, :size] += term.matrix.at(middle)
    exact = flow(drift, intensity, steps.length)

    delayed, implicit = [], np.zeros_like(drift)
    for equation, rows in parts:
        level, slope = exact.level_gain[..., rows], exact.slope_gain[..., rows]
        for term in equation.terms:
            if term.farthest and (not term.window or term.nearest < term.farthest):
                weights = term_weights(term, steps)
                delayed.append(
                    (weights.first, level[:, None] @ weights.knots[0] + slope[:, None] @ weights.knots[1])
                )
                exact.transition[..., :size] += level @ weights.start[0] + slope @ weights.start[1]
                implicit[..., :size] += level @ weights.end[0] + slope @ weights.end[1]
    if not implicit.any():
        return Recipes(exact, delayed)
    # A delay shorter than the step reads the node being made: solve for it.
    solved = solving(implicit)
    transition, level, slope, noise = (solved @ matrix for matrix in exact)
    exact = Flow(transition, level, slope, noise @ solved.swapaxes(1, 2))
    return Recipes(exact, [(first, solved[:, None] @ weights) for first, weights in delayed])


def solving(implicit: Floats) -> Floats:
    """(I − W)⁻¹, which turns x = W x + rest into x."""
    try:
        return np.asarray(np.linalg.inv(np.eye(implicit.shape[-1]) - implicit), np.float64)
    except np.linalg.LinAlgError:
        return np.full_like(implicit, np.nan)  # the engine reports the step as an overflow


def path_steps(path: Path, spacing: float | None) -> Steps:
    starts, ends = path.steps()
    knots = path.knots.times if len(path.knots.times) else np.zeros(1)
    latest = np.maximum(count_below(knots, starts, True) - 1, 0)
    return Steps(knots, latest, starts - knots[latest], ends - starts, spacing, path.rounding)


def _distinct_steps(steps: Steps, memory: float, origin: float) -> tuple[Steps, Ints]:
    """One of each kind of step, and which kind each is. A constant model treats equal steps equally."""
    blur = 8 * float(np.spacing(abs(steps.knots[steps.latest[-1]] + steps.phase[-1]) + steps.length[-1]))
    sample = steps.length[:_SAMPLE]
    if len(sample) == _SAMPLE and _cluster(sample, blur, None)[0].max() > _SAMPLE / 2:
        return steps, np.arange(len(steps.length))  # so uneven that sorting would not pay
    kinds, lengths = _cluster(steps.length, blur, steps.spacing)
    phases = steps.phase
    if memory:
        assert steps.spacing is not None
        phase_kinds, phases = _cluster(steps.phase, blur, steps.spacing)
        # While its delays still reach the doubled knot at the origin, each cell is a case of its own.
        early = steps.knots[steps.latest] <= origin + memory + 2 * steps.spacing
        kinds = (kinds * len(kinds) + phase_kinds) * (len(steps.knots) + 1) + np.where(
            early, steps.latest + 1, 0
        )
    chosen, which = np.zeros(1, np.int64), kinds
    if kinds.any():
        _, chosen, which = np.unique(kinds, return_index=True, return_inverse=True)
    return steps._replace(latest=steps.latest[chosen], phase=phases[chosen], length=lengths[chosen]), which


def _cluster(values: Floats, blur: float, exact: float | None) -> tuple[Ints, Floats]:
    """Label values that are within `blur`, and replace them by their mean, or by `exact` if that is one."""
    labels = np.zeros(len(values), np.int64)
    if np.ptp(values) > blur:
        order = np.argsort(values)
        labels[order[1:]] = np.cumsum(np.diff(values[order]) > blur)
    means = np.bincount(labels, values) / np.bincount(labels)
    if exact is not None:
        means[np.abs(means - exact) <= blur] = exact
    return labels, means[labels]


def append_delay_nodes(
    path: Path,
    equations: Sequence[Equation],
    inputs: Mapping[str, Input],
    continuing: Flags,
    spacing: float | None,
    origin: float,
    due: Floats,
) -> None:
    """`continuing` [R, channels] says which running integrals go on through each step, and do not restart."""
    builder, size, width = path.builder, path.size, path.knots.width
    every = path_steps(path, spacing)
    steps, which = every, np.arange(len(due))
    memory = max(equation.memory for equation in equations)
    if all(_same_each_step(equation) for equation in equations) and (spacing or not memory):
        steps, which = _distinct_steps(every, memory, origin)
    made = recipes(equations, steps)

    nodes = path.ids(np.append(path.start, path.new_times))
    reads = [Read(nodes[:-1], size, builder.matrices(made.flow.transition[..., :size], which))]
    if width > size:
        reads.append(Read(nodes[:-1] + size, width - size, carrying(path, continuing, width)))
    for first, weights in made.delayed:
        firsts = path.knots.ids(every.latest + (first - steps.latest)[which])
        reads.append(
            Read(firsts, weights.shape[1] * width, builder.matrices(on_nodes(weights, width), which))
        )
    data: Places = NONE
    if any(equation.forced for equation in equations):
        early, late = (forcing(equations, inputs, every.time(xi)) for xi in (-GAUSS, GAUSS))
        pushed = np.einsum("rij,rj->ri", made.flow.level_gain[which], (early + late) / 2)
        pushed += np.einsum("rij,rj->ri", made.flow.slope_gain[which], (late - early) / (2 * GAUSS))
        data = builder.data(pushed)
    builder.add(
        APPEND, due, width, reads, target=nodes[1:], data=data, noise=builder.matrices(made.flow.noise, which)
    )


def _same_each_step(equation: Equation) -> bool:
    """Offsets and inputs do not count: they are not part of a recipe."""
    noise = (equation.intensity, equation.gain or equation.intensity)
    return all(part.steady for part in noise) and all(
        t.matrix.steady and not t.varying for t in equation.terms
    )


def forcing(equations: Sequence[Equation], inputs: Mapping[str, Input], times: Floats) -> Floats:
    return np.concatenate([equation.forcing(inputs, times) for equation in equations], axis=1)


def carrying(path: Path, continuing: Flags, rows: int) -> Places:
    """Matrices [rows, channels] that add the running integrals which go on to the last rows of a node."""
    channels = continuing.shape[1]
    if (continuing == continuing[0]).all():
        continuing = continuing[:1]
    return path.builder.matrices(np.eye(rows, channels, channels - rows) * continuing[:, None, :])
