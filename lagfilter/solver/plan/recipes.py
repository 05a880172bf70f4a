"""How a `delay` model's node is made from earlier ones, worked out once for each kind of step.

The undelayed part of the system is integrated exactly, with the delayed terms as its forcing.
"""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.flow import Flow, flow
from lagfilter.solver.engine.square_root.nudging import LAST_DIGITS
from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.model.cross_covariance import joint_noise, noise_coefficients
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.plan.long_steps import Care, NoiseRoots, doubted_steps, with_precise_steps
from lagfilter.solver.plan.timeline import steady_rounding
from lagfilter.solver.plan.weights import Steps, term_weights

_SAMPLE = 512
"""How many steps are looked at to judge whether enough of them are equal for grouping to pay."""
_WIDE = 5
"""The flow of fewer states than this takes less time than finding equal steps."""
_LENGTH_ULPS = 8
"""Step lengths are differences of times, so equal ones may differ by this many of a time's last places."""


class Recipes(NamedTuple):
    """R ways to make a node: from the one before it (as `flow` says), plus matrices on runs of knots."""

    flow: Flow
    delayed: list[tuple[Ints, Floats]]  # the first knot [R], and weights [R, K, w, n]
    roots: NoiseRoots | None  # for the steps whose noise needs one
    inaccurate: bool  # whether a step is so long that its flow may have lost digits


GridRecipes = dict[float | None, tuple[float, Recipes]]
"""One system's recipes for a whole cell of the grid, by spacing, each with the rounding that it is for."""


def recipes(
    equations: Sequence[LinearEquation], steps: Steps, care: Care = Care.USUAL, seconds: float = 0.0
) -> Recipes:
    """A recipe for each step. The first equation is the dynamics, and the others are continuous sensors.

    Any more than the usual `care` may take so many `seconds`.
    """
    edges = [0, *accumulate(equation.rows for equation in equations)]
    size, width, middle = edges[1], edges[-1], steps.time(0)
    parts = [(equation, slice(a, b)) for equation, a, b in zip(equations, edges, edges[1:], strict=False)]
    drift, intensity = np.zeros((2, len(middle), width, width))
    intensity[:] = joint_noise(equations, middle)
    for equation, rows in parts:
        for term in equation.terms:
            if not term.farthest and not term.window:
                drift[:, rows, :size] += term.matrix.at(middle)
    lengths = steps.length * LAST_DIGITS if care is Care.NUDGED else steps.length
    exact = _flows(drift, intensity, lengths)
    doubted = doubted_steps(drift, lengths, exact.transition)
    roots = (
        None if care is Care.USUAL else with_precise_steps(drift, intensity, lengths, exact, doubted, seconds)
    )
    inaccurate = bool(doubted.any())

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
        return Recipes(exact, delayed, roots, inaccurate)
    # A delay shorter than the step reads the node being made: solve for it.
    solved = solving(implicit)
    transition, level, slope, noise = (solved @ matrix for matrix in exact)
    exact = Flow(transition, level, slope, noise @ solved.swapaxes(1, 2))
    if roots is not None:
        roots = roots._replace(matrices=roots.matrices @ solved.swapaxes(1, 2))
    return Recipes(
        exact, [(first, solved[:, None] @ weights) for first, weights in delayed], roots, inaccurate
    )


def _flows(drift: Floats, intensity: Floats, lengths: Floats) -> Flow:
    """As `flow`. Steps that differ only in what they read of the past share one, if that saves time."""
    if (
        len(lengths) > 1
        and drift.shape[1] >= _WIDE
        and (drift == drift[0]).all()
        and (intensity == intensity[0]).all()
    ):
        distinct, which = np.unique(lengths, return_inverse=True)
        return Flow(*(part[which] for part in flow(drift[0], intensity[0], distinct)))
    return flow(drift, intensity, lengths)


def solving(implicit: Floats) -> Floats:
    """(I − W)⁻¹ for W = `implicit` [..., w, w], which solves x = W x + rest for x. NaN if it is singular."""
    try:
        return np.asarray(np.linalg.inv(np.eye(implicit.shape[-1]) - implicit), np.float64)
    except np.linalg.LinAlgError:
        return np.full_like(implicit, np.nan)  # the engine reports the step as an overflow


def shared_recipes(
    equations: Sequence[LinearEquation],
    steps: Steps,
    origin: float,
    care: Care,
    seconds: float,
    known: GridRecipes,
    once: Callable[[str, Callable[[], tuple[Steps, Ints]]], tuple[Steps, Ints]],
) -> tuple[Recipes, Ints]:
    """As few recipes as serve these steps, and which serves each. Their first knots count from `latest`.

    `known` must belong to these equations. It saves a stream from making its one recipe on each update.
    `once` is that of the steps' `Path`.
    """
    memory = max(equation.memory for equation in equations)
    which = np.arange(len(steps.length))
    if all(same_each_step(equation) for equation in equations) and (steps.spacing or not memory):
        if memory and care is Care.USUAL and _on_grid(steps) and not _early(steps, memory, origin)[0]:
            return _grid_recipe(equations, steps, known), np.zeros_like(which)
        steps, which = once(
            "kinds of step",
            lambda: _distinct_steps(steps, _cases(steps, equations, origin) if memory else None),
        )
    return _relative(recipes(equations, steps, care, seconds), steps), which


def _relative(made: Recipes, steps: Steps) -> Recipes:
    return made._replace(delayed=[(first - steps.latest, weights) for first, weights in made.delayed])


def _on_grid(steps: Steps) -> bool:
    assert steps.spacing is not None
    return not steps.phase.any() and bool(np.abs(steps.length - steps.spacing).max() <= _tolerance(steps))


def _early(steps: Steps, memory: float, origin: float) -> Flags:
    """[R]: the steps whose delays may reach the origin's two knots, and so need recipes of their own."""
    assert steps.spacing is not None
    return steps.knots[steps.latest] <= origin + memory + 2 * steps.spacing


def _cases(steps: Steps, equations: Sequence[LinearEquation], origin: float) -> Ints:
    """[R]: numbers that are equal for steps that read the same knots, counted back from their latest.

    The origin has two knots. So a step that reads close to it is a case of its own, and for the others it
    matters how many terms read further back.
    """
    assert steps.spacing is not None
    since, margin = steps.knots[steps.latest] - origin, 2 * steps.spacing
    terms = [term for equation in equations for term in equation.terms if term.farthest]
    reached = np.array(sorted(term.nearest for term in terms)).searchsorted(since + margin, side="right")
    passed = np.array(sorted(term.farthest for term in terms)).searchsorted(since - margin)
    return np.where(
        (reached > passed) | (since <= margin), len(terms) + 1 + steps.latest, len(terms) - passed
    )


def same_length_within(time: float) -> float:
    """How far apart two lengths may be by rounding alone, if they are differences of times up to this."""
    return _LENGTH_ULPS * math.ulp(time)


def _tolerance(steps: Steps) -> float:
    return same_length_within(abs(steps.knots[steps.latest[-1]] + steps.phase[-1]) + steps.length[-1])


def _grid_recipe(equations: Sequence[LinearEquation], steps: Steps, known: GridRecipes) -> Recipes:
    rounding = steady_rounding(steps.rounding)
    if (found := known.get(steps.spacing)) is None or found[0] != rounding:
        one = Steps(
            steps.knots, steps.latest[:1], np.zeros(1), np.array([steps.spacing]), steps.spacing, rounding
        )
        found = known[steps.spacing] = rounding, _relative(recipes(equations, one), one)
    return found[1]


def same_each_step(equation: LinearEquation) -> bool:
    """Whether the matrices, delays and noise do not change with time. A recipe has no offsets or inputs."""
    return all(part.steady for part in noise_coefficients(equation)) and all(
        t.matrix.steady and not t.varying for t in equation.terms
    )


def _distinct_steps(steps: Steps, cases: Ints | None) -> tuple[Steps, Ints]:
    """One of each kind of step, and which kind each is. A constant model treats equal steps equally."""
    tolerance, sample = _tolerance(steps), steps.length[:_SAMPLE]
    if len(sample) == _SAMPLE and _cluster(sample, tolerance, None)[0].max() > _SAMPLE / 2:
        return steps, np.arange(len(steps.length))  # so uneven that sorting would not pay
    kinds, lengths = _cluster(steps.length, tolerance, steps.spacing)
    phases = steps.phase
    if cases is not None:
        phase_kinds, phases = _cluster(steps.phase, tolerance, steps.spacing)
        kinds = (kinds * len(kinds) + phase_kinds) * (cases.max() + 1) + cases
    chosen, which = np.zeros(1, np.int64), kinds
    if kinds.any():
        _, chosen, which = np.unique(kinds, return_index=True, return_inverse=True)
    return steps._replace(latest=steps.latest[chosen], phase=phases[chosen], length=lengths[chosen]), which


def _cluster(values: Floats, tolerance: float, exact: float | None) -> tuple[Ints, Floats]:
    """Group the values that are within `tolerance`. Returns each one's group, and that group's mean.

    A mean that is within `tolerance` of `exact` is replaced by it.
    """
    labels = np.zeros(len(values), np.int64)
    if values.max() - values.min() > tolerance:
        order = values.argsort()
        labels[order[1:]] = (values[order[1:]] - values[order[:-1]] > tolerance).cumsum()
    means = np.bincount(labels, values) / np.bincount(labels)
    if exact is not None:
        means[np.abs(means - exact) <= tolerance] = exact
    return labels, means[labels]
