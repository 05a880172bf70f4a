"""Task `identify` on seeded random plants: how often it finds the form, and its intervals hold the truth."""

from benchmarks import measuring  # isort: skip

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import lagfilter
from benchmarks.plants import FORMS, LOGS, Plant, random_plant


def outcome(plant: Plant) -> tuple[bool, bool, bool, float]:
    """Whether the form is right, whether each 95% interval holds the truth, and the processor's seconds."""
    began = time.process_time()
    found = (lagfilter.run(plant.job).identified or {})["inputs"]["u"]
    holds = [
        found[name]["std_error"] is not None
        and abs(found[name]["value"] - truth) <= 1.96 * found[name]["std_error"]
        for name, truth in (("gain", plant.gain), ("dead_time", plant.dead_time))
    ]
    return found["form"] == plant.form, holds[0], holds[1], time.process_time() - began


def coverage(plants: list[Plant]) -> Iterator[list[Any]]:
    """A row for all the plants, then for each form and each kind of log."""
    outcomes = np.array([outcome(plant) for plant in plants])
    for name in ("all", *FORMS, *LOGS):
        own = outcomes[[name in ("all", plant.form, plant.log) for plant in plants]]
        right = own[own[:, 0] > 0]
        shares = (f"{100 * right[:, k].mean():.1f}%" if len(right) else "" for k in (1, 2))
        yield [name, len(own), len(right), *shares, float(np.median(own[:, 3]))]


def main() -> None:
    count = 12 if measuring.quick(__doc__) else 200
    outcome(random_plant(0))  # to load the kernels
    measuring.table(
        "Identification of 400 rows: the 95% intervals that hold the truth, where the form is right",
        ["plants", "count", "right form", "gain", "dead time", "median seconds"],
        coverage([random_plant(seed) for seed in range(count)]),
    )
    lengths = (400, 4000, 40_000)
    measuring.table(
        "Identification by the length of the log",
        ["rows", "seconds"],
        ([f"{rows:,}", outcome(random_plant(7, rows))[3]] for rows in lengths[: 1 if count < 200 else None]),
    )


if __name__ == "__main__":
    main()
