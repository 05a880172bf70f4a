"""A long, regular series filtered in eight segments at once, with one short program for all of it.

A filter forgets where it began. So each segment starts a little early, from a guess. If its Gaussian has by
then become that in which the segment before it ends, to within rounding, the segments join up exactly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.abreast import MOST_SLOTS, Abreast, Lanes, in_every_lane
from lagfilter.solver.engine.abreast_kernel import LIKELIHOOD, READINGS, Blocks
from lagfilter.solver.engine.gaussian import LOG_LIKELIHOOD, ROUNDING, USED_READINGS, Gaussian
from lagfilter.solver.engine.steady import SETTLED
from lagfilter.solver.engine.vectors import LANES
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.path import Boundary
from lagfilter.solver.plan.planner import Chunk, Planner
from lagfilter.solver.plan.reader import Location
from lagfilter.solver.plan.repeating import Repeating
from lagfilter.solver.tasks.rounding import negligible

_SEGMENT_BYTES, _LONGEST_SEGMENT = 2**20, 63
"""A segment's data and results take about so much, and it has at most so many blocks."""
_LONGEST_LEAD = 16
"""A segment starts at most so many blocks early. A longer memory is left to the usual engine."""
_TRIAL_LEADS = 3
"""Segments that do not join up are wasted, so until some have joined they are only so many leads long."""
Receiver = Callable[[list[Location], Floats, Floats, float], None]
"""Takes where one reader's rows are, the output and report that hold them, and the time reached."""


class Reached(NamedTuple):
    """Where the usual engine is to go on."""

    gaussian: Gaussian
    boundary: Boundary


def filter_in_segments(planner: Planner, stretch: Repeating, start: Reached, receive: Receiver) -> Reached:
    """Filter as much of the stretch as the segments can be shown to join up, which may be none of it."""
    gaussian, done, lead = start.gaussian, 0, 1
    chunk = None if len(gaussian.factor) else stretch.block(start.boundary)
    if (
        chunk is None
        or chunk.program.structure.size > MOST_SLOTS
        or Blocks.bytes_of_one(chunk.program) > _SEGMENT_BYTES // 4
    ):
        return start
    allowed = negligible(planner)
    engine = Abreast(chunk.program, planner.system.size, allowed)
    longest = min(_SEGMENT_BYTES // Blocks.bytes_of_one(chunk.program), _LONGEST_SEGMENT)
    length = _TRIAL_LEADS
    while (length := min(length, (stretch.blocks - done) // LANES)) >= 2 * lead:
        blocks = Blocks.of(chunk.program, LANES * length)
        stretch.fill(chunk, done, blocks.data)
        first, exact = length * np.arange(LANES), in_every_lane(gaussian)
        guessed = engine.run(exact, blocks, np.maximum(first - lead, 0), lead)
        begins = exact._replace(mean=guessed.mean, covariance=guessed.covariance, peaks=guessed.peaks)
        for part, known in zip(begins, exact, strict=True):
            part[:, 0] = known[:, 0]
        ends = engine.run(begins, blocks, first, length)
        accurate = ends.are_accurate(allowed)
        good = int(np.append(accurate & np.append(True, _join_up(ends, begins)), False).argmin())
        if good:
            _hand_over(stretch, chunk, done, blocks, good * length, receive)
            gaussian, done = _after(gaussian, ends, good), done + good * length
        if good < LANES and (not accurate[good] or (lead := 2 * lead) > _LONGEST_LEAD):
            break
        length = max(longest, 4 * lead) if good == LANES else _TRIAL_LEADS * lead
    return Reached(gaussian, stretch.moved(start.boundary, done * stretch.length))


def _join_up(ends: Lanes, begins: Lanes) -> Flags:
    """For each segment but the first, whether it began where the one before it ended."""
    covariance, mean = ends.matrix()[..., :-1], ends.mean[:, :-1]
    deviations = np.sqrt(np.abs(np.einsum("iil->il", covariance)))
    means = np.abs(begins.mean[:, 1:] - mean) <= SETTLED * deviations + ROUNDING * np.abs(mean)
    covariances = np.abs(begins.matrix()[..., 1:] - covariance) <= SETTLED * deviations * deviations[:, None]
    return np.asarray(means.all(axis=0) & covariances.all(axis=(0, 1)))


def _hand_over(
    stretch: Repeating, chunk: Chunk, done: int, blocks: Blocks, count: int, receive: Receiver
) -> None:
    reached = chunk.before.head + (done + count) * stretch.length
    for location in chunk.locations:
        reader, _, place = location
        rows, output, report = stretch.rows(location, done, count), np.empty(0), np.empty((4, 0))
        if isinstance(reader, Observer):
            report = blocks.report[:, :count, place : place + reader.rows.values[location.rows].size].reshape(
                4, -1
            )
        else:
            output = blocks.output[:count].reshape(-1)
        receive([Location(reader, rows, 0)], output, report, reached)


def _after(before: Gaussian, ends: Lanes, count: int) -> Gaussian:
    """The Gaussian at the end of the first so many segments."""
    totals, last = before.totals.copy(), count - 1
    totals[LOG_LIKELIHOOD] += math.fsum(ends.totals[LIKELIHOOD, :count])
    totals[USED_READINGS] += ends.totals[READINGS, :count].sum()
    return before._replace(
        mean=ends.mean[:, last].copy(),
        covariance=ends.matrix()[..., last].copy(),
        rounding=np.array([ROUNDING * ends.peaks[:, last], np.zeros(len(ends.peaks))]),
        totals=totals,
        least=np.minimum(before.least, ends.lowest[:, :count].min(axis=1)),
    )
