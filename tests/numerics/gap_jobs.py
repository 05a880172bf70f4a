"""Seeded jobs with a gap in their rows, each with its answer in high precision."""

from dataclasses import dataclass

import numpy as np

from tests.numerics.jobs import model
from tests.reference.precise import precise_estimates

FAMILIES = [
    "chain",
    "unstable",
    "discrete chain",
    "discrete unstable",
    "delayed unstable",
    "delayed chain",
    "floating",
]


@dataclass
class GapJob:
    """The reference runs on the state stacked with `lags` past values."""

    kind: str
    matrices: list  # by delay
    noise: np.ndarray
    reads: np.ndarray
    sensor_noise: float
    prior: float
    times: np.ndarray
    values: list
    sensor_delay: int = 0

    @property
    def size(self):
        return len(self.noise)

    @property
    def lags(self):
        return max(len(self.matrices) - 1, self.sensor_delay)

    def model(self):
        terms = [{"matrix": each, "delay": delay} for delay, each in enumerate(self.matrices) if each.any()]
        sensor = {"terms": [{"matrix": self.reads, "delay": self.sensor_delay}], "noise": self.sensor_noise}
        start = {"covariance": self.prior, "mean": [0.1] * self.size}
        return model(terms, self.noise, sensor, self.kind, self.size, **start)

    def job(self, task):
        series = {"times": self.times, "values": self.values}
        output = {"lags": list(range(1, self.lags + 1))}
        return {"task": task, "model": self.model(), "observations": {"y": series}, "output": output}

    def answer(self, task):
        """The stacked mean and covariance at each row, and the log-likelihood."""
        size, stacked = self.size, self.size * (1 + self.lags)
        transition, noise = np.eye(stacked, k=-size), np.zeros((stacked, stacked))
        transition[:size, : size * len(self.matrices)] = np.hstack(self.matrices)
        noise[:size, :size] = self.noise
        reads = np.zeros((len(self.reads), stacked))
        reads[:, size * self.sensor_delay :][:, :size] = self.reads
        prior = np.kron(np.ones((1 + self.lags, 1 + self.lags)), self.prior * np.eye(size))
        parts = transition, noise, reads, self.sensor_noise, prior, self.values, task == "smooth"
        return precise_estimates(*parts, times=self.times, continuous=self.kind == "delay", mean=0.1)


def gap_job(family, seed):
    """Gaps are of 10 to 10 ** 8 row spacings. An unstable mode grows by up to e ** 100 in one."""
    random = np.random.default_rng([seed, FAMILIES.index(family)])
    continuous = family in ("chain", "unstable", "floating")
    spacing = 2.0 ** random.integers(-6, 2) if continuous else 1.0
    gap = int(10 ** random.uniform(1, 8))
    size = int(random.integers(2, 4)) if "delayed" not in family else int(random.integers(1, 3))
    reads = np.eye(size)[:1]
    if family == "floating":  # two masses on a damped spring drift far, and stay close to each other
        size, reads, noise = 4, np.eye(4)[:1], np.diag([0, 0, 0.5, 0.25])
        pull = np.array([[-1.0, 1.0], [0.5, -0.5]])
        matrices = [np.block([[np.zeros((2, 2)), np.eye(2)], [3 * pull, pull / 4]])]
    elif "chain" in family:
        matrix, noise = np.eye(size, k=1), np.diag(np.eye(size)[-1] * 10 ** random.uniform(-4, 1))
        matrices = [matrix if continuous else np.eye(size) + matrix / 8]
        if family == "delayed chain":
            matrices = [np.eye(size) / 2 + matrix, 0 * matrix, np.eye(size) / 2]
    else:
        growth = random.uniform(2, 100) / gap
        matrices, noise = (
            _unstable(random, size, min(growth, 0.7), family, spacing),
            np.diag(random.uniform(0.01, 1, size)),
        )
        reads = np.round(random.normal(size=(int(random.integers(1, 3)), size)), 2)
    steps = np.concatenate([np.ones(5), [gap], np.ones(7)])
    if random.random() < 0.3:  # a second gap, after too few rows to recover from the first
        steps[7] = gap // 2
    if random.random() < 0.2:
        steps = steps[5:]
    empty = np.zeros(len(steps), bool)
    if random.random() < 0.5:  # empty rows, which are output times, early, midway and late in the gap
        at, shares = int(steps.argmax()), [1, gap // 2 - 1, gap - gap // 2 - 1]
        steps[at] = 1
        steps, empty = np.insert(steps, at, shares), np.insert(empty, at, [True] * 3)
    sensor_noise = 10 ** random.uniform(-10, 0)
    values = random.normal(size=(len(steps), len(reads))) * max(np.sqrt(sensor_noise), 1e-3)
    missing = empty[:, None] | (random.random(values.shape) < 0.1)
    values = np.where(missing, None, values).tolist()
    kind, prior = "delay" if continuous else "discrete", 10.0 ** random.choice([-2, 0, 2, 8])
    delay = int(random.integers(0, 3)) if "delayed" in family else 0
    return GapJob(
        kind, matrices, noise, reads, sensor_noise, prior, spacing * np.cumsum(steps), values, delay
    )


def _unstable(random, size, growth, family, spacing):
    """Matrices by delay. One or two modes grow by so much in a row spacing, and the others decay."""
    rates = np.array([growth, growth * random.uniform(-1, 1), -random.uniform(0.1, 1)])[:size]
    basis = np.eye(size) + 0.4 * random.uniform(-1, 1, size=(size, size))
    if family == "unstable":
        return [basis @ np.diag(rates / spacing) @ np.linalg.inv(basis)]
    # With a delay of two steps, a mode λ has λ = now + delayed / λ².
    delayed, modes = random.uniform(-0.3, 0.3) * (family == "delayed unstable"), np.exp(rates)
    now = basis @ np.diag(modes - delayed / np.maximum(modes, 0.9) ** 2) @ np.linalg.inv(basis)
    return [now, 0 * now, delayed * np.eye(size)] if delayed else [now]
