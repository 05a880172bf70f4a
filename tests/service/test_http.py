"""What common clients, browsers and proxies need of HTTP."""

import http.client
import json
import re
import socket

import httpx
import pytest

from tests.harness.jobs import endless_job, small_job
from tests.harness.processes import wait_until
from tests.service.checks import SECOND, metric, problem, sql
from tests.streaming.support import apply, open_stream, row

ROOT, DASHBOARD = "/plant/filter", "https://dashboard.example"
H2C = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABk"}


@pytest.fixture
def browser(shared):
    """It has no key."""
    with httpx.Client(base_url=shared.url, trust_env=False, timeout=90) as client:
        yield client


def test_a_request_that_offers_an_upgrade_keeps_its_body_and_its_connection(server):
    body, connection = json.dumps(small_job()).encode(), http.client.HTTPConnection("127.0.0.1", server.port)
    for content in (body, iter([body[:9], body[9:]]), body + b" " * 500_000):
        connection.request("POST", "/v1/jobs", content, H2C | {"Prefer": "wait=60"})
        assert json.load(connection.getresponse())["status"] == "succeeded"
    connection.request("GET", "/healthz", headers=H2C)
    assert connection.getresponse().status == 200
    connection.close()


def test_an_offer_in_one_packet_with_its_body_and_another_request(server):
    body = json.dumps(small_job())
    offer = "Upgrade: h2c\r\nConnection: upgrade"
    first = f"POST /v1/jobs HTTP/1.1\r\n{offer}\r\nContent-Length: {len(body)}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
        connection.sendall(f"{first}{body}GET /healthz HTTP/1.1\r\nConnection: close\r\n\r\n".encode())
        assert re.findall(rb"HTTP/1.1 (\d+)", connection.makefile("rb").read()) == [b"202", b"200"]


def test_head_gives_the_headers_of_get_and_ends_even_for_events(server):
    job, stream = server.finish(small_job()), open_stream(server)
    for path in ("/", "/healthz", job, f"{job}/result?format=csv", stream, "/v1/jobs/none"):
        head, get = server.http.head(path), server.http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert all(head.headers[name] == get.headers[name] for name in ("content-type", "content-length"))
    assert server.http.head(f"{stream}/events").headers["content-type"].startswith("text/event-stream")
    assert server.http.get("/healthz").status_code == 200
    wait_until(lambda: metric(server, "lagfilter_subscribers") == 0)


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/v1/jobs", "GET, POST, HEAD"),
        ("/v1/streams/1", "GET, DELETE, HEAD"),
        ("/v1/jobs/1/cancel", "POST"),
        ("/static-offline-docs/favicon.png", "GET, HEAD"),
    ],
)
def test_allow_lists_all_of_a_paths_methods(shared, path, allowed):
    reply = shared.http.put(path)
    problem(reply, 405)
    assert reply.headers["Allow"] == allowed


def test_a_second_prefer_header_counts(server):
    headers = [("Prefer", "respond-async"), ("Prefer", "wait=60")]
    assert server.http.post("/v1/jobs", json=small_job(), headers=headers).json()["status"] == "succeeded"


def test_a_wait_ends_when_its_caller_leaves(server):
    path = server.submit(endless_job())
    with pytest.raises(httpx.ReadTimeout):
        server.http.get(path, headers={"Prefer": "wait=3000"}, timeout=0.1)
    wait_until(lambda: any(line.get("path") == path and line["status"] == 499 for line in server.records()))
    server.http.delete(path)


@pytest.mark.parametrize("prefix", ["", ROOT], ids=["the proxy strips it", "the proxy keeps it"])
def test_all_that_names_a_path_follows_the_root_path(shared, prefix):
    http = shared.http
    assert http.post(f"{prefix}/v1/jobs", json=small_job()).headers["Location"].startswith(f"{ROOT}/v1/jobs/")
    opened = http.post(f"{prefix}/v1/streams", json={"model": small_job()["model"]})
    assert opened.headers["Location"].startswith(f"{ROOT}/v1/streams/")
    assert http.get(f"{prefix}/v1/jobs/?limit=1").headers["Location"] == f"{ROOT}/v1/jobs?limit=1"
    assert http.get(f"{prefix}/openapi.json").json()["servers"] == [{"url": ROOT}]
    links = re.findall(r"""(?:src=|href=|url: )["'](/[^"']+)""", http.get(f"{prefix}/docs").text)
    assert len(links) >= 4
    for link in links:
        assert link.startswith(f"{ROOT}/")
        assert http.get(prefix + link.removeprefix(ROOT)).status_code == 200
    assert http.get(ROOT).headers["Location"] == f"{ROOT}/"  # the page's own links are relative


def test_only_the_listed_origins_may_read_answers_and_errors(browser):
    asking = {
        "Access-Control-Request-Method": "DELETE",
        "Access-Control-Request-Headers": "authorization,prefer",
    }
    allowed = browser.options("/v1/jobs/1", headers=asking | {"Origin": DASHBOARD})
    assert (allowed.status_code, allowed.headers["Access-Control-Allow-Origin"]) == (200, DASHBOARD)
    for key, status in ((SECOND, 200), ({}, 401)):
        reply = browser.get("/v1/jobs", headers=key | {"Origin": DASHBOARD})
        assert (reply.status_code, reply.headers["Access-Control-Allow-Origin"]) == (status, DASHBOARD)
        assert "Location" in reply.headers["Access-Control-Expose-Headers"]
    for method in ("OPTIONS", "GET"):
        other = browser.request(method, "/v1/jobs", headers=asking | {"Origin": f"{DASHBOARD}.example"})
        assert "Access-Control-Allow-Origin" not in other.headers


def test_a_link_reads_one_jobs_or_streams_events_without_a_key_until_it_expires(shared, browser):
    job, stream = shared.finish(small_job()), open_stream(shared)
    apply(shared, stream, row(1))
    url, stream_url = (shared.http.post(f"{path}/events/link").json()["url"] for path in (job, stream))
    assert browser.get(url).text == shared.http.get(f"{job}/events").text
    assert browser.get(url, headers={"Last-Event-ID": "4"}).text.startswith("id: 5\n")
    with browser.stream("GET", stream_url) as events:
        assert next(events.iter_lines()) == "id: 1"

    token = url.partition("?token=")[2]
    others = [("GET", job), ("DELETE", job), ("GET", "/v1/jobs"), ("GET", f"{stream}/events")]
    for method, path in [*others, ("POST", f"{job}/events/link"), ("GET", f"{job}/result")]:
        problem(browser.request(method, path, params={"token": token}), 401)
    problem(browser.get(f"{job}/events", params={"token": "first-key"}), 401)
    problem(browser.get(job, headers={"Authorization": f"Bearer {token}"}), 401)
    assert token not in shared.log() + str(sql(shared, "SELECT * FROM links"))

    sql(shared, "UPDATE links SET owner = 'one whose key was taken away' WHERE topic = ?", stream[-32:])
    sql(shared, "UPDATE links SET expires_at = expires_at - 301 WHERE topic = ?", job[-32:])
    for ended in (url, stream_url):
        assert "Ask for a new one" in problem(browser.get(ended), 401)[0]["detail"]
