"""The client: submit jobs, open streams, and find them again."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Protocol, Self
from urllib.parse import quote

import httpx

from ._connections import connect
from ._job import Job, Status
from ._results import Result
from ._stream import Stream
from ._transport import Transport
from ._values import Duration


class _Frame(Protocol):
    @property
    def index(self) -> Any: ...

    def to_csv(self, *, index: bool) -> str: ...


Table = str | os.PathLike[str] | bytes | _Frame
Tables = Table | list[Table] | Mapping[str, Table]


class Client:
    """A connection to the service at `url`, which threads may share.

    `timeout` is how many seconds a request waits for data to arrive. A request that gets no answer, or 429,
    502, 503 or 504, is repeated for `retry_for` seconds. `transport` is for what httpx configures there:
    certificates, a proxy, a Unix socket.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        key: str | None = None,
        timeout: float = 60.0,
        retry_for: float = 30.0,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise ValueError(f"Expected a URL that starts with http:// or https://; got {url!r}.")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._transport = Transport(connect(url, headers, timeout, transport), retry_for)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. Jobs and streams stay on the service."""
        self._transport.http.close()

    def submit(
        self, job: Mapping[str, Any], *, data: Tables | None = None, idempotency_key: str | None = None
    ) -> Job:
        """Queue a job. `data` is the table that its `columns` name: a path, bytes or a data frame.

        Several go in a list of paths, or in a mapping by name.
        """
        tables = [] if data is None else _named_tables(data)
        return Job(self._transport, self._transport.create("/v1/jobs", job, idempotency_key, tables))

    def run(
        self,
        job: Mapping[str, Any],
        *,
        data: Tables | None = None,
        progress: Callable[[float], object] | None = None,
    ) -> Result:
        """Submit a job, wait for it and fetch its result."""
        return self.submit(job, data=data).wait(progress=progress).result()

    def job(self, job_id: str) -> Job:
        """The job with this id."""
        return Job(self._transport, self._transport.get(f"/v1/jobs/{_segment(job_id)}"))

    def jobs(self, *, status: Status | None = None, search: str | None = None) -> Iterator[Job]:
        """This key's jobs, newest first. `search` has words of their description or their files' names."""
        return (Job(self._transport, body) for body in self._listed("jobs", status=status, search=search))

    def open_stream(
        self,
        model: Mapping[str, Any],
        *,
        max_lateness: Duration | None = None,
        max_advance: Duration | None = None,
        stale: Literal["refuse", "drop"] | None = None,
        lags: Sequence[Duration] | None = None,
        options: Mapping[str, Any] | None = None,
        idempotency_key: str | None = None,
    ) -> Stream:
        """Start a live filter. What is left out takes the service's default."""
        fields = {
            "model": model,
            "max_lateness": max_lateness,
            "max_advance": max_advance,
            "stale": stale,
            "lags": lags,
            "options": options,
        }
        request = {name: value for name, value in fields.items() if value is not None}
        return Stream(self._transport, self._transport.create("/v1/streams", request, idempotency_key))

    def stream(self, stream_id: str) -> Stream:
        """The stream with this id."""
        return Stream(self._transport, self._transport.get(f"/v1/streams/{_segment(stream_id)}"))

    def streams(self) -> Iterator[Stream]:
        """This key's streams, newest first."""
        return (Stream(self._transport, body) for body in self._listed("streams"))

    def _listed(self, kind: str, **query: Any) -> Iterator[dict[str, Any]]:
        cursor = None
        while True:
            page = self._transport.get(f"/v1/{kind}", cursor=cursor, **query)
            yield from page[kind]
            cursor = page["next_cursor"]
            if cursor is None:
                return


def _segment(name: str) -> str:
    """Escape an id for use as one segment of a URL's path."""
    if not name.strip("."):
        raise ValueError(f"Expected an id; got {name!r}.")
    return quote(name, safe="")


def _named_tables(data: Tables) -> list[tuple[str, bytes]]:
    if isinstance(data, Mapping):
        return [(name, _table_bytes(table)) for name, table in data.items()]
    return [
        (Path(table).name if isinstance(table, str | os.PathLike) else "data", _table_bytes(table))
        for table in (data if isinstance(data, list | tuple) else [data])
    ]


def _table_bytes(data: Table) -> bytes:
    if isinstance(data, bytes):
        return data
    if isinstance(data, str | os.PathLike):
        return Path(data).read_bytes()
    if not hasattr(data, "to_csv"):
        raise TypeError(f"Expected a path, bytes or a data frame as `data`; got {type(data).__name__}.")
    return data.to_csv(index=any(name is not None for name in data.index.names)).encode()
