"""What a `delay` model's step across a gap needs, beyond its flow, for the square-root engine to be right."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.flow import Flow, flow
from lagfilter.solver.engine.roots import full_root, root_of_sum
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.plan.precise_flow import precise_flow, precise_seconds
from lagfilter.solver.plan.work import SECONDS, Work

MOST_GROWTH = 4.0
"""In one step, a mode may grow by e to this power. The rounding of a larger growth would drown the others."""
MOST_PIECES = 200
"""No step is cut into more pieces. A mode that needed more would overflow, if anything excited it."""
_OVERFLOW = 710.0
"""e to this power is too large for a float."""
_ILL_CONDITIONED = 1e-6
"""Noise needs a root if its correlation matrix has an eigenvalue below this: it has lost six digits."""
_MANY_TURNS, _LARGE = 1e3, 1e2
"""A transition may be inaccurate if it has an entry above _LARGE, and its step spans more than _MANY_TURNS of
the model's fastest time constants. Rounding grows with about the square of their number.
"""
CARE_SECONDS = 60.0
"""The most time that a chunk's long steps may take, unless the limit on work is lower."""
_DECIMAL_SECONDS = 2.0
"""The most of that for decimals, which improve on steps that already have a root."""


class Care(Enum):
    """For which engine a chunk is planned."""

    USUAL = "for the usual engine"
    ROOTS = "for the square-root engine"
    NUDGED = "the same with other rounding, to see how much that matters"


class NoiseRoots(NamedTuple):
    """G with GᵀG equal to a step's noise, for each of R steps."""

    needed: Flags  # [R]
    matrices: Floats  # [R, w, w]; zero where not needed
    seconds: float  # about how long the care of these steps took


def with_bounded_growth(dynamics: LinearEquation, head: float, knots: Floats, between: Floats) -> Floats:
    """The nodes `between` the knots, with more wherever an unstable mode would grow too much in one step."""
    times = np.sort(np.concatenate([[head], knots, between]))
    middles, lengths = (times[:-1] + times[1:]) / 2, np.diff(times)
    direct = [term.matrix.at(middles) for term in dynamics.terms if not term.farthest and not term.window]
    if not direct or not len(lengths) or not np.isfinite(drift := sum(direct)).all():
        return between
    growth = np.linalg.eigvals(drift).real.max(axis=-1) * lengths
    pieces = np.clip(np.ceil(growth / MOST_GROWTH), 1, MOST_PIECES).astype(int)
    made = np.where(growth > _OVERFLOW * pieces, 2, pieces)  # the run ends with the first such piece
    cuts = [times[k] + lengths[k] * np.arange(1, made[k]) / pieces[k] for k in np.flatnonzero(pieces > 1)]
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
    drift: Floats, intensity: Floats, lengths: Floats, exact: Flow, doubted: Flags, seconds: float
) -> NoiseRoots | None:
    """Work out the `doubted` steps of `exact` again in place. Returns roots for the steps that need one.

    What would take more than so many `seconds` is left out, and the run then measures the rounding.
    """
    turns, width = np.linalg.norm(drift, axis=(1, 2)) * lengths, drift.shape[1]
    needed = doubted | _ill_conditioned(exact.noise, (turns > 1) & ~doubted)
    if not needed.any():
        return None
    doublings = np.ceil(np.log2(np.maximum(turns, 1.0)))
    most = float(doublings[needed].max())
    if not (spent := _root_seconds(int(needed.sum()), width, most)) <= seconds:
        return None
    roots = np.zeros_like(exact.noise)
    roots[needed] = _noise_roots(drift[needed], intensity[needed], lengths[needed], int(most))
    in_decimals = float(precise_seconds(width, doublings[doubted]).sum())
    if in_decimals <= min(seconds - spent, _DECIMAL_SECONDS):
        spent += in_decimals
        for step in np.flatnonzero(doubted):
            parts = precise_flow(drift[step], intensity[step], float(lengths[step]))
            for part, values in zip((*exact, roots), parts, strict=True):
                part[step] = values
            if not np.isfinite(parts).all():
                break  # the overflow is real, and ends the run
    return NoiseRoots(needed, roots, spent)


def _ill_conditioned(noise: Floats, candidates: Flags) -> Flags:
    """[R]: those of the `candidates` whose `noise` [R, w, w] has lost too many digits to give a root."""
    found = candidates & np.isfinite(noise).all(axis=(1, 2))
    deviations = np.sqrt(np.abs(np.einsum("rii->ri", noise[found])))
    silent = deviations == 0
    scale = np.where(silent, 1.0, deviations)
    correlations = noise[found] / scale[:, :, None] / scale[:, None, :] + silent[:, None] * np.eye(
        noise.shape[1]
    )
    found[found] = np.linalg.eigvalsh(correlations)[:, 0] < _ILL_CONDITIONED
    return found


def _noise_roots(drift: Floats, intensity: Floats, lengths: Floats, doublings: int) -> Floats:
    """[R, w, w]: the root of a short piece of each step, doubled up to the whole. Nothing is ever squared."""
    piece = lengths / 2.0**doublings
    roots = np.array([full_root(each) for each in flow(drift, intensity, piece).noise])
    for doubling in range(doublings):
        transition = flow(drift, intensity, piece * 2.0**doubling).transition
        roots = root_of_sum(roots, roots @ transition.swapaxes(1, 2))
    return roots


def _root_seconds(steps: int, width: int, doublings: float) -> float:
    """About how long `_noise_roots` takes. Each doubling makes a flow, which doubles as often itself."""
    flows = steps * (1 + doublings) * (1 + doublings / 20)
    return Work(flows=flows, flow_cubes=flows * width**3, calls=2 * steps + 4 * doublings).priced(SECONDS)
