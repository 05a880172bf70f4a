"""Leaps: a long stretch of the grid in which nothing happens is crossed by one operation.

That needs a model whose steps are all alike between one row, output or jump and the next. The time that a
far forecast or a long gap takes then grows with the logarithm of its length.
"""

import math
from collections.abc import Sequence

import numpy as np

from lagfilter.solver.engine.program import APPEND
from lagfilter.solver.engine.square_root.nudging import nudged
from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.breaks import fixed_breaks
from lagfilter.solver.plan.builder import Builder, Read
from lagfilter.solver.plan.long_steps import MOST_GROWTH, MOST_PIECES, Care
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.reader import Reader
from lagfilter.solver.plan.shifted import Shifted
from lagfilter.solver.plan.stacked import StackedMap, one_step

SHORTEST_LEAP = 20_000
"""In steps. A small model takes this many in the time that it takes to plan a leap."""
_STEPS_PER_CUBE = 0.02
"""A leap on N values costs as much as SHORTEST_LEAP steps, plus this times N³ steps."""
_MOST_LEAPS = 2**21
"""More would take hours. Such a problem is left to be refused for its steps, before the spans fill memory."""
_ROWS_A_MARK = 16
"""One row in so many is enough to show that a long series has no long gap."""
_LARGE = 1e3
"""A leap that multiplies a value by more may have lost digits, which only the square-root engine can tell."""


def can_leap(problem: Problem) -> bool:
    """Whether the model's steps are all alike, but for the jumps of its tables and inputs."""
    system = problem.system
    coefficients = (each for equation in system.integrated for each in equation.coefficients())
    return not (
        system.keeps_whole_path
        or system.nonlinear
        or problem.watched
        or any(each.variables - {"lag"} for each in coefficients)
    )


class Leaps:
    """The stretches that can be leapt, counted in steps. They begin and end on the grid of twice the step."""

    def __init__(
        self, problem: Problem, step: float | None, readers: Sequence[Reader], depths: Floats
    ) -> None:
        """`depths` [n] is how long each state's past is held."""
        self._problem, self._step, self._depths = problem, step or math.inf, depths
        self._knots = math.ceil(depths.max() / self._step) + 2
        self._shortest = SHORTEST_LEAP + _STEPS_PER_CUBE * (depths.sum() / self._step + len(depths)) ** 3
        self._starts = self._ends = np.empty(0)
        self._longest: dict[float, float] = {}  # by a stretch's start, once its growth is known
        if problem.end / self._step > self._shortest and can_leap(problem):
            self._find(readers)

    def _find(self, readers: Sequence[Reader]) -> None:
        problem, step = self._problem, self._step
        for reader in readers:  # in most jobs one series alone leaves no room for a leap
            marks = np.concatenate([[0.0], reader.due[::_ROWS_A_MARK], [problem.end]])
            if np.abs(np.diff(marks)).max() < step * self._shortest:
                return
        series = [*fixed_breaks(problem)]
        for reader in readers:
            series += [Shifted(reader.due), *reader.required()]
        since, until = _quiet_spans(series, problem.end, step * self._shortest)
        windows = [
            t.farthest - t.nearest for each in problem.system.equations() for t in each.terms if t.window
        ]
        # A leap starts once all the knots that it reads are later than the previous event. It ends a window's
        # length before the next event, because a row needs every knot in its window.
        starts = 2 * np.ceil((since / step + self._knots) / 2 + 1)
        ends = 2 * np.floor((until - max(windows, default=0.0)) / step / 2 - 1)
        long = ends - starts >= self._shortest
        self._starts, self._ends = starts[long], ends[long]

    def __len__(self) -> int:
        return len(self._starts)

    def saved_steps(self) -> float:
        """How many steps' work the leaps save in all."""
        return float(np.sum(self._ends - self._starts - self._shortest))

    def stepped(self, time: float) -> float:
        """The time less what leaps have saved by then, which is a measure of the work done."""
        if not len(self._starts):
            return time
        lengths = self._ends - self._starts
        crossed = np.clip(time / self._step - self._starts, 0.0, lengths) / lengths
        return time - self._step * float(crossed @ (lengths - self._shortest))

    def next_start(self, head: float) -> float:
        """The first time after `head` from which a leap can begin."""
        if not len(self._starts):
            return math.inf
        after = 2 * math.floor((head + self._problem.rounding) / self._step / 2) + 2
        starts = np.maximum(self._starts, after)
        return float(starts[self._ends - starts >= self._shortest].min(initial=np.inf)) * self._step

    def _stretch(self, head: float) -> tuple[int, float, float] | None:
        """The step number of `head` and the ends of its stretch, if a leap can begin there."""
        if not len(self._starts):
            return None
        first = 2 * round(head / self._step / 2)
        index = int(np.searchsorted(self._starts, first, side="right")) - 1
        if index < 0 or abs(first * self._step - head) > self._problem.rounding or first >= self._ends[index]:
            return None
        return first, float(self._starts[index]), float(self._ends[index])

    def landing(self, head: float, end: float) -> float | None:
        """The time at which a leap from `head` ends, no later than `end`. None if no leap begins there."""
        if (stretch := self._stretch(head)) is None:
            return None
        first, start, last = stretch
        left = min(last, 2 * math.floor((end + self._problem.rounding) / self._step / 2)) - first
        if left < self._shortest:
            return None
        if start not in self._longest:
            self._longest[start] = self._longest_piece(head)
        longest = self._longest[start]
        if longest < self._shortest and last - start < MOST_PIECES * longest:
            others = self._starts != start  # it grows so fast that it is best taken in steps
            self._starts, self._ends = self._starts[others], self._ends[others]
            return None
        longest = max(longest, (last - start) / MOST_PIECES, self._shortest)
        return (first + 2 * math.ceil(min(longest, left) / 2)) * self._step

    def _longest_piece(self, time: float) -> float:
        """How many steps from this time on keep the fastest mode's growth within bounds."""
        problem = self._problem
        held = np.zeros((self._knots, sum(equation.rows for equation in problem.system.integrated)), bool)
        held[:, : len(self._depths)] = (np.arange(self._knots)[::-1, None] - 1) * self._step < self._depths
        with np.errstate(all="ignore"):
            matrix = one_step(problem.system, problem.inputs, self._step, time, held).matrix
        growth = math.log(max(np.abs(np.linalg.eigvals(np.nan_to_num(matrix))).max(), 1.0))
        return MOST_GROWTH / growth if growth else math.inf

    def covers(self, head: float, stop: float) -> bool:
        """Whether the chunk between these times is a leap."""
        stretch = self._stretch(head)
        return (
            stretch is not None
            and self._shortest <= round(stop / self._step) - stretch[0] <= stretch[2] - stretch[0]
        )

    def last_knots(self, stop: float) -> Floats:
        """The times of as many knots up to `stop` as the model can read."""
        return (round(stop / self._step) + np.arange(1.0 - self._knots, 1.0)) * self._step

    def append(self, path: Path, care: Care) -> Ints:
        """Add the one operation that makes the kept entries of the path's new knots from its old knots.

        Returns the ids that the chunk keeps, with that operation's targets in place of the new knots' own
        ids.
        """
        builder, knots, system = path.builder, path.knots, self._problem.system
        held = knots.keep[knots.first_new :]
        each = one_step(system, self._problem.inputs, self._step, path.start, held)
        if care is Care.NUDGED:
            each = StackedMap(*map(nudged, each))
        whole = each.repeated(round((path.head - path.start) / self._step))
        path.needs_roots = bool(np.abs(whole.matrix).max() > _LARGE)
        first = builder.new_ids(len(whole.known))
        builder.add(
            APPEND,
            Phase.NODES,
            np.array([path.head]),
            len(whole.known),
            _reads(builder, whole.matrix, knots.ids(knots.first_new - len(held)), held),
            target=first,
            data=builder.data(whole.known[None]),
            noise=builder.matrices(whole.root.T @ whole.root),
            gate_or_root=builder.matrices(whole.root),
        )
        kept = path.ends()[1]
        new = (kept >= knots.ids(knots.first_new)) & (kept < knots.ids(len(knots.times)))
        kept[new] = first + np.arange(len(whole.known))
        return kept


def _quiet_spans(series: Sequence[Shifted], end: float, least: float) -> tuple[Floats, Floats]:
    """The starts and ends of the spans up to `end` that are at least so long, with no time inside."""
    since, until = np.zeros(1), np.array([end])
    for each in series:
        times = each.flat()[:]
        spans = since.searchsorted(times) - 1
        if len(inside := times[(spans >= 0) & (times < until[spans])]):
            since, until = (np.sort(np.concatenate([ends, inside]), kind="stable") for ends in (since, until))
            long = until - since >= least
            since, until = since[long], until[long]
        if not 0 < len(since) <= _MOST_LEAPS:
            return np.empty(0), np.empty(0)
    return since, until


def _reads(builder: Builder, matrix: Floats, base: int, held: Flags) -> list[Read]:
    """The matrix as a term for each run of consecutive ids among those `held`, which count from `base`."""
    ids = base + np.flatnonzero(held)
    runs = np.split(np.arange(len(ids)), 1 + np.flatnonzero(np.diff(ids) > 1))
    return [Read(int(ids[run[0]]), len(run), builder.weights(matrix[:, run], columns=True)) for run in runs]
