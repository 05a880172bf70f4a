"""The times at which a recursion is solved."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.jit import Floats
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.wanted import distinct
from lagfilter.solver.plan.breaks import fixed_breaks, moving_breaks
from lagfilter.solver.plan.required import RequiredTimes
from lagfilter.solver.published.watching import noise_factor, undelayed

_GROWTH = 1.08
"""While a wide prior collapses, each cell is this many times as long as the one before it."""


@dataclass(frozen=True)
class Mesh:
    """Sorted nodes [C + 1], at most `step` apart. Cell c runs from node c to node c + 1."""

    nodes: Floats
    step: float

    @cached_property
    def widths(self) -> Floats:
        """The length of each cell [C]."""
        return np.diff(self.nodes)

    @cached_property
    def middles(self) -> Floats:
        """The time at the middle of each cell [C]."""
        return self.nodes[:-1] + self.widths / 2

    def halved(self) -> "Mesh":
        """The mesh with every cell cut in two."""
        return Mesh(np.insert(self.nodes, np.arange(1, len(self.nodes)), self.middles), self.step / 2)

    def locate(self, times: Floats) -> tuple[NDArray[np.intp], Floats]:
        """The cell that holds each time, and how far through it the time is."""
        cells = (np.searchsorted(self.nodes, times) - 1).clip(0, len(self.widths) - 1)
        return cells, ((times - self.nodes[cells]) / self.widths[cells]).clip(0, 1)


def speeds(problem: Problem) -> tuple[float, float]:
    """How fast the Riccati equation without delays moves: in the long run, and from the prior."""
    system, times = problem.system, np.linspace(0.0, problem.end, 33)[1::2]
    information = np.zeros((len(times), system.size, system.size))
    for sensor in system.sensors.values():
        seen = np.linalg.pinv(noise_factor(sensor.equation, times)) @ undelayed(
            sensor.equation, times, system.size
        )
        information += seen.mT @ seen

    def radius(matrices: Floats) -> float:
        return float(np.abs(np.linalg.eigvals(np.nan_to_num(matrices))).max())

    drift = radius(undelayed(system.dynamics, times, system.size))
    lasting = drift + radius(system.dynamics.noise(times) @ information) ** 0.5
    return lasting, radius(system.initial.covariance.at(0.0) @ information)


def break_times(problem: Problem) -> RequiredTimes:
    """The times at which the model jumps, or a fixed delay reads a jump."""
    merged = partial(distinct, rounding=problem.rounding)
    return RequiredTimes([*fixed_breaks(problem)], merged, problem.rounding, problem.end + problem.rounding)


def make_mesh(problem: Problem, step: float, required: Floats) -> Mesh:
    """Nodes a step apart, at `required` times, rows and jumps, and closer while a wide prior collapses."""
    end = max(problem.end, step * 1e-3)  # a job that ends at the start still has one cell
    regular = np.append(step * np.arange(np.ceil(end / step)), end)
    parts = [
        regular,
        required,
        break_times(problem).between(-np.inf, np.inf),
        *(search(regular) for search in moving_breaks(problem)),
    ]
    for rows in problem.rows.values():
        parts += [rows.times] if rows.starts is None else [rows.times, rows.starts]
    nodes = distinct(np.concatenate(parts), problem.rounding)
    if (collapse := speeds(problem)[1]) * step > _GROWTH - 1:
        count = np.log(min(collapse * step, 1e300) / (_GROWTH - 1)) / np.log(_GROWTH)
        graded = (_GROWTH ** np.arange(count + 1) - 1) / collapse
        # The estimate moves as fast as the prior collapses, and each delay reads that again later.
        delays = {term.farthest for each in problem.system.equations() for term in each.terms}
        nodes = np.concatenate([nodes, *(graded + delay for delay in {0.0, *delays})])
    return Mesh(np.union1d(0.0, nodes[(nodes > 0) & (nodes <= end)]), step)
