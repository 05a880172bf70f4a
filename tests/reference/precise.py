"""The textbook filter and smoother in 80 digits, for problems that doubles cannot hold."""

import mpmath
import numpy as np


@mpmath.workdps(80)
def precise_estimates(transition, noise, reads, sensor_noise, prior, values, smooth):
    """x(k + 1) = `transition` x(k) + w from a zero mean. Each value is `reads` x(k) + v, or None."""
    transition, noise, reads, covariance = (
        mpmath.matrix(np.atleast_2d(part).tolist()) for part in (transition, noise, reads, prior)
    )
    mean, log_likelihood = mpmath.zeros(transition.rows, 1), 0
    predicted, estimated = [], []
    for value in values:
        predicted.append((mean, covariance))
        if value is not None:
            innovation = mpmath.mpf(value) - (reads * mean)[0]
            variance = (reads * covariance * reads.T)[0] + sensor_noise
            gain = covariance * reads.T / variance
            mean, covariance = mean + gain * innovation, covariance - gain * reads * covariance
            log_likelihood -= (innovation**2 / variance + mpmath.log(2 * mpmath.pi * variance)) / 2
        estimated.append((mean, covariance))
        mean, covariance = transition * mean, transition * covariance * transition.T + noise
    for k in reversed(range(len(values) - 1)) if smooth else ():
        (mean, covariance), ahead, later = estimated[k], predicted[k + 1], estimated[k + 1]
        gain = covariance * transition.T * ahead[1] ** -1
        estimated[k] = mean + gain * (later[0] - ahead[0]), covariance + gain * (later[1] - ahead[1]) * gain.T
    means, covariances = (
        np.array([part.tolist() for part in parts], float) for parts in zip(*estimated, strict=True)
    )
    return {"mean": means[..., 0], "covariance": covariances, "log_likelihood": float(log_likelihood)}
