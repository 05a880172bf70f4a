"""Keys, and the guards of a service that has none."""

import socket

import httpx
import pytest

from tests.harness.jobs import small_job
from tests.harness.processes import lagfilter
from tests.service.checks import SECOND, problem


def test_every_route_needs_a_key_and_shows_only_that_keys_things(keyed_server):
    http = keyed_server.http
    job_id = keyed_server.finish(small_job())[-32:]
    stream_id = http.post("/v1/streams", json={"model": small_job()["model"]}).json()["id"]
    paths = {path: item for path, item in http.get("/openapi.json").json()["paths"].items() if "/v1/" in path}
    assert len(paths) >= 13
    for template, methods in paths.items():
        mine = job_id if template.startswith("/v1/jobs") else stream_id
        steps = [
            (mine if k == 3 else "0") if "{" in step else step for k, step in enumerate(template.split("/"))
        ]
        for method in methods:
            path, body = "/".join(steps), {} if method == "post" else None
            for key in ("", "Bearer wrong", "Basic first-key", "Bearer cl\xe9"):
                reply = http.request(method, path, json=body, headers={"Authorization": key.encode()})
                problem(reply, 401)
                assert reply.headers["WWW-Authenticate"] == "Bearer"
            if "{" in template:
                problem(http.request(method, path, json=body, headers=SECOND), 404)
            elif method == "get":
                assert mine in http.get(path).text
                assert mine not in http.get(path, headers=SECOND).text
    assert keyed_server.result(f"/v1/jobs/{job_id}")["times"]
    assert "first-key" not in keyed_server.log()


def test_idempotency_keys_are_each_owners_own(keyed_server):
    key = {"Idempotency-Key": "shared"}
    assert keyed_server.submit(small_job(), key) != keyed_server.submit(small_job(), key | SECOND)


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/metrics", "/docs", "/openapi.json"])
def test_probes_and_docs_need_no_key(keyed_server, path):
    assert httpx.get(keyed_server.url + path, trust_env=False).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "elsewhere.example"},
        {"Host": "localhost.elsewhere.example", "Origin": "http://localhost.elsewhere.example"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
    ],
    ids=str,
)
def test_without_keys_other_sites_are_refused(server, keyed_server, headers):
    problem(server.http.post("/v1/jobs", json=small_job(), headers=headers), 403)
    problem(server.http.get("/v1/jobs", headers=headers), 403)
    assert keyed_server.http.get("/v1/jobs", headers=headers).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "localhost:8000", "Origin": "http://localhost:8000"},
        {"Host": "[::1]:8000"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
    ],
    ids=str,
)
def test_without_keys_the_services_own_page_and_links_to_it_work(server, headers):
    assert server.http.get("/v1/jobs", headers=headers).status_code == 200


def test_without_keys_it_listens_only_on_loopback(tmp_path):
    ended = lagfilter("serve", "--host", "0.0.0.0", "--port", "0", "--data-dir", tmp_path)
    assert ended.returncode == 1
    assert "--allow-anonymous" in ended.stderr


def test_a_port_in_use_is_said_plainly(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ended = lagfilter("serve", "--port", taken.getsockname()[1], "--data-dir", tmp_path)
    assert ended.returncode == 1
    assert ended.stderr.startswith("Error: Cannot listen on 127.0.0.1")


def test_a_bad_setting_is_named_and_its_secret_is_not_shown(tmp_path):
    ended = lagfilter("migrate", data_dir=tmp_path, api_keys="s3cret", lease_seconds="soon")
    assert ended.returncode == 1
    assert "LAGFILTER_API_KEYS: expected name:key" in ended.stderr
    assert "LAGFILTER_LEASE_SECONDS" in ended.stderr
    assert "s3cret" not in ended.stderr
