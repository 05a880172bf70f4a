"""The first Gaussian: the joint law of the nodes at the origin and before it."""

import math

import numpy as np

from lagfilter.solver.engine.gaussian import Gaussian, prior
from lagfilter.solver.engine.roots import square_root
from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.covariance import require_covariance
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.probing import joint_covariance
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.plan.path import Path
from lagfilter.solver.plan.stationary import block_toeplitz, stationary_law

_VAGUE = 1e6
"""A prior is vague if a variance is this many times the least noise: a reading would cancel six digits."""
_CHECKED_VALUES = 500
"""About how many values of a given past are sampled to check its covariance, which takes O(N³)."""
_BEFORE_ROUNDINGS, _LEAST_BEFORE = 4, 1e-30
"""The limit from the left is read this far before the origin, so that it is not taken for the origin."""


def first_gaussian(problem: Problem, path: Path, step: float | None) -> Gaussian:
    """The prior of the entries that `path` keeps, in the order of their ids."""
    return _prior(problem, path, step)._replace(least=np.full(problem.system.size, np.inf))


def _prior(problem: Problem, path: Path, step: float | None) -> Gaussian:
    system, size, initial = problem.system, problem.system.size, problem.system.initial
    times, entries = path.once("kept past", lambda: _kept_past(problem, path))
    if initial.history == "stationary":
        places = path.once("steps", lambda: np.rint((times - times.min()) / (step or 1.0)).astype(np.int64))
        count = max(int(places.max()), math.ceil(system.dynamics.memory / (step or 1.0))) + 1
        mean, covariances = stationary_law(system, problem.inputs, step, count)
        means = mean[None].repeat(len(times), axis=0).ravel()
        return _from_covariance(problem, means, block_toeplitz(covariances, places), entries)
    now = (times == 0.0)[:, None]
    if initial.history == "zero":
        mean, spread = now * initial.mean.vector(0.0), now
    else:
        mean, spread = np.broadcast_to(initial.mean.vector(times), (len(times), size)), np.ones_like(now)
    if initial.history == "independent" and len(times) > 1:
        blocks = np.zeros((len(times), size, len(times), size))
        blocks[np.arange(len(times)), :, np.arange(len(times))] = initial.covariance.at(times)
        return _from_covariance(problem, mean.ravel(), blocks.reshape(len(entries), -1), entries)
    if initial.history == "given" and initial.covariance.formulas:
        covariance = joint_covariance(initial.covariance, times)
        # Checking the whole is slow, so that is done only if a sample needs correcting.
        sample = joint_covariance(initial.covariance, times[:: 1 + len(covariance) // _CHECKED_VALUES])
        if require_covariance(sample, initial.covariance.where) is not sample:
            covariance = require_covariance(covariance, initial.covariance.where)
        return _from_covariance(problem, mean.ravel(), covariance, entries)
    factor = square_root(initial.covariance.at(0.0))[:, None, :] * spread
    count = int(entries.sum())
    return prior(
        mean.ravel()[entries], np.zeros((count, count)), factor.reshape(-1, len(entries))[:, entries]
    )


def _kept_past(problem: Problem, path: Path) -> tuple[Floats, Flags]:
    """The times [K] of the nodes that the path keeps, and which of their entries [K n] it does."""
    system, knots = problem.system, path.knots.times.copy()
    if system.kind != "discrete" and system.initial.history != "stationary":
        knots[-2] -= max(_BEFORE_ROUNDINGS * path.rounding, _LEAST_BEFORE)  # the limit from the left
    entries = np.concatenate([path.knots.keep, path.between.keep])[:, : system.size]
    wanted = entries.any(axis=1)
    return np.concatenate([knots, path.between.times])[wanted], entries[wanted].ravel()


def prior_made_from(problem: Problem) -> list[object]:
    """All that a problem's first Gaussian depends on, but for the times. The noise tells if it is vague."""
    system, initial = problem.system, problem.system.initial
    if initial.history in ("zero", "given") and not initial.covariance.formulas:
        return [initial]
    sensors = [each.equation for each in system.sensors.values()]
    noises = [part for each in sensors for part in (each.intensity, each.gain)]
    return [initial, system.dynamics, *problem.inputs.values(), *noises]


def _from_covariance(problem: Problem, mean: Floats, covariance: Floats, entries: np.ndarray) -> Gaussian:
    """The prior of the chosen `entries`. It is held as a factor only if vague, since a full one is slow."""
    mean, covariance = mean[entries], covariance[entries].compress(entries, axis=1)
    if covariance.diagonal().max() > _VAGUE * _least_noise(problem, problem.system.equations()):
        return prior(mean, np.zeros_like(covariance), square_root(covariance))
    return prior(mean, covariance, np.empty((0, len(mean))))


def sharpest_noise(problem: Problem) -> float:
    """The smallest variance of any sensor's noise, or failing that the dynamics'; infinite if all are 0."""
    sensors = [sensor.equation for sensor in problem.system.sensors.values()]
    return _least_noise(problem, sensors) or _least_noise(problem, [problem.system.dynamics]) or np.inf


def _least_noise(problem: Problem, equations: list[LinearEquation]) -> float:
    """The least nonzero variance among the rows' own and these equations' noises; 0 if there is none."""
    variances = [rows.variances.ravel() for rows in problem.rows.values() if rows.variances is not None]
    for equation in equations:
        gain = None if equation.gain is None else equation.gain.fixed[0]
        noise = equation.intensity.fixed[0]
        variances.append((noise if gain is None else gain @ noise @ gain.T).diagonal())
    joined = np.concatenate([np.empty(0), *variances])
    positive = joined[joined > 0]
    return float(positive.min()) if len(positive) else 0.0
