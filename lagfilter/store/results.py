"""A job's stored data: its request, its rows in chunks, its summary and its grids.

Each run that succeeded has a summary and grids of its own, which the argument `run` chooses.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, select

from lagfilter.store import codec
from lagfilter.store.database import Database
from lagfilter.store.job_tables import chunks, documents

Parts = list[dict[str, Any]]
"""Rows of the table of documents."""
_PART_BYTES = 2**20  # databases copy a value whole, and other owners' writes may wait for one part's
_REQUESTS = ("request", "common request")
_INSERT = documents.insert()
_REMOVE_OUTCOME = documents.delete().where(
    documents.c.job_id == bindparam("job_id"), *(documents.c.name != name for name in _REQUESTS)
)
_NEXT_CHUNK = (
    select(chunks.c.start, chunks.c.stop, chunks.c.data)
    .where(chunks.c.job_id == bindparam("job_id"), chunks.c.stop > bindparam("row"))
    .order_by(chunks.c.stop)
    .limit(1)
)
_DOCUMENT = (
    select(documents.c.data)
    .where(documents.c.job_id == bindparam("job_id"), documents.c.name == bindparam("name"))
    .order_by(documents.c.part)
)


class Gone(LookupError):
    """The data is not there: the job was deleted while it was being read."""


class Subject(NamedTuple):
    """Whose result is wanted, a job's or its `run`'s, and which of the job's rows that has."""

    job_id: str
    run: str | None
    rows: range


class RowReader:
    """Reads one job's rows. It keeps the last chunk, which may hold many short runs."""

    def __init__(self, database: Database, job_id: str) -> None:
        self._database, self._job_id = database, job_id
        self._held, self._columns = range(0), dict[str, NDArray[Any]]()

    def read(self, wanted: range) -> Iterator[dict[str, NDArray[Any]]]:
        """These rows, once written, a chunk at a time. No connection is held between chunks."""
        while wanted:
            if wanted.start not in self._held:
                self._load(wanted.start)
            first = self._held.start
            here = range(wanted.start, min(wanted.stop, self._held.stop), wanted.step)
            within = slice(here.start - first, here.stop - first, here.step)
            yield {name: column[within] for name, column in self._columns.items()}
            wanted = wanted[len(here) :]

    def _load(self, row: int) -> None:
        with self._database.read() as connection:
            chunk = connection.execute(_NEXT_CHUNK, {"job_id": self._job_id, "row": row}).first()
        if chunk is None:
            raise Gone(self._job_id)
        self._held, self._columns = range(chunk.start, chunk.stop), codec.decode(chunk.data)


def read_request(database: Database, job_id: str) -> dict[str, Any]:
    """The job as it was accepted, with any table's columns already turned into arrays."""
    return _read_document(database, job_id, "request")


def read_common_request(database: Database, job_id: str) -> dict[str, Any]:
    """The request without any `runs`, which can be very long."""
    try:
        return _read_document(database, job_id, "common request")
    except Gone:
        return read_request(database, job_id)


def read_summary(database: Database, job_id: str, run: str | None = None) -> dict[str, Any]:
    """All of a succeeded job's result but its rows and grids."""
    return _read_document(database, job_id, _named("summary", run))


def list_grids(database: Database, job_id: str, run: str | None = None) -> list[dict[str, Any]]:
    """The `time` and `lags` of each of a succeeded job's grids."""
    return list(_read_document(database, job_id, _named("grids", run))["grids"])


def read_grid(database: Database, job_id: str, index: int, run: str | None = None) -> dict[str, Any]:
    """One of a succeeded job's grids. `index` counts from 0."""
    return _read_document(database, job_id, _named(f"grid {index}", run))


def outcome_documents(
    summary: dict[str, Any], grids: list[dict[str, Any]], run: str | None = None
) -> Iterator[tuple[str, bytes]]:
    """A summary, its grids, and the list of them that `list_grids` returns: each named and encoded."""
    listing = [{"time": grid["time"], "lags": grid["lags"]} for grid in grids]
    yield _named("summary", run), codec.encode(summary)
    yield _named("grids", run), codec.encode({"grids": listing})
    for index, grid in enumerate(grids):
        yield _named(f"grid {index}", run), codec.encode(grid)


def put_request(connection: Connection, job_id: str, request: bytes, common: bytes) -> None:
    """Store an encoded request, and unless it is empty, what `read_common_request` returns."""
    for batch in in_batches(job_id, zip(_REQUESTS, (request, common), strict=True)):
        put_parts(connection, batch)


def in_batches(job_id: str, named: Iterable[tuple[str, bytes]]) -> Iterator[Parts]:
    """Encoded trees by name, as parts to store. A large one is split, and small ones share a batch."""
    batch, size = Parts(), 0
    for name, data in named:
        for part, offset in enumerate(range(0, len(data), _PART_BYTES)):
            piece = data[offset : offset + _PART_BYTES]
            batch.append({"job_id": job_id, "name": name, "part": part, "data": piece})
            if (size := size + len(piece)) >= _PART_BYTES:
                yield batch
                batch, size = [], 0
    if batch:
        yield batch


def put_parts(connection: Connection, batch: Parts) -> None:
    """Store one of the batches from `in_batches`."""
    connection.execute(_INSERT, batch)


def remove_outcome(connection: Connection, job_id: str) -> None:
    """Delete what an interrupted try had stored of a job's summaries and grids."""
    connection.execute(_REMOVE_OUTCOME, {"job_id": job_id})


def _named(document: str, run: str | None) -> str:
    return document if run is None else f"{document} of {run}"


def _read_document(database: Database, job_id: str, name: str) -> dict[str, Any]:
    with database.read() as connection:
        data = b"".join(connection.scalars(_DOCUMENT, {"job_id": job_id, "name": name}))
    if not data:
        raise Gone(job_id)
    return dict(codec.decode(data))
