"""How far two answers to one problem are apart, in the units of `options.tolerance`."""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.results import Columns, Sink, Tree
from lagfilter.solver.tasks.harvest import Outcome

_KNOWN = 1e-3
"""A value known exactly has no deviation to measure by. This share of its usual size stands in."""
_FAINT = 1e-4
"""Nor is a deviation taken as less than this share of that state's usual one."""


class Answer(NamedTuple):
    columns: Columns
    outcome: Outcome


class Comparison:
    """A sink that measures the rows it passes on against an earlier answer's."""

    def __init__(self, other: Answer, target: Sink) -> None:
        self._other, self._target, self._worst = other, target, 0.0
        self._scales = _Scales(other.columns)

    def rows(self, start: int, columns: Columns) -> None:
        rows = slice(start, start + len(columns["times"]))
        for prefix in ("", "lagged_"):
            ours = {key: columns[prefix + key] for key in ("mean", "covariance") if prefix + key in columns}
            if ours:
                theirs = {key: self._other.columns[prefix + key][rows] for key in ours}
                self._worst = max(self._worst, self._scales.apart(ours, theirs))
        self._target.rows(start, columns)

    def progress(self, fraction: float) -> None:
        self._target.progress(fraction)

    def distance(self, outcome: Outcome) -> float:
        theirs = self._other.outcome
        worst = [
            self._worst,
            *(self._grids_apart(a, b) for a, b in zip(outcome.grids, theirs.grids, strict=True)),
        ]
        if outcome.log_likelihood is not None and theirs.log_likelihood is not None:
            rows = sum(len(each.scores) for each in outcome.readings.values())
            worst.append(abs(outcome.log_likelihood - theirs.log_likelihood) / (30 * max(1.0, rows / 1000)))
        return float(np.nan_to_num(np.max(worst), nan=1e9, posinf=1e9))

    def _grids_apart(self, ours: Tree, theirs: Tree) -> float:
        deviations = self._scales.deviations(np.einsum("aaii->ai", ours["covariance"]))
        scale = deviations[:, None, :, None] * deviations[None, :, None, :]
        worst = [_largest(ours["covariance"] - theirs["covariance"], scale)]
        if "mean" in ours:
            worst.append(_largest(ours["mean"] - theirs["mean"], self._scales.for_means(deviations)))
        worst += [
            _largest(gain - theirs["gain"][name], 3 * np.abs(gain).max())
            for name, gain in ours["gain"].items()
        ]
        return max(worst)


class _Scales:
    def __init__(self, columns: Columns) -> None:
        variances = np.einsum("tii->ti", columns["covariance"])
        # The median, since a vague prior's first variances say nothing of the rest.
        self._least = _FAINT * np.sqrt(np.median(variances[:: 1 + len(variances) // 1000], axis=0))
        self._usual = np.abs(columns["mean"]).mean(axis=0) if "mean" in columns else 0 * self._least

    def deviations(self, variances: Floats) -> Floats:
        return np.asarray(np.maximum(np.sqrt(variances), np.maximum(self._least, 1e-7 * self._usual)))

    def for_means(self, deviations: Floats) -> Floats:
        known = deviations <= np.maximum(self._least, 1e-7 * self._usual)
        return np.where(known, np.maximum(deviations, _KNOWN * self._usual), deviations)

    def apart(self, ours: Columns, theirs: Columns) -> float:
        deviations = self.deviations(np.einsum("...ii->...i", ours["covariance"]))
        scale = deviations[..., :, None] * deviations[..., None, :]
        worst = _largest(ours["covariance"] - theirs["covariance"], scale)
        if "mean" not in ours:
            return worst
        return max(worst, _largest(ours["mean"] - theirs["mean"], self.for_means(deviations)))


def _largest(difference: Floats, scale: Floats | float) -> float:
    return float(
        np.max(np.abs(difference) / np.where(np.asarray(scale) > 1e-150, scale, np.inf), initial=0.0)
    )
