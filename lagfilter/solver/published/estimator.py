"""The mean equation that `kalman-bucy` and `commensurate` share: (24) and (13) of their paper.

    dm = (terms of m + forcing) dt + P Cᵀ (B Bᵀ)⁻¹ (dy − (sensor's terms of m + its forcing) dt)

A delayed term reads the estimate that was made back then, which later rows never improve. C is the sensors'
matrix with no delays, and the methods differ only in P.
"""

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.equation import LinearEquation, LinearTerm
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.published.mesh import Mesh
from lagfilter.solver.published.recursion import PASSES, RecursionCost
from lagfilter.solver.published.watching import undelayed, watch


def whitened_sensors(problem: Problem, times: Floats) -> tuple[Floats, Floats]:
    """Bᵀ (B Bᵀ)⁻¹ C of all sensors [T, k, n], and when each of its rows is known [T, k]."""
    matrices, known_at = [], []
    for sensor in problem.system.sensors.values():
        watched = watch(problem, sensor, times)
        matrices.append(watched.whitening @ undelayed(sensor.equation, times, problem.system.size))
        known_at.append(watched.known_at)
    return np.concatenate(matrices, axis=1), np.concatenate(known_at, axis=1)


def estimator_cost(problem: Problem, cells: float, step: float) -> RecursionCost:
    """Rough time and memory for the mean equation on a mesh of this many cells."""
    system = problem.system
    numbers = sum(
        (each.rows + system.size)
        * (system.size * (2 + sum(_points(term, step) for term in each.terms)) + each.rows)
        for each in system.equations()
    )
    return RecursionCost(cells * (1e-4 * len(system.equations()) + 1e-8 * numbers), 3 * cells * numbers)


def _points(term: LinearTerm, step: float) -> int:
    return int(min(np.ceil((term.farthest - term.nearest) / step), 1e30)) + 1 if term.window else 1


class Signal:
    """An equation's terms and forcing at the middle of each cell, as a function of the estimates so far."""

    def __init__(self, problem: Problem, equation: LinearEquation, mesh: Mesh) -> None:
        t, size, initial = mesh.middles[:, None], problem.system.size, problem.system.initial
        reads, matrices = [np.empty((len(t), 0))], [np.empty((len(t), 0, equation.rows, size))]
        for term in equation.terms:
            if term.window:
                width = (term.farthest - term.nearest) / (points := _points(term, mesh.step))
                reads.append(t - term.nearest - width * (np.arange(points) + 0.5))
                matrix = width * term.matrix.at(t, reads[-1])
            else:
                reads.append(t - term.delay(t))
                matrix = term.matrix.at(t)
            matrices.append(np.broadcast_to(matrix, (*reads[-1].shape, equation.rows, size)))
        read, matrix = np.concatenate(reads, axis=1), np.concatenate(matrices, axis=1)
        past = (read < 0)[..., None]
        self._known = equation.forcing(problem.inputs, mesh.middles)
        if initial.history == "given":
            self._known += np.einsum(
                "cjmn,cjn->cm", matrix, past * initial.mean.vector(np.minimum(read, 0.0))
            )
        self._matrices = (matrix * ~past[..., None]).transpose(0, 2, 1, 3).reshape(len(t), equation.rows, -1)
        self._cells, shares = mesh.locate(read)
        self._shares = shares[..., None]

    def at(self, cell: int, means: Floats) -> Floats:
        """The value [rows] at the middle of this cell, interpolating the estimates `means` [nodes, n]."""
        left, right = means[self._cells[cell]], means[self._cells[cell] + 1]
        read = left + self._shares[cell] * (right - left)
        return np.asarray(self._known[cell] + self._matrices[cell] @ read.ravel())


class Estimator:
    """Solves the mean equation cell by cell, into `means` [nodes, n]."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        system = problem.system
        self.means = np.tile(system.initial.mean.vector(0.0), (len(mesh.nodes), 1))
        self._widths, self._has_data = mesh.widths, problem.task == "filter"
        self._drift = Signal(problem, system.dynamics, mesh)
        self._sensors = [
            (Signal(problem, sensor.equation, mesh), watch(problem, sensor, mesh.middles))
            for sensor in system.sensors.values()
        ]

    def advance(self, cell: int, gain: Floats) -> None:
        """Step the mean across this cell. `gain` [n, k] acts on the whitened innovations."""
        means = self.means
        means[cell + 1] = means[cell]
        for _ in range(PASSES * self._has_data):
            innovations = [
                watched.whitening[cell] @ (watched.rates[cell] - signal.at(cell, means))
                for signal, watched in self._sensors
            ]
            slope = self._drift.at(cell, means) + gain @ np.concatenate(innovations)
            means[cell + 1] = means[cell] + self._widths[cell] * slope
