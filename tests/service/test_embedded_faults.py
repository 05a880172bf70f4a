"""The promise, in `lagfilter serve` by itself: an accepted job ends once, with an undisturbed result."""

import signal
import time

import pytest

from tests.harness.jobs import assert_same_result, endless_job, slow_job, small_job
from tests.harness.processes import is_running, wait_until
from tests.harness.server import Server
from tests.service.checks import endings, runner, under_way


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    with Server(
        tmp_path_factory.mktemp("embedded"), lease_seconds=2, max_attempts=2, concurrency=1
    ) as server:
        yield server


@pytest.mark.parametrize("fault", ["kill the pool process", "kill the worker", "freeze the worker"])
def test_a_job_outlives_its_worker(embedded, slow_result, fault):
    path = embedded.submit(slow_job())
    under_way(embedded, path)
    child = runner(embedded, path)
    victims = [child] if "pool" in fault else [child.parent(), child]
    for victim in victims:
        victim.send_signal(signal.SIGSTOP if "freeze" in fault else signal.SIGKILL)
    assert embedded.ended(path)["attempts"] == 2
    assert_same_result(embedded.result(path), slow_result)
    assert wait_until(lambda: endings(path, embedded)) == ["job succeeded"]
    assert not any(map(is_running, victims))


def test_a_job_that_kills_its_worker_each_time_fails_with_the_reason(embedded):
    path = embedded.submit(endless_job())
    for attempt in (1, 2):
        runner(embedded, path, attempt).kill()
    job = embedded.ended(path)
    assert (job["status"], job["attempts"]) == ("failed", 2)
    assert "worker was lost on each of 2 attempts" in job["error"]
    embedded.finish(small_job())


def test_damaged_messages_do_not_harm_the_worker(embedded):
    family = embedded.family()
    for number, content in enumerate(["", '{"body": "half']):
        (embedded.data_dir / "broker" / f"{number}.lagfilter.msg").write_text(content)
    wait_until(lambda: not any((embedded.data_dir / "broker").iterdir()))
    embedded.finish(small_job())
    assert embedded.family() == family


@pytest.mark.parametrize(("number", "exit_code"), [(signal.SIGINT, 0), (signal.SIGKILL, -9)])
def test_ending_the_server_leaves_no_process_and_loses_no_job(embedded, slow_result, number, exit_code):
    finished = embedded.finish(small_job())
    before = embedded.result(finished)
    running, queued = embedded.submit(slow_job()), embedded.submit(small_job())
    under_way(embedded, running)
    family = embedded.family()
    embedded.popen.send_signal(number)
    assert embedded.popen.wait(30) == exit_code
    wait_until(lambda: not any(map(is_running, family)), 0 if number == signal.SIGINT else 15)

    embedded.start()
    assert embedded.ended(running)["attempts"] == 2
    assert_same_result(embedded.result(running), slow_result)
    assert embedded.ended(queued)["status"] == "succeeded"
    assert embedded.result(finished) == embedded.result(queued) == before
    assert f"lagfilter is ready at {embedded.url}" in embedded.log()


def test_with_default_settings_a_dead_workers_job_runs_again_within_30_seconds(server):
    path = server.submit(endless_job())
    under_way(server, path)
    runner(server, path).kill()
    killed = time.monotonic()
    wait_until(lambda: server.job(path)["attempts"] == 2, interval=0.25)
    assert time.monotonic() - killed < 30
    server.http.delete(path)
