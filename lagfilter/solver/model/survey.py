"""Where an expression in time has jumps, kinks and fast changes, by a search that cannot step over them.

Time is cut into cells, and a cell is cut again until its bounds show that nothing in it is shorter than it.
The first cells are the same for every run, so what is found does not depend on the span that is asked for.
"""

from collections.abc import Mapping
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.spec.expression import Expression
from lagfilter.solver.spec.intervals import Enclosure, time_itself

_PARTS = 8
"""A cell is cut into this many parts. Each round has a fixed cost, so a few wide rounds are quicker."""
_POWERS = np.outer(float(_PARTS) ** np.arange(-30, 30), np.arange(1, _PARTS)).ravel()
_FIRST_EDGES = np.concatenate([-_POWERS[::-1], [0.0], _POWERS])
_FINEST = 2.0**-46
"""Relative to the time. A cell this short counts as one instant, being well within the rounding of times."""
_OVERLAP = _FINEST / 4
"""Relative to the time. Cells are widened by this, so that rounding cannot hide a break on an edge."""
MOST_CELLS, _ROUND = 2**22, 2**10
"""The most cells that one survey may examine (a few seconds' work), and a round's fixed cost in cells."""
_PLAIN_ROUNDS = 24
"""Enough to reach an instant. A break that is still not cut out is blurred by rounding inside the
expression, so from then on the part that is cut out around it doubles with each round."""
_BATCH = 2**14
"""Cells whose bounds are worked out together. More would only take more memory."""


class Curve(NamedTuple):
    """An expression as a function of one time, which `t` and `s` both stand for."""

    expression: Expression
    constants: tuple[tuple[str, float], ...]  # the values of its other names

    @classmethod
    def of(cls, expression: Expression, values: Mapping[str, float]) -> "Curve":
        """`values` may hold more names than the expression uses."""
        return cls(expression, tuple((name, values[name]) for name in sorted(expression.names - {"t", "s"})))

    def __call__(self, times: Floats) -> Floats:
        return np.asarray(self.expression({**dict(self.constants), "t": times, "s": times}))

    def enclose(self, starts: Floats, ends: Floats) -> Enclosure:
        """Bounds over the cells [C] from `starts` to `ends`."""
        middles = (starts + ends) / 2
        time = time_itself(middles, (ends - starts) / 2 + _OVERLAP * np.abs(middles))
        return self.expression.enclose({**dict(self.constants), "t": time, "s": time})


class Survey(NamedTuple):
    """P stretches in which a curve changes shape, in order, and the times of its jumps and kinks."""

    starts: Floats  # [P]
    ends: Floats  # [P]
    rates: Floats  # [P]: about 1 / the time in which the shape can change
    breaks: Floats


class Unsettled(NamedTuple):
    """The bound on work was reached with breaks or unbounded rates still to be found."""

    time: float  # of the earliest


def instant(starts: Floats, ends: Floats) -> Floats:
    """For each cell [C], the length at which it is not worth cutting."""
    return np.asarray(np.maximum(_FINEST * np.maximum(-starts, ends), _POWERS[0]))


def cut(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """The starts and ends of the equal parts of each cell."""
    edges = starts[:, None] + (ends - starts)[:, None] * (np.arange(_PARTS + 1) / _PARTS)
    edges[:, -1] = ends
    return edges[:, :-1].ravel(), edges[:, 1:].ravel()


@lru_cache(maxsize=256)  # each run of a job, and each update of a stream, asks again
@np.errstate(all="ignore")
def survey(curve: Curve, since: float, until: float) -> Survey | Unsettled:
    """Find the curve's jumps, kinks and rates of change between these times, unless that is too much work."""
    starts, ends, spent = _FIRST_EDGES[:-1], _FIRST_EDGES[1:], 0
    stretches, breaks = [np.empty((3, 0))], [np.empty(0)]
    for rounds in count():
        if not (wanted := (ends > since) & (starts < until)).any():
            break
        starts, ends = starts[wanted], ends[wanted]
        rates, frequencies, first, last = _bounds(curve, starts, ends)
        lengths, shortest, broken = ends - starts, instant(starts, ends), first <= last
        located = broken & (last - first <= shortest)
        rough = broken | (rates * lengths > 1)
        point = rough & (lengths <= 4 * shortest)
        breaks.append(np.where(located, (first + last) / 2, (starts + ends) / 2)[located | point])
        narrowed = ~point & (located | (broken & (last - first < lengths / 4)))
        divided = rough & ~point & ~narrowed
        spent += len(starts) + _ROUND
        if spent + _PARTS * divided.sum() + 3 * narrowed.sum() > MOST_CELLS:
            # A finite rate holds for the whole of its cell, so stopping only places more nodes than needed.
            if (unknown := ~point & (broken | np.isinf(rates))).any():
                return Unsettled(max(float(starts[unknown].min()), since))
            rough, divided = point, narrowed
        stretches.append(np.array([starts, ends, np.maximum(rates, frequencies)])[:, ~rough])
        # Where the breaks can only be in a small part of a cell, that part is cut out.
        margin = shortest * 2.0 ** max(rounds - _PLAIN_ROUNDS, 0)
        before, after = np.maximum(first - margin, starts), np.minimum(last + margin, ends)
        parts = [
            cut(starts[divided], ends[divided]),
            *((a[narrowed & (a < b)], b[narrowed & (a < b)]) for a, b in [(starts, before), (after, ends)]),
            (before[narrowed & ~located], after[narrowed & ~located]),
        ]
        starts, ends = (np.concatenate(each) for each in zip(*parts, strict=True))
    found = np.sort(np.concatenate(breaks))
    return Survey(*_joined(np.hstack(stretches), since, until), found[(found >= since) & (found <= until)])


def _bounds(curve: Curve, starts: Floats, ends: Floats) -> Floats:
    """[4, C]: each cell's rate and frequency, and the first and last time at which it may have a break."""
    bounds = np.empty((4, len(starts)))
    for first in range(0, len(starts), _BATCH):
        batch = slice(first, first + _BATCH)
        found = curve.enclose(starts[batch], ends[batch])
        for row, values in zip(bounds, (found.rate, found.frequency, *found.breaks), strict=True):
            row[batch] = values
    bounds[0, np.isnan(bounds[0])] = np.inf
    bounds[2:] += (starts + ends) / 2
    return bounds


def _joined(cells: Floats, since: float, until: float) -> tuple[Floats, Floats, Floats]:
    """Round the rates of cells [3, C] to quarter octaves, and join neighbours that are then alike."""
    cells = cells[:, cells[2] > 0]
    starts, ends, rates = cells[:, np.argsort(cells[0])]
    rates = 2 ** (np.rint(4 * np.log2(rates)) / 4)
    begins = np.ones(len(rates), bool)
    begins[1:] = (rates[1:] != rates[:-1]) | (starts[1:] > ends[:-1])
    return np.maximum(starts[begins], since), np.minimum(ends[np.roll(begins, -1)], until), rates[begins]
