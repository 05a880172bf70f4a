"""Known functions integrated over a window's lags, on cells that are halved until a polynomial fits each."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import NDArray

from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.survey import Curve, Unsettled, survey
from lagfilter.solver.spec.expression import Expression

_POINTS = legendre.leggauss(8)[0]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_POINTS, len(_POINTS) - 1)).T
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_POINTS, len(_POINTS) - 1)).T
_TOLERANCE = 1e-10
"""The share of ∫ |f| by which one cell may be wrong: far below any tolerance that a job can reach."""
_NARROWEST, _UNRESOLVED = 1024, 1e-5
"""A cell of so many roundings of its lag is not halved again, and may hold at most this share of ∫ |f|."""
_LEAST_LAG = 1e-280
"""Lags below this one are taken to be rounded like it, so that halving towards 0 ends."""
_MOST_CELLS = 2**21
"""The bound on the cells of one round, which then take a few hundred megabytes."""

Indices = NDArray[np.intp]


class Fitted(NamedTuple):
    """C cells, in no order."""

    owners: Indices  # [C]: which integral each belongs to
    starts: Floats  # [C]
    lengths: Floats  # [C]
    values: Floats  # [C, 8], at the Gauss points

    @property
    def integrals(self) -> Floats:
        """[C]."""
        return np.asarray(self.values @ _TO_LEGENDRE[:, 0] * self.lengths)


def fitted_cells(function: Callable[[Indices, Floats], Floats], edges: Floats, where: str) -> Fitted:
    """The cells of R integrals, cut from those with the rising `edges` [R, E].

    `function` takes the integrals' numbers [C, 1] and lags [C, 8]. A value that is not finite is passed on.
    """
    owners, columns = np.nonzero(np.diff(edges) > 0)
    starts, lengths = edges[owners, columns], np.diff(edges)[owners, columns]
    done, sizes = [Fitted(owners[:0], starts[:0], starts[:0], np.empty((0, 8)))], np.zeros(len(edges))
    while len(owners):
        lags = starts[:, None] + lengths[:, None] * (1 + _POINTS) / 2
        cells = Fitted(owners, starts, lengths, np.broadcast_to(function(owners[:, None], lags), lags.shape))
        size = np.abs(cells.values).mean(axis=1) * lengths
        total = (sizes + np.bincount(owners, size, len(edges)))[owners]
        rough = np.abs(cells.values @ _TO_LEGENDRE[:, -2:]).sum(axis=1) * lengths > _TOLERANCE * total
        narrow = lengths < _NARROWEST * np.spacing(np.maximum(starts, _LEAST_LAG))
        if (lost := rough & narrow & (size > _UNRESOLVED * total)).any() or rough.sum() > _MOST_CELLS / 2:
            raise _too_rough(where, "lag", float(starts[(lost if lost.any() else rough).argmax()]))
        rough &= ~narrow
        done.append(Fitted(*(each[~rough] for each in cells)))
        sizes += np.bincount(owners[~rough], size[~rough], len(edges))
        owners, lengths = np.tile(owners[rough], 2), np.tile(lengths[rough] / 2, 2)
        starts = np.append(starts[rough], starts[rough] + lengths[: rough.sum()])
    return Fitted(*(np.concatenate(each) for each in zip(*done, strict=True)))


def features(
    parts: Iterable[Expression], variable: str, since: float, until: float, where: str
) -> tuple[Floats, Floats]:
    """Edges between which expressions in one variable hide no pulse or jump; and their jumps and kinks."""
    edges, breaks = [np.array([since, until])], [np.empty(0)]
    for part in parts:
        in_time = replace(part, program=tuple("t" if item == variable else item for item in part.program))
        found = survey(Curve.of(in_time, {}), since, until)
        if isinstance(found, Unsettled):
            raise _too_rough(where, variable, found.time)
        counts = np.ceil(np.nan_to_num(found.rates * (found.ends - found.starts), posinf=1.0))
        if counts.sum() > _MOST_CELLS:
            raise _too_rough(where, variable, float(found.starts[counts.argmax()]))
        edges += map(np.linspace, found.starts, found.ends, counts.astype(int) + 1)
        breaks.append(found.breaks)
    return np.unique(np.concatenate(edges + breaks)), np.unique(np.concatenate(breaks))


class CumulativeKernel:
    """The integral of a kernel from the window's nearest lag to any other."""

    def __init__(self, kernel: Expression, near: float, far: float, where: str) -> None:
        edges, self.breaks = features(kernel.parts_in("lag"), "lag", near, far, where)
        cells = fitted_cells(lambda _, lags: kernel({"lag": lags}), edges[None], where)
        cells = Fitted(*(each[np.argsort(cells.starts)] for each in cells))  # type: ignore[arg-type]
        if (bad := ~np.isfinite(cells.values).all(axis=1)).any():
            detail = f"The body of an integral is not finite near lag = {cells.starts[bad][0]:g}."
            raise refuse(where, f"{detail} Change the expression or the window.")
        self._starts, self._lengths = cells.starts, cells.lengths
        self._powers = polynomial.polyint((cells.values @ _TO_POWERS).T, lbnd=-1) * cells.lengths / 2
        self._powers[0] += np.cumsum(cells.integrals) - cells.integrals
        mass = np.append(0.0, np.cumsum(np.abs(cells.integrals)))
        self.size = float(np.abs(cells.values).mean(axis=1) @ cells.lengths)  # about ∫ |kernel|
        quartiles = np.interp(mass[-1] * np.array([0.25, 0.75]), mass, np.append(cells.starts, far))
        self.spread = float(np.ptp(quartiles)) or far - near  # the lags that hold the middle half of its area

    def __call__(self, lags: Floats) -> Floats:
        """For `lags` [...] within the window."""
        cells = np.searchsorted(self._starts, lags, side="right") - 1
        within = np.minimum(2 * (lags - self._starts[cells]) / self._lengths[cells] - 1, 1.0)
        total: Floats = self._powers[-1].take(cells)
        for row in self._powers[-2::-1]:
            total = total * within + row.take(cells)
        return total


def _too_rough(where: str, variable: str, value: float) -> InvalidProblem:
    return refuse(
        where,
        f"Near {variable} = {value:.6g} the body of an integral has no finite area, or changes too fast "
        "to be followed. Check its constants, or leave that point out of the window.",
    )
