"""The promise, in `lagfilter serve` by itself: an accepted job ends once, with an undisturbed result."""

import signal
import time
from itertools import islice

import pytest

from tests.harness.jobs import assert_same_result, endless_job, slow_job, small_job
from tests.harness.processes import is_running, wait_until
from tests.harness.server import Server
from tests.service.checks import endings, runner, sql, under_way
from tests.streaming.support import all_events, open_stream, subscribe


@pytest.fixture(scope="module")
def embedded(tmp_path_factory, receiver):
    settings = {"lease_seconds": 2, "max_attempts": 2, "concurrency": 1, "webhook_retry_seconds": 0.05}
    with Server(tmp_path_factory.mktemp("embedded"), **settings, **receiver.settings) as server:
        yield server


def run_out_lease(server, path, attempt):
    """Spare the test the wait. Returns how long that would have been."""
    which = "WHERE id = ? AND attempts = ? AND status = 'running'", path[-32:], attempt
    left = [
        until - time.time() for [until] in sql(server, f"SELECT lease_until FROM jobs {which[0]}", *which[1:])
    ]
    sql(server, f"UPDATE jobs SET lease_until = 0 {which[0]}", *which[1:])
    return max(left, default=0)


@pytest.mark.parametrize("fault", ["kill the worker", "freeze the worker"])
def test_a_job_outlives_its_worker(embedded, slow_result, fault):
    path = embedded.submit(slow_job())
    under_way(embedded, path)
    child = runner(embedded, path)
    victims = [child.parent(), child]
    for victim in victims:
        victim.send_signal(signal.SIGSTOP if "freeze" in fault else signal.SIGKILL)
    assert embedded.ended(path)["attempts"] == 2
    assert_same_result(embedded.result(path), slow_result)
    assert wait_until(lambda: endings(path, embedded)) == ["job succeeded"]
    assert not any(map(is_running, victims))


def test_a_job_outlives_its_pool_process_and_its_events_have_no_gap_and_no_repeat(embedded, slow_result):
    path = embedded.submit(slow_job())
    with subscribe(embedded, path, stride=7) as unbroken:
        with subscribe(embedded, path, stride=7) as events:
            before = list(islice(events, 10))
        runner(embedded, path).kill()
        run_out_lease(embedded, path, attempt=1)
        *after, end = all_events(embedded, path, last=before[-1].id, stride=7)
        assert list(unbroken) == [*before, *after, end]
    assert (end.data["status"], end.data["attempts"]) == ("succeeded", 2)
    assert [event.id for event in before + after] == list(range(0, end.data["rows"], 7))
    assert_same_result(result := embedded.result(path), slow_result)
    assert [event.data["mean"] for event in before + after] == result["mean"][::7]
    assert wait_until(lambda: endings(path, embedded)) == ["job succeeded"]


def test_a_job_that_kills_its_worker_each_time_fails_with_the_reason(embedded, receiver):
    path = embedded.submit(endless_job() | {"webhook": receiver.url("/lost")})
    for attempt in (1, 2):
        runner(embedded, path, attempt).kill()
        run_out_lease(embedded, path, attempt)
    job = embedded.ended(path)
    assert (job["status"], job["attempts"]) == ("failed", 2)
    assert "worker was lost on each of 2 attempts" in job["error"]
    assert b'"status":"failed"' in wait_until(lambda: receiver.requests["/lost"])[0][1]
    embedded.finish(small_job())


def test_damaged_messages_do_not_harm_the_worker(embedded):
    family = embedded.family()
    for number, content in enumerate(["", '{"body": "half']):
        (embedded.data_dir / "broker" / f"{number}.lagfilter.msg").write_text(content)
    wait_until(lambda: not any((embedded.data_dir / "broker").iterdir()))
    embedded.finish(small_job())
    assert embedded.family() == family


@pytest.mark.parametrize(("number", "exit_code"), [(signal.SIGINT, 0), (signal.SIGKILL, -9)])
def test_ending_the_server_leaves_no_process_and_loses_no_job_or_webhook(
    embedded, receiver, slow_result, number, exit_code
):
    hook = f"/restart-{number}"
    receiver.answers[hook] = lambda *_: 503
    finished = embedded.finish(small_job(webhook=receiver.url(hook)))
    before = embedded.result(finished)
    wait_until(lambda: receiver.requests[hook])
    stream, running, queued = open_stream(embedded), embedded.submit(slow_job()), embedded.submit(small_job())
    with subscribe(embedded, stream) as events, subscribe(embedded, queued):
        under_way(embedded, running)
        family = embedded.family()
        embedded.popen.send_signal(number)
        assert embedded.popen.wait(30) == exit_code
        if number == signal.SIGINT:
            assert list(events) == []  # ended in good order: a connection that was cut would raise
            assert "timeout graceful shutdown" not in embedded.log()
    wait_until(lambda: not any(map(is_running, family)), 0 if number == signal.SIGINT else 15)

    del receiver.answers[hook]
    embedded.start()
    assert embedded.ended(running)["attempts"] == 2
    assert_same_result(embedded.result(running), slow_result)
    assert embedded.ended(queued)["status"] == "succeeded"
    assert embedded.result(finished) == embedded.result(queued) == before
    assert f"lagfilter is ready at {embedded.url}" in embedded.log()
    wait_until(lambda: embedded.job(finished)["webhook_status"] == "delivered")


def test_with_default_settings_a_dead_workers_job_runs_again_within_30_seconds(server):
    path = server.submit(endless_job())
    under_way(server, path)
    runner(server, path).kill()
    killed = time.monotonic() - run_out_lease(server, path, attempt=1)
    wait_until(lambda: server.job(path)["attempts"] == 2)
    assert time.monotonic() - killed < 30
    server.http.delete(path)
