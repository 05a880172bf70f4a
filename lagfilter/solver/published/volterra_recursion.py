"""Basin's (6)–(8), with du = rate ds as in his (11)–(13), and started from a prior (m₀, P₀).

With S(t, r) = Aᵀ (B Bᵀ)⁻¹ A at (t, r), and X = f(t, r) A(t, r)ᵀ (B(t, r) B(s, r)ᵀ)⁻¹ A(s, r) f(s, r)ᵀ:

    m(t)    = m₀ + ∫ᵗ (a₀ + a m(s)) ds + ∫ᵗ f Aᵀ (B Bᵀ)⁻¹ (dy(s) − (A₀ + A m(s)) du(s)),  all at (t, s)
    f(t, s) = P₀ + ∫ˢ (a(s, r) f(t, r)ᵀ + f(s, r) a(t, r)ᵀ + (b(t, r) b(s, r)ᵀ + its transpose)/2) dr
                 − ∫ˢ (f(t, r) S(s, r) f(s, r)ᵀ + f(s, r) S(t, r) f(t, r)ᵀ − (X + Xᵀ)/2) du(r)

and P(t) = f(t, t). Kernels are held as [node t, cell r, rows, columns].
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagfilter.solver.errors import pointer
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.published.mesh import Mesh
from lagfilter.solver.published.recursion import PASSES, Recursion, RecursionCost, RecursionOverflow, Track
from lagfilter.solver.published.scope import out_of_scope, require_noise
from lagfilter.solver.published.watching import noise_factor, rates, undelayed


def _summed(many: NDArray[Any], one: NDArray[Any]) -> NDArray[Any]:
    """Σ over r of many[t, r] one[r]ᵀ."""
    return np.tensordot(many, one, axes=([1, 3], [0, 2]))


class VolterraRecursion(Recursion):
    """Method "volterra-recursion": the equations above, for f(t, s) at every pair of nodes."""

    model_type, sensor_mode = "volterra", "volterra"
    caveat = "It treats each new increment of y as if the sensor's kernels did not depend on t."

    @staticmethod
    def check(problem: Problem) -> None:
        """Refuse several sensors, a measure with jumps, and delayed terms."""
        first, *others = problem.system.sensors.values()
        if others:
            raise out_of_scope(problem, "/model/sensors", f"one sensor, got {1 + len(others)}")
        if len(first.measure.jump_times):
            where = pointer("model", "sensors", first.name, "measure", "jumps")
            raise out_of_scope(problem, where, "a measure without jumps")
        for term in problem.system.dynamics.terms + first.equation.terms:
            if term.farthest:
                raise out_of_scope(
                    problem, f"{term.where}/delay", "kernels that read the state without delay"
                )

    @staticmethod
    def cost(problem: Problem, cells: float, step: float) -> RecursionCost:
        """Time grows as the cube of the cells, and memory as their square."""
        size, channels = (each.rows for each in problem.system.equations())
        width = size + channels
        return RecursionCost(
            3e-4 * cells + 1e-9 * cells**3 * (width**3 + 50 * (channels > 1)), 3 * (cells * width) ** 2
        )

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        system, (sensor,) = problem.system, problem.system.sensors.values()
        t = mesh.nodes[:, None].clip(mesh.middles[0])
        s = np.minimum(mesh.middles, t)
        self._a, self._A = (undelayed(each, t, system.size, s) for each in system.equations())
        self._b, self._B = (noise_factor(each, t, s) for each in system.equations())
        self._a0, self._A0 = (each.forcing(problem.inputs, t, s) for each in system.equations())
        require_noise(problem, sensor, self._B @ self._B.mT)
        self._weighted = np.linalg.solve(self._B @ self._B.mT, self._A).mT  # Aᵀ (B Bᵀ)⁻¹

        slopes, known_at = rates(problem, sensor, mesh.middles)
        self._known_at = np.where(np.isnan(slopes[:, 0]), np.inf, known_at)
        self._dy = np.nan_to_num(slopes) * mesh.widths[:, None]
        self._mesh, self._du = mesh, mesh.widths * sensor.measure.density(mesh.middles)
        self._has_data = problem.task == "filter"

        prior = system.initial.covariance.at(0.0)
        self._f = np.tile(prior, (len(t), len(t), 1, 1))  # [node t, node s]
        self._middle = self._f[:, 1:].copy()  # f at the middle of each cell
        covariances = np.tile(prior, (len(t), 1, 1))
        self.track = Track(np.tile(system.initial.mean.vector(0.0), (len(t), 1)), covariances, covariances)

    def advance(self, cell: int, now: float) -> None:
        """Find f(t, s) with s at the end of this cell and every t from there on, and then the mean."""
        node, f, seen = cell + 1, self._f, self._known_at <= now
        try:
            settled = f[0, 0] + self._integral(node, slice(0, cell), seen)
            self._middle[node:, cell] = f[node:, cell]
            for _ in range(PASSES):
                f[node:, node] = settled + self._integral(node, slice(cell, node), seen)
                self._middle[node:, cell] = (f[node:, cell] + f[node:, node]) / 2
        except np.linalg.LinAlgError:
            raise RecursionOverflow(float(self._mesh.nodes[node])) from None
        self.track.covariance[node] = (f[node, node] + f[node, node].T) / 2
        if self._has_data:
            self._advance_mean(node, seen[:node, None])

    def _integral(self, node: int, cells: slice, seen: Flags) -> Floats:
        """What `cells` add to f(t, s), for s at `node` and each t from there on."""
        kernels = (self._a, self._b, self._A, self._B, self._weighted, self._middle)
        a, b, A, B, weighted, f = (kernel[node:, cells] for kernel in kernels)
        dr, du = self._mesh.widths[cells, None, None], (self._du * seen)[cells, None, None]
        fA, pull = f @ A.mT, f @ weighted @ A
        noises = B @ B[0].mT
        crossed = fA / noises if noises.shape[-1] == 1 else np.linalg.solve(noises.mT, fA.mT).mT
        both = (_summed(b, dr * b[0]) + _summed(crossed, du * fA[0])) / 2
        drift = _summed(f, dr * a[0]).mT + _summed(a, dr * f[0]).mT
        learnt = _summed(f, du * pull[0]) + _summed(pull, du * f[0]).mT
        return np.asarray(drift + both + both.mT - learnt)

    def _advance_mean(self, node: int, seen: Flags) -> None:
        m, now = self.track.mean, (node, slice(0, node))
        gain, dr, du = (
            self._middle[now] @ self._weighted[now],
            self._mesh.widths[:node, None],
            self._du[:node, None],
        )
        m[node] = m[node - 1]
        for _ in range(PASSES):
            middle = (m[:node] + m[1 : node + 1]) / 2
            innovations = seen * (self._dy[:node] - du * (self._A0[now] + np.matvec(self._A[now], middle)))
            drift = dr * (self._a0[now] + np.matvec(self._a[now], middle))
            m[node] = m[0] + (drift + np.matvec(gain, innovations)).sum(axis=0)
