"""Integrals beside a rough point, on panels whose length halves as they near it.

On such panels a power, a logarithm and a peak of any width are all smooth. Where the panels stop, the rest is
summed as a geometric series, which is exact for a power. A series that does not converge means that the
function is not integrable.
"""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.plan.integrand import Integrand

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
"""Six Gauss points integrate a power over a panel from x to 2x to nine digits."""
_PANELS, _MOST_PANELS = 32, 200
"""Toward a point: at first, and if the series' sum is in doubt, as it is for a mixture of powers."""
_DOUBTFUL, _USELESS = 1e-7, 1e-2
"""Doubt about the sum, as a share of the integral, that calls for more panels, and then for a refusal."""
_CONVERGING = 0.999
"""The largest ratio of one panel's integral to the one before it. That of 1/lag is 1."""
_OVERFLOWING = 1e-4
"""Within this share of a cell from the point, NaN is taken for 0 × ∞, as in lag^-20 * exp(-1/lag)."""
_FEWEST_PANELS = 3
"""The series' ratio, and how much it drifts, are read from the last three panels."""
_BOUNDED = 0.5
"""At or below this ratio the function does not grow toward the point, so it is never refused for doubt."""


class Pieces(NamedTuple):
    """C ranges of lags, each on one side of a rough point. All fields are [C]."""

    now: Floats
    point: Floats  # its lag
    side: Floats  # 1 for longer lags than the point's, −1 for shorter
    inner: Floats  # the distances from the point at which the range begins and ends
    outer: Floats
    closest: Floats  # nearer than this, rounding spoils the distance
    cell: Floats  # the length of the longest cell that is seen from `now`

    def take(self, which: Ints) -> "Pieces":
        """Some of the pieces."""
        return Pieces(*(field[which] for field in self))


def graded_integrals(integrand: Integrand, pieces: Pieces, most: int = _PANELS) -> Floats:
    """[2, V, C]: for V functions f and C pieces, the integrals of f and of f × the distance from the point.

    A piece that touches its point gets at `most` so many panels. Raises if a function is not integrable.
    """
    touching = pieces.inner == 0
    octaves = np.log2(pieces.outer / np.where(touching, pieces.closest, pieces.inner))
    counts = np.where(touching, np.clip(octaves, _FEWEST_PANELS, most), np.ceil(octaves).clip(1)).astype(
        np.int64
    )
    panels, ends = _panel_integrals(integrand, pieces, counts), np.cumsum(counts)
    totals = np.add.reduceat(panels, ends - counts, axis=2)
    if not len(which := np.flatnonzero(touching)):
        return totals

    last, before, earlier = (panels[0][:, ends[which] - back] for back in (1, 2, 3))
    ratio = last / before
    converges = (ratio > 0) & (ratio < _CONVERGING)
    rest = np.where(converges, last * ratio / (1 - ratio), 0.0)
    totals[0][:, which] += rest
    # The sum is in doubt as far as the ratio still drifts. A series that does not converge has no sum.
    drift = np.fmin(np.abs(ratio - before / earlier) / (1 - ratio) ** 2, 1.0)
    doubt = np.where(converges, drift * np.abs(rest), np.abs(last) / (1 - _CONVERGING))
    size = np.add.reduceat(np.abs(panels[0]), ends - counts, axis=1)[:, which] + np.abs(rest)
    if most < _MOST_PANELS:
        if len(again := which[(doubt > _DOUBTFUL * size).any(axis=0)]):
            totals[:, :, again] = graded_integrals(integrand, pieces.take(again), _MOST_PANELS)
    elif (failed := ((doubt > _USELESS * size) & (ratio > _BOUNDED)) | np.isinf(size)).any():
        function, piece = np.argwhere(failed)[0]
        raise _not_integrable(integrand, function, pieces.take(which[piece]), ratio[function, piece])
    return totals


def _panel_integrals(integrand: Integrand, pieces: Pieces, counts: Ints) -> Floats:
    """[2, V, panels]. Each piece has `counts` panels, from its outer end inward."""
    each = pieces.take(np.repeat(np.arange(len(counts)), counts))
    outer = each.outer * 0.5 ** (np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts))
    half = (outer - np.maximum(outer / 2, each.inner)) / 2
    distances = outer - half * (1 + _POINTS[:, None])
    offsets = each.side * distances
    values = integrand.values(each.now, (each.now - each.point) - offsets, each.point + offsets)
    values = np.where(np.isnan(values) & (distances < _OVERFLOWING * each.cell), 0.0, values)
    return np.array([_WEIGHTS @ values * half, _WEIGHTS @ (values * distances) * half])


def _not_integrable(integrand: Integrand, function: int, piece: Pieces, ratio: float) -> InvalidProblem:
    place = f"lag = {piece.point:g}"
    if not integrand.variables <= {"lag"}:
        place += f" (t = {piece.now:g}, s = {piece.now - piece.point:g})"
    growth = f"like distance^{-1 - np.log2(ratio):.3g}" if np.isfinite(ratio) else "faster than any power"
    return refuse(
        integrand.places[function],
        f"Expected {integrand.name} that is integrable, got one that grows {growth} near {place}. Weaken "
        "the singularity to a power above -1 (-0.5 for a noise gain), or shift it, as in 1/(lag + 0.01).",
    )
