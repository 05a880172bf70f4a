"""How the filter's predictions respond to each parameter.

One more run for each parameter gives the gradient of the log-likelihood, the Fisher information, and the
parameter's natural scale. All three come from the data, so none depends on the units or on the start.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.tasks.fit.likelihood import Difference, Likelihood, TrialPoint, moved

_WANTED_CHANGE, _LEAST_CHANGE, _MOST_CHANGE = 1e-4, 1e-6, 3e-3
"""How far a difference step moves the predictions, in standard errors: far above rounding, yet linear."""
_ROUNDING = 1e-9
"""A smaller change may be rounding alone, and says nothing of the step that is needed."""
_FIRST_STEP, _LEAST_STEP = 1e-5, 1e-14
"""As shares of the value. The first suits a parameter known to 10%; the least is some 50 floats."""
_TINY = 1e-300
"""Stands in for zero where a logarithm is taken."""
_MOST_TRIES = 12
"""Bisection narrows all the decades of a float to one in nine tries."""


class Sensitivity(NamedTuple):
    """Derivatives at one point, for n parameters, each in units of its entry in `scales`."""

    scales: Floats  # [n] about a standard error with the others held, and at most the range
    gradient: Floats  # [n] of the log-likelihood
    of_means: Floats  # [n, n] the information that the predicted values carry
    of_variances: Floats  # [n, n] the information that their variances and correlations carry
    of_noise_level: Floats  # [n] the gradient of the sum of half the log-variances

    def information(self, inflation: float = 1.0) -> Floats:
        """The Fisher information [n, n], as it would be if every variance were `inflation` times larger."""
        return self.of_means / inflation + self.of_variances


class Predictions:
    """A trial's innovations and their variances, as flat arrays over all its readings."""

    def __init__(self, trial: TrialPoint) -> None:
        readings = [each for series in trial.readings for each in series.values()]
        self.trial = trial
        self.innovations = np.concatenate([each.innovations.ravel() for each in readings])
        self.variances = np.concatenate([each.variances.ravel() for each in readings])
        self._readings = readings
        # A row's chi-square less those of its channels is all that shows the correlation between channels.
        joint = [
            each.scores - np.nansum(each.innovations**2 / each.variances, axis=1)
            for each in readings
            if each.innovations.shape[1] > 1
        ]
        self.correlations = np.concatenate([np.zeros(0), *joint])

    @cached_property
    def mean_nis(self) -> float:
        """The mean normalised innovation squared, which is near 1 under a right model."""
        count = sum(float(each.freedom.sum()) for each in self._readings)
        return sum(float(each.scores.sum()) for each in self._readings) / max(count, 1.0)

    @property
    def inflation(self) -> float:
        """The factor by which the variances are too small for the innovations, or 1 if they are not."""
        return max(self.mean_nis, 1.0)

    def change_to(self, other: "Predictions") -> Floats:
        """The change in the predictions, scaled so that its squared length is the Fisher information.

        It has two entries for each value (innovation and variance), and one for each row of several channels.
        """
        parts = (
            (other.innovations - self.innovations) / np.sqrt(self.variances * self.inflation),
            np.log(other.variances / self.variances) / math.sqrt(2),
            (other.correlations - self.correlations) / (2 * self.inflation),
        )
        change = np.concatenate(parts)
        return np.where(np.isfinite(change), change, 0.0)  # missing values, and those known exactly

    def by_sensor(self, change: Floats) -> Iterator[tuple[str, Floats]]:
        """A `change_to` in pieces, each with the name of the sensor that it is of."""
        joint = [each for each in self._readings if each.innovations.shape[1] > 1]
        sizes = [each.innovations.size for each in self._readings] * 2 + [len(each.scores) for each in joint]
        names = (each.observer.sensor.name for each in self._readings * 2 + joint)
        return zip(names, np.split(change, np.cumsum(sizes)[:-1]), strict=True)


def sensitivity(likelihood: Likelihood, at: Predictions, free: list[int]) -> Sensitivity:
    """The derivatives at the point `at` in the n `free` parameters, by finite differences."""
    size = len(at.innovations)
    scales, gradient = np.zeros((2, len(free)))
    changes = np.zeros((len(free), 2 * size + len(at.correlations)))
    for k, index in enumerate(free):
        each = likelihood.parameters[index]
        scales[k] = each.high - each.low
        if found := difference(likelihood, at, index):
            step, rise, change = found
            scales[k] = min(scales[k], abs(step) / np.linalg.norm(change))
            gradient[k], changes[k] = rise * (scales[k] / step), change * (scales[k] / step)
        likelihood.scales[index] = float(scales[k])
    means, variances = changes[:, :size], changes[:, size:]
    of_noise_level = variances[:, :size].sum(axis=1) / math.sqrt(2)
    return Sensitivity(
        scales, gradient, at.inflation * means @ means.T, variances @ variances.T, of_noise_level
    )


def difference(likelihood: Likelihood, at: Predictions, index: int) -> Difference | None:
    """A small step in one parameter, and what it does. None if no step within the bounds changes anything."""
    known = likelihood.differences(at.trial)
    if index not in known:
        known[index] = _search_step(likelihood, at, index)
    return known[index]


def _search_step(likelihood: Likelihood, at: Predictions, index: int) -> Difference | None:
    """It takes a search, because a variance of 1e-30 shows nothing until it grows by many decades."""
    each, value = likelihood.parameters[index], float(at.trial.values[index])
    size = _FIRST_STEP * (abs(value) or min(each.high - each.low, 1.0))
    if index in likelihood.scales:
        size = _WANTED_CHANGE * likelihood.scales[index]
    up, down = each.high - value, value - each.low
    too_small, too_large = max(_LEAST_STEP * abs(value), _TINY), math.inf
    room, found = max(up, down), None
    for attempt in range(_MOST_TRIES):
        size = min(max(size, too_small), room)
        ends = [end for end, space in ((value + size, up), (value - size, down)) if size <= space]
        trials = (likelihood.trial(moved(at.trial.values, index, end)) for end in ends)
        distance = math.inf
        if trial := next(filter(None, trials), None):
            change = at.change_to(Predictions(trial))
            if (distance := float(np.linalg.norm(change))) > _ROUNDING:
                found = Difference(float(trial.values[index] - value), trial.height - at.trial.height, change)
        if distance > _MOST_CHANGE and size > too_small:
            too_large = size
        elif distance < _LEAST_CHANGE and size < room:
            too_small = size
        else:
            break
        # Scale the step in proportion while that may work, and then bisect its logarithm.
        size = size * _WANTED_CHANGE / distance if distance > _ROUNDING and attempt < 2 else 0.0
        if not too_small < size < too_large:
            size = math.sqrt(too_small) * math.sqrt(too_large) if too_large < math.inf else room
    return found
