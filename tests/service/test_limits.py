"""Limits, on a server that has little memory to spare."""

import json
import resource
import socket

import psutil
import pytest

from tests.harness.jobs import discrete_job, endless_job, small_job
from tests.harness.processes import wait_until
from tests.harness.server import Server
from tests.service.checks import metric, problem, sql, under_way

MAX_BODY = 30 * 2**20
TEXT = json.dumps(small_job())
needs_prlimit = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    settings = {"max_body_bytes": MAX_BODY, "max_queued_jobs": 2, "max_job_seconds": 4, "retention_days": 1}
    with Server(
        tmp_path_factory.mktemp("tight"), concurrency=1, api_keys="a:a-key,b:b-key", **settings
    ) as server:
        yield server


def many_states():
    states = [f"x{index}" for index in range(201)]
    model = {"type": "delay", "states": states, "dynamics": {"terms": [], "noise": 1}, "sensors": {}}
    return json.dumps(
        {"model": model | {"initial": {"mean": [0] * 201, "covariance": 1}}, "output": {"times": [1]}}
    )


def much_work():
    return json.dumps(discrete_job(rows=10, delay=7000) | {"output": {"times": [1e13]}})


TOO_MUCH = {
    "a huge horizon": (lambda: json.dumps(small_job(output={"every": 1, "until": 1e15})), "limit"),
    "a huge result": (
        lambda: json.dumps(small_job(output={"every": 1, "until": 4e6, "lags": [0] * 99})),
        "limit",
    ),
    "a tiny step": (lambda: json.dumps(small_job(options={"step": 1e-12})), "limit"),
    "a huge delay": (lambda: json.dumps(discrete_job(rows=10, delay=10**12)), "8,000"),
    "too many states": (many_states, "200"),
    "too much work": (much_work, "limit"),
    "too many values": (lambda: '{"inputs": [' + "[]," * 10_300_000 + "[]]}", "5,000,000"),
    "deep JSON": (lambda: "[" * 100_000 + "]" * 100_000, "32 levels"),
    "a tower of powers": (lambda: TEXT.replace("0.05", '"9^9^9"'), "finite"),
    "a long expression": (lambda: TEXT.replace("0.05", '"1' + "+1" * 300 + '"'), "500"),
    "a deep expression": (lambda: TEXT.replace("0.05", '"' + "(" * 50 + "1" + ")" * 50 + '"'), "40"),
}


@needs_prlimit
@pytest.mark.parametrize("name", TOO_MUCH)
def test_too_much_is_refused_under_a_cap_on_memory_and_time(tight, name):
    body, said = TOO_MUCH[name]
    cap = psutil.Process(tight.pid).memory_info().data + 400 * 2**20
    before = resource.prlimit(tight.pid, resource.RLIMIT_DATA, (cap, resource.RLIM_INFINITY))
    try:
        reply = tight.http.post("/v1/jobs", content=body(), timeout=30)
    finally:
        resource.prlimit(tight.pid, resource.RLIMIT_DATA, before)
    assert said in problem(reply, 422)[0]["detail"]


def test_a_body_past_the_limit_is_refused_before_it_is_sent_or_as_it_comes(tight):
    with socket.create_connection(("127.0.0.1", tight.port), timeout=30) as connection:
        connection.sendall(
            b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999999999\r\n\r\n"
        )
        assert connection.recv(4096).startswith(b"HTTP/1.1 413")
    reply = tight.http.post("/v1/jobs", content=(b" " * 2**20 for _ in range(31)))
    assert f"{MAX_BODY:,}" in problem(reply, 413)[0]["detail"]


def test_a_large_submission_is_parsed_outside_the_process_that_answers_others(tight):
    body = json.dumps(discrete_job(rows=3_000_000, delay=1) | {"task": "unknown"})
    api = psutil.Process(tight.pid)

    def seconds_used():
        return api.cpu_times().user, sum(child.cpu_times().user for child in api.children())

    before = seconds_used()
    assert problem(tight.http.post("/v1/jobs", content=body), 422)[0]["pointer"] == "/task"
    own, helpers = (now - then for now, then in zip(seconds_used(), before, strict=True))
    assert own < helpers / 2


def test_a_key_may_queue_only_so_many_and_a_job_may_run_only_so_long(tight):
    endless = tight.submit(endless_job())
    under_way(tight, endless)
    queued = [tight.submit(small_job(), {"Idempotency-Key": key}) for key in "12"]
    refused = tight.http.post("/v1/jobs", json=small_job())
    assert "LAGFILTER_MAX_QUEUED_JOBS" in problem(refused, 429)[0]["detail"]
    assert int(refused.headers["Retry-After"]) > 0
    assert tight.submit(small_job(), {"Idempotency-Key": "1"}) == queued[0]
    tight.submit(small_job(), {"Authorization": "Bearer b-key"})
    assert metric(tight, "lagfilter_queue_depth") == 3
    assert metric(tight, "lagfilter_queue_age_seconds") > 0

    job = tight.ended(endless)
    assert (job["status"], job["attempts"]) == ("failed", 1)
    assert "limit of 4 s" in job["error"]
    assert [tight.ended(path)["status"] for path in queued] == ["succeeded"] * 2


@needs_prlimit
def test_a_disk_that_takes_no_more_is_a_503_with_nothing_half_stored(tight):
    before = [job["id"] for job in tight.http.get("/v1/jobs").json()["jobs"]]
    job, key = discrete_job(rows=100_000, delay=1), {"Idempotency-Key": "full"}
    # Room for the job's own row, but not for its data.
    sql(tight, "PRAGMA wal_checkpoint(TRUNCATE)")
    limits = resource.prlimit(tight.pid, resource.RLIMIT_FSIZE, (2**19, resource.RLIM_INFINITY))
    try:
        reply = tight.http.post("/v1/jobs", json=job, headers=key)
    finally:
        resource.prlimit(tight.pid, resource.RLIMIT_FSIZE, limits)
    assert "disk" in problem(reply, 503)[0]["detail"]
    assert "Retry-After" in reply.headers
    assert [job["id"] for job in tight.http.get("/v1/jobs").json()["jobs"]] == before
    assert tight.ended(tight.submit(job, key))["status"] == "succeeded"


def test_retention_removes_a_job_once_it_is_old(tight):
    old, recent = tight.finish(small_job()), tight.finish(small_job())
    sql(tight, "UPDATE jobs SET finished_at = finished_at - 86401 WHERE id = ?", old[-32:])
    wait_until(lambda: tight.http.get(old).status_code == 404)
    assert tight.result(recent)["times"]
