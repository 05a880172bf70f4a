"""The job system, end to end through HTTP.

    python -m benchmarks.jobs [--quick] [--beside CHECKOUT] [PART ...]

`large` and `stall` use the embedded service; `scaling` uses throwaway PostgreSQL and
Redis servers; `latency` uses both. With `--beside`, a checkout of another release takes turns with the
embedded service in `latency`.
"""

import argparse
import contextlib
import io
import json
import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from lagfilter.solver import Collector, Limits, parse_job, prepare, solve, warm_up
from tests.harness.backends import Postgres, Redis
from tests.harness.cluster import Cluster, start_worker
from tests.harness.jobs import discrete_job, small_job, undisturbed
from tests.harness.processes import Process
from tests.harness.server import Server

WAIT = {"Prefer": "wait=80"}


@contextlib.contextmanager
def deployed(folder: Path, workers: int, **settings: object) -> Iterator[tuple[Server, list[Process]]]:
    """An API and workers of one process each, with default settings but for those given."""
    with contextlib.ExitStack() as stack:
        postgres, redis = stack.enter_context(Postgres()), stack.enter_context(Redis(folder))
        cluster = Cluster(folder, postgres.new_database(), redis.url, concurrency=1, **settings)
        cluster.migrate()
        api = stack.enter_context(cluster.api())
        pool = [start_worker(stack.push(cluster.process("worker"))) for _ in range(workers)]
        api.wait_for()
        yield api, pool


def latency(folder: Path, quick: bool, beside: Path | None = None) -> None:
    def phases(server: Server) -> NDArray[np.float64]:
        began = time.time()
        reply = server.http.post("/v1/jobs", json=small_job(), headers=WAIT)
        answered = time.time()
        server.result(reply.headers["Location"])
        ended, job = time.time(), reply.json()
        stamps = (datetime.fromisoformat(job[f"{name}_at"]) for name in ("created", "started", "finished"))
        return 1000 * np.diff([began, *(stamp.timestamp() for stamp in stamps), answered, ended])

    def measure(servers: dict[str, Server]) -> None:
        taken, random = {name: [] for name in servers}, np.random.default_rng(0)
        for name in [*servers] * (20 if quick else 400):
            time.sleep(
                random.uniform(0.01, 0.03)
            )  # so that submissions do not fall into step with any polling
            taken[name].append(phases(servers[name]))
        for name, times in taken.items():
            median, high = np.percentile(np.sum(times, axis=1), [50, 95])
            print(f"small job, POST to result, {name}: median {median:.1f} ms, 95% {high:.1f} ms")
            parts = zip(("accept", "queue", "run", "notice", "fetch"), np.median(times, axis=0), strict=True)
            print("  " + ", ".join(f"{phase} {median:.1f}" for phase, median in parts))

    with contextlib.ExitStack() as stack:
        servers = {"embedded": stack.enter_context(Server(folder))}
        if beside:
            servers[str(beside)] = stack.enter_context(Server(folder / "beside", checkout=beside))
        measure(servers)
    with deployed(folder, workers=1) as (api, _):
        measure({"PostgreSQL and Redis": api})


def _solve(document: dict[str, Any]) -> None:
    with threadpool_limits(1):
        undisturbed(document)


def scaling(folder: Path, quick: bool) -> None:
    """In turns with the same solves in plain processes, which is as much as the machine can give."""
    job = discrete_job(rows=3000 if quick else 40_000, delay=1000) | {"output": {"every": 100}}
    documents, gains = [job] * 6, []

    def served() -> float:
        began = time.perf_counter()
        for path in [api.submit(document) for document in documents]:
            assert api.ended(path)["status"] == "succeeded"
        return time.perf_counter() - began

    def plain(pool: ProcessPoolExecutor) -> float:
        began = time.perf_counter()
        list(pool.map(_solve, documents))
        return time.perf_counter() - began

    spawning = multiprocessing.get_context("spawn")
    with (
        deployed(folder, workers=2) as (api, workers),
        ProcessPoolExecutor(1, spawning) as alone,
        ProcessPoolExecutor(2, spawning) as pair,
    ):
        for _ in range(2 if quick else 6):
            both = served()
            workers[1].stop()
            gains.append([served() / both, plain(alone) / plain(pair)])
            start_worker(workers[1])
    ours, most = np.median(gains[1:], axis=0)  # the first round warms up
    print(f"compute-bound jobs, two processes over one: {ours:.2f}×; without a service {most:.2f}×")


def _long_job(rows: int, lags: int) -> bytes:
    job = discrete_job(rows, delay=10) | {"output": {"lags": list(range(1, lags + 1))}}
    job["observations"]["probe"] = {"times": list(range(1, rows + 1)), **job["observations"]["probe"]}
    del job["observations"]["probe"]["every"]
    return json.dumps(job).encode()


def large(folder: Path, quick: bool) -> None:
    """The same rows with a small and a large result, each on a new worker."""
    rows = 100_000 if quick else 1_000_000
    for lags in (0, 10):
        body = _long_job(rows, lags)
        request, began = parse_job(json.loads(body)), time.perf_counter()
        solve(prepare(request, Limits()), Collector())
        solving = time.perf_counter() - began
        with Server(folder / str(lags), concurrency=1) as server:
            worker = server.family()[-1]
            began = time.perf_counter()
            path = server.http.post("/v1/jobs", content=body, headers=WAIT).headers["Location"]
            archive = server.http.get(f"{path}/result?format=npz").raise_for_status().content
            seconds = time.perf_counter() - began
            status = Path(f"/proc/{worker.pid}/status").read_text()
        assert len(np.load(io.BytesIO(archive))["mean"]) == rows
        peak = int(status.partition("VmHWM:")[2].split()[0]) / 1024
        print(
            f"{rows:,} rows, {lags} lags, upload to npz of {len(archive) / 2**20:.0f} MiB: {seconds:.1f} s, "
            f"the solver's {solving:.1f} s plus {seconds - solving:.1f} s; "
            f"worker's peak {peak:.0f} MiB"
        )


def stall(folder: Path, quick: bool) -> None:
    body, seconds = _long_job(400_000 if quick else 2_400_000, lags=0), []
    with Server(folder) as server, ThreadPoolExecutor(1) as pool:
        submission = pool.submit(server.http.post, "/v1/jobs", content=body)
        while not submission.done():
            began = time.perf_counter()
            server.http.get("/v1/jobs").raise_for_status()
            seconds.append(time.perf_counter() - began)
            time.sleep(0.01)
        submission.result().raise_for_status()
    print(f"slowest request beside an upload of {len(body) / 2**20:.0f} MiB: {1000 * max(seconds):.0f} ms")


def main() -> None:
    parts = {part.__name__: part for part in (latency, scaling, large, stall)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    arguments = parser.parse_args()
    parts["latency"] = partial(latency, beside=arguments.beside)
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    warm_up()
    threadpool_limits(1)
    for name in arguments.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), arguments.quick)


if __name__ == "__main__":
    main()
