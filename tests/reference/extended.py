"""A slow, obvious extended filter and most likely path: one dense Gaussian over the whole path.

A `delay` model takes Euler steps on three grids, and is extrapolated. Its rows' times, its sensors' delays
and its windows must lie on the coarsest. Slopes are found by a complex step.
"""

from types import SimpleNamespace

import numpy as np
from scipy.stats import chi2, multivariate_normal

from tests.reference.formulas import FUNCTIONS, Formulas

MEMORY = {"discrete": 3, "delay": 0.5}
"""No model may read farther back than this."""
TINY = 1e-30


class WholePath:
    """Linearised about `about`, the stacked values of a path, or else about its own mean."""

    def __init__(self, job, step, about=None):
        self.job, self.model, self.step, self.about = job, job["model"], step, about
        self.n, self.past = len(self.model["states"]), round(MEMORY[self.model["type"]] / step)
        self.last, self.log_likelihood, self.rejected = 0, 0.0, []
        size = self.place(max(job["output"]["times"])) + self.n
        self.mean, self.covariance = np.zeros(size), np.zeros((size, size))
        initial, times = self.model["initial"], step * np.arange(-self.past, 1)
        self.history = initial.get("history", "given")
        scope = FUNCTIONS | {"t": times[:, None], "s": times, "lag": abs(times[:, None] - times)}
        kernel = eval(str(initial["covariance"]), scope) * np.ones((len(times), len(times)))
        means = np.hstack([eval(str(entry), scope) + 0 * times[:, None] for entry in initial["mean"]])
        if self.history == "independent":
            kernel = np.diag(np.diag(kernel))
        if self.history == "zero":
            kernel[:-1], kernel[:, :-1], means[:-1] = 0, 0, 0
        self.mean[: means.size] = means.ravel()
        self.covariance[: means.size, : means.size] = np.kron(kernel, np.eye(self.n))

    def place(self, time):
        return self.n * (self.past + round(time / self.step))

    def linearised(self, part, time):
        """The part's value at the mean, the slice of the path that it may read, its slopes, and its noise."""
        span = slice(self.place(time) - self.n * self.past, self.place(time) + self.n)
        about = (self.mean if self.about is None else self.about)[span]
        nodes = (about[:, None] + 1j * TINY * np.eye(len(about))).reshape(self.past + 1, self.n, -1)

        def read(i, then):
            position = self.past - (time - np.ravel(then)) / self.step
            left = np.clip(np.floor(position), 0, self.past - 1).astype(int)
            share = (position - left)[:, None]
            value = (1 - share) * nodes[left, i] + share * nodes[left + 1, i]
            value = value * (np.reshape(then, (-1, 1)) > -1e-12) if self.history == "zero" else value
            return value if np.ndim(then) else value[0]

        formulas = Formulas(self.job, read, time, self.step)
        rows = np.array([row + np.zeros(len(about)) for row in formulas.signal(part)])
        factor = np.array([[np.ravel(entry)[0] for entry in row] for row in formulas.noise_factor(part)])
        slopes = rows.imag / TINY
        return rows[:, 0].real + slopes @ (self.mean[span] - about), span, slopes, factor @ factor.T

    def advance(self, time):
        while self.last < round(time / self.step):
            value, span, slopes, noise = self.linearised(self.model["dynamics"], self.last * self.step)
            if self.model["type"] == "delay":
                value, slopes, noise = self.step * value, self.step * slopes, self.step * noise
                value += self.mean[span][-self.n :]
                slopes[:, -self.n :] += np.eye(self.n)
            new, cross = slice(span.stop, span.stop + self.n), slopes @ self.covariance[span]
            self.mean[new], self.covariance[new], self.covariance[:, new] = value, cross, cross.T
            self.covariance[new, new] = cross[:, span] @ slopes.T + noise
            self.last += 1

    def observe(self, name, row, skipped):
        sensor, series = self.model["sensors"][name], self.job["observations"][name]
        values = np.array(series["values"][row], float).ravel()
        if (name, row) in skipped or not (seen := ~np.isnan(values)).any():
            return
        value, span, slopes, noise = self.linearised(sensor, series["times"][row])
        if "variances" in series:
            noise = np.diag(np.ravel(series["variances"][row]))
        miss = values - value
        for channel, period in enumerate(sensor.get("wrap", [])):
            miss[channel] -= period * np.round(miss[channel] / period) if period else 0
        miss, slopes, noise = miss[seen], slopes[seen], noise[np.ix_(seen, seen)]
        cross = slopes @ self.covariance[span]
        spread = cross[:, span] @ slopes.T + noise
        gated = self.about is None and "gate" in sensor
        if gated and miss @ np.linalg.solve(spread, miss) > chi2.ppf(sensor["gate"], len(miss)):
            self.rejected.append((name, row))
            return
        self.log_likelihood += multivariate_normal.logpdf(miss, cov=spread)
        self.mean += cross.T @ np.linalg.solve(spread, miss)
        self.covariance -= cross.T @ np.linalg.solve(spread, cross)

    def run(self, skipped=()):
        """Use the rows as they arrive. Returns the estimates at the output times."""
        rows = sorted(
            (arrival, order, series["times"][row], row, name)
            for order, name in enumerate(self.model["sensors"])
            for series in [self.job["observations"][name]]
            for row, arrival in enumerate(series.get("arrivals", series["times"]))
        )
        estimates = []
        for time in self.job["output"]["times"]:
            while rows and rows[0][0] <= time:
                arrival, _, _, row, name = rows.pop(0)
                self.advance(arrival)
                self.observe(name, row, skipped)
            self.advance(time)
            estimates.append(self.estimate(time))
        return estimates

    def estimate(self, time):
        """The joint mean and covariance of the state now and at the output's lags."""
        lags = [0, *self.job["output"].get("lags", [])]
        places = np.concatenate([self.place(time - lag) + np.arange(self.n) for lag in lags])
        return self.mean[places], self.covariance[np.ix_(places, places)]


def _on_grid(job, step):
    path = filtered = WholePath(job, step)
    estimates = path.run()
    if job.get("task") == "smooth":
        for _ in range(200):
            path = WholePath(job, step, about=path.mean)
            path.run(skipped=filtered.rejected)
            if np.abs(path.mean - path.about).max() < (1e-12 if step == 1 else 1e-6):
                break
        else:
            raise AssertionError("the reference's path did not settle")
        estimates = [path.estimate(time) for time in job["output"]["times"]]
    return *map(np.array, zip(*estimates, strict=True)), filtered.log_likelihood


def extended(job, step=1 / 16):
    """The answer, with a result's fields. Its one grid is at the last time, over 0 and the output's lags."""
    if job["model"]["type"] == "discrete":
        mean, covariance, log_likelihood = _on_grid(job, 1)
    else:
        grids = zip(*(_on_grid(job, step / k) for k in (1, 2, 4)), strict=True)
        mean, covariance, log_likelihood = ((a - 6 * b + 8 * c) / 3 for a, b, c in grids)
    count, n = len(mean), len(job["model"]["states"])
    mean = mean.reshape(count, -1, n)
    covariance = covariance.reshape(count, mean.shape[1], n, -1, n).swapaxes(2, 3)
    now, *lagged = ({"mean": mean[:, k], "covariance": covariance[:, k, k]} for k in range(mean.shape[1]))
    grid = {"mean": mean[-1], "covariance": covariance[-1], "gain": {}}
    return SimpleNamespace(
        times=job["output"]["times"],
        **now,
        lagged=lagged,
        grids=[grid] if "grids" in job["output"] else [],
        log_likelihood=log_likelihood,
    )
