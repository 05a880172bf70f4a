"""What a submission may look like, and how a bad one is answered."""

import json

import pytest

from tests.harness.jobs import assert_same_result, discrete_job, small_job, undisturbed
from tests.service.checks import problem

TEXT = json.dumps(small_job())
WAIT = {"Prefer": "wait=60"}


@pytest.mark.parametrize(
    ("encoding", "content_type"),
    [
        ("utf-8", "application/x-www-form-urlencoded"),
        ("utf-8-sig", "application/json"),
        ("utf-16", "text/plain"),
    ],
)
def test_json_is_read_however_it_was_saved_and_sent(server, encoding, content_type):
    reply = server.http.post(
        "/v1/jobs", content=TEXT.encode(encoding), headers=WAIT | {"Content-Type": content_type}
    )
    assert reply.json()["status"] == "succeeded"


@pytest.mark.parametrize("filename", [None, "job.json"])
def test_a_job_and_its_table_come_as_multipart(server, filename):
    job = small_job(observations={"probe": {"columns": {"times": "t", "values": ["y"]}}})
    table = "t,y\n0.5,0.9\n1,0.7\n1.5,\n2,0.1\n2.5,-0.3\n3,-0.4\n"
    reply = server.http.post(
        "/v1/jobs", files={"job": (filename, json.dumps(job)), "data": table}, headers=WAIT
    )
    assert_same_result(server.result(reply.headers["Location"]), undisturbed(small_job()))


def test_multipart_needs_the_right_parts(server):
    assert "`job` is missing" in problem(server.http.post("/v1/jobs", files={"data": "t"}), 422)[0]["detail"]
    assert (
        "'file'" in problem(server.http.post("/v1/jobs", files={"job": TEXT, "file": "t"}), 422)[0]["detail"]
    )
    for content_type in ("multipart/form-data", "multipart/form-data; boundary=b"):
        problem(server.http.post("/v1/jobs", content=TEXT, headers={"Content-Type": content_type}), 400)


@pytest.mark.parametrize(
    ("old", "new", "pointer", "said"),
    [
        (TEXT, "", "", "empty"),
        (TEXT, "[]", "", "object"),
        (TEXT, '{\n"task": filter}', "", "line 2"),
        ("0.7", "NaN", "/observations/probe/values/1", "null"),
        ("0.05", "1e999", "/model/sensors/probe/noise", "finite"),
        ('"noise": 0.05', '"noise": 0.05, "noise": 5', "/model/sensors/probe/noise", "twice"),
        ('"delay": 0.5', '"delay": -0.5', "/model/dynamics/terms/1/delay", "-0.5"),
        ('"delay": 0.5', '"dealy": 0.5', "/model/dynamics/terms/1/dealy", "'delay'"),
        ('"covariance": 1', '"covariance": [[1, 2], [2, 1]]', "/model/initial/covariance", "definite"),
        ('"covariance": 1', '"covariance": [[1, 0.5], [0, 1]]', "/model/initial/covariance", "symmetric"),
        ("[[1, 0]]", "[[1, 0, 0]]", "/model/sensors/probe/terms/0/matrix", "3"),
        ("0.05", '"2 * nosie"', "/model/sensors/probe/noise", "nosie"),
        ('"x"', '"\\ud800"', "", "surrogate"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_body_is_a_422_that_points_at_the_fault(server, old, new, pointer, said):
    fault = problem(server.http.post("/v1/jobs", content=TEXT.replace(old, new)), 422)[0]
    assert fault["pointer"] == pointer
    assert said in fault["detail"]


def test_a_fault_in_a_large_body_is_reported_alike(server):
    job = discrete_job(rows=700_000, delay=1)
    job["observations"]["probe"]["values"][77_777] = float("nan")
    fault = problem(server.http.post("/v1/jobs", content=json.dumps(job)), 422)[0]
    assert fault["pointer"] == "/observations/probe/values/77777"


def test_brackets_and_commas_in_names_are_not_structure(server):
    assert server.finish(small_job(description='\\"' + "[{" * 100))
