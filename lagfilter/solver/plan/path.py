"""The state's path through one chunk, as the readers of it see it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.plan.builder import Builder
from lagfilter.solver.plan.nodes import Family, Held
from lagfilter.solver.plan.nonlinear_operations import Evaluations
from lagfilter.solver.sorted_times import nearest

Found = TypeVar("Found")
Forcing = Callable[[Sequence[LinearEquation], Mapping[str, HeldInput], float], Floats]
"""The known parts [R, w] of a chunk's R new nodes, under these equations and inputs, and so much later."""


class Boundary(NamedTuple):
    """Where planning stands between chunks."""

    head: float  # the time of the latest node
    planned_to: float  # all that was due up to here is planned
    held: dict[str, Held]  # by the family's name


class Path:
    """The nodes of a chunk, with the builder of its program.

    Delays and windows read the path as straight lines between `knots`. Any other time at which the state
    is needed gets a node `between` them, which is dropped after its use; so the number of values held
    follows the step, not the density of the data. The origin has two knots, as the past may jump there.

    A node has `width` entries, of which the first `size` are the state.
    """

    def __init__(
        self, before: Boundary | None, knots: Floats, between: Floats, size: int, width: int, rounding: float
    ) -> None:
        self.builder, self.before, self.size, self.rounding = Builder(rounding), before, size, rounding
        self.families: dict[str, Family] = {}
        self.knots, self.between = self.family("knots", knots, width), self.family("between", between, width)
        self.builder.end_nodes(width)
        self.evaluations: list[Evaluations] = []  # of the nonlinear equations
        self.forcing: Forcing | None = None  # if the nodes have such parts, one to each operation
        self.needs_roots = False  # whether a step is too long to trust to the usual engine
        self.care_seconds = 0.0  # about how long it took to plan such steps
        self.new_times = np.sort(np.concatenate([knots, between]), kind="stable") if len(between) else knots
        self.start = -np.inf if before is None else before.head
        self.head = float(self.new_times[-1]) if len(self.new_times) else self.start
        self.planned_from = -np.inf if before is None else before.planned_to
        self.planned_to = self.head + rounding
        self._found: dict[str, Any] = {}

    def once(self, name: str, find: Callable[[], Found]) -> Found:
        """Something that depends on the times alone. A fit plans one path again with other numbers."""
        if name not in self._found:
            self._found[name] = find()
        found: Found = self._found[name]
        return found

    def family(self, name: str, new_times: Floats, width: int) -> Family:
        """Add a family: the nodes held under this name from the last chunk, then those at `new_times`."""
        held = None if self.before is None else self.before.held.get(name)
        self.families[name] = Family(self.builder, held, new_times, width)
        return self.families[name]

    def steps(self) -> tuple[Floats, Floats]:
        """When each step to a new node begins and ends."""
        return np.concatenate(([self.start], self.new_times[:-1])), self.new_times

    def _find(self, times: Floats) -> list[tuple[Family, Ints, Flags | slice]]:
        """For each family: the indices of its nodes that are nearest to the `times`, and to which of them."""
        if not len(self.between.times):
            return [(self.knots, nearest(self.knots.times, times), slice(None))]
        others = nearest(self.between.times, times)
        if not len(self.knots.times):
            return [(self.between, others, slice(None))]
        knots = nearest(self.knots.times, times)
        on_knot = np.abs(self.knots.times[knots] - times) <= np.abs(self.between.times[others] - times)
        return [(self.knots, knots[on_knot], on_knot), (self.between, others[~on_knot], ~on_knot)]

    def ids(self, times: Floats) -> Ints:
        """The first id of the node at each time."""
        if not len(self.between.times):
            return np.asarray(self.knots.ids(nearest(self.knots.times, times)))
        ids = np.empty(len(times), np.int64)
        for family, nodes, which in self._find(times):
            ids[which] = family.ids(nodes)
        return ids

    def keep(self, times: Floats, entries: Flags) -> None:
        """Hold these entries of the nodes at those `times` that have been reached."""
        times = times[times <= self.planned_to]
        for family, nodes, _ in self._find(times) if len(times) else ():
            if len(nodes):
                family.keep[nodes, : len(entries)] |= entries

    def keep_knots(self, since: float, entries: Flags) -> None:
        """Hold these entries of the last knot at or before `since`, and of all later knots."""
        first = self.knots.times.searchsorted(since + self.rounding / 2, side="right") - 1
        self.knots.keep[max(first, 0) :, : len(entries)] |= entries

    def boundary(self) -> Boundary:
        """The boundary at the end of this chunk. Call it once all that must be kept has been set."""
        return Boundary(
            self.head, self.planned_to, {name: family.held() for name, family in self.families.items()}
        )

    def ends(self) -> tuple[Ints, Ints]:
        """The ids of the Gaussian that comes into the chunk, and those of the Gaussian that goes out."""
        families = self.families.values()
        return np.concatenate([f.carried for f in families]), np.concatenate([f.kept() for f in families])
