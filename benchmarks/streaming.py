"""Live streams and events on the embedded service, with a small model.

    python -m benchmarks.streaming [--quick] [--beside CHECKOUT]

Requests go through http.client and events through plain sockets, so that little of the time is the client's.
With `--beside`, only an update's processor time is measured, in turns with a checkout of another release.
"""

import argparse
import asyncio
import http.client
import json
import re
import sys
import tempfile
import time
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from tests.harness.jobs import discrete_job, small_job
from tests.harness.processes import Process, free_port, wait_until
from tests.harness.server import Server


class Feeder:
    """Posts one row after another, each with an idempotency key, and times the round trip.

    The rows are a quarter apart, plus a random time of up to `jitter`.
    """

    def __init__(self, port: int, path: str, jitter: float = 0.0) -> None:
        self._connection = http.client.HTTPConnection("127.0.0.1", port)
        self._path = path
        self._count, self._jitter, self._random = 0, jitter, np.random.default_rng(0)

    def post(self) -> float:
        self._count += 1
        moment = self._count / 4 + self._jitter * self._random.random()
        rows = {"times": [moment], "values": [np.sin(moment)]}
        body = json.dumps({"observations": {"probe": rows}}).encode()
        headers = {"Content-Type": "application/json", "Idempotency-Key": uuid.uuid4().hex}
        began = time.perf_counter()
        self._connection.request("POST", self._path, body, headers)
        reply = self._connection.getresponse()
        answer = reply.read()
        seconds = time.perf_counter() - began
        if reply.status != 200 or json.loads(answer)["sequence"] != self._count:
            raise RuntimeError(answer)
        return seconds


def open_stream(server: Server, jitter: float = 0.0) -> tuple[str, Feeder]:
    reply = server.http.post("/v1/streams", json={"model": small_job()["model"]}).raise_for_status()
    path = reply.headers["Location"]
    return path, Feeder(server.port, f"{path}/observations", jitter)


def both_feeds(server: Server, where: str = "") -> dict[str, tuple[Process, Feeder]]:
    return {
        f"an update{how}{where}": (server, open_stream(server, jitter)[1])
        for how, jitter in (("", 0.0), (" at uneven times", 0.01))
    }


def start_floor(folder: Path) -> tuple[Process, Feeder]:
    port = free_port()
    command = [sys.executable, "-m", "benchmarks.durable_insert", str(folder / "floor.db"), str(port)]
    process = Process(command, folder / "floor.log").start()
    wait_until(lambda: "running on" in process.log())
    return process, Feeder(port, "/")


def round_trips(feeder: Feeder, floor: Feeder, count: int) -> tuple[float, float]:
    """The median seconds of an update and of the floor, taken in turns so that both meet the same machine."""
    update, insert = np.median([(feeder.post(), floor.post()) for _ in range(count)], axis=0)
    return update, insert


def report(name: str, figure: str) -> None:
    print(f"{name}: {figure}", flush=True)


def round_trip(server: Server, floor: Feeder, count: int) -> None:
    update, insert = round_trips(open_stream(server)[1], floor, count)
    figure = f"{update * 1e3:.2f} ms, {update / insert:.2f} times a durable insert's {insert * 1e3:.2f} ms"
    report("An update's median round trip", figure)


def processor_time(fed: dict[str, tuple[Process, Feeder]], count: int) -> None:
    """What a request takes of the process that answers it. They take turns of 200 requests."""
    used = dict.fromkeys(fed, 0.0)
    for turn in range(1 + count // 200):
        for name, (process, feeder) in fed.items():
            before = sum(psutil.Process(process.pid).cpu_times()[:2])
            for _ in range(200):
                feeder.post()
            if turn:  # the first warms up
                used[name] += sum(psutil.Process(process.pid).cpu_times()[:2]) - before
    for name, seconds in used.items():
        report(f"Processor time of {name}", f"{seconds / (count // 200 * 200) * 1e3:.2f} ms")


async def _subscribe(server: Server, path: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port, limit=2**24)
    writer.write(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    await reader.readuntil(b"\r\n\r\n")
    return reader, writer


async def stream_delays(fed: Server, heard: Server, subscribers: int, count: int) -> list[float]:
    """For each subscriber and update, from before the update was sent until its event had been read."""
    path, feeder = open_stream(fed)
    connections = [await _subscribe(heard, f"{path}/events") for _ in range(subscribers)]

    async def arrival(reader: asyncio.StreamReader, sequence: int) -> float:
        if re.findall(rb"id: (\d+)", await reader.readuntil(b"}\n\n")) != [b"%d" % sequence]:
            raise RuntimeError(f"event {sequence} did not come next")
        return time.perf_counter()

    await asyncio.to_thread(feeder.post)
    await asyncio.gather(*(arrival(reader, 1) for reader, _ in connections))
    delays, random = [], np.random.default_rng(0)
    for sequence in range(2, count + 2):
        await asyncio.sleep(random.uniform(0, 0.03))  # out of step with any polling
        began = time.perf_counter()
        waiting = (arrival(reader, sequence) for reader, _ in connections)
        _, *arrivals = await asyncio.gather(asyncio.to_thread(feeder.post), *waiting)
        delays += [arrived - began for arrived in arrivals]
    for _, writer in connections:
        writer.close()
    return delays


async def job_delays(server: Server, count: int) -> list[float]:
    """From when a job's end was written until its event had been read. Rows take the same way."""
    delays = []
    for seed in range(count):
        path = server.submit(discrete_job(rows=1000 + 10 * seed, delay=300, seed=seed))
        reader, writer = await _subscribe(server, f"{path}/events?stride=100")
        await reader.readuntil(b"event: end\ndata: ")
        arrived, job = time.time(), json.loads(await reader.readline())
        delays.append(arrived - np.datetime64(job["finished_at"].rstrip("Z"), "us").astype(int) / 1e6)
        writer.close()
    return delays


def latency(name: str, measurement: Any) -> None:
    median, high = np.percentile(asyncio.run(measurement), [50, 95]) * 1e3
    report(name, f"median {median:.1f} ms, 95th percentile {high:.1f} ms")


def quiet_cost(server: Server, seconds: float) -> None:
    """The API process's share of a core when idle, and then with one subscriber to a quiet stream."""
    process, path = psutil.Process(server.pid), open_stream(server)[0]
    idle = process.cpu_percent(seconds)
    with server.http.stream("GET", f"{path}/events"):
        subscribed = process.cpu_percent(seconds)
    report("With one quiet subscriber", f"{subscribed:.1f}% of a core, and {idle:.1f}% with none")


def flatness(server: Server, floor: Feeder, count: int) -> None:
    """Compare the second tenth of a long stream, when caches have filled, with the last."""
    feeder, process = open_stream(server)[1], psutil.Process(server.pid)
    ratios, sizes, sampled = [], [], min(count // 10, 1000)
    for tenth in range(1, 11):
        for _ in range(count // 10 - sampled):
            feeder.post()
        update, insert = round_trips(feeder, floor, sampled)
        ratios.append(update / insert)
        sizes.append(process.memory_info().rss / 2**20)
        done = tenth * count // 10
        print(f"  {done:>7,} updates: {update * 1e3:.2f} ms, {ratios[-1]:.2f} times, {sizes[-1]:.1f} MiB")
    slower, grown = ratios[-1] / ratios[1], sizes[-1] - sizes[1]
    figure = f"time per update × {slower:.2f}, memory {grown:+.1f} MiB"
    report(f"Over {count:,} updates", figure)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a short run, to see that it works")
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    arguments = parser.parse_args()
    trips, events, updates = (200, 20, 2000) if arguments.quick else (2000, 200, 30_000)
    # Not in the temporary folder, which may be in memory, where nothing durable costs anything.
    with tempfile.TemporaryDirectory(prefix=".benchmark-", dir=".") as name, Server(Path(name)) as server:
        process, floor = start_floor(Path(name))
        try:
            fed = both_feeds(server) | {"a durable insert": (process, floor)}
            if arguments.beside:
                with Server(Path(name, "beside"), checkout=arguments.beside) as other:
                    processor_time(fed | both_feeds(other, f" in {arguments.beside}"), max(trips, 600))
                return
            processor_time(fed, trips)
            round_trip(server, floor, trips)
            flatness(server, floor, updates)
        finally:
            process.kill()
        quiet_cost(server, events / 5)
        latency("A job's event", job_delays(server, events))
        latency("A stream's event", stream_delays(server, server, 1, events))
        latency("With 200 subscribers", stream_delays(server, server, 200, events))
        with Server(Path(name)) as other:
            latency("With 200 on another API process", stream_delays(server, other, 200, events))


if __name__ == "__main__":
    main()
