"""How far two answers to one problem are apart, in the units of `options.tolerance`."""

import math
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.results import Collector, Columns, Sink, Tree
from lagfilter.solver.tasks.unpacking import Outcome

_KNOWN = 1e-3
"""A value known exactly has no deviation, so its mean is measured against this share of its usual size."""
_LEAST_DEVIATION = 1e-4
"""No deviation counts as less than this share of that state's median one."""
_LEAST_OF_MEAN = 1e-7
"""Nor does it count as less than this share of the state's usual size, below which it may be rounding."""
_LIKELIHOOD_UNIT, _LIKELIHOOD_ROWS = 30, 1000
"""This difference in log-likelihood counts as one standard deviation. It is a sum over rows, so past this
many rows the unit grows in proportion."""


class Answer(NamedTuple):
    """One run's output rows, or a sample of them, and the rest of its result."""

    columns: Columns
    outcome: Outcome


class Sampling(Collector):
    """Passes rows on to `target`, and keeps every `stride`-th of them to compare."""

    def __init__(self, stride: int, target: Sink | None) -> None:
        super().__init__()
        self._stride, self._target = stride, target

    def rows(self, start: int, columns: Columns) -> None:
        """Keep a sample of these rows, and pass them all on."""
        sample = slice(-start % self._stride, None, self._stride)
        # A view would keep all the rows alive.
        self.parts.append(
            columns if self._stride == 1 else {name: part[sample].copy() for name, part in columns.items()}
        )
        if self._target is not None:
            self._target.rows(start, columns)


def distance(fine: Answer, coarse: Answer) -> float:
    """The largest scaled difference between two runs: in their rows, lags, grids and log-likelihood."""
    scales, worst = _Scales(fine.columns), [0.0]
    for prefix in ("", "lagged_"):
        ours, theirs = (
            {key: each.columns.get(prefix + key) for key in ("mean", "covariance")} for each in (fine, coarse)
        )
        if ours["covariance"] is not None:
            worst.append(scales.tracks_apart(ours, theirs))
    worst += [scales.grids_apart(a, b) for a, b in zip(fine.outcome.grids, coarse.outcome.grids, strict=True)]
    worst.append(_likelihoods_apart(fine.outcome, coarse.outcome))
    return max(worst) if all(map(math.isfinite, worst)) else 1e9


def tracks_apart(fine: Columns, coarse: Columns) -> float:
    """The largest scaled difference between two runs' `mean` [T, n] and `covariance` [T, n, n]."""
    return _Scales(fine).tracks_apart(fine, coarse)


def _likelihoods_apart(ours: Outcome, theirs: Outcome) -> float:
    if ours.log_likelihood is None or theirs.log_likelihood is None:
        return 0.0
    rows = sum(len(each.scores) for each in ours.readings.values())
    return abs(ours.log_likelihood - theirs.log_likelihood) / (
        _LIKELIHOOD_UNIT * max(1.0, rows / _LIKELIHOOD_ROWS)
    )


class _Scales:
    """The standard deviations that differences are divided by, with floors for those that are near zero."""

    def __init__(self, columns: Columns) -> None:
        variances = np.einsum("tii->ti", columns["covariance"])
        # The median, since a vague prior's first variances say nothing of the rest.
        ordered = np.sort(variances[:: 1 + len(variances) // 1000], axis=0)
        least = _LEAST_DEVIATION * np.sqrt((ordered[len(ordered) // 2] + ordered[~(len(ordered) // 2)]) / 2)
        self._usual = np.abs(columns["mean"]).sum(axis=0) / len(variances) if "mean" in columns else 0 * least
        self._least = np.maximum(least, _LEAST_OF_MEAN * self._usual)

    def deviations(self, variances: Floats) -> Floats:
        return np.asarray(np.maximum(np.sqrt(variances), self._least))

    def for_means(self, deviations: Floats) -> Floats:
        return np.where(deviations <= self._least, np.maximum(deviations, _KNOWN * self._usual), deviations)

    def tracks_apart(self, ours: Tree, theirs: Tree) -> float:
        deviations = self.deviations(np.einsum("...ii->...i", ours["covariance"]))
        scale = deviations[..., :, None] * deviations[..., None, :]
        worst = _largest(ours["covariance"] - theirs["covariance"], scale)
        if ours["mean"] is None:
            return worst
        return max(worst, _largest(ours["mean"] - theirs["mean"], self.for_means(deviations)))

    def grids_apart(self, ours: Tree, theirs: Tree) -> float:
        deviations = self.deviations(np.einsum("aaii->ai", ours["covariance"]))
        scale = deviations[:, None, :, None] * deviations[None, :, None, :]
        worst = [_largest(ours["covariance"] - theirs["covariance"], scale)]
        if "mean" in ours:
            worst.append(_largest(ours["mean"] - theirs["mean"], self.for_means(deviations)))
        for name, gain in ours["gain"].items():
            worst.append(_largest(gain - theirs["gain"][name], 3 * np.abs(gain).max()))
        return max(worst)


def _largest(difference: Floats, scale: Floats | float) -> float:
    return float(np.abs(difference / np.where(scale > 1e-150, scale, np.inf)).max(initial=0.0))
