"""Runs a job on a service.

This does not use lagfilter-client, a separate distribution that this package does not depend on. It only
submits, polls and copies files: it has no retries, and decodes no arrays.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import httpx

from lagfilter.cli.run.invocation import FAILED, INVALID, UNAVAILABLE, Invocation, Stopped, format_of, save
from lagfilter.service.proxies import is_this_machine
from lagfilter.solver.errors import Fault, InvalidProblem, SolveFailed
from lagfilter.solver.results import Tree
from lagfilter.solver.spec.base import brief

_WAIT = {"Prefer": "wait=1"}


def run(invocation: Invocation, url: str, key: str | None, progress: Callable[[str, float], None]) -> Tree:
    """Run the job and write the files asked for.

    Returns the result with only its last row, and the number of all its rows under `rows`. `progress` is
    called with the stage and the fraction done.
    """
    if key and not (key.isascii() and key.isprintable()):
        raise Stopped(INVALID, "The API key has characters that a header cannot carry. Check --key.")
    headers = {"Authorization": f"Bearer {key.strip()}"} if key else {}
    path = None
    try:
        base = url if "://" in url else f"http://{url}"
        direct = httpx.HTTPTransport() if is_this_machine(httpx.URL(base).host) else None
        timeout = httpx.Timeout(300, connect=10)
        with httpx.Client(base_url=base, headers=headers, timeout=timeout, transport=direct) as http:
            job = _submit(http, invocation)
            path = f"/v1/jobs/{job['id']}"
            _require_suited(http, path, job, invocation)
            job = _follow(http, path, job, progress)
            if job["status"] == "failed":
                raise SolveFailed(job["error"])
            if job["status"] != "succeeded":
                raise Stopped(FAILED, f"The job was {job['status']} on the service.")
            progress("downloading", 1)
            chosen, rows = {}, job["rows"]
            if invocation.run is not None:
                outline = _json(http.get(f"{path}/result"), "runs")["runs"][invocation.run]
                if outline["status"] == "failed":
                    raise Stopped(FAILED, f"Run {brief(invocation.run)} failed. {outline['error']}")
                chosen, rows = {"run": invocation.run}, outline["rows"]
            for file, route in ((invocation.out, "result"), (invocation.plot, "plot")):
                if file:
                    save(file, _download(http, f"{path}/{route}", {"format": format_of(file), **chosen}))
            result = _json(http.get(f"{path}/result", params={"start": -1, **chosen}), "states")
            return result | {"rows": rows, "url": base.rstrip("/") + path}
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        advice = f"The job may still be at {path}." if path else "Is `lagfilter serve` running there?"
        raise Stopped(UNAVAILABLE, f"Cannot reach {url}: {error}. {advice}") from None


def _download(http: httpx.Client, path: str, query: Tree) -> Iterator[bytes]:
    with http.stream("GET", path, params=query) as reply:
        yield from _checked(reply).iter_bytes()


def _submit(http: httpx.Client, invocation: Invocation) -> Tree:
    if not invocation.files:
        reply = http.post("/v1/jobs", content=invocation.job, headers={"Content-Type": "application/json"})
    else:
        tables = [("data", (file.name, file.data)) for file in invocation.files]
        reply = http.post("/v1/jobs", files=[("job", ("job.json", invocation.job)), *tables])
    return _json(reply, "id")


def _require_suited(http: httpx.Client, path: str, job: Tree, invocation: Invocation) -> None:
    """Only the service knows a table's runs. If the options do not suit them, the new job is withdrawn."""
    try:
        invocation.require_suited(job.get("runs", 0))
        if invocation.run is not None:
            reply = http.get(f"{path}/grids", params={"run": invocation.run})
            if reply.status_code == 404:
                raise Stopped(INVALID, _body(reply).get("detail", "The job has no such run."))
    except Stopped:
        http.delete(path)
        raise


def _follow(http: httpx.Client, path: str, job: Tree, progress: Callable[[str, float], None]) -> Tree:
    try:
        while job["status"] in ("queued", "running"):
            progress(job["status"], job["progress"])
            job = _json(http.get(path, headers=_WAIT), "id")
    except KeyboardInterrupt:
        with suppress(httpx.HTTPError):
            http.post(f"{path}/cancel", timeout=5)
        raise
    return job


def _json(reply: httpx.Response, expected: str) -> Tree:
    body = _body(_checked(reply))
    if expected not in body:
        raise Stopped(UNAVAILABLE, f"{reply.url} does not answer as lagfilter does. Check --url.")
    return body


def _checked(reply: httpx.Response) -> httpx.Response:
    if reply.is_success:
        return reply
    reply.read()
    problem = _body(reply)
    if reply.status_code in (413, 422) and "errors" in problem:
        raise InvalidProblem(Fault(fault["pointer"], fault["detail"]) for fault in problem["errors"])
    detail = problem.get("detail", "Check --url.")
    if reply.status_code == 401:
        detail = "Give a key that it knows with --key or LAGFILTER_API_KEY."
    raise Stopped(UNAVAILABLE, f"{reply.url} answered {reply.status_code} {reply.reason_phrase}. {detail}")


def _body(reply: httpx.Response) -> dict[str, Any]:
    try:
        body = reply.json()
    except ValueError:
        return {}
    return body if isinstance(body, dict) else {}
