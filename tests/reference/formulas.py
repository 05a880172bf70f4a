"""A job's equations as Python callables. The text is our own tests', so Python itself can read it.

Values are arrays whose last axis runs over particles, or over the directions of a complex step.
"""

import re
from functools import cache

import numpy as np
from scipy.special import loggamma


def _atan2(y, x):
    angle = np.arctan2(np.real(y), np.real(x))
    return angle + np.arctan(
        (y * np.cos(angle) - x * np.sin(angle)) / (x * np.cos(angle) + y * np.sin(angle))
    )


FUNCTIONS = {
    name: getattr(np, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "pi")
} | {
    "abs": lambda x: x * np.sign(np.real(x)),
    "sign": lambda x: np.sign(np.real(x)),
    "step": lambda x: 1.0 * (np.real(x) >= 0),
    "min": lambda a, b: np.where(np.real(a) < np.real(b), a, b),
    "max": lambda a, b: np.where(np.real(a) > np.real(b), a, b),
    "hypot": lambda a, b: np.sqrt(a * a + b * b),
    "atan2": _atan2,
    "gamma_pdf": lambda x, k, scale: np.exp((k - 1) * np.log(x / scale) - x / scale - loggamma(k)) / scale,
}


@cache
def _python(text, names):
    for name in names:
        text = re.sub(rf"\b{name}\b(?!\()", f"{name}(t)", text)
    return compile(text.replace("^", "**").replace("integral(", "integral(lambda s, lag: "), text, "eval")


class Formulas:
    """A model at time `t`. `read(i, time)` gives state i, and `step` is the width of an integral's cells."""

    def __init__(self, job, read, t, step):
        model = job["model"]
        self.states, self.t = model["states"], t
        signals = {name: lambda time, i=i: read(i, time) for i, name in enumerate(self.states)}
        for name, series in job.get("inputs", {}).items():
            held = np.array([series.get("before", 0), *series["values"]])
            signals[name] = lambda time, held=held, times=series["times"]: held[
                np.searchsorted(times, time + 1e-12)
            ]

        def integral(body, near, far):
            lags = np.arange(near + step / 2, far, step)[:, None]
            return step * np.sum(body(t - lags, lags), axis=0)

        self.names = tuple(signals)
        self.scope = FUNCTIONS | model.get("parameters", {}) | signals | {"t": t, "integral": integral}
        for name, text in model.get("define", {}).items():
            self.scope[name] = self.value(text)

    def value(self, entry):
        return eval(_python(str(entry), self.names), self.scope)

    def signal(self, part):
        """The rows of the dynamics or of a sensor: `equations`, which are a list, plus terms and offset."""
        rows = [self.value(text) for text in part["equations"]]
        for i in range(len(rows)):
            rows[i] = rows[i] + self.value(part.get("offset", [0] * len(rows))[i])
            for term in part.get("terms", []):
                then = self.t - self.value(term.get("delay", 0))
                names = [term["input"]] if "input" in term else self.states
                for name, entry in zip(names, term["matrix"][i], strict=True):
                    rows[i] = rows[i] + self.value(entry) * self.scope[name](then)
        return rows

    def noise_factor(self, part):
        """G √Q as nested lists, where `noise` is the list of Q's diagonal."""
        roots = [np.sqrt(np.real(self.value(entry))) for entry in part["noise"]]
        gain = part.get("noise_gain", np.eye(len(roots)))
        return [[np.real(self.value(g)) * root for g, root in zip(row, roots, strict=True)] for row in gain]
