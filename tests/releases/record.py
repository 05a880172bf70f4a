"""Has a release fill a database, and keeps the database and that release's answers for the tests.

Run it from a checkout of the release, so that `lagfilter` and `tests.harness` are that release's:

    cd RELEASE && PYTHONPATH=CURRENT python -m tests.releases.record CURRENT/tests/releases/COMMIT

It needs PostgreSQL and Redis. The rows are written on SQLite; PostgreSQL gives only its form of the schema.
"""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from lagfilter.store import attempts
from lagfilter.store.database import Database
from tests.harness.backends import Postgres, Redis
from tests.harness.processes import lagfilter, wait_until
from tests.harness.server import Server
from tests.releases import content, dump
from tests.releases.answers import API_KEYS, ask

# Of each stream's updates, how many the checkpoint holds, and how many the log. The rest are sent afterwards.
# A checkpoint has a window in it only after the clock has moved eight times.
CHECKPOINTED, LOGGED = 10, 12


def get(url, **headers):
    return {"method": "GET", "url": url, "headers": headers}


def post(url, key, **body):
    return {"method": "POST", "url": url, "headers": {"Idempotency-Key": key}, **body}


def events(path, last=None, count=None):
    return {"events": path, "last": last, "count": count}


def send(server, request):
    """The path of what the request made, if anything."""
    return server.http.request(**request).raise_for_status().headers.get("Location")


def updates(streams, start, stop):
    return [
        post(f"{path}/observations", f"update {number}", json=update)
        for name, path in streams.items()
        for number, update in list(enumerate(content.STREAMS[name][1], 1))[start:stop]
    ]


def forecasts(streams):
    return [get(f"{path}?at={content.STREAMS[name][2]}") for name, path in streams.items()]


def checkpoints(server):
    with closing(sqlite3.connect(server.data_dir / "lagfilter.db")) as connection:
        return [sequence for (sequence,) in connection.execute("SELECT sequence FROM stream_checkpoints")]


def readings_of_job(server, path):
    """Requests for all that an ended job offers."""
    requests = [get(path), get(path, Authorization="Bearer second-key"), get(f"{path}/result"), events(path)]
    if server.job(path)["status"] == "succeeded":
        parts = ["result?format=csv", "result?format=npz", "result?start=-1", "plot?format=svg", "grids"]
        for grid in server.http.get(f"{path}/grids").json()["grids"]:
            parts += [f"grids/{grid['index']}", f"grids/{grid['index']}?format=npz"]
        requests += [get(f"{path}/{part}") for part in parts]
    return requests


def run_jobs_and_open_streams(server):
    """Returns the requests that were sent, the jobs' paths, and the streams' paths by name."""
    table = {"job": json.dumps(content.TABLE_JOB), "data": content.TABLE}
    submissions = [post("/v1/jobs", name, json=job) for name, job in content.SUCCEEDED.items()]
    submissions += [post("/v1/jobs", "table", files=table), post("/v1/jobs", "fails", json=content.OVERFLOWS)]
    jobs = [send(server, request) for request in submissions]
    assert [server.ended(path)["status"] for path in jobs] == ["succeeded"] * (len(jobs) - 1) + ["failed"]

    openings = {name: post("/v1/streams", name, json=stream[0]) for name, stream in content.STREAMS.items()}
    streams = {name: send(server, request) for name, request in openings.items()}
    for request in updates(streams, 0, CHECKPOINTED):
        send(server, request)
    wait_until(lambda: checkpoints(server) == [CHECKPOINTED] * len(streams))  # written as they fall idle
    return [*submissions, *openings.values()], jobs, streams


def leave_jobs_waiting(server):
    """With no worker running. Returns the path of a cancelled job, and those of the jobs yet to end."""
    cancelled = server.submit(content.SUCCEEDED["dated"])
    server.http.post(f"{cancelled}/cancel").raise_for_status()
    waiting = [send(server, post("/v1/jobs", name, json=job)) for name, job in content.WAITING.items()]
    with closing(Database(f"sqlite:///{server.data_dir}/lagfilter.db")) as database:
        attempts.claim(database, 0)  # as a worker that took the first and was killed
    return cancelled, waiting


def save_answers(server, requests, path):
    dump.write_lines(path, [{"request": request, "answer": ask(server, request)} for request in requests])


def record(scratch: Path, folder: Path):
    with Server(scratch, api_keys=API_KEYS, stream_idle_seconds=1) as server:
        sent, jobs, streams = run_jobs_and_open_streams(server)
        server.stop()

    with (
        Redis(scratch) as broker,
        Server(scratch, wait=False, api_keys=API_KEYS, broker_url=broker.url) as server,
    ):
        cancelled, waiting = leave_jobs_waiting(server)
        # Forecasts first, to load the kernels: an update that was slowed by that would write a checkpoint.
        for request in [*forecasts(streams), *updates(streams, CHECKPOINTED, LOGGED)]:
            send(server, request)
        assert checkpoints(server) == [CHECKPOINTED] * len(streams), "a slow update wrote one: run it again"
        dump.save_sqlite(server.data_dir / "lagfilter.db", folder)

        requests = [request for path in [*jobs, cancelled] for request in readings_of_job(server, path)]
        requests += [get("/v1/streams"), get("/v1/jobs?status=failed"), get("/v1/jobs?status=cancelled")]
        for path in streams.values():
            requests += [
                get(path),
                events(path, count=LOGGED),
                post(f"{path}/observations", "update 1", json={}),
            ]
        requests += [*sent, *updates(streams, 0, 1), *updates(streams, LOGGED - 1, LOGGED)]
        requests += [post("/v1/jobs", "fit", json=content.OVERFLOWS)]
        save_answers(server, requests, folder / "stored.jsonl")

    with Server(scratch, api_keys=API_KEYS) as server:
        requests = [get(path, Prefer="wait=80") for path in waiting]
        requests += [get(f"{path}/result") for path in waiting] + [
            get(f"{waiting[1]}/grids/0"),
            get("/v1/jobs"),
        ]
        requests += [*forecasts(streams), *updates(streams, LOGGED, None)]
        requests += [events(path, last=LOGGED - 1, count=4) for path in streams.values()]
        save_answers(server, requests, folder / "continued.jsonl")

    with Postgres() as postgres:
        url = postgres.new_database()
        lagfilter("migrate", database_url=url).check_returncode()
        dump.save_postgresql_schema(url, folder)


if __name__ == "__main__":
    destination = Path(sys.argv[1])
    destination.mkdir()  # a release's record is never rewritten
    with tempfile.TemporaryDirectory() as temporary:
        record(Path(temporary), destination)
