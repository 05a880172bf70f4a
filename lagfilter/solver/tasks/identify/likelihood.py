"""A candidate's likelihood as a function of its shape alone, and the climb to a peak of it.

Given the shape, the readings are a sum of known columns plus a disturbance. So the columns' coefficients, and
the noise's size, follow by generalised least squares. The gains and leads are shared by all runs. The other
columns are each run's own, and are taken out of that run first.
"""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.tasks.identify import kernels
from lagfilter.solver.tasks.identify.candidates import (
    DEAD,
    DISTURBANCES,
    FORMS,
    SHARE,
    Candidate,
    denominator,
)
from lagfilter.solver.tasks.identify.kernels import FROM_VALUE, INTEGRAL, RESPONSE, SLOPE
from lagfilter.solver.tasks.identify.plant_log import PlantLogs

LEAST_NOISE = 1e-5
"""As a share of the readings' deviation. Without it, noise-free data would rank forms by their rounding."""
ROUGH, FINE = (0.03, 20), (1e-4, 100)
"""The gain in log-likelihood at which a climb stops, and its most steps: to rank, and to report."""
_DIFFERENCE = 1e-5
_INSIDE = 1e-3
"""A climb starts this far within its bounds, since on one it could not leave."""


class Fit(NamedTuple):
    """A candidate at one shape."""

    candidate: Candidate
    shape: Floats
    log_likelihood: float  # of the scaled readings
    score: float  # lower is better
    converged: bool = False


class Noise(NamedTuple):
    """The arguments of `kernels.whiten`, for a total variance of about 1 over a row spacing."""

    white: float
    size: float
    a: float
    b: float

    @classmethod
    def of(cls, disturbance: str, row: Floats) -> "Noise":
        """From the last row of a shape."""
        share = math.sin(row[SHARE]) ** 2 if disturbance != "none" else 0.0
        if (lags := DISTURBANCES[disturbance] - 1) < 1:
            return cls(1 - share, share, math.inf, 0.0)
        a, b = denominator(row, lags)
        return cls(1 - share, share / kernels.unit_step_variance(a, b), a, b)


Roles = dict[tuple[str, int], Floats]
"""Columns [R] by their role and their input's index."""


class Likelihood:
    """On some logs, with the least and greatest dead time of each input. `pulse` is called now and then."""

    def __init__(
        self, logs: PlantLogs, dead_times: list[tuple[float, float]], pulse: Callable[[], None]
    ) -> None:
        self.logs, self.dead_times, self.pulse = logs, dead_times, pulse
        self._plain = [(np.ones(len(run.times)), run.times - run.times[0]) for run in logs.runs]
        # A derivative moves one input's row, and the others' responses are still here.
        self._response = lru_cache(len(logs.runs) * (2 * len(dead_times) + 2))(self._respond)
        self._rows_done = 0

    def _respond(self, run: int, index: int, before: float, dead: float, a: float, b: float) -> Floats:
        log = self.logs.runs[run]
        drive, out = log.drives[index], np.empty((5, len(log.times)))
        kernels.respond(log.times, drive.changes, drive.levels, before, dead, a, b, out)
        return out

    def columns(self, candidate: Candidate, shape: Floats, run: int) -> tuple[Roles, Roles]:
        """What a run's readings are a sum of: its own columns, and those with shared coefficients."""
        (baseline, ramp), shared = self._plain[run], Roles()
        own = {("baseline", 0): baseline}
        for index, name in enumerate(candidate.forms):
            if not (form := FORMS[name]).parameters:
                continue
            row = shape[index].tolist()
            a, b = denominator(row, form.lags)
            before = candidate.before(self.logs.runs[run].drives[index], row)
            out = self._response(run, index, before, row[DEAD], a, b)
            if form.integrates:
                own["ramp", 0] = ramp
                area = out[INTEGRAL] - a * out[RESPONSE] if form.lags else out[INTEGRAL]
                shared["gain", index] = area - area[0]
            else:
                shared["gain", index] = out[RESPONSE]
            if form.has_zero:
                shared["lead", index] = out[SLOPE]
            for order in range(form.lags if candidate.start == "running" else 0):
                own[f"start {order}", index] = out[FROM_VALUE + order]
        return own, shared

    def whitened(self, candidate: Candidate, shape: Floats, run: int) -> tuple[Floats, int, float]:
        """A run's own columns, the shared ones and the readings, whitened, as [C + 1, R].

        With them come the number of its own, and the sum of the logarithms of the rows' variances.
        """
        (own, shared), log = self.columns(candidate, shape, run), self.logs.runs[run]
        columns = np.array([*own.values(), *shared.values(), log.readings])
        self._rows_done += columns.size
        if self._rows_done > 10**6:
            self._rows_done = 0
            self.pulse()
        if candidate.disturbance == "none":
            return columns, len(own), 0.0
        noise, states = Noise.of(candidate.disturbance, shape[-1]), np.zeros((2, len(columns)))
        return columns, len(own), kernels.whiten(log.times, columns, *noise, states)

    def pooled(self, candidate: Candidate, shape: Floats) -> tuple[Floats, float]:
        """The shared columns and the readings of all runs, whitened, and less what each run's own explain.

        With them comes the geometric mean of the rows' variances.
        """
        parts, logarithms = [], 0.0
        for run in range(len(self.logs.runs)):
            columns, own, logarithm = self.whitened(candidate, shape, run)
            kernels.project_out(columns, own)
            parts.append(columns[own:])
            logarithms += logarithm
        return np.hstack(parts) if len(parts) > 1 else parts[0], math.exp(logarithms / self.logs.count)

    def residuals(self, candidate: Candidate, shape: Floats) -> Floats:
        """[R + 1], whose sum of squares falls as the likelihood rises. The last is for `LEAST_NOISE`."""
        columns, variance = self.pooled(candidate, shape)
        kernels.project_out(columns, len(columns) - 1)
        residuals = np.empty(columns.shape[1] + 1)
        np.multiply(columns[-1], math.sqrt(variance), out=residuals[:-1])
        residuals[-1] = LEAST_NOISE * math.sqrt(columns.shape[1])
        return residuals

    def misfit(self, candidate: Candidate, shape: Floats) -> float:
        """That sum of squares."""
        residuals = self.residuals(candidate, shape)
        return float(total) if math.isfinite(total := residuals @ residuals) else math.inf

    def height(self, misfit: float) -> float:
        """The log-likelihood that goes with a `misfit`."""
        count = self.logs.count
        return -count / 2 * (math.log(2 * math.pi * misfit / count) + 1)

    def at(self, candidate: Candidate, shape: Floats) -> Fit:
        """The candidate at this shape."""
        height = self.height(self.misfit(candidate, shape))
        return Fit(candidate, shape, height, candidate.penalty(self.logs) - 2 * height)

    def likeliest(self, candidate: Candidate, shapes: Iterable[Floats]) -> Floats:
        """Of the shapes, each brought within the candidate's bounds."""
        low, high = candidate.bounds(self.logs, self.dead_times)
        return min((np.clip(shape, low, high) for shape in shapes), key=partial(self.misfit, candidate))

    def slopes(self, candidate: Candidate, shape: Floats) -> Floats:
        """Of the residuals [R + 1, n] in the candidate's n free entries."""
        here, columns = self.residuals(candidate, shape), []
        for entry in candidate.free(self.logs):
            moved = shape.copy()
            moved[entry] += _DIFFERENCE
            columns.append((self.residuals(candidate, moved) - here) / _DIFFERENCE)
        return np.array(columns).reshape(-1, len(here)).T

    def climb(self, candidate: Candidate, shape: Floats, precision: float, most_steps: int) -> Fit:
        """Go up from `shape` until a step gains less than `precision` in log-likelihood."""
        if not (free := candidate.free(self.logs)):
            return self.at(candidate, shape)._replace(converged=True)
        entries = tuple(np.array(free).T)
        low, high = (each[entries] for each in candidate.bounds(self.logs, self.dead_times))
        margin = np.minimum(_INSIDE, (high - low) / 4)
        start = np.clip(shape[entries], low + margin, high - margin)

        def moved(move: Floats) -> Floats:
            result = shape.copy()
            result[entries] = start + move
            return result

        from scipy.optimize import least_squares  # slow to import, and most jobs never need it

        # Counted from the start, so that the first trust region is 1: a row spacing, or a factor of e.
        found = least_squares(
            lambda move: self.residuals(candidate, moved(move)),
            np.zeros(len(start)),
            lambda move: self.slopes(candidate, moved(move)),
            (low - start, high - start),
            ftol=2 * precision / self.logs.count,
            xtol=1e-10,
            gtol=None,
            max_nfev=most_steps,
        )
        return self.at(candidate, moved(found.x))._replace(converged=found.status > 0)
