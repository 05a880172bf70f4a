"""Requests that are repeated until they get an answer, and event streams that reconnect."""

import json
import random
import time
import uuid
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import httpx

from ._errors import ApiError, Fault, LagfilterError, Unreachable
from ._values import encode

_WORTH_REPEATING = {429, 502, 503, 504}
_TEMPORARY_ERRORS = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError, httpx.ProxyError)
_SILENCE_SECONDS = 45.0  # three of the service's keep-alive comments missed


class Event(NamedTuple):
    """A server-sent event, with its data parsed from JSON."""

    name: str
    id: int | None
    data: Any


class _Backoff:
    """Growing pauses, for at most `retry_for` seconds from the first failure."""

    def __init__(self, retry_for: float) -> None:
        self._retry_for = retry_for
        self.reset()

    def reset(self) -> None:
        self._deadline: float | None = None
        self._pause = 0.05

    def wait_or_raise(self, error: LagfilterError, at_least: float = 0.0) -> None:
        if self._deadline is None:
            self._deadline = time.monotonic() + self._retry_for
        pause = max(at_least, self._pause * random.uniform(0.5, 1.0))
        if time.monotonic() + pause > self._deadline:
            raise error
        time.sleep(pause)
        self._pause = min(2 * self._pause, 2.0)


class Transport:
    """Sends a client's requests, and repeats one that fails for up to `retry_for` seconds."""

    def __init__(self, http: httpx.Client, retry_for: float) -> None:
        self.http = http
        self._retry_for = retry_for

    def get(self, path: str, **query: Any) -> Any:
        """GET a path and return its parsed JSON. Query parameters that are None are left out."""
        return self.request("GET", path, params=_given(query)).json()

    def get_lines(self, path: str, **query: Any) -> Iterator[Any]:
        """As `get`, for an answer that has JSON on each line."""
        return map(json.loads, self.request("GET", path, params=_given(query)).content.splitlines())

    def create(
        self,
        path: str,
        document: Any,
        key: str | None,
        tables: Sequence[tuple[str, bytes]] = (),
        *,
        unit: str | None = None,
    ) -> Any:
        """POST under an idempotency key, so that it takes effect once however often it is sent."""
        headers = {"Idempotency-Key": uuid.uuid4().hex if key is None else key}
        body: dict[str, Any] = {"content": encode(document, unit)}
        if not tables:
            headers["Content-Type"] = "application/json"
        else:
            job = ("job.json", body["content"], "application/json")
            body = {"files": [("job", job), *(("data", table) for table in tables)]}
        try:
            return self.request("POST", path, headers=headers, **body).json()
        except LagfilterError as error:
            error.idempotency_key = headers["Idempotency-Key"]
            raise

    def delete(self, path: str) -> None:
        """DELETE a path. It is no error if it is already gone."""
        try:
            self.request("DELETE", path)
        except ApiError as error:
            if error.status != 404:  # an earlier try, whose answer was lost, may have removed it
                raise

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        """Send a request, with retries, and return its 2xx response. Raises ApiError or Unreachable."""
        return self._send(self.http.build_request(method, path, **options), _Backoff(self._retry_for))

    def events(self, path: str, **query: Any) -> Iterator[Event]:
        """Yield each event once, reconnecting as needed. It never ends: the caller decides when to stop."""
        backoff = _Backoff(self._retry_for)
        headers = {"Accept": "text/event-stream"}
        timeout = httpx.Timeout(self.http.timeout.connect, read=_SILENCE_SECONDS)
        while True:
            request = self.http.build_request(
                "GET", path, params=_given(query), headers=headers, timeout=timeout
            )
            response = self._send(request, backoff, stream=True)
            connected_at = time.monotonic()
            try:
                for fields in _frames(response.iter_bytes()):
                    backoff.reset()
                    number = None
                    if "id" in fields:
                        headers["Last-Event-ID"] = fields["id"]
                        number = int(fields["id"])
                    if "data" in fields:
                        yield Event(fields.get("event", "message"), number, json.loads(fields["data"]))
            except _TEMPORARY_ERRORS:
                pass
            finally:
                response.close()
            if time.monotonic() - connected_at > 1:  # a quiet connection that lasted is no failure
                backoff.reset()
            backoff.wait_or_raise(Unreachable(f"The events from {request.url} keep breaking off."))

    def _send(self, request: httpx.Request, backoff: _Backoff, stream: bool = False) -> httpx.Response:
        while True:
            try:
                response = self.http.send(request, stream=stream)
                if response.is_success:
                    return response
                response.read()
            except _TEMPORARY_ERRORS as cause:
                reason = str(cause) or type(cause).__name__
                backoff.wait_or_raise(Unreachable(f"No answer from {request.url}: {reason}"))
                continue
            if response.status_code not in _WORTH_REPEATING:
                raise _api_error(response)
            asked = response.headers.get("Retry-After", "")
            backoff.wait_or_raise(_api_error(response), float(asked) if asked.isdecimal() else 0.0)


def _given(query: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in query.items() if value is not None}


def _frames(chunks: Iterator[bytes]) -> Iterator[dict[str, str]]:
    """The fields of each complete server-sent frame. One cut short by a lost connection is left out."""
    # Split bytes, not text: str.splitlines() also breaks at characters that JSON leaves unescaped.
    rest = b""
    for chunk in chunks:
        *frames, rest = (rest + chunk).split(b"\n\n")
        for frame in frames:
            lines = (line.partition(":") for line in frame.decode().split("\n"))
            yield {name: value.removeprefix(" ") for name, _, value in lines}


def _api_error(response: httpx.Response) -> ApiError:
    if not response.headers.get("Content-Type", "").startswith("application/problem+json"):
        return ApiError(response.status_code, response.text[:200] or response.reason_phrase)
    problem = response.json()
    faults = [Fault(fault["pointer"], fault["detail"]) for fault in problem.get("errors", [])]
    return ApiError(response.status_code, problem.get("detail") or problem.get("title", ""), faults)
