"""What one key feels of another key doing its worst, with default settings.

    python -m benchmarks.sharing [--quick] [--on embedded|postgresql] [BURDEN ...]

The first key reads a job and updates a stream about 30 times a second. Its 95th percentiles under each burden
are divided by those just before and after it. It also submits jobs, and counts how many of the other key's
started while one of them waited. The burdens are in burdens.py; their client runs at the lowest priority, as
it would be on another machine. Exits 1 if a ratio is above 5 or a job was passed over.
"""

import argparse
import http.client
import json
import multiprocessing
import os
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from multiprocessing.connection import Connection
from pathlib import Path

import httpx
import numpy as np
from numpy.typing import NDArray

from benchmarks.burdens import BURDENS
from benchmarks.jobs import deployed
from tests.harness.jobs import small_job
from tests.harness.processes import wait_until
from tests.harness.server import Server
from tests.service.checks import metric

FIRST, SECOND = ({"Authorization": f"Bearer {name}-key"} for name in ("first", "second"))
MOST_RATIO = 5


def _burden(name: str, url: str, database_url: str | None, parent: Connection) -> None:
    """In a process of its own: repeat the burden's requests, and send the counts of answers when asked."""
    os.nice(19)
    limits, answers = httpx.Limits(max_connections=None, max_keepalive_connections=None), Counter[str]()
    client = httpx.Client(base_url=url, headers=SECOND, timeout=300, limits=limits, trust_env=False)

    def repeat(request: Callable[[], object]) -> None:
        while True:
            try:
                if reply := request():
                    answers[str(reply.status_code)] += 1
            except httpx.TimeoutException:
                answers["abandoned"] += 1

    for request in BURDENS[name](client, database_url):
        threading.Thread(target=repeat, args=[request], daemon=True).start()
    parent.send("begun")
    parent.recv()
    parent.send(dict(answers))


class Bystander:
    """The first key. It uses http.client, so that little of the time is the client's."""

    def __init__(self, server: Server, seconds: float) -> None:
        self.server, self.job = server, server.finish(small_job())
        self.stream = server.http.post("/v1/streams", json={"model": small_job()["model"]}).headers[
            "Location"
        ]
        self.connection, self.rows = http.client.HTTPConnection("127.0.0.1", server.port), 0
        self.times(2)  # while the last kernels load
        self.idle = self.times(seconds / 3)  # the latest times without a burden

    def times(self, seconds: float) -> NDArray[np.float64]:
        """[rounds, 2]: the seconds of a read and of an update."""
        taken, until, random = [], time.monotonic() + seconds, np.random.default_rng(0)
        self.connection.close()  # it may have been idle for too long
        while time.monotonic() < until:
            self.rows += 1
            update = {"observations": {"probe": {"times": [self.rows / 4], "values": [np.sin(self.rows)]}}}
            requests = ("GET", self.job, None), ("POST", f"{self.stream}/observations", json.dumps(update))
            taken.append([self._timed(*request, pause=random.uniform(0, 0.025)) for request in requests])
        return np.array(taken)

    def _timed(self, method: str, path: str, body: str | None, pause: float) -> float:
        time.sleep(pause)
        began = time.perf_counter()
        self.connection.request(method, path, body, FIRST)
        reply = self.connection.getresponse()
        answer = reply.read()
        if reply.status != 200:
            raise RuntimeError(answer)
        return time.perf_counter() - began


def _jobs_of_second(server: Server) -> Iterator[dict[str, str]]:
    query = {"limit": 1000}
    while query.get("cursor", "") is not None:
        page = server.http.get("/v1/jobs", params=query, headers=SECOND).raise_for_status().json()
        yield from page["jobs"]
        query["cursor"] = page["next_cursor"]


def _clear_away(server: Server) -> None:
    """Leave the service idle again."""
    wait_until(lambda: metric(server, "lagfilter_work_running") == 0, 120, interval=0.2)
    for job in list(_jobs_of_second(server)):
        server.http.delete(f"/v1/jobs/{job['id']}", headers=SECOND)
    for stream in server.http.get("/v1/streams", headers=SECOND).json()["streams"]:
        server.http.delete(f"/v1/streams/{stream['id']}", headers=SECOND)
    time.sleep(1)


def measure(name: str, bystander: Bystander, database_url: str | None, seconds: float) -> bool:
    """Print one burden's line, and return whether it met the targets."""
    server, spawning = bystander.server, multiprocessing.get_context("spawn")
    before, (ours, theirs) = bystander.idle, spawning.Pipe()
    process = spawning.Process(target=_burden, args=(name, server.url, database_url, theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        ours.recv()
        loaded = np.percentile(bystander.times(seconds), 95, axis=0) * 1e3
        jobs = [server.ended(server.submit(small_job())) for _ in range(3)]
        ours.send("enough")
        answers = ", ".join(f"{count} {answer}" for answer, count in sorted(ours.recv().items()))
    finally:
        process.kill()
    passed_over = max(_passed_over(job, list(_jobs_of_second(server))) for job in jobs)
    _clear_away(server)
    bystander.idle = bystander.times(seconds / 3)
    idle = np.percentile([*before, *bystander.idle], 95, axis=0) * 1e3
    cells = (
        f"{busy / calm:.1f}× ({busy:.1f} / {calm:.1f} ms)" for busy, calm in zip(loaded, idle, strict=True)
    )
    print(f"| {BURDENS[name].__doc__} | {' | '.join(cells)} | {passed_over} | {answers} |", flush=True)
    return bool((loaded <= MOST_RATIO * idle).all()) and not passed_over


def _passed_over(job: dict[str, str], others: list[dict[str, str]]) -> int:
    """How many of the others started while this job waited."""
    # A job's time is stamped before it is committed, and no worker can see it until then.
    seen = datetime.fromisoformat(job["created_at"]) + timedelta(milliseconds=50)
    starts = (datetime.fromisoformat(other["started_at"]) for other in others if other["started_at"])
    return sum(seen < start < datetime.fromisoformat(job["started_at"]) for start in starts)


@contextmanager
def _service(kind: str, folder: Path) -> Iterator[tuple[Server, str | None]]:
    if kind == "embedded":
        with Server(folder, api_keys="first:first-key,second:second-key", share_wait_seconds="") as server:
            yield server, None
    else:
        with deployed(folder, workers=2) as (api, _):
            yield api, api.options["env"]["LAGFILTER_DATABASE_URL"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a short run, to see that it works")
    parser.add_argument("--on", choices=["embedded", "postgresql"], help="by default both")
    parser.add_argument("burdens", nargs="*", metavar="BURDEN", help=", ".join(BURDENS))
    arguments, met = parser.parse_args(), True
    if unknown := set(arguments.burdens) - set(BURDENS):
        parser.error(f"no such burden: {', '.join(unknown)}")
    seconds = 4 if arguments.quick else 15
    for kind in [arguments.on] if arguments.on else ["embedded", "postgresql"]:
        print(
            f"\n| The other key, on {kind} | Read | Update | Passed over by | Its answers |\n|{' --- |' * 5}"
        )
        # Not in the temporary folder, which may be in memory, where nothing durable costs anything.
        with (
            tempfile.TemporaryDirectory(prefix=".benchmark-", dir=".") as folder,
            _service(kind, Path(folder).resolve()) as (server, database_url),
        ):
            bystander = Bystander(server, seconds)
            for name in arguments.burdens or BURDENS:
                if database_url or name != "frozen":  # SQLite has one writer, and so no lock for each key
                    met &= measure(name, bystander, database_url, seconds)
    sys.exit(not met)


if __name__ == "__main__":
    main()
