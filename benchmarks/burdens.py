"""The ways in which one key can burden the service, for benchmarks/sharing.py.

Each function sets up what it needs and returns the requests that the key then repeats, one thread for each,
without a pause and whatever the answer.
"""

import json
import time
from collections.abc import Callable
from contextlib import suppress

import httpx

from lagfilter.store.database import Database, Unavailable, lock
from tests.harness.jobs import discrete_job, small_job

Requests = list[Callable[[], object]]


def _finished(http: httpx.Client, job: dict[str, object]) -> str:
    return http.post("/v1/jobs", json=job, headers={"Prefer": "wait=80"}).headers["Location"]


def _stream(http: httpx.Client, delay: int) -> str:
    model = discrete_job(rows=1, delay=delay)["model"]
    model["dynamics"]["offset"] = "sin(t)"  # so that no stretch can be crossed in one leap
    return http.post("/v1/streams", json={"model": model}).raise_for_status().headers["Location"]


def _posting(http: httpx.Client, job: dict[str, object], threads: int) -> Requests:
    body = json.dumps(job).encode()
    return [lambda: http.post("/v1/jobs", content=body)] * threads


def _reading(http: httpx.Client, path: str, threads: int) -> Requests:
    def read() -> httpx.Response:
        with http.stream("GET", path) as reply:
            for _ in reply.iter_raw():
                pass
        return reply

    return [read] * threads


def queue(http: httpx.Client, database_url: str | None) -> Requests:
    """16 threads submit jobs faster than they run"""
    return _posting(http, discrete_job(rows=1000, delay=500), 16)


def forecasts(http: httpx.Client, database_url: str | None) -> Requests:
    """16 far forecasts, each abandoned after 1 s"""
    path = _stream(http, 300)
    return [lambda: http.get(path, params={"at": 3e7}, timeout=1)] * 16


def plots(http: httpx.Client, database_url: str | None) -> Requests:
    """60 plots"""
    return _reading(http, f"{_finished(http, discrete_job(rows=20_000, delay=1))}/plot", 60)


def checks(http: httpx.Client, database_url: str | None) -> Requests:
    """8 small jobs with 1,000 sensor terms to check"""
    job = discrete_job(rows=2000, delay=1)
    job["model"]["sensors"]["probe"]["terms"] = [{"matrix": 1e-3, "delay": delay} for delay in range(1000)]
    return _posting(http, job, 8)


def uploads(http: httpx.Client, database_url: str | None) -> Requests:
    """4 jobs of a million rows"""
    return _posting(http, discrete_job(rows=1_000_000, delay=1), 4)


def windows(http: httpx.Client, database_url: str | None) -> Requests:
    """Updates to 4 streams that hold 4,000 values"""

    def feeding(path: str) -> Callable[[], object]:
        update = {"observations": {"probe": {"every": 1, "values": [1, 2]}}}
        return lambda: http.post(f"{path}/observations", json=update)

    return [feeding(_stream(http, 4000)) for _ in range(4)]


def downloads(http: httpx.Client, database_url: str | None) -> Requests:
    """16 downloads of JSON with 300 lags"""
    job = discrete_job(rows=3000, delay=1) | {"output": {"lags": list(range(1, 301))}}
    return _reading(http, f"{_finished(http, job)}/result", 16)


def replays(http: httpx.Client, database_url: str | None) -> Requests:
    """16 replays of 20,000 events"""
    return _reading(http, f"{_finished(http, discrete_job(rows=20_000, delay=1))}/events", 16)


def frozen(http: httpx.Client, database_url: str | None) -> Requests:
    """60 submissions while a stalled process holds the key's lock"""
    assert database_url is not None
    database = Database(database_url)

    def stall() -> None:
        with suppress(Unavailable), database.write() as connection:
            lock(connection, "jobs of second")
            time.sleep(database.lock_seconds + 0.1)

    return [stall, *_posting(http, small_job(), 60)]


BURDENS = {
    each.__name__: each
    for each in (queue, forecasts, plots, checks, uploads, windows, downloads, replays, frozen)
}
