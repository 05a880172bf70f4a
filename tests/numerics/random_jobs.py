"""Seeded random jobs with chosen features, and data drawn from the reference's own distribution."""

import numpy as np

from tests.reference.dense import values_distribution

DYNAMICS = [
    "delay",
    "short-delay",
    "varying-delay",
    "window",
    "input",
    "offset",
    "varying",
    "table",
    "singular",
]
SENSING = ["sensor-delay", "sensor-varying-delay", "sensor-window", "sensor-input", "variances", "exact"]
ROWS = ["missing", "late", "shuffled", "shared", "regular", "epoch"]
HISTORIES = ["given", "process", "zero", "independent", "stationary"]
MODES = ["sampled", "rate", "increment", "cumulative", "interval", "volterra", "jumps"]
VARYING = {"varying", "table", "varying-delay"}
CONTINUOUS_TIME = {
    "short-delay",
    "varying-delay",
    "window",
    "sensor-varying-delay",
    "sensor-window",
    *MODES[1:],
}
IMPOSSIBLE = {
    "discrete": CONTINUOUS_TIME,
    "delay": {"independent"},
    "volterra": {"delay", "short-delay", "varying-delay", "window", "table", "independent", "stationary"},
}
PERIOD = 0.125


def random_job(kind, features, seed=0, task="filter"):
    """`features` is a string of words from the lists above."""
    return Draw(kind, features.split(), seed).job(task)


def random_features(kind, seed):
    """A legal mixture of features."""
    rng = np.random.default_rng([seed, 1])

    def some(words, count):
        return list(rng.choice([word for word in words if word not in IMPOSSIBLE[kind]], count))

    chosen = some(HISTORIES, 1) + some(MODES, rng.integers(1, 3))
    chosen += some(DYNAMICS, rng.integers(5)) + some(SENSING, rng.integers(3)) + some(ROWS, rng.integers(4))
    return " ".join(sorted(set(chosen) - (VARYING if "stationary" in chosen else set())))


class Draw:
    def __init__(self, kind, features, seed):
        unknown = set(features) - {*DYNAMICS, *SENSING, *ROWS, *HISTORIES, *MODES}
        assert not unknown, unknown
        self.kind, self.has = kind, set(features).__contains__
        self.rng = np.random.default_rng(seed)
        self.size = 2 if self.has("singular") or self.has("exact") else int(self.rng.integers(1, 3))
        self.origin = 1_700_000_000 if self.has("epoch") else 0
        self.modes = [mode for mode in MODES if self.has(mode)] or ["sampled"]

    def spans(self, low, high, count=None):
        """Lengths of time. In 1024ths beside an epoch, which holds those exactly."""
        drawn = self.rng.uniform(low, high, count)
        unit = PERIOD if self.kind == "discrete" else 2.0**-10 if self.origin else 1e-4
        return (np.round(drawn / unit) * unit).round(10)

    def times(self, low, high, count):
        return (self.origin + np.unique(self.spans(low, high, count))).tolist()

    def numbers(self, *shape, scale=1.0):
        return (scale * self.rng.uniform(0.3, 1, shape) * self.rng.choice([-1, 1], shape)).round(3)

    def coefficient(self, numbers, kernel=False):
        shapes = (
            ["exp(-lag)", "1/(1 + lag)", "cos(lag + s/2)"] if kernel else ["(1 + 0.4*sin(2*t))", "exp(-t/3)"]
        )
        if kernel or self.has("varying"):
            return np.vectorize(lambda number: f"{number}*{self.rng.choice(shapes)}")(numbers).tolist()
        if self.has("table") and self.rng.random() < 0.7:
            times = [self.origin, *self.times(0.2, 1.4, 2)]
            return {
                "times": times,
                "values": [(numbers * self.rng.uniform(0.5, 1.5)).tolist() for _ in times],
            }
        return numbers.tolist()

    def covariance(self, size, scale):
        factor = self.numbers(size, size)
        return (scale * (factor @ factor.T + 0.3 * np.eye(size))).round(6)

    def dynamics(self):
        n, kernel = self.size, self.kind == "volterra"
        scale = 0.2 if self.kind == "discrete" else 0.5 if self.has("stationary") else 1
        pull = 0.2 if self.kind == "discrete" else -2.5 if self.has("stationary") else -0.5

        def term(columns=n, kernel=kernel, **where):
            return {"matrix": self.coefficient(self.numbers(n, columns, scale=scale), kernel), **where}

        terms = [{"matrix": self.coefficient(self.numbers(n, n, scale=scale) + pull * np.eye(n), kernel)}]
        if self.has("delay"):
            terms.append(term(delay=float(self.spans(0.15, 0.8))))
        if self.has("short-delay"):
            terms.append(term(delay=float(self.spans(0.001, 0.01))))
        if self.has("varying-delay"):
            terms.append(term(delay="0.3 + 0.25*sin(2*t)", max_delay=0.55))
        if self.has("window"):
            terms.append(term(kernel=not self.has("stationary"), window=self.window()))
        if self.has("input"):
            terms.append(term(2, input="u", **({} if kernel else {"delay": float(self.spans(0, 0.5))})))
        gain = self.coefficient(self.numbers(n, 1 if self.has("singular") else n + 1), kernel)
        dynamics = {"terms": terms, "noise_gain": gain, "noise": 0.4}
        return dynamics | (
            {"offset": self.coefficient(self.numbers(n), kernel)} if self.has("offset") else {}
        )

    def window(self):
        return [float(self.spans(0, 0.2) * self.rng.integers(2)), float(self.spans(0.25, 0.6))]

    def sensor(self, mode):
        exact = self.has("exact") and mode == "sampled"
        m, kernel = 1 if exact else int(self.rng.integers(1, 3)), mode in ("volterra", "jumps")

        def term(columns=self.size, kernel=kernel, **where):
            return {"matrix": self.coefficient(self.numbers(m, columns), kernel), **where}

        sensor = {"terms": [term()], "noise": 0 if exact else self.covariance(m, 0.1).tolist()}
        if self.has("offset"):
            sensor["offset"] = self.coefficient(self.numbers(m), kernel)
        if kernel:
            jumps = [{"time": time, "size": 0.5} for time in self.times(0, 1.2, 3)] if mode == "jumps" else []
            gain = self.coefficient(np.eye(m), kernel)
            return sensor | {
                "mode": "volterra",
                "noise_gain": gain,
                "measure": {"rate": "1 + s", "jumps": jumps},
            }
        if self.has("sensor-delay"):
            sensor["terms"].append(term(delay=float(self.spans(0.1, 0.7))))
        if self.has("sensor-varying-delay"):
            sensor["terms"].append(term(delay="0.3 + 0.2*cos(3*t)", max_delay=0.5))
        if self.has("sensor-window"):
            sensor["terms"].append(term(kernel=True, window=self.window()))
        if self.has("sensor-input"):
            sensor["terms"].append(term(2, input="u", delay=float(self.spans(0, 0.3))))
        return sensor | {"mode": "sampled" if mode == "sampled" else "continuous"}

    def initial(self):
        initial = {"time": self.origin, "history": next(filter(self.has, HISTORIES[2:]), "given")}
        if self.has("stationary"):
            return initial
        mean, covariance = self.numbers(self.size).tolist(), self.covariance(self.size, 0.5).tolist()
        if self.has("process"):
            mean = [f"{entry}*cos(2*t)" for entry in mean]
            covariance = [[f"{entry}*exp(-abs(t - s))" for entry in row] for row in covariance]
        return initial | {"mean": mean, "covariance": covariance}

    def series(self, mode, channels):
        times = np.array(self.times(0.02, 1.5, 9))
        if self.has("regular") or mode == "interval":
            times = self.origin + PERIOD * np.sort(self.rng.choice(np.arange(1, 13), 10, replace=False))
        if self.has("shared") and mode == "sampled" and not self.has("exact"):
            times = np.sort([*times, *times[::3], self.origin])
        if self.has("shuffled"):
            self.rng.shuffle(times)
        series = {"times": times.tolist()}
        if self.has("late"):
            series["arrivals"] = (times + self.spans(-0.3, 0.5, len(times)).clip(0)).round(10).tolist()
        if self.has("variances") and mode == "sampled":
            series["variances"] = self.rng.uniform(0.02, 0.3, (len(times), channels)).round(3).tolist()
        if mode == "interval":
            series["interval"] = float(self.rng.choice([PERIOD, 0.75 * PERIOD]))
        return series | ({"form": mode} if mode in ("increment", "cumulative") else {})

    def job(self, task):
        sensors = {mode: self.sensor(mode) for mode in self.modes}
        channels = {mode: len(sensor["noise"] or [0]) for mode, sensor in sensors.items()}
        model = {"type": self.kind, "states": ["a", "b"][: self.size], "dynamics": self.dynamics()}
        model |= {"sensors": sensors, "initial": self.initial()}
        if self.kind == "discrete":
            model["period"] = PERIOD
        lags = [float(self.spans(0.1, 0.6))]
        grids = {"times": self.times(0.7, 1.6, 1), "lags": [0, *np.unique(self.spans(0.1, 0.6, 2)).tolist()]}
        job = {
            "task": task,
            "model": model,
            "observations": {mode: self.series(mode, channels[mode]) for mode in self.modes},
            "output": {"times": self.times(0, 1.8, 6), "lags": lags, "grids": grids},
        }
        if any("input" in term for part in [model["dynamics"], *sensors.values()] for term in part["terms"]):
            times = self.times(0, 1.5, 4)
            job["inputs"] = {
                "u": {"times": times, "values": self.numbers(len(times), 2).tolist(), "before": [0.5, -1]}
            }
        if task in ("filter", "smooth"):
            self.add_values(job, channels)
        return job

    def add_values(self, job, channels):
        mean, factor = values_distribution(job, step=0.1)
        drawn = iter((mean + factor @ self.rng.standard_normal(factor.shape[1])).tolist())
        for mode, series in job["observations"].items():
            values = [[next(drawn) for _ in range(channels[mode])] for _ in series["times"]]
            lost = 0.25 * self.has("missing")
            series["values"] = [
                [None if self.rng.random() < lost else value for value in row] for row in values
            ]
