"""Readings that no linear plant with Gaussian noise gives, and that would otherwise decide the whole fit.

A dropout's square outweighs the rest of the log. In a staircase most changes are exactly zero, which a drift
explains better than any plant does.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lagfilter.solver.jit import Flags, Floats, Ints
from lagfilter.solver.tasks.identify.plant_log import PlantLog, PlantLogs, rescaled

_WINDOW = 5
"""The median of so many readings passes over one or two wild ones, and keeps a step's edge."""
_WILD, _WILD_SHARE = 12, 0.2
"""A spike is this many times the larger changes from row to row, and this share of the readings' range."""
_STAIRS, _TREAD = 0.5, 0.01
"""A staircase stands still in this share of its rows, and its usual move is this share of its range."""
_FEWEST_UPDATES = 12
"""So many changes, all at multiples of one number of rows, are no chance."""


class Screened(NamedTuple):
    """The logs to fit, and what the user must be told of them."""

    logs: PlantLogs
    is_staircase: bool
    warnings: list[list[str]]  # by run


def screen(logs: PlantLogs, sensor: str) -> Screened:
    """Leave out spikes and the repeats of a held reading, and notice a staircase that remains."""
    runs, warnings = [], [list[str]() for _ in logs.runs]
    for log, said in zip(logs.runs, warnings, strict=True):
        if (spikes := _spikes(log)).any():
            rows = ", ".join(map(str, log.rows[spikes][:5])) + " and more" * bool(spikes.sum() > 5)
            first = log.median + log.size * log.readings[spikes][0]
            said.append(
                f"{spikes.sum()} reading(s) of {sensor!r} lie far from their neighbours, as dropouts do, "
                f"and were left out: rows {rows}, counted from 0, of which the first reads {first:.6g}. If "
                "they are real, write a model and fit it."
            )
            log = log.take(np.flatnonzero(~spikes))
        if len(updates := _updates(log.readings)):
            said.append(
                f"{sensor!r} changes only every {updates[1] - updates[0]} rows, so it was taken as held in "
                "between, and the repeats were left out."
            )
            log = log.take(updates)
        runs.append(log)
    if is_staircase := 2 * sum(_is_staircase(run.readings) for run in runs) > len(runs):
        for said in warnings:
            said.append(
                f"{sensor!r} moves in coarse steps, as if rounded or logged only on a change. No disturbance "
                "can be told from that, so none is fitted unless identify.disturbances asks, and the "
                "standard errors are too small. Holding a reading also lengthens the dead time."
            )
    return Screened(rescaled(runs) if any(warnings) else logs, is_staircase, warnings)


def _spikes(log: PlantLog) -> Flags:
    readings = log.readings
    if len(readings) < 4 * _WINDOW:
        return np.zeros(len(readings), bool)
    smooth = np.median(sliding_window_view(np.pad(readings, _WINDOW // 2, "reflect"), _WINDOW), axis=1)
    apart, changes = np.abs(readings - smooth), np.abs(np.diff(readings))
    # A rounded reading that flickers by one digit is no spike, though most changes are zero.
    usual = max(np.quantile(changes, 0.8), np.abs(np.diff(np.unique(smooth))).min(initial=np.ptp(smooth)))
    spikes = (apart > _WILD * usual) & (apart > _WILD_SHARE * np.ptp(smooth))
    pulses = sum(np.count_nonzero(np.diff(drive.moves) < _WINDOW / 2) for drive in log.drives)
    # A fast plant answers a few short pulses with real spikes.
    return np.asarray(spikes & (not 0 < pulses <= 2 * spikes.sum()) & bool(np.ptp(readings[~spikes])))


def _updates(readings: Floats) -> Ints:
    """The rows at which a reading that is renewed every so many rows is new. Empty if it is not held."""
    changes = 1 + np.flatnonzero(np.diff(readings))
    every = int(np.gcd.reduce(np.diff(changes))) if len(changes) >= _FEWEST_UPDATES else 1
    return np.arange(changes[0] % every, len(readings), every) if every > 1 else changes[:0]


def _is_staircase(readings: Floats) -> bool:
    moves = np.abs(np.diff(readings))
    if np.count_nonzero(moves) < 3 or np.count_nonzero(moves) > (1 - _STAIRS) * len(moves):
        return False
    return bool(np.quantile(moves[moves > 0], 0.25) > _TREAD * np.ptp(readings))
