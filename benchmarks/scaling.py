"""lagfilter against itself: what the steady gain saves, and what each feature and each row costs."""

from benchmarks import measuring  # isort: skip

import multiprocessing
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import lagfilter
from benchmarks.models import Job, Lagged, koivo
from lagfilter.solver.engine.forward import run_forward
from lagfilter.solver.tasks import smooth
from lagfilter.solver.tasks.accuracy import runs as step_runs

Row = list[Any]


def timed(job: Job, repeats: int = 3) -> float:
    return measuring.seconds(partial(lagfilter.run, job), repeats)


@contextmanager
def spent_in(module: Any, name: str) -> Iterator[list[float]]:
    """The seconds of each call to a function."""
    calls, function = list[float](), getattr(module, name)

    def noted(*arguments: Any) -> Any:
        start, answer = time.process_time(), function(*arguments)
        calls.append(time.process_time() - start)
        return answer

    with mock.patch.object(module, name, noted):
        yield calls


def without_steady_gain() -> Any:
    return mock.patch("lagfilter.solver.tasks.filter.SteadyRunner", return_value=run_forward)


def steady_gain(rows: int) -> Iterator[Row]:
    values = np.random.default_rng(0).normal(size=rows) * np.sqrt(0.2 / 0.001)
    job = {
        "model": koivo(),
        "observations": {"z": {"times": 0.001 * np.arange(1, rows + 1), "values": values}},
    }
    results, took = [], []
    for switch in (mock.patch.dict({}), without_steady_gain()):
        with switch:
            start = time.process_time()
            results.append(lagfilter.run(job | {"options": {"step": 0.001}}))
            took.append(time.process_time() - start)
    deviations = np.sqrt(results[1].covariance[..., 0])
    apart = max(
        np.abs((results[0].mean - results[1].mean) / deviations).max(),
        np.abs(results[0].covariance / results[1].covariance - 1).max(),
    )
    yield [f"{rows:,}", *took, took[1] / took[0], float(apart)]


def recycle(rows: int, gain: float | str = 0.4, **series: Any) -> Job:
    """A tank with a recycle loop, in which the delay spans 100 steps."""
    model = {
        "type": "delay",
        "states": ["x"],
        "dynamics": {"terms": [{"matrix": -1}, {"matrix": gain, "delay": 1}], "noise": 0.1},
        "sensors": {"y": {"terms": [{"matrix": 1}], "noise": 0.5}},
        "initial": {"covariance": 1},
    }
    times = 0.01 * np.arange(1, rows + 1)
    observed = {"times": times, "values": Lagged(1, 1, 0).values(rows), **series}
    return {"model": model, "observations": {"y": observed}, "options": {"step": 0.01}}


def features(rows: int) -> Iterator[Row]:
    random, times = np.random.default_rng(0), 0.01 * np.arange(1, rows + 1)
    plain = partial(lagfilter.run, recycle(rows))
    for name, job in {
        "a coefficient that varies in time": recycle(rows, "0.4 + 0.1*sin(t)"),
        "uneven times": recycle(rows, times=times - 0.01 * random.random(rows)),
        "late rows": recycle(rows, arrivals=times + 0.5 * random.random(rows)),
    }.items():
        took, usual = measuring.in_turns(partial(lagfilter.run, job), plain).T
        yield [name, 1e6 * float(np.median(took)) / rows, float(np.median(took / usual))]


def smoothing(budget: float) -> Iterator[Row]:
    for model in (
        Lagged(4, 2, 0),
        Lagged(2, 1, 10),
        Lagged(1, 1, 100),
        Lagged(4, 2, 100),
        Lagged(1, 1, 1000),
    ):
        rows = measuring.rows_for(
            budget, lambda rows, m=model: partial(lagfilter.run, m.job(rows)), 10**6, 2000
        )
        filtering, smoothing = model.job(rows), model.job(rows, "smooth")
        ratios = []
        for _ in range(5):
            with spent_in(smooth, "run_backward") as calls:
                forward, both = timed(filtering, 1), timed(smoothing, 1)
            ratios.append([sum(calls) / forward, both / forward])
        yield [model.name, f"{rows:,}", *np.median(ratios, axis=0).tolist()]


def volterra(nodes: int) -> Iterator[Row]:
    dynamics = {"terms": [{"matrix": "-exp(-lag)"}], "noise_gain": "exp(-lag/2)"}
    sensors = {
        "sampled": {"terms": [{"matrix": 1}], "noise": 0.05},
        "Volterra": {"mode": "volterra", "terms": [{"matrix": "exp(-2*lag)"}], "noise_gain": 0.5},
        "Volterra, with a noise kernel": {
            "mode": "volterra",
            "terms": [{"matrix": "exp(-2*lag)"}],
            "noise_gain": "0.5/(1 + lag)",
        },
    }
    for name, sensor in sensors.items():
        model = {
            "type": "volterra",
            "states": ["x"],
            "dynamics": dynamics,
            "sensors": {"y": sensor},
            "initial": {"covariance": 1},
        }
        took = []
        for stride in (10, 1):
            times = 0.005 * np.arange(stride, nodes + 1, stride)
            series = {"times": times, "values": np.sin(times)}
            took.append(timed({"model": model, "observations": {"y": series}, "options": {"step": 0.005}}, 2))
        yield [name, *took]


def _alone(rows: int, task: str) -> tuple[float, float, float]:
    model = Lagged(1, 1, 96)
    lagfilter.run(model.job(200, task))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    took = timed(model.job(rows, task), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return took, peak / 1000, (peak - before) / 1000


def growth(sizes: list[int]) -> Iterator[Row]:
    """Each in a process of its own, for its peak memory."""
    for task in ("filter", "smooth"):
        for rows in sizes:
            with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
                yield [task, f"{rows:,}", *pool.submit(_alone, rows, task).result()]


def step_choice(rows: int) -> Iterator[Row]:
    """The share of a job that is not its runs at the final step and at twice that."""
    for name, gain in (("constant", 0.4), ("varying in time", "0.4 + 0.1*sin(t)")):
        with spent_in(step_runs, "run") as runs:
            took = timed(recycle(rows, gain) | {"options": {"tolerance": 1e-4}}, 1)
        yield [name, took, len(runs), f"{1 - sum(runs[-2:]) / took:.0%}"]


def main() -> None:
    shrink = 20 if measuring.quick(__doc__) else 1
    table = measuring.table
    table(
        "Rows",
        ["task", "rows", "seconds", "peak MB", "MB above idle"],
        growth([rows // shrink for rows in (35_000, 100_000, 10**6)]),
    )
    lagfilter.run(recycle(100))
    table(
        "Steady gain",
        ["rows", "seconds", "without it", "ratio", "largest difference"],
        steady_gain(10**6 // shrink),
    )
    table("Features", ["case", "µs a row", "ratio"], features(200_000 // shrink))
    table(
        "Smoothing",
        ["states, channels, lags", "rows", "backward pass / filter", "whole task / filter"],
        smoothing(0.5 / shrink),
    )
    table(
        "Volterra path",
        ["sensor", "s, a row every 10 nodes", "s, a row every node"],
        volterra(2000 // min(shrink, 4)),
    )
    table("Choosing the step", ["model", "seconds", "runs", "share"], step_choice(500_000 // shrink))


if __name__ == "__main__":
    main()
