"""Volterra integrals ∫ (offset(t, s) + Σ M(t, s) x(s)) du(s) + ∫ G(t, s) dV(u(s)), as sums over atoms.

An atom is a cell between knots or a jump of the measure. Kernels are taken at its middle, which is second
order and never touches a singularity at lag 0. The window holds each atom's noise, since a kernel G(t, s)
weighs it anew at every t; if G does not depend on t, a running sum of the noise is enough.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lagfilter.solver.engine.program import APPEND
from lagfilter.solver.jit import Floats, Ints
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.equation import Equation, Term
from lagfilter.solver.model.inputs import Input
from lagfilter.solver.model.system import Measure
from lagfilter.solver.plan.builder import Read
from lagfilter.solver.plan.nodes import Family, nearest
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.weights import Steps, term_weights


class Atoms(NamedTuple):
    """In order of their ends; a jump comes after the cell that ends with it."""

    middles: Floats
    ends: Floats
    masses: Floats
    cells: Ints  # the knot at which each begins
    jumps: Ints  # which of them are jumps


def noise_fades(equation: Equation) -> bool:
    return equation.gain is not None and bool(equation.gain.variables & {"t", "lag"})


def noise_width(equation: Equation) -> int:
    return equation.intensity.shape[0] if noise_fades(equation) else equation.rows


class Convolution:
    """One equation's integrals within a chunk. Making it appends the noise of the chunk's new atoms."""

    def __init__(self, path: Path, name: str, equation: Equation, measure: Measure) -> None:
        self.path, self.equation, self.atoms = path, equation, _atoms(path, measure)
        new = self.atoms.ends > path.old_cut
        self.noise: Family = path.family(f"noise of {name}", self.atoms.ends[new], noise_width(equation))
        if new.any():
            self._append_noise(self.atoms.middles[new], self.atoms.masses[new])

    def _append_noise(self, middles: Floats, masses: Floats) -> None:
        builder, width, targets = self.path.builder, self.noise.width, self.noise.new_ids()
        reads = []
        if noise_fades(self.equation):
            covariance = self.equation.noise_intensity(middles)
        else:
            covariance = self.equation.noise(middles)
            first = targets == self.noise.base
            matrices = builder.matrices(
                np.array([np.eye(width), np.zeros((width, width))]), first.astype(np.int64)
            )
            reads = [Read(np.maximum(targets - width, self.noise.base), width, matrices)]
        noise = builder.matrices(covariance * masses[:, None, None])
        builder.add(APPEND, np.full(len(targets), -np.inf), width, reads, target=targets, noise=noise)

    def keep(self, since: float) -> None:
        """Hold the noise that integrals up to `since` or later will need."""
        first = (
            np.searchsorted(self.noise.times, min(since, self.path.head) + self.path.rounding, side="right")
            - 1
        )
        self.noise.keep[0 if noise_fades(self.equation) else max(first, 0) :] = True

    def integrals(self, times: Floats, inputs: Mapping[str, Input]) -> tuple[Floats, Floats, Floats]:
        """Up to each time, stacked: matrices on all knots and on all noise nodes, and the known part."""
        equation, atoms, path = self.equation, self.atoms, self.path
        count, rows, knots = len(times), equation.rows, len(path.knots.times)
        state, known = np.zeros((count, rows, knots, path.knots.width)), np.zeros((count, rows))
        noise = np.zeros((count, rows, len(self.noise.times), self.noise.width))
        inside = atoms.ends <= times[:, None] + path.rounding
        if (reached := inside.any(axis=1)).any():
            t = times[reached][:, None]
            s, inside = (
                np.where(inside[reached], np.minimum(atoms.middles, t), np.minimum(atoms.middles[0], t)),
                inside[reached],
            )
            masses = inside * atoms.masses
            for term in equation.terms:
                state[reached, ..., : path.size] += self._on_knots(term, term.matrix.at(t, s), masses)
            if equation.forced:
                known[reached] = np.einsum("ra,rai->ri", masses, equation.forcing(inputs, t, s))
            if equation.gain is not None and noise_fades(equation):
                noise[reached] = (equation.gain.at(t, s) * inside[..., None, None]).swapaxes(1, 2)
            else:
                latest = np.searchsorted(self.noise.times, t[:, 0] + path.rounding, side="right") - 1
                noise[np.flatnonzero(reached), :, latest] = np.eye(rows)
        return state.reshape(count * rows, -1), noise.reshape(count * rows, -1), known.ravel()

    def _on_knots(self, term: Term, kernel: Floats, masses: Floats) -> Floats:
        """[R, rows, knots, n] from the kernel [R, atoms, rows, n]."""
        weighted = kernel * masses[..., None, None]
        count, atoms, rows, size = weighted.shape
        spread = self._averages(term).T @ weighted.swapaxes(0, 1).reshape(atoms, -1)
        return np.asarray(spread.reshape(-1, count, rows, size).transpose(1, 2, 0, 3))

    def _averages(self, term: Term) -> sparse.csr_array:
        """[atoms, knots]: the delayed path's average over each cell, and its value at each jump."""
        atoms, knots = self.atoms, self.path.knots.times
        lengths = atoms.ends - knots[atoms.cells]
        lengths[atoms.jumps] = 1.0
        scalar = Term(
            term.where, Coefficient("", np.ones((1, 1, 1))), term.nearest, term.farthest, varying=term.varying
        )
        cells = np.setdiff1d(np.arange(len(lengths)), atoms.jumps, assume_unique=True)
        rows, values = [atoms.jumps], [np.ones(len(atoms.jumps))]
        jump_times = atoms.ends[atoms.jumps]
        columns = [nearest(knots, jump_times - term.delay(jump_times))]
        if len(cells):
            steps = Steps(
                knots, atoms.cells[cells], np.zeros(len(cells)), lengths[cells], None, self.path.rounding
            )
            weights = term_weights(scalar, steps)
            run = weights.knots.shape[2]
            rows += [np.repeat(cells, run), cells]
            columns += [
                np.minimum(weights.first[:, None] + np.arange(run), len(knots) - 1).ravel(),
                steps.latest + 1,
            ]
            values += [weights.knots[0].ravel(), weights.end[0].ravel()]
        places = (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array((np.concatenate(values), places), shape=(len(lengths), len(knots)))


def _atoms(path: Path, measure: Measure) -> Atoms:
    knots = path.knots.times
    cells = np.flatnonzero((knots[:-1] >= 0) & (np.diff(knots) > 0))
    middles = (knots[cells] + knots[cells + 1]) / 2
    masses = measure.density(middles) * (knots[cells + 1] - knots[cells])
    reached = measure.jump_times <= path.cut
    at = nearest(knots, measure.jump_times[reached])
    ends, masses = np.append(knots[cells + 1], knots[at]), np.append(masses, measure.jump_sizes[reached])
    order = np.argsort(ends, kind="stable")
    order = order[masses[order] > 0]
    middles, starts = np.append(middles, knots[at])[order], np.append(cells, at)[order]
    return Atoms(middles, ends[order], masses[order], starts, np.flatnonzero(order >= len(cells)))
