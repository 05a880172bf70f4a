"""Many small jobs with webhooks, on PostgreSQL and Redis, while processes are killed.

    python -m benchmarks.kills [--quick]

Every three seconds, by turns, kill -9 ends a pool process, a whole worker or the API, and the last two are
started again. The receiver of the webhooks refuses one in ten. Exits 1 if any job is lost, ends twice,
has another result than an undisturbed run, or has no webhook with a good signature.
"""

import argparse
import itertools
import random
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lagfilter_client import Client, verify_webhook
from threadpoolctl import threadpool_limits

from benchmarks.jobs import deployed
from tests.harness.jobs import assert_same_result, discrete_job, undisturbed
from tests.harness.processes import Process, wait_until
from tests.harness.receiver import SECRET, Receiver
from tests.harness.server import Server
from tests.service.checks import metric


def keep_killing(api: Server, workers: list[Process], done: threading.Event) -> int:
    """Returns the number of kills."""
    kills = 0
    for worker, victim in itertools.cycle(itertools.product(workers, ("pool process", "worker", "api"))):
        if done.wait(3):
            break
        if victim != "pool process":
            process = api if victim == "api" else worker
            process.kill()
            process.start()
            kills += 1
        elif children := worker.family()[1:]:
            children[0].kill()
            kills += 1
    return kills


def run(folder: Path, count: int) -> None:
    documents, done = [discrete_job(rows=20, delay=3, seed=seed) for seed in range(count)], threading.Event()
    chance, taken = random.Random(0), []

    def receive(headers: dict[str, str], body: bytes) -> int:
        if chance.random() < 0.1:
            return 503
        taken.append(verify_webhook(body, headers, SECRET))
        return 204

    with (
        Receiver() as receiver,
        deployed(folder, workers=2, webhook_retry_seconds=1, **receiver.settings) as (api, workers),
        Client(api.url, key="first-key", retry_for=600) as client,
        ThreadPoolExecutor(17) as pool,
    ):
        receiver.answers["/"] = receive
        killer, began = pool.submit(keep_killing, api, workers, done), time.perf_counter()
        try:
            jobs = list(pool.map(lambda job: client.submit(job | {"webhook": receiver.url("/")}), documents))
            for job in jobs[::50]:
                job.wait()
        finally:
            done.set()
        kills, ids = killer.result(), {job.id for job in jobs}
        wait_until(lambda: {record["id"] for record in list(taken)} == ids, 600, interval=0.5)
        seconds = time.perf_counter() - began
        wait_until(lambda: metric(api, "lagfilter_webhooks_pending") == 0, 600, interval=0.5)
        assert metric(api, "lagfilter_jobs_ended_total") == len(ids) == count
        assert {record["status"] for record in taken} == {"succeeded"}
        for job, document in zip(jobs, documents, strict=True):
            assert_same_result(api.result(f"/v1/jobs/{job.id}"), undisturbed(document))
    again = len({record["id"] for record in taken if record["attempts"] > 1})
    print(
        f"{count:,} jobs from 16 clients, {kills} kills: all right and delivered in {seconds:.0f} s; "
        f"{again} ran again, and {len(taken) - count} webhooks were taken twice"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a short run, to see that it works")
    count = 500 if parser.parse_args().quick else 10_000
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        run(Path(folder), count)


if __name__ == "__main__":
    main()
