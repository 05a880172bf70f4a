"""The promise, on PostgreSQL and Redis, with the commands and settings of docker-compose.yml."""

import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import psycopg
import pytest

from lagfilter.settings import Settings
from lagfilter.worker.broker import TASK, create_celery
from tests.harness.backends import Postgres, Redis
from tests.harness.cluster import COMPOSE_FILE, SERVICES, Cluster, start_worker
from tests.harness.jobs import assert_same_result, slow_job, small_job, undisturbed
from tests.harness.processes import is_running, wait_until
from tests.service.checks import SECOND, endings, metric, problem, runner, under_way
from tests.streaming.support import apply, open_stream, row


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        postgres, redis = stack.enter_context(Postgres()), stack.enter_context(Redis(folder))
        cluster = Cluster(
            folder, postgres.new_database(), redis.url, lease_seconds=2, lock_seconds=2, concurrency=1
        )
        api, other_api = stack.enter_context(cluster.api()), cluster.api()
        assert "/database" in not_ready(api)
        assert "lagfilter migrate" in problem(api.http.post("/v1/jobs", json=small_job()), 503)[0]["detail"]
        cluster.migrate()
        assert "/worker" in not_ready(api)
        workers = [cluster.process("worker") for _ in range(2)]
        for process in (*workers, other_api):
            stack.push(process)
        yield SimpleNamespace(
            cluster=cluster, postgres=postgres, redis=redis, api=api, other_api=other_api, workers=workers
        )


@pytest.fixture
def api(site):
    """The API, with both workers running again whatever the last test did to them."""
    with ThreadPoolExecutor() as pool:
        list(pool.map(start_worker, [worker for worker in site.workers if not worker.family()]))
    site.api.wait_for()
    return site.api


def not_ready(api):
    return [fault["pointer"] for fault in problem(api.http.get("/readyz"), 503)]


def slow_job_and_its_worker(site):
    path = site.api.submit(slow_job())
    under_way(site.api, path)
    return path, next(worker for worker in site.workers if path[-32:] in worker.log())


def assert_ended_right(site, path, expected, attempts=None):
    job = site.api.ended(path)
    assert job["status"] == "succeeded", job
    assert attempts in (None, job["attempts"])
    assert_same_result(site.api.result(path), expected)
    wait_until(lambda: endings(path, *site.workers).count("job succeeded") == 1)


def test_the_health_checks_pass_and_no_secret_is_built_in(site, api):
    assert site.cluster.is_healthy("api", api.port)
    assert site.cluster.is_healthy("worker")
    assert api.http.get("/readyz").json()["workers"] == 2
    for name, service in SERVICES.items():
        assert "healthcheck" in service or name == "migrate"
        for setting, value in service.get("environment", {}).items():
            assert ":?" in value or not setting.endswith(("PASSWORD", "KEYS"))
    assert "\nUSER 10001\n" in COMPOSE_FILE.with_name("Dockerfile").read_text()


@pytest.mark.parametrize("whole", [False, True], ids=["the pool process", "the whole worker"])
def test_kill_9_of(site, api, slow_result, whole):
    path, worker = slow_job_and_its_worker(site)
    (worker if whole else runner(worker, path)).kill()
    assert_ended_right(site, path, slow_result, attempts=2)


def test_a_worker_frozen_past_its_lease_changes_nothing_when_it_wakes(site, api, slow_result):
    path, worker = slow_job_and_its_worker(site)
    worker.signal_all(signal.SIGSTOP)
    try:
        wait_until(lambda: api.job(path)["attempts"] == 2)
    finally:
        worker.signal_all(signal.SIGCONT)
    assert_ended_right(site, path, slow_result, attempts=2)
    assert endings(path, worker) == ["job stopped"]


@pytest.mark.parametrize("to_all", [False, True], ids=["as Docker sends it", "as systemd sends it"])
def test_sigterm_hands_the_job_back(site, api, slow_result, to_all):
    path, worker = slow_job_and_its_worker(site)
    family = worker.family()
    for process in family if to_all else family[:1]:
        process.terminate()
    assert worker.popen.wait(30) == 0
    assert not any(map(is_running, family))
    assert_ended_right(site, path, slow_result, attempts=2)
    lost = [line for each in site.workers for line in each.records() if "was lost" in line["message"]]
    assert path[-32:] not in [line["job_id"] for line in lost]


def test_messages_delivered_again_run_nothing_twice(site, api, slow_result):
    path, _ = slow_job_and_its_worker(site)
    with create_celery(Settings(broker_url=site.redis.url)) as celery:
        for _ in range(5):
            celery.send_task(TASK, task_id="the-same-message")
    assert_ended_right(site, path, slow_result, attempts=1)


def test_cancel_and_delete_racing_the_finish(site, api):
    expected, chance = undisturbed(small_job()), random.Random(0)
    before = metric(api, "lagfilter_jobs_ended_total")
    for number in range(30):
        path = api.submit(small_job())
        time.sleep(chance.uniform(0, 0.06))
        if number % 3 == 0:
            assert api.http.delete(path).status_code == 204
            problem(api.http.get(f"{path}/result"), 404)
        elif api.http.post(f"{path}/cancel").json()["status"] == "succeeded":
            assert_ended_right(site, path, expected, attempts=1)
        else:
            time.sleep(0.03)
            assert api.job(path)["status"] == "cancelled"
            problem(api.http.get(f"{path}/result"), 409)
    assert metric(api, "lagfilter_jobs_ended_total") == before + 30


@pytest.fixture
def other(site):
    return site.other_api if site.other_api.family() else site.other_api.start()


def test_an_api_frozen_with_a_keys_lock_takes_few_connections_and_soon_loses_the_lock(site, api, other):
    def submit(server):
        return server.http.post("/v1/jobs", json=small_job(), headers=SECOND)

    def waiting_for(kind):
        query = "SELECT count(*) FROM pg_locks WHERE locktype = %s AND NOT granted"
        return blocker.execute(query, [kind]).fetchone()[0]

    stream = open_stream(api)
    with ThreadPoolExecutor(25) as pool, psycopg.connect(site.cluster.database_url) as blocker:
        blocker.execute("LOCK TABLE documents")  # holds it up after it has taken the key's lock
        interrupted = pool.submit(submit, other)
        wait_until(lambda: waiting_for("relation") or interrupted.done())
        other.signal_all(signal.SIGSTOP)
        try:
            blocker.commit()
            replies = [pool.submit(submit, api) for _ in range(24)]
            most = 0
            while not all(reply.done() for reply in replies):
                apply(api, stream, row(0))
                most = max(most, waiting_for("advisory"))
            assert most <= Settings().share
            assert submit(api).status_code == 202
        finally:
            other.signal_all(signal.SIGCONT)
    problem(interrupted.result(), 503)
    for reply in (reply.result() for reply in replies):
        assert reply.status_code == 202 or "holds a lock" in problem(reply, 503)[0]["detail"]
    wait_until(lambda: metric(api, "lagfilter_queue_depth") + metric(api, "lagfilter_jobs_running") == 0)


def test_redis_frozen_at_submission_and_the_api_killed_before_it_could_publish(site, api, other):
    other.finish(small_job())
    site.redis.signal_all(signal.SIGSTOP)
    try:
        # Publishing would take two seconds to give up.
        path = other.http.post("/v1/jobs", json=small_job(), timeout=1.5).headers["Location"]
        other.kill()
        assert {"/broker", "/database"} & set(not_ready(api))
    finally:
        site.redis.kill()  # with whatever was on its way in
        site.redis.start()
    assert_ended_right(site, path, undisturbed(small_job()), attempts=1)


def test_redis_down_at_submission_and_then_back_empty(site, api):
    site.redis.kill()
    try:
        path = api.submit(small_job())
        assert not_ready(api) == ["/broker"]
        assert api.job(path)["status"] == "queued"
    finally:
        site.redis.start()
    assert_ended_right(site, path, undisturbed(small_job()), attempts=1)


@pytest.mark.parametrize("fault", ["full", "made a replica"])
def test_workers_outlive_a_redis_that_is(site, api, fault):
    command, pids = site.redis.client.execute_command, [worker.pid for worker in site.workers]
    if fault == "full":
        command("CONFIG", "SET", "maxmemory", 1)
        command("CLIENT", "KILL", "TYPE", "normal")  # so that the workers must connect to it as it is now
    else:
        command("REPLICAOF", "127.0.0.1", site.api.port)  # of something that will never feed it
    try:
        path = api.submit(small_job())
        assert not_ready(api) == ["/broker"]
        said = "maxmemory" if fault == "full" else "replica"
        wait_until(lambda: all(said in worker.log() for worker in site.workers))
    finally:
        command("CONFIG", "SET", "maxmemory", 0)
        command("REPLICAOF", "NO", "ONE")
    assert_ended_right(site, path, undisturbed(small_job()), attempts=1)
    assert [worker.pid for worker in site.workers if worker.popen.poll() is None] == pids


def test_postgresql_restarted_under_a_running_job(site, api, slow_result):
    path, _ = slow_job_and_its_worker(site)
    site.postgres.stop()
    try:
        problem(api.http.post("/v1/jobs", json=small_job()), 503)
        assert "unreachable" in problem(api.http.get(path), 503)[0]["detail"]
        assert not_ready(api) == ["/database"]
        assert api.http.get("/healthz").status_code == 200
        assert metric(api, "lagfilter_database_up") == 0
    finally:
        site.postgres.start()
    assert_ended_right(site, path, slow_result)
    assert api.http.get("/v1/jobs").json()["jobs"][0]["id"] == path[-32:]


def test_a_frozen_postgresql_is_a_503_and_not_a_hang(site, api):
    site.postgres.signal_all(signal.SIGSTOP)
    try:
        problem(api.http.post("/v1/jobs", json=small_job(), timeout=30), 503)
    finally:
        site.postgres.signal_all(signal.SIGCONT)
    api.finish(small_job())
