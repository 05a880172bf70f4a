"""lagfilter.run beside statsmodels, dynamax, FilterPy and kalman-py, with the answers checked to agree."""

from benchmarks import measuring  # isort: skip

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import blas

import lagfilter
from benchmarks.libraries import PEERS, Peer, kalman_py
from benchmarks.models import Array, Lagged, Stacked, koivo

MODELS = [Lagged(4, 2, 0), Lagged(2, 1, 10), Lagged(1, 1, 100), Lagged(4, 2, 100), Lagged(1, 1, 1000)]
MOST_ROWS = 500_000
"""About what the peers get. With far more, much of the time is the system finding memory for the result."""


def dgemm_rate() -> float:
    matrix = np.asfortranarray(np.random.default_rng(0).normal(size=(1500, 1500)))
    return 2 * len(matrix) ** 3 / measuring.seconds(lambda: blas.dgemm(1.0, matrix, matrix))


def without_gaps(model: Lagged, values: Array) -> Array:
    """The means with zeros in place of missing values, as kalman-py is given them."""
    return lagfilter.run(model.job(1) | {"observations": {"y": {"values": np.nan_to_num(values)}}}).mean


def fastest_way(
    ways: list[Peer], model: Lagged, ours: Array, budget: float
) -> tuple[Callable[[], Array], int]:
    """A library's quickest configuration, ready to run, and its rows. Every one must agree with `ours`."""
    stacked, ready = model.stacked(), []
    for peer in ways:
        rows = measuring.rows_for(budget, lambda rows, p=peer: p(stacked, model.values(rows)), len(ours))
        run = peer(stacked, model.values(rows))
        expected = without_gaps(model, model.values(rows)) if peer is kalman_py else ours[:rows]
        np.testing.assert_allclose(run(), expected, atol=1e-6)
        ready.append((run, rows))
    return min(ready, key=lambda way: measuring.seconds(way[0], 2) / way[1])


def speeds(budget: float, rate: float) -> Iterator[list[Any]]:
    for model in MODELS:
        rows = measuring.rows_for(
            budget, lambda rows, m=model: partial(lagfilter.run, m.job(rows)), MOST_ROWS, 2000
        )
        run = partial(lagfilter.run, model.job(rows))
        runs, counts = zip(
            (run, rows),
            *(fastest_way(ways, model, run().mean, budget / 2) for ways in PEERS.values()),
            strict=True,
        )
        steps = measuring.in_turns(*runs) / counts
        ours, *theirs = np.median(steps, axis=0).tolist()
        ratio = float(np.median(steps[:, 1 + np.argmin(theirs)] / steps[:, 0]))
        size = model.states * (model.lags + 1)
        # One triangle of the downdate, for each value that is there.
        share = f"{0.9 * model.channels * size**2 / ours / rate:.0%}" if size > 100 else ""
        yield [model.name, f"{rows:,}", *(1e6 * each for each in (ours, *theirs)), ratio, share]


def first_order(step: float) -> Stacked:
    """Koivo's example as it is usually stacked: Euler steps, and rectangles for the windows."""
    lags = round(0.3 / step)
    transition, reading = np.eye(lags + 1, k=-1), np.zeros((1, lags + 1))
    transition[0, :lags], reading[0, :lags] = -0.2 * step**2, step
    transition[0, [0, lags]] += [1 - 0.2 * step, -0.4 * step]
    reading[0, [0, lags]] += 1
    return Stacked(1, transition, np.array([[0.2 * step]]), reading, np.array([[0.2 / step]]), 0 * transition)


def stacked_variances(step: float, times: Array) -> Array:
    model, variances = first_order(step), []
    covariance, first = model.prior, model.transition[0]
    for _ in range(round(times[-1] / step) + 1):
        gain = covariance @ model.reading[0]
        covariance = covariance - np.outer(gain, gain) / (model.reading[0] @ gain + model.sensor_noise[0, 0])
        variances.append(covariance[0, 0])
        row = first @ covariance
        covariance = np.pad(covariance[:-1, :-1], (1, 0))
        covariance[0] = covariance[:, 0] = [row @ first + model.noise[0, 0], *row[:-1]]
    return np.array(variances)[np.rint(times / step).astype(int)]


def accuracy_for_time(errors: list[float], budget: float) -> Iterator[list[Any]]:
    times = np.arange(1, 7) / 2

    def job(options: dict[str, float]) -> dict[str, Any]:
        return {"task": "covariance", "model": koivo(), "output": {"times": times}, "options": options}

    exact = lagfilter.run(job({"step": 0.0005})).covariance[:, 0, 0]
    for error in errors:
        ours = lagfilter.run(job({"tolerance": error}))
        took = measuring.seconds(partial(lagfilter.run, job({"tolerance": error})))
        # First order: one measured error gives the step, which a second run confirms.
        slope = np.abs(stacked_variances(0.002, times) / exact - 1).max() / 0.002
        step = 0.1 / np.ceil(0.1 * slope / error * 1.01)
        reached, model, rows = (
            np.abs(stacked_variances(step, times) / exact - 1).max(),
            first_order(step),
            round(3 / step),
        )
        each = []
        for peer in (peer for ways in PEERS.values() for peer in ways):
            count = measuring.rows_for(
                budget, lambda count, p=peer, m=model: p(m, np.zeros((count, 1))), rows, 4
            )
            run = peer(model, np.zeros((count, 1)))
            run()
            each.append(measuring.seconds(run, 1) / count)
        ours_error = float(np.abs(ours.covariance[:, 0, 0] / exact - 1).max())
        yield [
            error,
            ours.step,
            ours_error,
            took,
            step,
            float(reached),
            min(each) * rows,
            min(each) * rows / took,
        ]


def main() -> None:
    quick, rate = measuring.quick(__doc__), dgemm_rate()
    budget = 0.05 if quick else 1.0
    header = ["states, channels, lags", "rows", "lagfilter", *PEERS, "ratio", "share of dgemm"]
    measuring.table(
        f"Microseconds a step; dgemm runs at {rate / 1e9:.0f} GFLOP/s", header, speeds(budget, rate)
    )
    header = [
        "error wanted",
        "step",
        "error",
        "seconds",
        "stacked step",
        "stacked error",
        "stacked seconds",
        "ratio",
    ]
    measuring.table(
        "Koivo's covariance to t = 3", header, accuracy_for_time([1e-2] if quick else [1e-3, 1e-4], budget)
    )


if __name__ == "__main__":
    main()
