"""The textbook filter and smoother in hundreds of digits, for problems that doubles cannot hold."""

import math
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from functools import lru_cache

import numpy as np

PRECISE = Context(prec=400, Emin=MIN_EMIN, Emax=MAX_EMAX)
ROUGH = Context(prec=30, Emin=MIN_EMIN, Emax=MAX_EMAX)


def _exact(matrix):
    return np.vectorize(Decimal, otypes=[object])(np.atleast_2d(np.asarray(matrix, float)))


def _then(first, second):
    """Two steps in a row, each a transition and a noise."""
    return second[0] @ first[0], second[0] @ first[1] @ second[0].T + second[1]


def _repeated(step, count):
    result = _exact(np.eye(len(step[0]))), 0 * step[1]
    for digit in f"{count:b}":
        result = _then(result, result)
        result = _then(result, step) if digit == "1" else result
    return result


def _flow(drift, intensity, length):
    return _cached_flow(*(tuple(map(tuple, each)) for each in (drift, intensity)), length)


@lru_cache(8)  # a test asks for the filter's answer and for the smoother's
def _cached_flow(drift, intensity, length):
    """The step of dx = drift x dt + dW: a Taylor series over a tiny piece, doubled up."""
    drift, intensity = np.array(drift), np.array(intensity)
    halvings = 60 + max(0, math.ceil(math.log2(1e-9 + length * float(np.abs(drift).sum()))))
    piece = Decimal(length) / 2**halvings
    transition = power = _exact(np.eye(len(drift)))
    noise = spread = piece * intensity
    for k in range(1, 16):
        power, spread = drift @ power * piece / k, (drift @ spread + spread @ drift.T) * piece / (k + 1)
        transition, noise = transition + power, noise + spread
    step = transition, noise
    for _ in range(halvings):
        step = _then(step, step)
    return step


def precise_estimates(*parts, **named):
    """As `_estimates`, in 400 digits."""
    with localcontext(PRECISE):
        return _estimates(*parts, **named)


def _estimates(
    transition, noise, reads, sensor_noise, prior, values, smooth, *, times=None, continuous=False, mean=0.0
):
    """x(k + 1) = `transition` x(k) + w from time 0, or if `continuous` dx = `transition` x dt + dW.

    Each of the `values` is `reads` x + v or None, for one channel or a list of them; `sensor_noise` is the
    variance of each. They are at `times`, by default 0, 1, 2, …
    """
    transition, noise, reads, covariance = map(_exact, (transition, noise, reads, prior))
    mean, log_likelihood = _exact(mean + np.zeros(len(transition)))[0], 0
    lengths = np.diff(np.arange(len(values)) if times is None else times, prepend=0).tolist()
    steps = {
        length: _flow(transition, noise, length)
        if continuous
        else _repeated((transition, noise), int(length))
        for length in set(lengths)
    }
    estimates, updates = [], []
    for length, row in zip(lengths, values, strict=True):
        ahead, spread = steps[length]
        mean, covariance = ahead @ mean, ahead @ covariance @ ahead.T + spread
        updates.append([])
        for h, value in zip(reads, row if isinstance(row, list) else [row] * len(reads), strict=True):
            if value is not None:
                innovation, crossed = Decimal(float(value)) - h @ mean, covariance @ h
                variance = h @ crossed + Decimal(float(sensor_noise))
                gain = crossed / variance
                mean, covariance = mean + gain * innovation, covariance - np.outer(gain, crossed)
                log_likelihood -= (innovation**2 / variance + (Decimal(2 * math.pi) * variance).ln(ROUGH)) / 2
                updates[-1].append((h, gain, innovation, variance))
        estimates.append((mean, covariance))

    vector, matrix = 0 * mean, 0 * covariance  # Bryson and Frazier's λ and Λ
    for k in reversed(range(len(values))) if smooth else ():
        mean, covariance = estimates[k]
        estimates[k] = mean + covariance @ vector, covariance - covariance @ matrix @ covariance
        for h, gain, innovation, variance in reversed(updates[k]):
            kept = np.eye(len(h), dtype=object) - np.outer(gain, h)
            vector = kept.T @ vector + h * innovation / variance
            matrix = kept.T @ matrix @ kept + np.outer(h, h) / variance
        ahead = steps[lengths[k]][0]
        vector, matrix = ahead.T @ vector, ahead.T @ matrix @ ahead
    means, covariances = (np.array(parts, float) for parts in zip(*estimates, strict=True))
    return {"mean": means, "covariance": covariances, "log_likelihood": float(log_likelihood)}
