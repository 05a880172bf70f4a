"""Coefficients that vary, tried across the run so that a bad one is refused before the run begins."""

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.covariance import require_covariance
from lagfilter.solver.model.cross_covariance import CorrelatedEquation, joint_noise
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.features import lost_features
from lagfilter.solver.model.system import System

_GOLDEN = 0.6180339887498949
_MOST_ENTRIES, _FEWEST_TIMES, _MOST_TIMES = 2**20, 16, 1024
"""A coefficient is tried at as many times as give that many matrix entries, within these bounds, so that the
check stays quick for a large model."""
_HISTORY_VALUES = 96
"""The history is tried at about this many values in all, as their joint covariance must be factorised."""


def scattered(count: int) -> Floats:
    """`count` sorted points in (0, 1), spaced by the golden ratio so that they alias no periodic signal."""
    return np.sort((np.arange(1, count + 1) * _GOLDEN) % 1.0)


def check_over_time(system: System, end: float) -> None:
    """Evaluate the coefficients at times spread up to `end`, and refuse any that is invalid there.

    Sampled sensors are left out: they are read only at their rows' times, and are checked there. Warnings of
    pulses too narrow to follow are added to the system's scope.
    """
    initial = system.initial
    constant = all(each.constant for each in (*system.coefficients(), initial.mean, initial.covariance))
    if constant and not system.keeps_whole_path:
        return  # numbers are checked as they are read, but for a measure's rate
    count = _MOST_ENTRIES // max(equation.rows for equation in system.equations()) ** 2
    inside = end * scattered(min(max(count, _FEWEST_TIMES), _MOST_TIMES))
    if (period := system.scope.axis.period) is not None:
        inside = period * np.floor(inside / period)
    if end > 0:
        _check(system.dynamics, system, inside, volterra=system.kind == "volterra")
        for sensor in system.sensors.values():
            if sensor.mode != "sampled":
                sensor.measure.density(inside)
                _check(sensor.equation, system, inside, volterra=sensor.mode == "volterra")
        if system.kind == "delay" and any(isinstance(each, CorrelatedEquation) for each in system.integrated):
            joint_noise(system.integrated, inside)
    past = np.append(-system.memory * scattered(max(2, _HISTORY_VALUES // system.size)), 0.0)
    if initial.history in ("given", "independent"):
        past = past if period is None else period * np.rint(past / period)
        initial.mean.at(past)
        if initial.history == "independent":
            require_covariance(initial.covariance.at(past), initial.covariance.where, past)
        elif initial.covariance.formulas:
            require_covariance(joint_covariance(initial.covariance, past), initial.covariance.where)
    system.scope.warnings.extend(lost_features(system, -np.inf, end))


def _check(equation: LinearEquation, system: System, times: Floats, *, volterra: bool) -> None:
    shares = scattered(len(times))[np.argsort(np.sin(np.arange(len(times))))]
    earlier = times * shares if volterra else None
    equation.noise_intensity(times)
    for coefficient in filter(None, (equation.offset, equation.gain)):
        coefficient.at(times, earlier)
    for term in equation.terms + equation.input_reads:
        within = times - term.nearest - shares * (term.farthest - term.nearest)
        term.matrix.at(times, within if term.window else earlier)
        if term.varying is not None:
            whole_delays(system, np.asarray(term.delay(times)), term.varying.where)


def whole_delays(system: System, delays: Floats, where: str) -> None:
    """Refuse a discrete model's varying `delays` unless each is a whole number of periods."""
    period = system.scope.axis.period
    if period is not None and (off := np.abs(delays / period - np.rint(delays / period)) > 1e-6).any():
        detail = f"Expected a whole number of periods ({period:g}) at every step, got {delays[off][0]:g}."
        raise refuse(where, f"{detail} Build the delay from step().")


def joint_covariance(covariance: Coefficient, times: Floats) -> Floats:
    """The covariance [T n, T n] of a process at `times` [T], from its kernel K(t, s) for s ≤ t."""
    size, count = covariance.shape[0], len(times)
    later, earlier = np.maximum.outer(times, times), np.minimum.outer(times, times)
    blocks = np.broadcast_to(covariance.at(later, earlier), (count, count, size, size))
    blocks = np.where(np.greater_equal.outer(times, times)[..., None, None], blocks, blocks.swapaxes(2, 3))
    return blocks.swapaxes(1, 2).reshape(count * size, count * size)
