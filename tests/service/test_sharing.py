"""One key's heavy work has a bounded share, stops when its caller leaves, and holds up no other key."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

from tests.harness.jobs import discrete_job, endless_job, small_job
from tests.harness.processes import wait_until
from tests.service.checks import SECOND, metric, problem, under_way
from tests.streaming.support import apply, assert_has_seen, latest, open_stream, post, row

FAR = 10**9  # a run to this time would take minutes


def work(server, kind):
    return metric(server, "lagfilter_work_running", kind=kind)


@contextmanager
def unanswered(server, path, document=None):
    """Send a request as the first key, and hang up at the end of the block."""
    method, body = ("GET", "") if document is None else ("POST", json.dumps(document))
    head = f"{method} {path} HTTP/1.1\r\nAuthorization: Bearer first-key\r\nContent-Length: {len(body)}"
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        connection.sendall(f"{head}\r\n\r\n{body}".encode())
        yield connection


def assert_abandoned(server, path, kind):
    """The request's work was stopped, and did not run to its end."""

    def statuses():
        return [line["status"] for line in server.records() if line.get("path") == path]

    wait_until(lambda: 499 in statuses() and work(server, kind) == 0)


def assert_past_the_share(reply):
    assert "LAGFILTER_SHARE" in problem(reply, 429)[0]["detail"]
    assert reply.headers["Retry-After"] == "1"


def long_memory(delay):
    model = discrete_job(rows=1, delay=delay)["model"]
    model["dynamics"]["offset"] = "sin(t)"  # so that no stretch can be crossed in one leap
    return model


def test_a_key_runs_only_so_many_jobs_and_another_keys_job_goes_ahead_of_its_queue(shared):
    first = shared.submit(endless_job())
    under_way(shared, first)
    queued = [shared.submit(small_job()) for _ in range(3)]
    other = shared.http.post("/v1/jobs", json=small_job(), headers=SECOND | {"Prefer": "wait=60"})
    assert other.json()["status"] == "succeeded"
    assert [metric(shared, "lagfilter_key_queue_depth", key=key) for key in ("first", "second")] == [3, 0]
    assert metric(shared, "lagfilter_key_jobs_running", key="first") == 1
    assert metric(shared, "lagfilter_key_queue_age_seconds", key="first") > 0
    shared.http.delete(first)
    starts = [shared.ended(path)["started_at"] for path in queued]
    assert starts == sorted(starts)


def test_far_forecasts_take_one_keys_share_and_stop_when_abandoned(shared):
    path = open_stream(shared, long_memory(300))
    theirs = shared.http.post("/v1/streams", json={"model": long_memory(1)}, headers=SECOND).headers[
        "Location"
    ]
    with ExitStack() as callers:
        for _ in range(4):
            callers.enter_context(unanswered(shared, f"{path}?at={FAR}"))
        wait_until(lambda: work(shared, "forecasts") == 1)
        assert_past_the_share(shared.http.get(path, params={"at": 2}))
        assert shared.http.get(theirs, params={"at": 2}, headers=SECOND).json()["time"] == 2
        assert apply(shared, path, row(1))["sequence"] == 1
        assert work(shared, "forecasts") == 1
    assert_abandoned(shared, path, "forecasts")
    assert latest(shared, path, at=2)["time"] == 2


def test_a_long_update_that_is_abandoned_changes_nothing_but_a_quick_one_is_applied(shared):
    path = open_stream(shared, long_memory(300), max_advance=FAR)
    with unanswered(shared, f"{path}/observations", {"time": FAR}):
        wait_until(lambda: work(shared, "updates") == 1)
    assert_abandoned(shared, f"{path}/observations", "updates")
    assert apply(shared, path, row(1))["sequence"] == 1

    path = open_stream(shared)
    with unanswered(shared, f"{path}/observations", row(1, 4.0)):
        wait_until(lambda: work(shared, "updates") or latest(shared, path)["sequence"])
    assert_has_seen(wait_until(lambda: (state := latest(shared, path))["sequence"] and state), [4])


def test_plots_take_one_keys_share_and_their_helper_is_ended_when_abandoned(shared):
    path, api = shared.finish(small_job()), psutil.Process(shared.pid)
    with unanswered(shared, f"{path}/plot"):
        [helper] = wait_until(
            lambda: [each for each in api.children() if "anyio.to_process" in each.cmdline()]
        )
        wait_until(lambda: helper.nice() > api.nice())
        helper.suspend()  # as if the picture were a very slow one
        assert_past_the_share(shared.http.get(f"{path}/plot"))
        assert shared.result(path)["times"]
        assert metric(shared, "lagfilter_pool_in_use", pool="helpers") == 1
    assert_abandoned(shared, f"{path}/plot", "plots")
    wait_until(lambda: not helper.is_running())


def test_stalled_downloads_and_uploads_take_one_keys_share(shared):
    path = shared.finish(discrete_job(rows=2, delay=1) | {"output": {"every": 1, "until": 500_000}})
    with ExitStack() as callers:
        for _ in range(4):
            assert (
                callers.enter_context(unanswered(shared, f"{path}/result?format=csv")).recv(12)
                == b"HTTP/1.1 200"
            )
        assert_past_the_share(shared.http.post("/v1/jobs", content=b" " * 2**20))
        problem(shared.http.post("/v1/jobs", content=b" " * 2**20, headers=SECOND), 422)
        assert shared.submit(small_job())
    wait_until(lambda: work(shared, "transfers") == 0)
    shared.http.delete(path)


@pytest.mark.skipif(not Path("/proc/self/clear_refs").exists(), reason="needs Linux")
def test_large_streams_wait_for_memory_and_small_ones_do_not(shared):
    values, small = 2200, open_stream(shared)
    covariance = 8 * values**2  # 37 MiB. Work takes four more, and the cache has room for five.

    def feed(path):
        while (reply := post(shared, path, row(200))).status_code != 200:
            problem(reply, 429)

    def memory(name):
        return 1024 * int(Path(f"/proc/{shared.pid}/status").read_text().partition(name)[2].split()[0])

    Path(f"/proc/{shared.pid}/clear_refs").write_text("5")  # forgets the peak so far
    before = memory("VmRSS:")
    paths = [open_stream(shared, long_memory(values)) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(feed, paths))
    assert memory("VmHWM:") - before < 7 * covariance  # the key's share of updates alone would allow 10

    with unanswered(shared, f"{paths[0]}?at={FAR}"):
        wait_until(lambda: work(shared, "forecasts") == 1)
        wait_until(lambda: metric(shared, "lagfilter_stream_work_bytes") > 4 * covariance)
        refused = shared.http.post("/v1/streams", json={"model": long_memory(values)}, headers=SECOND)
        assert "LAGFILTER_STREAM_CACHE_BYTES" in problem(refused, 503)[0]["detail"]
        assert_has_seen(apply(shared, small, row(1, 2.0)), [2])
    assert_abandoned(shared, paths[0], "forecasts")
    for path in paths:
        shared.http.delete(path)
    wait_until(lambda: metric(shared, "lagfilter_stream_work_bytes") == 0)


def test_the_metrics_show_streams_the_cache_and_the_pools(shared):
    before = metric(shared, "lagfilter_key_streams_open", key="first")
    apply(shared, open_stream(shared), row(1))
    assert metric(shared, "lagfilter_key_streams_open", key="first") == before + 1
    assert metric(shared, "lagfilter_streams_open") == metric(shared, "lagfilter_key_streams_open")
    assert metric(shared, "lagfilter_stream_cache_streams") >= 1
    assert (
        0
        < metric(shared, "lagfilter_stream_cache_bytes")
        < metric(shared, "lagfilter_stream_cache_limit_bytes")
    )
    for pool in ("connections", "route_threads", "work_threads", "helpers"):
        assert metric(shared, "lagfilter_pool_in_use", pool=pool) < metric(
            shared, "lagfilter_pool_size", pool=pool
        )
