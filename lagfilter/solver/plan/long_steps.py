"""What a `delay` model's step across a gap needs, beyond its flow, for the square-root engine to be right."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.flow import Flow, flow
from lagfilter.solver.engine.roots import full_root, root_of_sum
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.plan.precise_flow import precise_flow

MOST_GROWTH = 4.0
"""In one step, a mode may grow by e to this power. The rounding of a larger growth would drown the others."""
MOST_PIECES = 200
"""No step is cut into more pieces. A mode that needed more would overflow, if anything excited it."""
_ILL_CONDITIONED = 1e-6
"""Noise needs a root if its correlation matrix has an eigenvalue below this: it has lost six digits."""
_MANY_TURNS, _LARGE = 1e3, 1e2
"""A transition may be inaccurate if it has an entry above _LARGE, and its step spans more than _MANY_TURNS of
the model's fastest time constants. Rounding grows with about the square of their number.
"""
_MOST_TURNS = 1e30
"""A step of more time constants than this gets no extra care, whose cost grows as their logarithm squared."""
_MOST_PRECISE_WORK = 20_000
"""Steps times states cubed, in one chunk, that are worked out in decimals: about two seconds' worth."""


class Care(Enum):
    """For which engine a chunk is planned."""

    USUAL = "for the usual engine"
    ROOTS = "for the square-root engine"
    NUDGED = "the same with other rounding, to see how much that matters"


class NoiseRoots(NamedTuple):
    """G with GᵀG equal to a step's noise, for each of R steps."""

    needed: Flags  # [R]
    matrices: Floats  # [R, w, w]; zero where not needed


def with_bounded_growth(dynamics: LinearEquation, head: float, knots: Floats, between: Floats) -> Floats:
    """The nodes `between` the knots, with more wherever an unstable mode would grow too much in one step."""
    times = np.sort(np.concatenate([[head], knots, between]))
    middles, lengths = (times[:-1] + times[1:]) / 2, np.diff(times)
    direct = [term.matrix.at(middles) for term in dynamics.terms if not term.farthest and not term.window]
    if not direct or not len(lengths) or not np.isfinite(drift := sum(direct)).all():
        return between
    growth = np.linalg.eigvals(drift).real.max(axis=-1) * lengths
    pieces = np.clip(np.ceil(growth / MOST_GROWTH), 1, MOST_PIECES).astype(int)
    cuts = [times[k] + lengths[k] * np.arange(1, pieces[k]) / pieces[k] for k in np.flatnonzero(pieces > 1)]
    return np.sort(np.concatenate([between, *cuts]))


def doubted_steps(drift: Floats, lengths: Floats, transition: Floats) -> Flags:
    """[R]: the steps whose `transition` [R, w, w] may be much less accurate than rounding.

    That takes a mode that drifts, and either a fast oscillation beside it, as when two masses on a spring
    float freely, or coordinates in which doubling the step cancels, as for a sheared chain of integrators.
    """
    doubted = np.zeros(len(lengths), bool)
    if not np.abs(transition).max() <= _LARGE and np.isfinite(drift).all():
        large = ~(np.abs(transition).max(axis=(1, 2)) <= _LARGE)  # NaN too: rounding may be the cause
        matrices = transition[large]
        turns = np.abs(np.linalg.eigvals(drift[large])).max(axis=1) * lengths[large]
        whole, left = (np.abs(each @ each).max(axis=(1, 2)) for each in (np.abs(matrices), matrices))
        doubted[large] = (turns > _MANY_TURNS) | ~(whole <= _LARGE * left) | ~np.isfinite(whole)
    return doubted


def with_precise_steps(
    drift: Floats, intensity: Floats, lengths: Floats, exact: Flow, doubted: Flags
) -> NoiseRoots | None:
    """Work out the `doubted` steps of `exact` again in place. Returns roots for the steps that need one."""
    doubted = doubted & (np.linalg.norm(drift, axis=(1, 2)) * lengths < _MOST_TURNS)
    for step in np.flatnonzero(doubted & ~np.isfinite(exact.noise).all(axis=(1, 2)))[:1]:
        if not np.isfinite(precise_flow(drift[step], intensity[step], float(lengths[step]))).all():
            return None  # the overflow is real and ends the run, so the other steps do not matter
    roots = _noise_roots(drift, intensity, lengths, exact.noise, doubted)
    if roots is not None and doubted.sum() * drift.shape[1] ** 3 <= _MOST_PRECISE_WORK:
        for step in np.flatnonzero(doubted):
            parts = precise_flow(drift[step], intensity[step], float(lengths[step]))
            for part, values in zip((*exact, roots.matrices), parts, strict=True):
                part[step] = values
    return roots


def _noise_roots(
    drift: Floats, intensity: Floats, lengths: Floats, noise: Floats, doubted: Flags
) -> NoiseRoots | None:
    """Roots for the steps whose `noise` [R, w, w] is too ill-conditioned to give one; None if none is.

    The root of a short piece of the step is doubled up to the whole, so nothing is ever squared. Every
    `doubted` step gets one.
    """
    turns = np.linalg.norm(drift, axis=(1, 2)) * lengths
    needed = (turns > 1) & (turns < _MOST_TURNS) & np.isfinite(noise).all(axis=(1, 2)) & ~doubted
    deviations = np.sqrt(np.abs(np.einsum("rii->ri", noise[needed])))
    silent = deviations == 0
    scale = np.where(silent, 1.0, deviations)
    correlations = noise[needed] / scale[:, :, None] / scale[:, None, :] + silent[:, None] * np.eye(
        noise.shape[1]
    )
    needed[needed] = np.linalg.eigvalsh(correlations)[:, 0] < _ILL_CONDITIONED
    needed |= doubted
    if not needed.any():
        return None
    drift, intensity, doublings = drift[needed], intensity[needed], math.ceil(math.log2(turns[needed].max()))
    piece = lengths[needed] / 2.0**doublings
    roots = np.array([full_root(each) for each in flow(drift, intensity, piece).noise])
    for doubling in range(doublings):
        transition = flow(drift, intensity, piece * 2.0**doubling).transition
        roots = root_of_sum(roots, roots @ transition.swapaxes(1, 2))
    matrices = np.zeros_like(noise)
    matrices[needed] = roots
    return NoiseRoots(needed, matrices)
