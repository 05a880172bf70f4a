"""The baseline of the state-and-observation-delays paper, (24) and (25): a gain that ignores the delays.

    P' = A P + P Aᵀ + b bᵀ − P Cᵀ (B Bᵀ)⁻¹ C P

A [n, n] and C [m, n] are the dynamics' and sensors' matrices with every delay set to zero.
"""

import numpy as np

from lagfilter.solver.model.problem import Problem
from lagfilter.solver.published.estimator import Estimator, estimator_cost, whitened_sensors
from lagfilter.solver.published.mesh import Mesh
from lagfilter.solver.published.recursion import PASSES, Recursion, RecursionCost, Track
from lagfilter.solver.published.watching import undelayed


class KalmanBucy(Recursion):
    """Method "kalman-bucy": the delayed mean equation, with its gain from the Riccati equation above."""

    model_type, sensor_mode = "delay", "continuous"
    caveat = "Its gain comes from the Riccati equation with every delay set to zero."

    @staticmethod
    def check(problem: Problem) -> None:
        """Refuse nothing, since any term can have its delay set to zero."""

    @staticmethod
    def cost(problem: Problem, cells: float, step: float) -> RecursionCost:
        """That of the mean equation, beside which the Riccati equation is cheap."""
        return estimator_cost(problem, cells, step)

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        system = problem.system
        self._widths, self._estimator = mesh.widths, Estimator(problem, mesh)
        self._drift = undelayed(system.dynamics, mesh.middles, system.size)
        self._noise = np.broadcast_to(system.dynamics.noise(mesh.middles), self._drift.shape)
        self._sensors, self._known_at = whitened_sensors(problem, mesh.middles)
        covariances = np.tile(system.initial.covariance.at(0.0), (len(mesh.nodes), 1, 1))
        self.track = Track(self._estimator.means, covariances, covariances)

    def advance(self, cell: int, now: float) -> None:
        """Step the covariance, and then the mean, across this cell."""
        P = self.track.covariance
        seen = self._sensors[cell].T * (self._known_at[cell] <= now)
        P[cell + 1] = P[cell]
        for _ in range(PASSES):
            middle = (P[cell] + P[cell + 1]) / 2
            gain = middle @ seen
            half = self._drift[cell] @ middle + (self._noise[cell] - gain @ gain.T) / 2
            P[cell + 1] = P[cell] + self._widths[cell] * (half + half.T)
        self._estimator.advance(cell, gain)
