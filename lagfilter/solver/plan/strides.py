"""Strides: many steps of a wide model as one operation, when only a few of its states need a past.

A step costs states² times all the values held. Between the nodes that rows and outputs read, though, only the
delayed states are ever read again. So a stride makes just those, and the whole state at its end.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.program import APPEND, NONE
from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.builder import Read
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.recipes import Recipes, same_each_step
from lagfilter.solver.plan.weights import Steps, on_nodes
from lagfilter.solver.sorted_times import nearest

_FEWEST_STATES, _MOST_DELAYED = 12, 0.25
"""Strides pay with at least so many states, of which at most this share need a past."""
_STRIDE_STEPS, _LONGEST = 2, 31
"""A stride costs about as much as the first number of steps. Past the second, its matrices cost more."""


class _Stride(NamedTuple):
    """k steps. Its rows are the n states at the end, and then the d delayed ones after each step."""

    effects: Floats  # [k, rows, n]: of what each step adds to the state
    transition: Floats  # [rows, n]
    noise: Floats  # [rows, rows]
    delayed: list[tuple[int, Floats]]  # for each term, its first knot and the weights on all that it reads


class Strides:
    """Plans a problem's strides. `required` gives the times, between two, at which the state is read."""

    def __init__(self, delayed: Flags, required: Callable[[float, float], Floats]) -> None:
        self._delayed, self._required = np.flatnonzero(delayed), required
        self._last: tuple[Recipes, tuple[int, int], _Stride] | None = None

    @staticmethod
    def suit(problem: Problem, delayed: Flags) -> bool:
        """Whether the problem can have any, given which states [n] are `delayed`."""
        system = problem.system
        return (
            system.size >= _FEWEST_STATES
            and 0 < delayed.mean() <= _MOST_DELAYED
            and problem.task != "simulate"  # whose draws for a seed would change
            and not system.nonlinear
            and same_each_step(system.dynamics)
            and all(
                sensor.mode == "sampled" and not any(term.window for term in sensor.equation.terms)
                for sensor in system.sensors.values()
            )
        )

    @staticmethod
    def share_of_work(problem: Problem, step: float, nodes: float) -> float:
        """About how much of the arithmetic of so many `nodes` they leave."""
        wanted, rows = problem.wanted, sum(map(len, problem.rows.values()))
        shortest = min((term.nearest for term in problem.system.dynamics.terms if term.farthest), default=0.0)
        length = min(
            nodes / (max(rows, len(wanted.times) * (1 + len(wanted.lags))) or 1), shortest / step, _LONGEST
        )
        return min((_STRIDE_STEPS + 3) / (length + 1), 1.0)

    def append(
        self, path: Path, steps: Steps, made: Recipes, which: Ints, nodes: Ints, pushed: Floats | None
    ) -> tuple[Flags, Ints]:
        """Take over as many of the R steps as possible. `nodes` [R + 1] are the ids of their ends.

        Returns which steps are left, and the id of the state that each begins from. Every stride is followed
        by an ordinary step, in which the engine sees the states' variances as usual.
        """
        left, starts, recipe = np.ones(len(which), bool), nodes[:-1].copy(), int(np.bincount(which).argmax())
        first, length = self._find(path, steps, made, which, recipe)
        if not len(first):
            return left, starts
        if self._last is None or self._last[0] is not made or self._last[1] != (recipe, length):
            self._last = made, (recipe, length), _composed(made, recipe, length, self._delayed)
        stride, builder, taken = self._last[2], path.builder, first[:, None] + np.arange(length)
        rows, due = len(stride.noise), path.new_times[taken[:, -1]]
        ends = builder.new_ids(len(first) * rows) + rows * np.arange(len(first))
        reads = [Read(nodes[first], path.size, builder.weights(stride.transition, columns=True))]
        for knot, weights in stride.delayed:
            reads.append(
                Read(path.knots.ids(steps.latest[first] + knot), weights.shape[1], builder.weights(weights))
            )
        data = (
            NONE
            if pushed is None
            else builder.data(np.tensordot(pushed[taken], stride.effects, ((1, 2), (0, 2))))
        )
        builder.add(
            APPEND,
            Phase.NODES,
            due,
            rows,
            reads,
            target=ends,
            data=data,
            noise=builder.matrices(stride.noise),
        )
        # Later steps look for the delayed states among the nodes.
        builder.rename(
            (ends[:, None] + np.arange(path.size, rows)).ravel(),
            (nodes[taken + 1][..., None] + self._delayed).ravel(),
        )
        left[taken], starts[first + length] = False, ends
        return left, starts

    def _find(self, path: Path, steps: Steps, made: Recipes, which: Ints, recipe: int) -> tuple[Ints, int]:
        """The first step of each stride, and the length that they all have."""
        assert steps.spacing is not None
        # A step can be in one if it is a whole cell of the usual kind, and nothing reads its end.
        inner = (
            (which == recipe) & (steps.phase == 0) & (np.abs(steps.length - steps.spacing) <= path.rounding)
        )
        read = self._required(path.start + path.rounding, path.planned_to)
        inner[nearest(path.new_times, read)] = inner[-1] = False
        begins, ends = np.flatnonzero(np.diff(inner, prepend=False)).reshape(-1, 2).T
        # No step may read a knot that its own stride makes.
        unread = min(2 - int(first[recipe]) - weights.shape[1] for first, weights in made.delayed)
        lengths = np.arange(min(unread, _LONGEST) + 1)
        saved = ((ends - begins + 1) // (lengths[:, None] + 1)).sum(axis=1) * (lengths - _STRIDE_STEPS)
        if saved.max(initial=0) <= 0:
            return begins[:0], 0
        length = int(saved.argmax())
        spans = zip(begins.tolist(), ends.tolist(), strict=True)
        return np.concatenate(
            [np.arange(begin, end - length + 1, length + 1) for begin, end in spans]
        ), length


def _composed(made: Recipes, recipe: int, length: int, delayed: Ints) -> _Stride:
    transition, size = made.flow.transition[recipe], made.flow.transition.shape[-1]
    powers = np.tile(np.eye(size), (length, 1, 1))
    for k in range(1, length):
        powers[k] = transition @ powers[k - 1]
    effects = np.zeros((length, size + length * len(delayed), size))
    for step in range(length):
        effects[step, :size] = powers[length - 1 - step]
        effects[step, size + step * len(delayed) :] = powers[: length - step, delayed].reshape(-1, size)
    terms = []
    for first, weights in made.delayed:
        joined = np.zeros((length + weights.shape[1] - 1, *effects.shape[1:]))
        for knot, matrix in enumerate(weights[recipe]):
            joined[knot : knot + length] += effects @ matrix
        terms.append((int(first[recipe]), on_nodes(joined[None], size)[0]))
    noise = np.tensordot(effects @ made.flow.noise[recipe], effects, ((0, 2), (0, 2)))
    return _Stride(effects, effects[0] @ transition, (noise + noise.T) / 2, terms)
