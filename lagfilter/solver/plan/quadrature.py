"""Kernels integrated over the cells of the path, so that only the path is approximated and not the kernel.

Most cells take two Gauss points. Those near a rough point take the graded rule.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.plan.graded_rule import Pieces, graded_integrals
from lagfilter.solver.plan.integrand import Integrand, formulas_of
from lagfilter.solver.plan.rough_points import RoughPoints, rough_points

GAUSS = 1 / np.sqrt(3)
"""The two Gauss points of a cell or a step are at ξ = ±GAUSS."""
NEAR = 24
"""A cell is near a point within this many of its lengths. Beyond, two points give a power to eight digits."""
_RESOLVED = 2.0**-36
"""A distance of this share of a lag or time is still known to five digits after being added to it."""
_CLOSE = 2.0**-12
"""However large the times, panels go at least this share of a cell near a point."""
_SAME_CELL = 1e-9
"""Cells of two rows count as the same if their edges agree to this share of the longest cell."""
_BATCH = 2**16
"""Cells to integrate at a time, so that the work stays in the processor's cache."""
_AT_POINT = 8
"""An edge within this many times the closest usable distance from a rough point is taken to be at it."""
_CELLS_PER_PIECE = 16
"""A piece takes several panels of several points, so it counts as this many cells of a batch."""


class Cells(NamedTuple):
    """K cells in order of time, as seen from each of R times. A cell may have no length."""

    now: Floats  # [R]
    edges: Floats  # [R, K + 1]: as lags, so in decreasing order

    @property
    def lengths(self) -> Floats:
        """[R, K]: the length of each cell."""
        return self.edges[:, :-1] - self.edges[:, 1:]


def cells_within(now: Floats, lags: Floats, near: float, far: float, rounding: float) -> Cells:
    """The cells with edges `lags` [R, K + 1], clipped to the range from `near` to `far`.

    An edge within rounding of an end moves exactly onto it, because a kernel may be infinite there.
    """
    slack = min(rounding, (far - near) / 4)
    return Cells(now, np.where(lags <= near + slack, near, np.where(lags >= far - slack, far, lags)))


def kernel_moments(kernel: Coefficient, cells: Cells) -> Floats:
    """[2, R, K, rows, columns]: ∫ M ds and ∫ M ξ ds, where ξ runs from −1 to 1 across each cell."""
    lengths = cells.lengths
    moments = np.zeros((2, *lengths.shape, *kernel.shape))
    if len(kernel.fixed) > 1:
        now = cells.now[:, None]
        held = replace(kernel, formulas=()).at(now, now - cells.edges[:, 1:] - lengths / 2)
        moments[0] = held * lengths[..., None, None]
    elif kernel.fixed.any():
        moments[0] = kernel.fixed[0] * lengths[..., None, None]
    if kernel.formulas and lengths.size:
        integrals = integrate(formulas_of(kernel), cells)
        for index, formula in enumerate(kernel.formulas):
            moments[..., formula.rows, formula.columns] += integrals[:, index]
    return moments


def integrate(integrand: Integrand, cells: Cells) -> Floats:
    """[2, V, R, K]: ∫ f ds and ∫ f ξ ds. Raises if a function is not finite or not integrable."""
    now, edges = cells
    count = edges.shape[1] - 1
    if integrand.variables <= {"lag"} and (shift := _shift(cells)) is not None:
        # Each row repeats the one before it, `shift` cells later: integrate one long row, and slide along it.
        line = np.append(edges[-1], edges[-2::-1, count + 1 - shift :])
        windows = sliding_window_view(_integrate(integrand, Cells(now[-1:], line[None]))[:, :, 0], count, 2)
        return windows[:, :, shift * np.arange(len(now))[::-1]]
    rows = max(_BATCH // count, 1)
    batches = [Cells(now[at : at + rows], edges[at : at + rows]) for at in range(0, len(now), rows)]
    return np.concatenate([_integrate(integrand, batch) for batch in batches], axis=2)


def _shift(cells: Cells) -> int | None:
    """By how many cells each row's edges follow the row before it, if that is so."""
    edges = cells.edges
    if len(edges) < 2:
        return None
    shift = int(np.abs(edges[1] - edges[0, 0]).argmin())
    slack = _SAME_CELL * np.max(edges[0, :-1] - edges[0, 1:])
    apart = edges[1:, shift:] - edges[:-1, : edges.shape[1] - shift]
    return shift if max(apart.max(), -apart.min()) <= slack else None


def _integrate(integrand: Integrand, cells: Cells) -> Floats:
    now, half = cells.now[:, None], cells.lengths / 2
    middles, offsets = cells.edges[:, 1:] + half, GAUSS * half
    with np.errstate(all="ignore"):
        early, late = (
            integrand.values(now, now - lags if "s" in integrand.variables else now, lags)
            for lags in (middles + offsets, middles - offsets)
        )
        moments = np.array([(early + late) * half, (late - early) * offsets])
        np.copyto(moments, 0.0, where=half == 0)
        if (points := find_rough_points(integrand, cells)).lags.size:
            _regrade(integrand, cells, points, moments)
    if not np.isfinite(moments[0]).all():
        function, row, cell = np.argwhere(~np.isfinite(moments[0]))[0]
        t, lag = now[row, 0], middles[row, cell]
        place = {"lag": lag, "s": t - lag, "t": t}
        near = ", ".join(f"{name} = {place[name]:g}" for name in sorted(integrand.variables))
        raise refuse(
            integrand.places[function],
            f"Expected a finite value, got {moments[0, function, row, cell]} near {near}. "
            "Keep the expression finite over the whole run.",
        )
    return moments


def find_rough_points(integrand: Integrand, cells: Cells) -> RoughPoints:
    """The points that are too rough for two Gauss points in each row's longest cell."""
    return rough_points(integrand, *cells, cells.lengths.max(axis=1))


def _regrade(integrand: Integrand, cells: Cells, points: RoughPoints, moments: Floats) -> None:
    """Integrate the cells near the points again. Each point takes the lags that are nearest to it."""
    lengths, lags = cells.lengths, np.sort(points.lags)
    reach = (NEAR + 0.5) * lengths
    middles, near = cells.edges[:, 1:] + lengths / 2, np.zeros(lengths.shape, bool)
    for column in lags.T:
        near |= np.abs(middles - column[:, None]) < reach
    rows, columns = np.nonzero(near)
    ends = np.array([cells.edges[rows, columns], cells.edges[rows, columns + 1]])
    halfway = np.nan_to_num(np.diff(lags, prepend=np.nan, append=np.nan) / 2, nan=np.inf)
    added_to = np.abs(lags) + (0.0 if integrand.variables <= {"lag"} else np.abs(cells.now[:, None]))
    longest = lengths.max(axis=1)
    closest = np.minimum(_RESOLVED * added_to, _CLOSE * longest[:, None])

    found, owners = [], []
    for index in range(lags.shape[1]):
        point, least = lags[rows, index], closest[rows, index]
        for side in (-1, 1):
            distances = np.clip(side * (ends - point), 0.0, halfway[rows, index + (side > 0)])
            distances[distances < _AT_POINT * least] = 0.0
            inner, outer = distances.min(axis=0), distances.max(axis=0)
            owners.append(np.flatnonzero(outer > inner))
            fields = (cells.now[rows], point, np.full(len(rows), side), inner, outer, least, longest[rows])
            found.append(np.array(fields)[:, owners[-1]])
    pieces, owner = Pieces(*np.hstack(found)), np.concatenate(owners)
    moments[:, :, rows, columns] = 0.0
    size = _BATCH // _CELLS_PER_PIECE
    for first in range(0, len(owner), size):
        batch = np.arange(first, min(first + size, len(owner)))
        some, cell = pieces.take(batch), (rows[owner[batch]], columns[owner[batch]])
        whole, away = graded_integrals(integrand, some)
        tilted = ((middles[cell] - some.point) * whole - some.side * away) / (lengths[cell] / 2)
        np.add.at(moments.transpose(2, 3, 0, 1), cell, np.array([whole, tilted]).transpose(2, 0, 1))
