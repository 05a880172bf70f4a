"""Many draws of a nonlinear model by Euler–Maruyama, and the bootstrap particle filter on them."""

import numpy as np

from tests.reference.formulas import Formulas


class Particles:
    """The start is one Gaussian value, held through the past. Delays are whole steps."""

    def __init__(self, job, count, step, seed=0):
        self.job, self.model, self.step = job, job["model"], step
        self.random, initial = np.random.default_rng(seed), job["model"]["initial"]
        draws = self.random.standard_normal((count, len(initial["mean"])))
        self.path = [(initial["mean"] + np.sqrt(initial["covariance"]) * draws).T]

    def formulas(self):
        def read(i, time):
            return self.path[max(round(time / self.step), 0)][i]

        return Formulas(self.job, read, (len(self.path) - 1) * self.step, self.step)

    def advance(self, time):
        """The states [n, count] at this time."""
        while len(self.path) <= round(time / self.step):
            formulas, dynamics, now = self.formulas(), self.model["dynamics"], self.path[-1]
            shocks = self.random.standard_normal((len(dynamics["noise"]), now.shape[1]))
            drift = np.array([row + 0 * now[0] for row in formulas.signal(dynamics)])
            noise = np.array([sum(map(np.multiply, row, shocks)) for row in formulas.noise_factor(dynamics)])
            discrete = self.model["type"] == "discrete"
            self.path.append(drift + noise if discrete else now + self.step * drift + self.step**0.5 * noise)
        return self.path[-1]

    def observe(self, sensor, values):
        """Weigh by a row whose channels are independent, and resample."""
        formulas, log_weights = self.formulas(), 0
        for value, signal, noise in zip(values, formulas.signal(sensor), sensor["noise"], strict=True):
            variance = formulas.value(noise)
            log_weights = log_weights - ((value - signal) ** 2 / variance + np.log(variance)) / 2
        total = np.cumsum(np.exp(log_weights - log_weights.max()))
        kept = np.searchsorted(total / total[-1], (np.arange(len(total)) + self.random.random()) / len(total))
        self.path = [states[:, kept] for states in self.path]


def particle_filter(job, count=20_000, step=1):
    """Means and standard deviations [T, n] at the rows of the job's one sensor, `y`."""
    particles, series, found = Particles(job, count, step), job["observations"]["y"], []
    for time, values in zip(series["times"], series["values"], strict=True):
        particles.advance(time)
        particles.observe(job["model"]["sensors"]["y"], np.ravel(values))
        found.append((particles.path[-1].mean(axis=1), particles.path[-1].std(axis=1)))
    return map(np.array, zip(*found, strict=True))
