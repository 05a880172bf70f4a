"""Volterra integrals ∫ (offset(t, s) + Σ M(t, s) x(s)) du(s) + ∫ G(t, s) dV(u(s)), as sums over atoms.

An atom is a cell between knots or a jump of the measure. Kernels are integrated over each cell, against the
straight path. The Gaussian holds each atom's noise, since a kernel G(t, s) weighs it anew at every t; if G
does not depend on t, a running sum of the noise is enough. In shapes, K counts cells, J jumps, and w a noise
node's entries.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lagfilter.solver.engine.program import APPEND
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.equation import LinearEquation, LinearTerm
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.system import VolterraMeasure
from lagfilter.solver.plan.builder import Read
from lagfilter.solver.plan.convolution_noise import cell_means, noise_weights
from lagfilter.solver.plan.nodes import Family
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.phases import Phase
from lagfilter.solver.plan.quadrature import Cells, kernel_moments
from lagfilter.solver.plan.weights import Steps, term_weights, to_corners
from lagfilter.solver.sorted_times import nearest

if TYPE_CHECKING:
    from scipy import sparse


class Integrals(NamedTuple):
    """An equation's integrals up to each of R times, as linear functions of the knots and the noise."""

    state: Floats  # [R × rows, entries of all knots]
    noise: Floats  # [R × rows, entries of all noise nodes]
    known: Floats  # [R × rows]: the part from the offset and the inputs
    own_noise: Floats | None  # [R, rows, rows]: the covariance of noise that no other time shares


def noise_fades(equation: LinearEquation) -> bool:
    """Whether the noise gain depends on t, so that each atom's noise must be held."""
    return equation.gain is not None and bool(equation.gain.variables & {"t", "lag"})


def noise_width(equation: LinearEquation) -> int:
    """How many entries a noise node has."""
    return equation.intensity.shape[0] if noise_fades(equation) else equation.rows


class Convolution:
    """One equation's integrals within a chunk. Making it appends the noise of the chunk's new atoms."""

    def __init__(self, path: Path, name: str, equation: LinearEquation, measure: VolterraMeasure) -> None:
        self.path, self.equation, knots = path, equation, path.knots.times
        self._first_knot = int(np.searchsorted(knots, 0.0, side="right")) - 1
        self._edges = edges = knots[self._first_knot :]
        self._rates = cell_means(measure.density, [measure.rate], edges, "a rate")
        jumps = (measure.jump_times <= path.planned_to) & (measure.jump_sizes > 0)
        self._jump_times = knots[nearest(knots, measure.jump_times[jumps])]
        self._jump_sizes = measure.jump_sizes[jumps]

        ends = np.append(edges[1:], self._jump_times)
        order = np.argsort(ends, kind="stable")
        # The atoms with noise, counting cells and then jumps, in order of time.
        jumps_alone = measure.rate.constant and not measure.rate.fixed.any()
        self._noisy = order[order >= len(self._rates)] if jumps_alone else order
        new = self._noisy[ends[self._noisy] > path.planned_from]
        self.noise: Family = path.family(f"noise of {name}", ends[new], noise_width(equation))
        self._intensities, at_jumps = self._noise_intensities(measure)
        if len(new):
            self._append_noise(
                np.concatenate([self._intensities * np.diff(edges)[:, None, None], at_jumps])[new]
            )

    def _noise_intensities(self, measure: VolterraMeasure) -> tuple[Floats, Floats]:
        """The covariance of each cell's noise for a unit of time [K, w, w], and of each jump's [J, w, w]."""
        equation, fades = self.equation, noise_fades(self.equation)
        covariance = equation.noise_intensity if fades else equation.noise
        made_of = [*filter(None, (None if fades else equation.gain, equation.intensity, measure.rate))]
        in_cells = cell_means(
            lambda s: covariance(s) * measure.density(s)[:, None, None], made_of, self._edges, "a variance"
        )
        return in_cells, covariance(self._jump_times) * self._jump_sizes[:, None, None]

    def _append_noise(self, covariances: Floats) -> None:
        builder, width, targets = self.path.builder, self.noise.width, self.noise.new_ids()
        reads = []
        if not noise_fades(self.equation):
            first = targets == self.noise.base
            matrices = builder.weights(
                np.array([np.eye(width), np.zeros((width, width))]), first.astype(np.int64)
            )
            reads = [Read(np.maximum(targets - width, self.noise.base), width, matrices)]
        noise = builder.matrices(covariances)
        builder.add(
            APPEND,
            Phase.WHOLE_PATH,
            self.noise.times[self.noise.first_new :],
            width,
            reads,
            target=targets,
            noise=noise,
        )

    def keep(self, since: float) -> None:
        """Hold the noise that integrals up to `since` or later will need."""
        first = (
            np.searchsorted(self.noise.times, min(since, self.path.head) + self.path.rounding, side="right")
            - 1
        )
        self.noise.keep[0 if noise_fades(self.equation) else max(first, 0) :] = True

    def integrals(self, times: Floats, inputs: Mapping[str, HeldInput]) -> Integrals:
        """The integrals from the start up to each of the `times` [R], which are at knots."""
        equation, path, count = self.equation, self.path, len(times) * self.equation.rows
        now = self._edges[nearest(self._edges, times)]
        cells = Cells(now, np.maximum(now[:, None] - self._edges, 0.0))
        state = np.zeros((len(now), equation.rows, len(path.knots.times), path.knots.width))
        for term in equation.terms:
            state[..., : path.size] += self._on_knots(term, cells).swapaxes(1, 2)
        noise, own_noise = self._noise_weights(cells)
        known = self._known(cells, inputs).ravel()
        return Integrals(state.reshape(count, -1), noise.reshape(count, -1), known, own_noise)

    def _on_knots(self, term: LinearTerm, cells: Cells) -> Floats:
        """[R, knots, rows, n]: a term's integral as weights on the knots."""
        whole, tilted = self._over_cells(term.matrix, cells)
        at_jumps, knots = self._at_jumps(term.matrix, cells.now), self.path.knots.times
        if term.farthest:
            moments = np.hstack([whole, tilted, at_jumps]).swapaxes(0, 1)
            weights = self._delayed_path(term).T @ moments.reshape(len(moments), np.prod(moments.shape[1:]))
            return np.asarray(weights.reshape(len(knots), *moments.shape[1:]).swapaxes(0, 1))
        weights = np.zeros((len(cells.now), len(knots), *term.matrix.shape))
        weights[:, self._first_knot :] = to_corners(whole, (whole + tilted) / 2)
        np.add.at(weights.swapaxes(0, 1), nearest(knots, self._jump_times), at_jumps.swapaxes(0, 1))
        return weights

    def _over_cells(self, kernel: Coefficient, cells: Cells) -> Floats:
        """[2, R, K, rows, columns]: ∫ M du and ∫ M ξ du."""
        moments = kernel_moments(kernel, cells)
        moments *= self._rates[:, None, None]
        return moments

    def _at_jumps(self, kernel: Coefficient, now: Floats, *, sized: bool = True) -> Floats:
        """[R, J, rows, columns]: the kernel at each jump that has come, times the jump's size if `sized`."""
        values = np.zeros((len(now), len(self._jump_times), *kernel.shape))
        rows, jumps = np.nonzero(self._jump_times <= now[:, None])
        if len(rows):
            values[rows, jumps] = kernel.at(now[rows], self._jump_times[jumps])
        return values * self._jump_sizes[:, None, None] if sized else values

    def _known(self, cells: Cells, inputs: Mapping[str, HeldInput]) -> Floats:
        """[R, rows]: the offset and the inputs' terms. An input changes only at knots."""
        equation, known = self.equation, np.zeros((len(cells.now), self.equation.rows))
        times = np.append((self._edges[:-1] + self._edges[1:]) / 2, self._jump_times)
        parts = [] if equation.offset is None else [(equation.offset, np.ones((len(times), 1)))]
        for term in equation.input_terms:
            parts.append((term.matrix, inputs[term.input or ""].at(times - term.delay(times), times)))
        for kernel, values in parts:
            weights = np.hstack([self._over_cells(kernel, cells)[0], self._at_jumps(kernel, cells.now)])
            known += np.einsum("raij,aj->ri", weights, values)
        return known

    def _noise_weights(self, cells: Cells) -> tuple[Floats, Floats | None]:
        """[R, rows, noise nodes, w], and each row's own noise."""
        equation, now = self.equation, cells.now
        if equation.gain is not None and noise_fades(equation):
            weights, own_noise = noise_weights(equation, cells, self._intensities)
            weights = np.hstack([weights, self._at_jumps(equation.gain, now, sized=False)])
            return weights.take(self._noisy, axis=1).swapaxes(1, 2), own_noise
        weights = np.zeros((len(now), equation.rows, len(self.noise.times), self.noise.width))
        latest = np.searchsorted(self.noise.times, now + self.path.rounding, side="right") - 1
        weights[latest >= 0, :, latest[latest >= 0]] = np.eye(equation.rows)
        return weights, None

    def _delayed_path(self, term: LinearTerm) -> "sparse.csr_array":
        """[2 K + J, knots]: the delayed path's level in each cell, its slope, and its value at each jump."""
        knots, jumps, count = self.path.knots.times, self._jump_times, len(self._rates)
        rows, values = [2 * count + np.arange(len(jumps))], [np.ones(len(jumps))]
        columns = [nearest(knots, jumps - term.delay(jumps))]
        if count:
            scalar, cells = replace(term, matrix=Coefficient("", np.ones((1, 1, 1)))), np.arange(count)
            steps = Steps(
                knots,
                self._first_knot + cells,
                np.zeros(count),
                np.diff(self._edges),
                None,
                self.path.rounding,
            )
            weights = term_weights(scalar, steps)
            run = weights.knots.shape[2]
            read = np.minimum(weights.first[:, None] + np.arange(run), len(knots) - 1).ravel()
            for part in (0, 1):
                rows += [part * count + np.repeat(cells, run), part * count + cells]
                columns += [read, steps.latest + 1]
                values += [weights.knots[part].ravel(), weights.end[part].ravel()]
        from scipy import sparse  # slow to import, and most jobs never need it

        places = (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array((np.concatenate(values), places), shape=(2 * count + len(jumps), len(knots)))
