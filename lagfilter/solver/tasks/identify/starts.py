"""Shapes to start a climb from. They are cheap to try, so there are many, and only the best are climbed."""

import math
from collections.abc import Iterator

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.identify.candidates import (
    DEAD,
    DISTURBANCES,
    EQUAL_LAGS,
    FORMS,
    LAG,
    RATIO,
    Form,
    denominator,
    time_constants,
)
from lagfilter.solver.tasks.identify.plant_log import Drive, PlantLog, PlantLogs

_GROWTH = 1.2
"""Scanned dead times are a row spacing apart, or this factor if that is more."""
_ECHOES, _MOST_GRID = 3, 200_000
_DAMPING = 0.3


def dead_time_range(logs: PlantLogs, index: int) -> tuple[float, float]:
    """Up to half the log, and short enough that the input's first move can still show."""
    left = max((run.times[-1] - run.drives[index].moves[0] for run in logs.moving(index)), default=logs.span)
    return 0.0, max(min(logs.span / 2, 0.9 * left), 1e-2)


def scanned_dead_times(logs: PlantLogs, index: int, low: float, high: float) -> list[float]:
    """A grid, and the lags at which the readings' changes best follow the input's.

    Under a quickly changing input a peak is one row wide, and the grid alone would miss a long dead time.
    """
    grid = [low + min(0.3, (high - low) / 2)]
    while (longer := max(grid[-1] + 1, low + (grid[-1] - low) * _GROWTH)) < high:
        grid.append(longer)
    busiest = max(logs.runs, key=lambda run: len(run.drives[index].moves))
    return sorted({*grid, *_echoes(busiest, busiest.drives[index], low, high)})


def _echoes(log: PlantLog, drive: Drive, low: float, high: float) -> Iterator[float]:
    step = max(1.0, log.span / _MOST_GRID)
    times = np.arange(log.times[0], log.times[-1], step)
    held = np.append(0.0, drive.levels)[np.searchsorted(drive.changes, times, side="right")]
    moves, rises = np.diff(held), np.diff(np.interp(times, log.times, log.readings))
    size = 2 * len(moves)
    for order in (1, 2) if size else ():  # a plant of two lags shows a move in its second differences
        echo = np.diff(rises, order - 1, prepend=rises[: order - 1])
        spectrum = np.fft.rfft(echo - echo.mean(), size) * np.fft.rfft(moves, size).conj()
        lags, strength = step * np.arange(len(moves)), np.abs(np.fft.irfft(spectrum)[: len(moves)])
        within = (lags >= low) & (lags <= high + 1)
        yield from np.clip(lags[within][np.argsort(-strength[within])[:_ECHOES]] - 1, low, high).tolist()


def scanned(shape: Floats, index: int, form: Form, dead_times: list[float], span: float) -> Iterator[Floats]:
    """Every dead time of one input with every lag of a coarse grid."""
    if form.oscillates:
        # A resonance is narrow, so its periods are closer together.
        lags = [2 * _DAMPING * each for each in np.geomspace(0.7, max(span / 8, 2), 10)]
    else:
        lags = np.geomspace(1.0, max(span / 3, 2), 6).tolist() if form.lags else [1.0]
    ratio = -2 * math.log(2 * _DAMPING) if form.oscillates else math.log(0.16)
    for dead in dead_times:
        for lag in lags:
            yield _with(shape, index, dead, lag, ratio)


def traded(shape: Floats, index: int, old: Form, new: Form) -> Iterator[Floats]:
    """Shapes that keep one input's dead time plus lags, which the data fix well, and divide it otherwise."""
    dead, (a, b) = float(shape[index, DEAD]), denominator(shape[index], old.lags)
    a, shorter = (a, time_constants(a, b)[1]) if old.lags else (0.0, 0.0)
    if new.integrates and not old.integrates:
        a, shorter = shorter, 0.0  # the longer lag stood in for the integrator
    shorter = a if old.integrates else shorter
    ratios = (0.3, 1.0, 4.0) if new.oscillates else (0.01, 0.08, 0.2) if new.lags == 2 else (0.2,)
    yield shape
    for moved in {0.0, 0.3 * dead, 0.6 * dead, 0.85 * dead, max(dead - 1, 0.0), dead, dead + shorter}:
        lag = max(dead + a - moved, 0.1)
        for ratio in ratios:
            yield _with(shape, index, moved, lag, math.log(ratio))
        if new.lags == 2 and moved < dead:  # what left the dead time is the second lag
            yield _with(
                shape, index, moved, lag, min(math.log(max((dead - moved) * a / lag**2, 1e-4)), EQUAL_LAGS)
            )


def neighbours(shape: Floats, index: int, form: str) -> Iterator[Floats]:
    """The dead time in the row spacings on each side, each of which may have a peak of its own."""
    dead, lag = float(shape[index, DEAD]), math.exp(shape[index, LAG])
    for move in (-1.0, -0.5, 0.5, 1.0):
        yield _with(
            shape,
            index,
            dead + move,
            max(lag - move, lag / 2) if FORMS[form].lags else lag,
            shape[index, RATIO],
        )


def disturbed(shape: Floats, disturbance: str, span: float) -> Iterator[Floats]:
    """A coarse grid over the disturbance's own numbers."""
    used = DISTURBANCES[disturbance]
    for angle in (0.1, 0.5, 1.2) if used else (0.0,):
        for lag in np.geomspace(1.5, max(span / 5, 3), 4) if used > 1 else (1.0,):
            for ratio in (0.1, 1.0) if used > 2 else (0.1,):
                yield _with(shape, -1, angle, lag, math.log(ratio))


def _with(shape: Floats, index: int, first: float, lag: float, ratio: float) -> Floats:
    result = shape.copy()
    result[index, : RATIO + 1] = first, math.log(lag), ratio
    return result
