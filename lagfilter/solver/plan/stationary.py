"""The long-run law of a constant model, on regular steps: x_{k+1} = Σ_j A_j x_{k−j} + c + noise."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg

from lagfilter.solver.engine import blas
from lagfilter.solver.engine.lanes import dot
from lagfilter.solver.engine.roots import is_positive_definite
from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.solver.jit import Floats, kernel
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.system import System
from lagfilter.solver.plan.recipes import recipes
from lagfilter.solver.plan.weights import Steps

_LONG_AGO = np.array([-1e30])
"""A time before every input's first row, at which to read the forcing of the distant past."""
_FEW_VALUES = 60
"""Up to this many stacked values, dense doubling is quicker than the sparse Yule–Walker equations."""
_MOST_DOUBLINGS, _DECAYED = 46, 1e-20
"""A system counts as stable if its transition over 2⁴⁶ steps or fewer has fallen below _DECAYED."""
_LEAST_DECAY = 1e-14
"""A mode whose decay rate is below this share of the fastest mode's rate may be undamped but for rounding."""
_LARGEST_GAIN = 1e13
"""If unit noise gives a larger variance than this, the system cannot be told from an unstable one."""


def stationary_law(
    system: System, inputs: Mapping[str, HeldInput], step: float | None, count: int
) -> tuple[Floats, Floats]:
    """The mean [n] and Cov(x_k, x_{k−j}) [count, n, n]. `count` must span the dynamics' memory."""
    if system.at_rest is not None:
        system = replace(system, dynamics=system.at_rest)
    dynamics, size = system.dynamics, system.size
    known = dynamics.forcing(inputs, _LONG_AGO)[0] if dynamics.forced else np.zeros(size)
    if system.kind == "delay" and not dynamics.memory:
        return _undelayed(system, known, step, count)
    assert step is not None
    lags = np.zeros((count, size, size))
    if system.kind == "discrete":
        noise = dynamics.noise(0.0)
        for term in dynamics.terms:
            lags[round(term.farthest / step)] += term.matrix.at(0.0)
    else:
        steps = Steps(
            step * np.arange(1.0 - count, 1.0, dtype=np.float64),
            np.array([count - 1]),
            np.zeros(1),
            np.array([step]),
            step,
            1e-9 * step,
        )
        made = recipes([dynamics], steps)
        lags[0], noise, known = made.flow.transition[0], made.flow.noise[0], made.flow.level_gain[0] @ known
        for first, weights in made.delayed:
            used = weights[0, : count - first[0]]
            lags[::-1][first[0] : first[0] + len(used)] += used
    if not np.isfinite(lags).all():
        raise _unstable()
    covariances = (
        _by_doubling(lags, noise)
        if count * size <= _FEW_VALUES or count < 2 * size
        else _yule_walker(lags, noise)
    )
    mean = np.linalg.solve(np.eye(size) - lags.sum(axis=0), known) if np.count_nonzero(known) else known
    return mean, covariances


def block_toeplitz(covariances: Floats, places: np.ndarray) -> Floats:
    """The joint covariance [K n, K n] of the nodes at the step numbers `places` [K].

    `covariances` [count, n, n] are as `stationary_law` gives them.
    """
    apart = np.subtract.outer(places, places)
    both = np.concatenate([covariances[:0:-1].swapaxes(1, 2), covariances])
    size = len(places) * covariances.shape[1]
    return np.asarray(both[apart + len(covariances) - 1].swapaxes(1, 2).reshape(size, size))


def _unstable() -> InvalidProblem:
    return refuse(
        "/model/initial/history",
        "There is no long-run distribution: the dynamics are not stable (a mode grows, drifts or never "
        'decays). Use "history": "given", with a mean and a covariance.',
    )


def _undelayed(system: System, known: Floats, step: float | None, count: int) -> tuple[Floats, Floats]:
    drift = np.zeros((system.size, system.size))
    for term in system.dynamics.terms:
        drift += 0.0 if term.window else term.matrix.at(0.0)
    modes = np.linalg.eigvals(drift)
    if (modes.real >= -_LEAST_DECAY * np.abs(modes).max()).any():
        raise _unstable()
    with warnings.catch_warnings(action="ignore"):
        first = linalg.solve_continuous_lyapunov(drift, -system.dynamics.noise(0.0))
    covariances = [(first + first.T) / 2]
    if step is not None and count > 1:
        transition = linalg.expm(drift * step)
        while len(covariances) < count:
            covariances.append(transition @ covariances[-1])
    return np.asarray(np.linalg.solve(drift, -known), np.float64), np.array(covariances)


def _by_doubling(lags: Floats, noise: Floats) -> Floats:
    """Sum the stacked system's noise over 2, 4, 8, … steps. Cheapest when there are few lags."""
    count, size, _ = lags.shape
    power, total = np.eye(count * size, k=-size), np.zeros((count * size, count * size))
    power[:size], total[:size, :size] = lags.swapaxes(0, 1).reshape(size, -1), noise
    if not _double(power, total, np.empty_like(power), blas.scratch()):
        raise _unstable()
    return np.asarray(((total[:size] + total[:, :size].T) / 2).reshape(size, count, size).swapaxes(0, 1))


@kernel()
def _double(power: Floats, total: Floats, spare: Floats, lent: blas.Scratch) -> bool:
    """Square the transition `power` until it has decayed, and add up the noise in `total`. False if never."""
    for _ in range(_MOST_DOUBLINGS):
        blas.multiply(lent, spare, 0.0, 1.0, power, False, total, False)
        blas.multiply(lent, total, 1.0, 1.0, spare, False, power, True)
        blas.multiply(lent, spare, 0.0, 1.0, power, False, power, False)
        power, spare, square = spare, power, 0.0
        for row in power:
            square += dot(row, row, len(row))
        if not _DECAYED**2 <= square < np.inf:
            return square < _DECAYED**2
    return False


def _yule_walker(lags: Floats, noise: Floats) -> Floats:
    """Solve Γ_k = Σ_j A_j Γ_{k−1−j} + [k = 0] noise for k = 0 … count, where Γ_{−k} = Γ_kᵀ.

    The system is stable exactly when unit noise gives a positive definite solution, so that is solved too.
    """
    from scipy import sparse  # slow to import, and most jobs never need it
    from scipy.sparse.linalg import splu

    count, size, _ = lags.shape
    j, a, b = np.nonzero(lags)
    k, c = np.arange(count + 1)[:, None, None], np.arange(size)[None, :, None]
    back = k - 1 - j
    rows = (k * size + a) * size + c
    columns = np.where(back >= 0, (back * size + b) * size + c, (-back * size + c) * size + b)
    # Γ_0 is symmetric, but its equations alone do not say so: read both of its triangles alike.
    mirrored = np.where(back == 0, c * size + b, columns)
    values, unknowns = np.broadcast_to(lags[j, a, b] / 2, rows.shape).ravel(), (count + 1) * size * size
    system = sparse.eye_array(unknowns, format="csc")
    for each in (columns, mirrored):
        system = system - sparse.csc_array((values, (rows.ravel(), each.ravel())), shape=system.shape)
    right = np.zeros((unknowns, 2))
    right[: size * size] = np.column_stack([noise.ravel(), np.eye(size).ravel()])
    try:
        wanted, unit = splu(system).solve(right).T.reshape(2, count + 1, size, size)[:, :count]
    except RuntimeError:  # the equations are singular
        raise _unstable() from None
    for solution in (wanted, unit):
        solution[0] = (solution[0] + solution[0].T) / 2
    if unit[0].diagonal().max() > _LARGEST_GAIN or not is_positive_definite(
        block_toeplitz(unit, np.arange(count))
    ):
        raise _unstable()
    return np.asarray(wanted)
