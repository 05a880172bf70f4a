"""A job document read in the plainest way, with every time counted from the initial one."""

import numpy as np

FUNCTIONS = {name: getattr(np, name) for name in ["sin", "cos", "tan", "exp", "log", "sqrt", "abs", "tanh"]}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum, "step": lambda x: np.heaviside(x, 1.0), "pi": np.pi}


def snap(times):
    """Make times that differ only by rounding equal."""
    return np.round(np.asarray(times, dtype=float), 12) + 0.0


def root(covariance):
    """The symmetric square root of each matrix, singular or not."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.mT


class Job:
    def __init__(self, document):
        self.document = document
        self.task = document.get("task", "filter")
        self.model = document["model"]
        self.kind = self.model["type"]
        self.size = len(self.model["states"])
        self.dynamics = self.model["dynamics"]
        self.sensors = self.model.get("sensors", {})
        self.initial = self.model["initial"]
        self.history = self.initial.get("history", "given")
        self.origin = self.initial.get("time", 0)
        self.series = document.get("observations", {})
        self.output = document.get("output", {})

    def since(self, times):
        return snap(np.asarray(times, dtype=float) - self.origin)

    def entries(self, value, t, s=None):
        """A number, expression, nested list or table at times t (and s), which come first in the shape."""
        t, s = np.broadcast_arrays(t, t if s is None else s)
        if isinstance(value, dict):
            held = np.searchsorted(self.since(value["times"]), snap(t), side="right") - 1
            return np.asarray(value["values"], dtype=float)[held.clip(0)]
        if isinstance(value, list):
            return np.stack([self.entries(part, t, s) for part in value], axis=t.ndim)
        if isinstance(value, str):
            names = FUNCTIONS | self.model.get("parameters", {}) | {"t": t, "s": s, "lag": t - s}
            value = eval(value.replace("^", "**"), {"__builtins__": {}}, names)  # the tests' own text only
        return np.full(t.shape, value, dtype=float)

    def matrix(self, value, t, s=None):
        found = self.entries(value, t, s)
        return found[..., None, None] if found.ndim == np.broadcast(t, s).ndim else found

    def vector(self, value, t, s=None):
        found = self.entries(value, t, s)
        return found[..., None] if found.ndim == np.broadcast(t, s).ndim else found

    def covariance(self, value, size, t, s=None):
        found = self.entries(value, t, s)
        if found.ndim == np.broadcast(t, s).ndim + 2:
            return found
        return self.vector(value, t, s)[..., None] * np.eye(size)

    def channels(self, part):
        """The number of rows in the equation of the dynamics or a sensor."""
        return self.size if part is self.dynamics else len(self.matrix(part["terms"][0]["matrix"], 0.0))

    def noise_factor(self, part, t, s=None):
        """G √Q."""
        identity = np.eye(self.channels(part)).tolist()
        gain = self.matrix(part.get("noise_gain", identity), t, s)
        return gain @ root(self.covariance(part.get("noise", 1), gain.shape[-1], t, s))

    def delay(self, term, t):
        return self.entries(term.get("delay", 0), t)

    def window(self, term):
        return self.entries(term["window"], 0.0)

    def reach(self, term):
        """How far back a term can read."""
        if "window" in term:
            return self.window(term)[1]
        return self.entries(term.get("max_delay", term.get("delay", 0)), 0.0)

    def input_changes(self, name):
        return self.since(self.document["inputs"][name]["times"])

    def input(self, name, t):
        series, changes = self.document["inputs"][name], self.input_changes(name)
        order = np.argsort(changes)
        values = np.asarray(series["values"], dtype=float).reshape(len(changes), -1)[order]
        values = np.vstack([np.broadcast_to(series.get("before", 0), values.shape[1]), values])
        return values[np.searchsorted(changes[order], snap(t), side="right")]

    def output_times(self):
        if "times" in self.output:
            return self.since(self.output["times"])
        key = "times" if self.task == "smooth" else "arrivals"
        return np.unique(np.concatenate([self.since(s.get(key, s["times"])) for s in self.series.values()]))
