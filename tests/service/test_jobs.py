"""A job's life, through HTTP."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness.jobs import assert_same_result, endless_job, small_job, undisturbed
from tests.harness.processes import wait_until
from tests.service.checks import endings, metric, problem, runner, under_way


def test_a_job_runs_and_gives_the_solvers_answer(server):
    reply = server.http.post("/v1/jobs", json=small_job())
    assert reply.status_code == 202
    assert reply.json()["status"] == "queued"
    path = reply.headers["Location"]
    assert path == f"/v1/jobs/{reply.json()['id']}"
    job = server.ended(path)
    assert (job["status"], job["progress"], job["error"], job["attempts"]) == ("succeeded", 1, None, 1)
    assert_same_result(server.result(path), undisturbed(small_job()))


def test_prefer_wait_holds_the_reply_to_a_submission(server):
    reply = server.http.post("/v1/jobs", json=small_job(), headers={"Prefer": "respond-async, wait=60"})
    assert (reply.status_code, reply.json()["status"]) == (202, "succeeded")


@pytest.mark.parametrize(("method", "suffix"), [("POST", "/cancel"), ("DELETE", "")])
def test_cancel_and_delete_stop_the_work(server, method, suffix):
    path = server.submit(endless_job())
    progress = under_way(server, path)["progress"]
    began = time.monotonic()
    assert server.http.get(path, headers={"Prefer": "wait=0.3"}).json()["status"] == "running"
    assert time.monotonic() - began >= 0.3
    wait_until(lambda: server.job(path)["progress"] > progress)
    problem(server.http.get(f"{path}/result"), 409)

    server.http.request(method, path + suffix).raise_for_status()
    assert wait_until(lambda: endings(path, server)) == ["job stopped"]
    wait_until(lambda: runner(server, path).cpu_percent(0.2) < 10)
    if method == "POST":
        assert server.job(path)["status"] == "cancelled"
        assert "cancelled" in problem(server.http.get(f"{path}/result"), 409)[0]["detail"]
    else:
        problem(server.http.get(path), 404)


def test_cancelling_a_finished_job_changes_nothing(server):
    path = server.finish(small_job())
    assert server.http.post(f"{path}/cancel").json() == server.job(path)
    assert server.job(path)["status"] == "succeeded"


def test_a_model_that_overflows_fails_and_names_the_time(server):
    model = {
        "type": "discrete",
        "states": ["x"],
        "dynamics": {"terms": [{"matrix": 1e10}], "noise": 1},
        "sensors": {},
        "initial": {"mean": [1], "covariance": 1},
    }
    path = server.submit({"model": model, "output": {"every": 1, "until": 100}})
    job = server.ended(path)
    assert job["status"] == "failed"
    assert "16" in job["error"]  # the variance is 1e20 to that power
    assert job["error"] in problem(server.http.get(f"{path}/result"), 409)[0]["detail"]


def test_the_list_is_newest_first_by_cursor_and_by_status(server):
    made = [server.finish(small_job()).rpartition("/")[2] for _ in range(5)]
    seen, query = [], {"limit": 2, "status": "succeeded"}
    while query.get("cursor", "") is not None:
        page = server.http.get("/v1/jobs", params=query).json()
        seen += page["jobs"]
        query["cursor"] = page["next_cursor"]
    assert [job["id"] for job in seen[:5]] == made[::-1]
    assert seen == server.http.get("/v1/jobs?status=succeeded&limit=1000").json()["jobs"]
    assert {job["status"] for job in seen} == {"succeeded"}
    assert problem(server.http.get("/v1/jobs?status=done"), 422)[0]["pointer"] == "/status"
    assert problem(server.http.get("/v1/jobs?cursor=x"), 422)[0]["pointer"] == "/cursor"


def test_an_idempotency_key_makes_one_job_even_under_concurrent_repeats(server):
    key = {"Idempotency-Key": "once"}
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(lambda _: server.submit(small_job(), key), range(16)))) == 1
    other = server.http.post("/v1/jobs", json=small_job(output={}), headers=key)
    assert "different request" in problem(other, 422)[0]["detail"]


@pytest.mark.parametrize("path", ["/v1/jobs/" + "0" * 32, "/v1/jobs/%00/result", "/v2"])
def test_what_is_not_there_is_a_404(server, path):
    problem(server.http.get(path), 404)


def test_metrics_and_logs_follow_a_job(server):
    names = (
        "lagfilter_jobs_ended_total",
        "lagfilter_job_attempts_total",
        "lagfilter_job_duration_seconds_count",
    )
    wait_until(
        lambda: metric(server, "lagfilter_queue_depth") + metric(server, "lagfilter_jobs_running") == 0
    )
    before = [metric(server, name, status="succeeded") for name in names]
    reply = server.http.post(
        "/v1/jobs", json=small_job(), headers={"X-Request-ID": "trace-7", "Prefer": "wait=60"}
    )
    assert [metric(server, name, status="succeeded") - 1 for name in names] == before
    assert metric(server, "lagfilter_http_requests_total", method="POST", route="/v1/jobs", status="202") >= 1
    assert metric(server, "lagfilter_workers") == 1

    assert reply.headers["X-Request-ID"] == "trace-7"
    accepted, answered = [line for line in server.records() if line.get("request_id") == "trace-7"]
    assert accepted["job_id"] == reply.json()["id"]
    assert (answered["method"], answered["path"], answered["status"]) == ("POST", "/v1/jobs", 202)
    assert wait_until(lambda: endings(reply.headers["Location"], server)) == ["job succeeded"]
