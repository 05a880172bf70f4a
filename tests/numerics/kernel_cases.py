"""Jobs with rough kernels, each with its exact means and variances of the first state at the rows."""

from typing import NamedTuple

import numpy as np
from scipy import integrate, special

import lagfilter
from tests.numerics.jobs import model, sensor

TIMES = np.array([0.25, 0.5, 0.75, 1.0])


class Case(NamedTuple):
    job: dict
    mean: np.ndarray
    variance: np.ndarray

    def error(self, result):
        """In the units of the tolerance."""
        means = np.abs(result.mean[:, 0] - self.mean) / np.sqrt(self.variance)
        return max(means.max(), np.abs(result.covariance[:, 0, 0] / self.variance - 1).max())


def filtered(system, times, xx, xy, yy, x_mean=0.0, y_mean=0.0):
    """Condition x at each time on the rows so far, given Var x, Cov(x, y) and Cov(y, y)."""
    surprise = np.linalg.cholesky(yy) @ np.random.default_rng(0).standard_normal(len(times))
    gains = [np.linalg.solve(yy[: k + 1, : k + 1], xy[k, : k + 1]) for k in range(len(times))]
    mean = x_mean + np.array([gain @ surprise[: len(gain)] for gain in gains])
    variance = xx - np.array([gain @ xy[k, : k + 1] for k, gain in enumerate(gains)])
    series = {"times": times, "values": y_mean + surprise}
    return Case({"model": system, "observations": {"y": series}}, mean, variance)


def sampled(system, times, covariance, mean=0.0):
    """The state itself is read, through noise of variance 0.05."""
    system = system | {"sensors": {"y": sensor(0.05)}}
    noisy = covariance + 0.05 * np.eye(len(times))
    return filtered(system, times, covariance.diagonal(), covariance, noisy, mean, mean)


def mittag_leffler(order, z):
    k = np.arange(400)[:, None]
    return (z**k * special.rgamma(order * k + 1)).sum(axis=0)


def relaxation(order, lag="lag", times=TIMES):
    """x(t) = x(0) E(−t^order), from a Volterra kernel below order 1 and from a window above it."""
    path = mittag_leffler(order, -(times**order))
    if order < 1:
        system = model([{"matrix": f"-{lag}^({order - 1})/{special.gamma(order)}"}], 0, kind="volterra")
    else:
        kernel = f"-{lag}^({order - 2})/{special.gamma(order - 1)}"
        system = model([{"matrix": kernel, "window": [0, 1]}], 0, history="zero")
    return sampled(system, times, np.outer(path, path))


def noise_covariance(gain, times):
    """∫ G(t, s) G(u, s) ds, for a gain in s and lag. A substitution makes both ends smooth."""

    def entry(t, u):
        def half(w, late):
            near, far = u / 2 * w**10, u - u / 2 * w**10
            s, lag = (far, near) if late else (near, far)
            return gain(s, lag) * gain(s, lag + (t - u)) * 5 * u * w**9

        return sum(integrate.quad(half, 0, 1, args=(late,), limit=200)[0] for late in (False, True))

    return np.array([[entry(max(t, u), min(t, u)) for u in times] for t in times])


def driven(written, gain, times=TIMES, covariance=None):
    """x(t) = ∫ G dW, which is fractional Brownian motion if G is a power of the lag."""
    system = model([], 1, kind="volterra", covariance=0)
    system["dynamics"]["noise_gain"] = written
    return sampled(system, times, noise_covariance(gain, times) if covariance is None else covariance)


def averaged(written, running, window=(0, 0.5), times=TIMES):
    """A stationary Ornstein–Uhlenbeck state under a window, whose kernel has the integral `running`."""
    shares = np.linspace(0, 1, 801)
    edges = window[0] + np.diff(window) * special.betainc(3, 3, shares)
    lags, masses = (edges[1:] + edges[:-1]) / 2, np.diff(running(edges))
    apart = np.subtract.outer(times, times)
    xy = np.exp(-np.abs(apart[..., None] + lags)) @ masses / 2
    gaps, which = np.unique(np.abs(apart).round(12), return_inverse=True)
    within = np.subtract.outer(lags, lags)
    yy = np.array([masses @ np.exp(-np.abs(gap + within)) @ masses / 2 for gap in gaps])[which]
    system = model([{"matrix": -1}], 1, sensor(0.05, written, window=list(window)), history="stationary")
    return filtered(system, times, 0.5, xy, yy + 0.05 * np.eye(len(times)))


def volterra_sensor(times=TIMES):
    """A constant, read with an offset and an input through powers of the lag, under fractional noise."""
    terms = [{"matrix": "lag^-0.8"}, {"matrix": "log(lag)", "input": "u"}]
    reading = {"mode": "volterra", "terms": terms, "offset": "(s*lag)^-0.5", "noise_gain": "lag^-0.3"}
    weight, since = 5 * times**0.2, np.maximum(times - 0.4, 0)
    known = np.pi + 2 * (special.xlogy(since, since) - since)
    yy = np.outer(weight, weight) + noise_covariance(lambda s, lag: lag**-0.3, times)
    case = filtered(model([], 0, reading), times, 1.0, np.tile(weight, (len(times), 1)), yy, 0.0, known)
    return case._replace(job=case.job | {"inputs": {"u": {"times": [0.4], "values": [2], "before": 0}}})


def fading_memory(rate, where, times=TIMES):
    """The kernel rate × exp(−rate × lag) is a second state z, with z′ = rate (x − z), and that is exact."""
    kernel, read = f"{rate}*exp(-{rate}*lag)", [[1, 0]]
    if where == "dynamics":
        system = model([{"matrix": f"-{kernel}", "window": [0, 0.5]}], 1, sensor(0.05), history="zero")
        drift, mode = [[0, -1], [rate, -rate]], "sampled"
    elif where == "volterra":
        system = model([{"matrix": f"-{kernel}"}], 1, sensor(0.05), kind="volterra")
        drift, mode = [[-rate, rate], [rate, -rate]], "sampled"  # x = x(0) + W − z
    else:
        watching = sensor(0.05, kernel, "continuous", window=[0, 0.5])
        system = model([{"matrix": -1}], 1, watching, history="zero")
        drift, mode, read = [[-1, 0], [rate, -rate]], "continuous", [[0, 1]]
    twin = model([{"matrix": drift}], [1, 0], sensor(0.05, read, mode), size=2, covariance=[1, 0])
    rows = {"y": {"times": times, "values": np.sin(5 * times)}}
    exact = lagfilter.run({"model": twin, "observations": rows})
    return Case({"model": system, "observations": rows}, exact.mean[:, 0], exact.covariance[:, 0, 0])


_OVERLAP = np.minimum(np.minimum.outer(TIMES, TIMES), 0.37 - np.abs(np.subtract.outer(TIMES, TIMES))).clip(0)
CASES = {
    "relaxation of order 0.5": lambda: relaxation(0.5),
    "relaxation of order 0.2": lambda: relaxation(0.2),
    "relaxation written in t and s": lambda: relaxation(0.5, "(t - s)"),
    "relaxation that looks time-varying": lambda: relaxation(0.5, "(2*t - 2*s - lag)"),
    "singular window in the dynamics": lambda: relaxation(1.2),
    "fractional Brownian motion, H = 0.1": lambda: driven("lag^-0.4", lambda s, lag: lag**-0.4),
    "fractional Brownian motion, H = 0.7": lambda: driven("lag^0.2", lambda s, lag: lag**0.2),
    "gain singular at s = 0": lambda: driven("s^-0.4*exp(-lag)", lambda s, lag: s**-0.4 * np.exp(-lag)),
    "gain singular in s alone": lambda: driven("s^-0.4", lambda s, lag: s**-0.4),
    "fast gain": lambda: driven("20*exp(-200*lag)", lambda s, lag: 20 * np.exp(-200 * lag)),
    "gain that stops": lambda: driven("step(0.37 - lag)", None, covariance=_OVERLAP),
    "window lag^-0.8": lambda: averaged("0.2*lag^-0.8", lambda lag: lag**0.2),
    "window log(lag)": lambda: averaged("log(lag)", lambda lag: special.xlogy(lag, lag) - lag),
    "window singular at both ends": lambda: averaged(
        "((lag - 0.1)*(0.6 - lag))^-0.5", lambda lag: np.arcsin(np.clip(4 * lag - 1.4, -1, 1)), (0.1, 0.6)
    ),
    "window singular inside": lambda: averaged(
        "abs(lag - 0.21)^-0.5", lambda lag: 2 * np.sign(lag - 0.21) * np.abs(lag - 0.21) ** 0.5
    ),
    "window with a jump": lambda: averaged("3*step(lag - 0.317)", lambda lag: 3 * np.maximum(lag - 0.317, 0)),
    "fast window": lambda: averaged("200*exp(-200*lag)", lambda lag: -np.exp(-200 * lag)),
    "narrow window": lambda: averaged(
        "100*exp(-((lag - 0.3)/0.004)^2)", lambda lag: 0.2 * np.pi**0.5 * special.erf((lag - 0.3) / 0.004)
    ),
    "singular Volterra sensor": volterra_sensor,
    "fast window in the dynamics": lambda: fading_memory(200, "dynamics"),
    "fast window in a continuous sensor": lambda: fading_memory(200, "sensor"),
    "fast Volterra kernel": lambda: fading_memory(200, "volterra"),
}
