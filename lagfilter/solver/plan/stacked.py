"""Many equal steps as one map, on the state stacked with its past. It takes O(N³) for each doubling."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.roots import full_root, root_of_sum
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.delay import forcing
from lagfilter.solver.plan.recipes import recipes
from lagfilter.solver.plan.weights import Steps

_NEGLIGIBLE = 1e-100
"""Once a map's matrix is below this, further steps change nothing, in any units."""


class StackedMap(NamedTuple):
    """z ← matrix z + known + rootᵀ w, for standard normal w."""

    matrix: Floats  # [N, N]
    known: Floats  # [N]
    root: Floats  # [N, N]

    def then(self, other: "StackedMap") -> "StackedMap":
        """This map followed by the `other`."""
        root = root_of_sum(other.root, self.root @ other.matrix.T)
        return StackedMap(other.matrix @ self.matrix, other.matrix @ self.known + other.known, root)

    def repeated(self, count: int) -> "StackedMap":
        """This map `count` times over, by doubling."""
        result = self
        for digit in f"{count:b}"[1:]:
            if not np.abs(result.matrix).max() >= _NEGLIGIBLE:  # or it has overflowed
                break
            result = result.then(result)
            result = result.then(self) if digit == "1" else result
        return result


def one_step(
    system: System, inputs: Mapping[str, HeldInput], step: float, time: float, held: Flags
) -> StackedMap:
    """The grid's step from `time`, on the entries `held` [K, w] of the latest K knots, in that order."""
    count, width = held.shape
    size, now = system.size, np.array([time])
    weights = np.zeros((width, count, width))  # of the new node, on each entry of each knot
    if system.kind == "discrete":
        for term in system.dynamics.terms:
            if term.matrix.columns_read.any():
                weights[:, -1 - round(term.farthest / step)] += term.matrix.at(time)
        known, noise = system.dynamics.forcing(inputs, now)[0], system.dynamics.noise(time)
    else:
        knots = time + step * np.arange(1.0 - count, 1.0)
        steps = Steps(
            knots, np.array([count - 1]), np.zeros(1), np.array([step]), step, _rounding(time, step)
        )
        made = recipes(system.integrated, steps)
        weights[:, -1, :size] = made.flow.transition[0, :, :size]
        weights[size:, -1, size:] = np.eye(width - size)  # the running integrals go on
        for first, delayed in made.delayed:
            run = delayed[0, : count - first[0]].swapaxes(0, 1)
            weights[:, first[0] : first[0] + run.shape[1], :size] += run
        known = made.flow.level_gain[0] @ forcing(system.integrated, inputs, now + step / 2)[0]
        noise = made.flow.noise[0]

    places = np.cumsum(held).reshape(held.shape) - 1
    entries, new = int(held.sum()), places[-1][held[-1]]
    stacked = StackedMap(np.zeros((entries, entries)), np.zeros(entries), np.zeros((entries, entries)))
    stacked.matrix[places[:-1][held[:-1]], places[1:][held[:-1]]] = 1.0  # each knot becomes the one before
    stacked.matrix[new], stacked.known[new] = weights[held[-1]][:, held], known[held[-1]]
    stacked.root[np.ix_(new, new)] = full_root(noise[np.ix_(held[-1], held[-1])])
    return stacked


def _rounding(time: float, step: float) -> float:
    return max(1e-9 * step, 8 * float(np.spacing(time)))
