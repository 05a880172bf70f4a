"""What a published method provides, and the loop that runs one over a mesh."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.published.mesh import Mesh, speeds
from lagfilter.solver.published.watching import rates

PASSES = 2
"""A cell's end value starts as a copy of its first, and is corrected this many times by the midpoint rule.
Two corrections give second order."""


class RecursionCost(NamedTuple):
    """The estimated time and memory of one run."""

    seconds: float
    numbers: float  # held in memory


class Track(NamedTuple):
    """A method's estimates at T times."""

    mean: Floats  # [T, n]
    covariance: Floats  # [T, n, n]
    for_gain: Floats  # [T, n, n]: the matrix that the method puts in its gain


class RecursionOverflow(ArithmeticError):
    """The equations gave a value that is not finite, at this `time`."""

    def __init__(self, time: float) -> None:
        self.time = time


class Recursion(ABC):
    """One run of a published method on a mesh, which fills in `track` a cell at a time."""

    model_type: ClassVar[str]
    sensor_mode: ClassVar[str]
    caveat: ClassVar[str]

    track: Track  # at every node

    @abstractmethod
    def __init__(self, problem: Problem, mesh: Mesh) -> None: ...

    @staticmethod
    @abstractmethod
    def check(problem: Problem) -> None:
        """Refuse what this method alone cannot take."""

    @staticmethod
    @abstractmethod
    def cost(problem: Problem, cells: float, step: float) -> RecursionCost:
        """The estimated cost of a run on this many cells."""

    @staticmethod
    def speed(problem: Problem) -> float:
        """Roughly the fastest rate in the equations, which the first step tried must resolve."""
        return speeds(problem)[0]

    @staticmethod
    def required(problem: Problem) -> Floats:
        """The times that need a node because the equations themselves change there."""
        return np.empty(0)

    @abstractmethod
    def advance(self, cell: int, now: float) -> None:
        """Fill in the node after `cell`, from the rows that have ended by `now`."""


def run(
    problem: Problem, method: type[Recursion], mesh: Mesh, times: Floats, tick: Callable[[float], None]
) -> Track:
    """The method's estimates at the sorted `times` [T]. `tick` is told the share of the work done.

    At a time inside a row's interval that row is not known yet, so the estimate is a forecast. Those cells
    are solved again once the row has ended.
    """
    recursion = method(problem, mesh)
    ends = [rates(problem, sensor, mesh.middles)[1] for sensor in problem.system.sensors.values()]
    needs, endings = np.maximum.accumulate(np.max(ends, axis=0)), np.unique(ends)
    found = Track(*(np.empty((len(times), *part.shape[1:])) for part in recursion.track))
    cells, shares = mesh.locate(times)
    reached, before = 0, 0.0
    for row, (node, now) in enumerate(zip(cells + (shares > 0.5), times + problem.rounding, strict=True)):
        if np.searchsorted(endings, now, side="right") > np.searchsorted(endings, before, side="right"):
            reached = min(reached, int(np.searchsorted(needs, before, side="right")))
        for cell in range(reached, node):
            recursion.advance(cell, now)
            if not all(np.isfinite(part[cell + 1]).all() for part in recursion.track):
                raise RecursionOverflow(float(mesh.nodes[cell + 1]))
            tick(cell / len(mesh.widths))
        for kept, part in zip(found, recursion.track, strict=True):
            kept[row] = part[node]
        reached, before = int(node), now
    return found
