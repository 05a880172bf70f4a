"""How long the commands take to start, with the kernels cached and without.

    python -m benchmarks.startup [--quick] [--beside CHECKOUT]

`--beside` names a checkout of another release, which then takes turns with this one.
`--quick` leaves out the first run, which compiles.
"""

import argparse
import json
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from tests.harness.jobs import small_job
from tests.harness.processes import environment, of_checkout
from tests.harness.server import Server

Seconds = tuple[float, float]
"""By the clock, and of processor time."""


def _command(checkout: Path, *arguments: str, **variables: str) -> Seconds:
    def processor() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    job, began, used = json.dumps(small_job()).encode(), time.perf_counter(), processor()
    program, path = of_checkout(checkout)
    env = environment() | path | variables
    subprocess.run([*program, *arguments], input=job, env=env, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began, processor() - used


def first_run(checkout: Path, folder: Path) -> Seconds:
    """`lagfilter run` on a small job, the first time"""
    return _command(checkout, "run", "-", NUMBA_CACHE_DIR=str(folder))


def run(checkout: Path, folder: Path) -> Seconds:
    """`lagfilter run` on a small job"""
    return _command(checkout, "run", "-")


def migrate(checkout: Path, folder: Path) -> Seconds:
    """`lagfilter migrate` on an empty database"""
    return _command(checkout, "migrate", "--data-dir", str(folder))


def serve(checkout: Path, folder: Path) -> Seconds:
    """`lagfilter serve`, until ready"""
    server, began = Server(folder, checkout=checkout), time.perf_counter()
    with server:
        return time.perf_counter() - began, sum(sum(each.cpu_times()[:2]) for each in server.family())


def report(measure: Callable[[Path, Path], Seconds], checkouts: list[Path], rounds: int) -> None:
    def once(checkout: Path) -> Seconds:
        with tempfile.TemporaryDirectory() as folder:
            return measure(checkout, Path(folder))

    medians = np.median([[once(checkout) for checkout in checkouts] for _ in range(rounds)], axis=0)
    cells = (f"{clock:.2f} s ({processor:.2f} s)" for clock, processor in medians)
    print(f"| {measure.__doc__} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a short run, to see that it works")
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    arguments = parser.parse_args()
    checkouts = [Path(__file__).parents[1], *filter(None, [arguments.beside])]
    print(f"| Median time (processor time) | {' | '.join(map(str, checkouts))} |")
    print(f"|{' --- |' * (len(checkouts) + 1)}")
    for measure in (run, migrate, serve):
        report(measure, checkouts, 3 if arguments.quick else 9)
    if not arguments.quick:
        report(first_run, checkouts, 1)


if __name__ == "__main__":
    main()
