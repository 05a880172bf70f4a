"""Replay recorded lateness through a live stream, and compare every estimate with the batch job's.

    python -m benchmarks.lateness MESSAGES.csv

The file has a header and a row for each message: the device, when it measured, and when the message
arrived, in milliseconds. Each device becomes a sensor of one simulated two-state system.
"""

import argparse
import csv
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from lagfilter_client import Client
from numpy.typing import NDArray

from tests.harness.server import Server


@dataclass(frozen=True)
class Messages:
    """In order of arrival."""

    devices: NDArray[np.str_]
    events: NDArray[np.float64]
    arrivals: NDArray[np.float64]

    @property
    def out_of_order(self) -> float:
        return float(np.mean(self.events < np.maximum.accumulate(self.events)))


@dataclass(frozen=True)
class Outcome:
    """Errors are the largest over all updates, in the batch job's standard deviations."""

    updates: int
    mean_error: float
    covariance_error: float
    seconds: float


def read_messages(path: Path, columns: list[str] | None = None) -> Messages:
    with path.open(newline="", encoding="utf-8-sig") as file:
        header, *rows = filter(None, csv.reader(file))
    names = columns or header[:3]
    if len(names) < 3 or not set(names) <= set(header):
        raise SystemExit(f"Expected the device, event and arrival columns among {header}; got {names}.")
    devices, events, arrivals = (np.array([row[header.index(name)] for row in rows]) for name in names)
    order = np.argsort(arrivals.astype(float), kind="stable")
    return Messages(devices[order], events.astype(float)[order], arrivals.astype(float)[order])


def _model(messages: Messages, delayed: bool) -> dict[str, Any]:
    """A damped oscillator with a period of some ten seconds. Rates are per millisecond."""
    terms: list[dict[str, Any]] = [{"matrix": [[0, 1e-3], [-4e-4, -5e-4]]}]
    if delayed:
        terms.append({"matrix": [[0, 0], [-1e-4, 0]], "delay": 700})
    sensors = {
        device: {"terms": [{"matrix": [[1, 0.1 * k]]}], "noise": 0.05 * (1 + k % 3)}
        for k, device in enumerate(np.unique(messages.devices).tolist())
    }
    return {
        "type": "delay",
        "states": ["position", "velocity"],
        "dynamics": {"terms": terms, "noise": [1e-5, 2e-4]},
        "sensors": sensors,
        "initial": {"time": messages.events.min(), "mean": [0, 0], "covariance": 1},
    }


def replay(client: Client, messages: Messages, delayed: bool) -> Outcome:
    model = _model(messages, delayed)
    rows = {device: messages.devices == device for device in model["sensors"]}
    plan = {device: {"times": messages.events[own]} for device, own in rows.items()}
    drawn = client.run({"task": "simulate", "model": model, "observations": plan}).observations or {}
    values = np.empty(len(messages.events))
    for device, own in rows.items():
        values[own] = np.ravel(drawn[device]["values"])

    def series(own: NDArray[np.bool_]) -> dict[str, Any]:
        return {"times": messages.events[own], "values": values[own]}

    observations = {
        device: series(own) | {"arrivals": messages.arrivals[own]} for device, own in rows.items()
    }
    batch = client.run({"model": model, "observations": observations})

    stream = client.open_stream(model, max_lateness=np.max(messages.arrivals - messages.events))
    estimates, began = [], time.perf_counter()
    for clock in np.unique(messages.arrivals):
        due = messages.arrivals == clock
        update = {
            device: series(due & rows[device]) for device in dict.fromkeys(messages.devices[due].tolist())
        }
        estimates.append(stream.update(update, time=clock))
    seconds = time.perf_counter() - began
    stream.delete()

    np.testing.assert_array_equal([estimate.time for estimate in estimates], batch.times)
    means = np.array([estimate.mean for estimate in estimates]) - batch.mean
    covariances = np.array([estimate.covariance for estimate in estimates]) - batch.covariance
    scales = batch.std[:, :, None] * batch.std[:, None, :]
    return Outcome(
        len(estimates), np.abs(means / batch.std).max(), np.abs(covariances / scales).max(), seconds
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", type=Path)
    parser.add_argument(
        "--columns", nargs=3, metavar=("DEVICE", "EVENT", "ARRIVAL"), help="by default the first three"
    )
    arguments = parser.parse_args()
    messages = read_messages(arguments.path, arguments.columns)
    late = messages.arrivals - messages.events
    print(
        f"{len(late):,} messages from {len(set(messages.devices))} devices, "
        f"{late.min():,.0f} to {late.max():,.0f} ms late, {messages.out_of_order:.0%} out of order"
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder)) as server,
        Client(server.url) as client,
    ):
        for delayed, name in (
            (False, "no delay in the dynamics"),
            (True, "a delay of 700 ms, tolerance 0.001"),
        ):
            outcome = replay(client, messages, delayed)
            print(
                f"{name}: {outcome.updates:,} updates in {outcome.seconds:.1f} s\n"
                f"  largest difference from the batch job: mean {outcome.mean_error:.1e}, "
                f"covariance {outcome.covariance_error:.1e}"
            )


if __name__ == "__main__":
    main()
