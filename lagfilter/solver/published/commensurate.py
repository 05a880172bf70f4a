"""Equations (13)–(15) of the state-and-observation-delays paper, for a state delay h and a sensor delay q h.

P[j] [n, n] is the paper's P_k with j = k + q, meant as the covariance of the errors at t and t − j h. With
L = P[q] Aᵀ (B Bᵀ)⁻¹ B, and a prime for a value at t − j h:

    dP[0]/dt = a P[1]ᵀ + P[1] aᵀ + b bᵀ − L Lᵀ                                              (15)
    dP[j]/dt = a P[j − 1](t − h) + P[j + 1] a′ᵀ + (b b′ᵀ + b′ bᵀ)/2 − (L L′ᵀ + L′ Lᵀ)/2     (14)

P[j] keeps the initial covariance until t = j h. The printed (14) subtracts L′ Lᵀ; its own (22) adds it.
"""

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.published.estimator import Estimator, estimator_cost, whitened_sensors
from lagfilter.solver.published.mesh import Mesh, speeds
from lagfilter.solver.published.recursion import PASSES, Recursion, RecursionCost, Track
from lagfilter.solver.published.scope import out_of_scope
from lagfilter.solver.published.watching import noise_factor, undelayed


def _delays(problem: Problem) -> tuple[float, float]:
    """The state's delay and the sensors'. Dynamics with no terms fit any, so they take the sensors'."""
    system = problem.system
    sensors = max(sensor.equation.memory for sensor in system.sensors.values())
    return system.dynamics.memory if system.dynamics.terms else sensors, sensors


def _equations(problem: Problem) -> int:
    """How many of the P[j] leave the initial covariance before the end."""
    state, _ = _delays(problem)
    return int(min(problem.end / state, 1e30)) + 1 if state else 1


class Commensurate(Recursion):
    """Method "commensurate": the equations above, for the covariances at all multiples of the delay."""

    model_type, sensor_mode = "delay", "continuous"
    caveat = "It assumes that later data do not improve the estimate of an earlier state, and they do."

    @staticmethod
    def check(problem: Problem) -> None:
        """Refuse all but one fixed state delay, and one sensor delay that is a whole multiple of it."""
        state, sensors = _delays(problem)
        for equation in problem.system.equations():
            delay = state if equation is problem.system.dynamics else sensors
            for term in equation.terms:
                if term.window or term.varying or abs(term.farthest - delay) > 1e-9 * delay:
                    needs = (
                        "one fixed delay for all terms of the dynamics, and one for all terms of the sensors"
                    )
                    raise out_of_scope(problem, term.where, needs)
        ratio = sensors / state if state else 0.0
        if abs(np.rint(ratio) * state - sensors) > 1e-9 * sensors:
            term = next(term for each in problem.system.sensors.values() for term in each.equation.terms)
            needs = f"a sensor delay that is a whole multiple of the state's ({state:g}), got {sensors:g}"
            raise out_of_scope(problem, f"{term.where}/delay", needs)

    @staticmethod
    def cost(problem: Problem, cells: float, step: float) -> RecursionCost:
        """That of the mean equation, plus that of every P[j] that changes."""
        width = problem.system.size + sum(each.rows for each in problem.system.equations())
        numbers, mean = 3 * cells * (_equations(problem) + 1) * width**2, estimator_cost(problem, cells, step)
        return RecursionCost(mean.seconds + 1e-4 * cells + 2e-8 * numbers, mean.numbers + numbers)

    @staticmethod
    def speed(problem: Problem) -> float:
        """The fastest rate. Under a sensor delay it includes the prior's, as P[q] stays at the prior."""
        lasting, from_prior = speeds(problem)
        return lasting + (from_prior if _delays(problem)[1] else 0.0)

    @staticmethod
    def required(problem: Problem) -> Floats:
        """The multiples of the state's delay, at each of which another P[j] starts to change."""
        return _delays(problem)[0] * np.arange(_equations(problem), dtype=np.float64)

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        system, count, (state, sensors) = problem.system, _equations(problem), _delays(problem)
        # The last P[j] stands for all that never move. With no delay at all, each P[j] is P[0].
        self._q = min(round(sensors / state), count) if state else 0
        self._next = np.arange(1, count + 1) if state else np.zeros(1, int)
        self._P = np.tile(system.initial.covariance.at(0.0), (len(mesh.nodes), count + 1, 1, 1))
        self._widths, self._estimator = mesh.widths, Estimator(problem, mesh)
        self.track = Track(self._estimator.means, self._P[:, 0], self._P[:, self._q])

        earlier = mesh.middles[:, None] - state * np.arange(count)
        self._moving = (earlier > 0).sum(axis=1)
        earlier = np.where(earlier > 0, earlier, mesh.middles[0])
        self._cells, shares = mesh.locate(earlier)
        self._shares = shares[..., None, None]
        self._a, self._b = (
            undelayed(system.dynamics, earlier, system.size),
            noise_factor(system.dynamics, earlier),
        )
        self._sensors, self._known_at = (
            part.reshape(*earlier.shape, *part.shape[1:])
            for part in whitened_sensors(problem, earlier.ravel())
        )

    def advance(self, cell: int, now: float) -> None:
        """Step each P[j] that has started, and then the mean, across this cell."""
        P, count = self._P, self._moving[cell]
        a, b = self._a[cell, :count], self._b[cell, :count]
        cells, shares = self._cells[cell, :count], self._shares[cell, :count]
        seen = self._sensors[cell, :count].mT * (self._known_at[cell, :count, None] <= now)
        P[cell + 1] = P[cell]
        for _ in range(PASSES):
            L = (P[cells, self._q] * (1 - shares) + P[cells + 1, self._q] * shares) @ seen
            following = (P[cell] + P[cell + 1])[self._next[:count]] / 2
            crossed = (b[0] @ b.mT - L[0] @ L.mT) / 2
            slope = following @ a.mT + crossed + crossed.mT
            slope[0] += a[0] @ following[0].T
            if count > 1:
                slope[1:] += a[0] @ (P[cells[1]] * (1 - shares[1]) + P[cells[1] + 1] * shares[1])[: count - 1]
            P[cell + 1, :count] = P[cell, :count] + self._widths[cell] * slope
        self._estimator.advance(cell, L[0])
