"""Timing for the solver's benchmarks. Import it first: it holds every library to one thread."""

import argparse
import os
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import numpy as np  # noqa: E402 (it reads the settings above as it loads)
from numpy.typing import NDArray  # noqa: E402


def quick(description: str | None) -> bool:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    return bool(parser.parse_args().quick)


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The best processor time of a few runs."""
    best = float("inf")
    for _ in range(repeats):
        start = time.process_time()
        work()
        best = min(best, time.process_time() - start)
    return best


def in_turns(*works: Callable[[], Any], rounds: int = 5) -> NDArray[np.float64]:
    """Seconds [rounds, works]. A shared machine's speed drifts, so only times from one round compare."""
    return np.array([[seconds(work, 1) for work in works] for _ in range(rounds)])


def rows_for(budget: float, work: Callable[[int], Callable[[], Any]], most: int, least: int = 8) -> int:
    """How many rows take about `budget` seconds, given a way to set up the work for a number of rows."""
    rows = least
    while rows < most:
        run = work(rows)
        run()
        if (took := seconds(run, 1)) > budget / 5:
            return max(least, min(most, int(rows * budget / took)))
        rows *= 4
    return most


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, a row at a time as each is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        cells = (
            f"{cell:,.0f}"
            if isinstance(cell, float) and cell >= 100
            else f"{cell:.3g}"
            if isinstance(cell, float)
            else str(cell)
            for cell in row
        )
        print(f"| {' | '.join(cells)} |", flush=True)
