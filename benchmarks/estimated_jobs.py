"""Jobs that differ in what their time goes to. Each is made from a number of rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.models import Job, Lagged, koivo

Maker = Callable[[int], Job]
NOW: list[Job] = [{"matrix": 1}]


def scalar(kind: str, dynamics: list[Job] | str, sensor: list[Job] | str = NOW, **fields: Any) -> Job:
    """A model of one state. The dynamics and the sensor are each terms, or an equation."""
    moves, reads = (
        {"equations": [each]} if isinstance(each, str) else {"terms": each} for each in (dynamics, sensor)
    )
    return {
        "type": kind,
        "states": ["x"],
        "dynamics": moves | {"noise": 0.1},
        "sensors": {"y": reads | {"noise": 0.5} | fields},
        "initial": {"mean": [1], "covariance": 0.1},
    }


def dense(states: int, delay: float) -> Job:
    a, b, c, _ = Lagged(states, 2, 0).matrices()
    terms = [{"matrix": a - np.eye(states)}, {"matrix": b, "delay": delay}]
    return scalar("delay", terms, [{"matrix": c}]) | {
        "states": [f"x{index}" for index in range(states)],
        "initial": {"covariance": 1},
    }


def delays(count: int, spacing: float, **fields: Any) -> list[Job]:
    return [{"matrix": -0.3 / count, "delay": spacing * k, **fields} for k in range(1, count + 1)]


def job(
    model: Job,
    every: float,
    rows: int,
    *,
    uneven: bool = False,
    missing: float = 0.1,
    step: float | None = None,
    **parts: Any,
) -> Job:
    """Rows for each sensor, with a share of them `missing`, and for the input `u` if the model reads it."""
    random = np.random.default_rng(0)
    times = every * (np.arange(1, rows + 1) - uneven * 0.9 * random.random(rows))
    observations = {}
    for name, sensor in model["sensors"].items():
        channels = len(np.atleast_2d(sensor["terms"][0]["matrix"])) if "terms" in sensor else 1
        values = 1 + 0.3 * random.normal(size=(rows, channels))
        observations[name] = {
            "times": times,
            "values": np.where(random.random(values.shape) < missing, np.nan, values),
        }
    if "'u'" in str(model):
        parts["inputs"] = {"u": {"times": times, "values": random.random(rows), "before": 0}}
    return {"model": model, "observations": observations, "options": {"step": step} if step else {}, **parts}


def late(model: Job, rows: int) -> Job:
    made = job(model, 0.1, rows, step=0.1)
    series = made["observations"]["y"]
    series["arrivals"] = series["times"] + 5 * np.random.default_rng(3).random(rows)
    return made


def unobserved(model: Job, every: float, rows: int, **output: Any) -> Job:
    return {"task": "covariance", "model": model, "output": {"every": every, "until": every * rows, **output}}


def made(model: Job, every: float = 1.0, **options: Any) -> Maker:
    return partial(job, model, every, **options)


def published(method: str, model: Job) -> Maker:
    return lambda rows: job(model, 0.1, rows, missing=0.0) | {"options": {"method": method, "step": 0.1}}


AR, DECAY = [{"matrix": 0.9}], [{"matrix": -1}]
DELAYED = [*DECAY, {"matrix": -0.4, "delay": 1}]
VARYING = [
    {"matrix": "-1 - 0.5*sin(0.1*t)"},
    {"matrix": -0.4, "delay": "1 + 0.5*sin(0.1*t)", "max_delay": 1.5},
]
FADING, GENERAL = [{"matrix": "-exp(-lag)"}], [{"matrix": "-exp(-lag) * (1 + 0.3*sin(0.1*t*s))"}]
MAP = scalar("discrete", "0.9*x + 0.2*x(t - 17)/(1 + x(t - 17)^10)", "tanh(x)")
GLASS = scalar("delay", "0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x")
SMALL = scalar("discrete", AR)
SENSORS = SMALL | {"sensors": {f"y{k}": SMALL["sensors"]["y"] for k in range(100)}}
RAIN = scalar("delay", "integral(exp(-lag) * u(s), 0, 4) - x") | {"inputs": ["u"]}

JOBS: dict[str, Maker] = {
    "discrete: 4 states": Lagged(4, 2, 0).job,
    "discrete: 4 states, smooth": partial(Lagged(4, 2, 0).job, task="smooth"),
    "discrete: 4 states, simulate": partial(Lagged(4, 2, 0).job, task="simulate"),
    "discrete: 40 states, 20 channels": Lagged(40, 20, 0).job,
    "discrete: a delay of 1,000": Lagged(1, 1, 1000).job,
    "discrete: 4 states, a delay of 100, smooth": partial(Lagged(4, 2, 100).job, task="smooth"),
    "discrete: a delay of 1,000, simulate": partial(Lagged(1, 1, 1000).job, task="simulate"),
    "discrete: 300 delays": made(scalar("discrete", delays(300, 1))),
    "discrete: 300 delays, simulate": made(scalar("discrete", delays(300, 1)), task="simulate"),
    "discrete: 2,000 sensor terms": made(scalar("discrete", AR, delays(20, 1) * 100)),
    "discrete: 300 sensor delays, smooth": made(scalar("discrete", AR, delays(300, 1)), task="smooth"),
    "discrete: 500 delays of an input": made(scalar("discrete", AR + delays(500, 1, input="u"))),
    "discrete: 100 sensors": made(SENSORS),
    "discrete: 100 lags, covariance": partial(unobserved, SMALL, 1, lags=list(range(1, 101))),
    "discrete: long formulas": made(scalar("discrete", [{"matrix": "+".join(["0.02*sin(t)"] * 30)}])),
    "delay: no grid, uneven": made(scalar("delay", DECAY), uneven=True),
    "delay: no grid, 10 states, uneven": made(dense(10, 0), uneven=True),
    "delay: no grid, 200 sensor delays, uneven": made(
        scalar("delay", DECAY, delays(200, 0.0101)), uneven=True
    ),
    "delay: no grid, 30 lags, uneven, smooth": made(
        scalar("delay", DECAY), uneven=True, task="smooth", output={"lags": [0.11 * k for k in range(1, 31)]}
    ),
    "delay: Koivo's example": made(koivo(), 0.01, step=0.01),
    "delay: Koivo's example, uneven": made(koivo(), 0.01, step=0.01, uneven=True),
    "delay: Koivo's example, smooth": made(koivo(), 0.01, step=0.01, task="smooth"),
    "delay: Koivo's example, simulate": made(koivo(), 0.01, step=0.01, task="simulate"),
    "delay: Koivo's example, step chosen": made(koivo(), 0.1),
    "delay: late rows": partial(late, scalar("delay", DELAYED)),
    "delay: 10 states, uneven": made(dense(10, 1), 0.1, step=0.1, uneven=True),
    "delay: 100 delays": made(scalar("delay", DECAY + delays(100, 0.013)), 0.1, step=0.05),
    "delay: 100 delays, uneven": made(
        scalar("delay", DECAY + delays(100, 0.013)), 0.1, step=0.05, uneven=True
    ),
    "delay: 50 delays of an input, uneven": made(
        scalar("delay", DECAY + delays(50, 0.013, input="u")), uneven=True
    ),
    "delay: a delay that varies": made(scalar("delay", VARYING), 0.1, step=0.05),
    "delay: a delay that varies, step chosen": made(scalar("delay", VARYING), 0.5),
    "delay: a sensor's window, uneven": made(
        scalar("delay", DECAY, [{"matrix": "exp(-lag)", "window": [0, 5]}]), 0.1, step=0.05, uneven=True
    ),
    "delay: an integral of an input": made(RAIN, 0.1, step=0.1),
    "volterra: a kernel of the lag": made(scalar("volterra", FADING), 0.1, step=0.1),
    "volterra: a general kernel, smooth": made(scalar("volterra", GENERAL), 0.01, step=0.01, task="smooth"),
    "volterra: its own sensor, uneven": made(
        scalar("volterra", FADING, FADING, mode="volterra"), 0.1, step=0.1, uneven=True
    ),
    "volterra: simulate": made(scalar("volterra", FADING), 0.1, step=0.1, task="simulate"),
    "nonlinear discrete": made(MAP),
    "nonlinear discrete: smooth": made(MAP, task="smooth"),
    "nonlinear discrete: simulate": made(MAP, task="simulate"),
    "nonlinear discrete: 200 delays": made(
        MAP | {"dynamics": {"equations": ["0.5*sin(x)"], "terms": delays(200, 1), "noise": 0.1}}
    ),
    "nonlinear delay": made(GLASS, step=0.5),
    "nonlinear delay: smooth": made(GLASS, step=0.5, task="smooth"),
    "nonlinear delay: simulate": made(GLASS, step=0.1, task="simulate"),
    "nonlinear delay: an integral": made(scalar("delay", "-x + integral(tanh(x(s)), 0, 2)"), step=0.05),
    "nonlinear sensor: an integral": made(scalar("delay", DECAY, "integral(x(s)^2, 0, 5)"), 0.1, step=0.05),
    "kalman-bucy": published("kalman-bucy", scalar("delay", DECAY, mode="continuous")),
    "volterra-recursion": published(
        "volterra-recursion", scalar("volterra", FADING, FADING, mode="volterra")
    ),
    "steady gain: a delay of 300, no row missing": lambda rows: (
        Lagged(1, 1, 300).job(rows) | {"observations": {"y": {"values": np.ones(rows)}}}
    ),
}
