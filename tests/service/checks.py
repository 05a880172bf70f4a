"""Assertions and probes that several test files share."""

import sqlite3
from contextlib import closing

import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.harness.processes import wait_until

SECOND = {"Authorization": "Bearer second-key"}


def problem(reply, status):
    """The reply's `errors`, having checked that it is a well-formed problem with this status."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    body = reply.json()
    assert body["status"] == status
    assert body["title"]
    assert body["detail"]
    assert all(set(fault) == {"pointer", "detail"} for fault in body["errors"])
    return body["errors"]


def metric(server, name, **labels):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    assert samples, f"no metric {name}"
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def sql(server, statement, *parameters):
    """Run a statement on an embedded service's database, and return its rows."""
    with closing(sqlite3.connect(server.data_dir / "lagfilter.db", timeout=30)) as connection, connection:
        return connection.execute(statement, parameters).fetchall()


def under_way(server, path):
    """Wait until the job has made progress."""
    job = wait_until(lambda: (job := server.job(path))["progress"] > 0 and job)
    assert job["status"] == "running", job
    return job


def runner(process, path, attempt=1):
    """The pool process that took this attempt at the job, by the log of `process`."""
    wanted = {"message": "job started", "job_id": path.rpartition("/")[2], "attempt": attempt}
    lines = wait_until(lambda: [line for line in process.records() if wanted.items() <= line.items()])
    return psutil.Process(lines[0]["pid"])


def endings(path, *processes):
    """How each attempt at the job that reached an end was logged."""
    lines = [
        line for process in processes for line in process.records() if line["logger"].endswith("worker.run")
    ]
    own = [line["message"] for line in lines if line["job_id"] == path.rpartition("/")[2]]
    return sorted(message for message in own if message != "job started")
