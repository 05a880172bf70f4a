"""Each method's claimed and actual error on the papers' examples: the table in docs/mathematics.md.

    python -m benchmarks.methods [--quick]

Nothing is sampled. Every method's estimate is affine in the data, and the optimal estimate's error is
independent of the data. So a method's mean squared error is the optimal variance plus its mean squared
distance from the optimal estimate, which one run for each independent direction of the data gives exactly.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import lagfilter
from tests.reference.dense import values_distribution

Job = dict[str, Any]
EXAMPLES = Path(__file__).parents[1] / "examples"


def example(name: str, step: float = 0.0125) -> Job:
    """Reported at its last row only. A fixed step keeps every run the same affine map."""
    job: Job = json.loads((EXAMPLES / f"{name}.json").read_bytes())
    (series,) = job["observations"].values()
    return job | {"output": {"times": series["times"][-1:]}, "options": {"step": step}}


def cases() -> Iterator[tuple[str, Job, list[str]]]:
    yield "`koivo`", example("koivo"), ["kalman-bucy"]
    yield "`bagchi`", example("bagchi"), ["kalman-bucy"]
    for prior in (100, 1):
        job = example("state-and-observation-delays", 0.005 if prior > 1 else 0.025)
        job["model"]["initial"]["covariance"] = prior
        yield f"`state-and-observation-delays`, R₀ = {prior}", job, ["kalman-bucy", "commensurate"]
    for kernel in ("1", "exp(-2*lag)", "1 + lag"):
        job = example("basin", 0.05)
        job["model"]["sensors"]["y"]["terms"][0]["matrix"] = kernel
        yield f"`basin`, A = `{kernel}`", job, ["volterra-recursion"]


def response(job: Job, method: str) -> tuple[float, np.ndarray]:
    """The total variance claimed; and the estimate at the mean data, then its change in each direction."""
    ((name, series),) = job["observations"].items()
    job = job | {"options": job["options"] | {"method": method}}
    mean, factor = values_distribution(job, step=0.025)
    runs = [
        lagfilter.run(job | {"observations": {name: series | {"values": values}}})
        for values in (mean, *(mean + factor.T))
    ]
    estimates = np.array([run.mean[-1] for run in runs])
    estimates[1:] -= estimates[0]
    return float(np.trace(runs[0].covariance[-1])), estimates


def errors(job: Job, methods: list[str]) -> Iterator[tuple[str, float, float]]:
    """Each method with its claimed and its actual mean squared error, the optimal one first."""
    least, optimal = response(job, "optimal")
    yield "optimal", least, least
    for method in methods:
        claimed, estimates = response(job, method)
        yield method, claimed, least + float(np.sum((estimates - optimal) ** 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="only the first example")
    chosen = list(cases())[: 1 if parser.parse_args().quick else None]
    print("| example | t | method | claimed | actual |\n| --- | --- | --- | --- | --- |")
    for label, job, methods in chosen:
        first = f"{label} | {job['output']['times'][0]:g}"
        for method, claimed, actual in errors(job, methods):
            print(f"| {first} | `{method}` | {claimed:.3g} | {actual:.3g} |", flush=True)
            first = "|"


if __name__ == "__main__":
    main()
