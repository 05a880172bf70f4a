"""How many values are held at once for rows and outputs that are not yet due."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.continuous import ContinuousObserver
from lagfilter.solver.plan.reader import Reader
from lagfilter.solver.plan.sensor_noise import SensorNoise
from lagfilter.solver.plan.shifted import farthest_back
from lagfilter.solver.plan.timeline import Timeline

MOST_READS = 2**19
"""The reads that are sorted together. A problem with more, and with many for each row, is only sampled."""
_MOST_COUNTED = 2**23
"""About the most reads in a sample, which bounds its time. `require_room` catches what it misses."""
_FEW_READS_A_ROW = 2
"""With no more than this, all the reads take about the memory of the request itself."""
_READS_A_LOOKUP = 1000
"""The Python for one lookup takes as long as so many reads."""
_SPREAD_TIMES = 8
"""A large problem is sampled when the most reads wait, and at so many other times."""


def most_waiting(problem: Problem, timeline: Timeline, readers: Sequence[Reader], depths: Floats) -> float:
    """The most entries held for the readers. `depths` [n] is how long the model holds each state anyway."""
    step, total, longest = timeline.step, 0.0, 0.0
    for reader in readers:
        if isinstance(reader, SensorNoise):
            total += reader.most_held()
        if isinstance(reader, ContinuousObserver) and len(reader.due):
            pieces = np.searchsorted(reader.edges, [reader.starts, reader.due])
            total += reader.sensor.equation.rows * float(np.max(pieces[1] - pieces[0]))
        for since in farthest_back(each.since for each in reader.lookups if each.since):
            longest = max(longest, float(np.max(reader.due - since[:])))
    # A discrete model's nodes are all knots, which the dynamics hold for a while in any case.
    free = float(depths.min()) if problem.system.kind == "discrete" else 0.0
    readers = [reader for reader in readers if reader.lookups and len(reader.due)]
    if sum(len(each.due) * max(len(each.lookups) - _FEW_READS_A_ROW, 0) for each in readers) <= MOST_READS:
        total += _held(timeline, [(reader, slice(None)) for reader in readers], free, math.inf)
    else:
        total += max(
            _held(timeline, _waiting_rows(readers, time), free, time)
            for time in _telling_times(readers, timeline.rounding)
        )
    return total + (float(np.maximum(longest - depths, 0).sum()) / step if step else 0.0)


def _waiting_rows(readers: Sequence[Reader], time: float) -> list[tuple[Reader, slice]]:
    """Each reader's rows that wait at this time: all of them, unless that would take too long to count."""
    ranges = [(reader, *reader.waiting_at(time)) for reader in readers]
    reads = sum(int(stop - first) * len(reader.lookups) for reader, first, stop in ranges)
    return [(reader, slice(first, stop, 1 + reads // _MOST_COUNTED)) for reader, first, stop in ranges]


def _telling_times(readers: Sequence[Reader], rounding: float) -> list[float]:
    """The times at which to count what is held. Each is just before a row is due."""
    times = np.sort(np.concatenate([reader.due for reader in readers]), kind="stable") - 2 * rounding
    times = times[:: 1 + len(times) * len(readers) // _MOST_COUNTED]
    reads = np.zeros(len(times))
    for reader in readers:
        first, stop = reader.waiting_at(times)
        reads += (stop - first) * len(reader.lookups)
    # Each count takes time in proportion to its reads, so where those are very many there are fewer counts.
    lookups = sum(len(reader.lookups) for reader in readers)
    spread = int(min(_SPREAD_TIMES, _MOST_COUNTED // (reads.max() + _READS_A_LOOKUP * lookups)))
    places = [reads.argmax(), *((np.arange(spread) + 0.5) * len(times) / max(spread, 1)).astype(np.int64)]
    return list(set(times[places].tolist()))


def _held(timeline: Timeline, chosen: Sequence[tuple[Reader, slice]], free: float, until: float) -> float:
    """The most entries that the chosen rows hold at once, of nodes up to `until`, beyond the `free` time."""
    starts, ends, count, entries = [], [], 0, np.False_
    for times, due, read in _reads(chosen):
        waits = due - times > free + timeline.rounding
        if until < math.inf:
            waits &= times <= until
        if waits.any():
            starts.append(times[waits] + free)
            ends.append(due[waits])
            entries = entries | read
            if (count := count + len(ends[-1])) > MOST_READS and until < math.inf:
                starts, ends = ([each] for each in _by_node(starts, ends, timeline.rounding))
                if (count := len(ends[0])) > MOST_READS / 2:
                    break  # far more than any Gaussian can hold
    if not starts:
        return 0.0
    held_from, held_until = _by_node(starts, ends, timeline.rounding)
    released = np.sort(held_until, kind="stable").searchsorted(np.maximum(held_from, timeline.origin))
    return int(entries.sum()) * float((np.arange(1, len(held_from) + 1) - released).max())


def _reads(chosen: Sequence[tuple[Reader, slice]]) -> Iterator[tuple[Floats, Floats, np.ndarray]]:
    """For each series of reads: the times read, when each is due, and which entries it reads."""
    for reader, rows in chosen:
        due = reader.due[rows]
        for lookup in reader.lookups if len(due) else ():
            times = lookup.times[rows]
            yield times.ravel(), due if times.ndim == 1 else due.repeat(times.shape[1]), lookup.entries
            if lookup.since is not None:
                yield lookup.since[rows], due, lookup.entries


def _by_node(starts: list[Floats], ends: list[Floats], rounding: float) -> tuple[Floats, Floats]:
    """The distinct times among the `starts`, in order, each with the latest of its `ends`."""
    held_from, held_until = np.concatenate(starts), np.concatenate(ends)
    order = held_from.argsort(kind="stable")
    held_from, held_until = held_from[order], held_until[order]
    firsts = np.concatenate([[True], held_from[1:] - held_from[:-1] > rounding]).nonzero()[0]
    return held_from[firsts], np.maximum.reduceat(held_until, firsts)
