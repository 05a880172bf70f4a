"""A job's stored data: its request, its rows in chunks, its summary and its grids."""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, select

from lagfilter.store import codec
from lagfilter.store.database import Database
from lagfilter.store.job_tables import chunks, documents

_PART_BYTES = 4 * 2**20  # databases limit the size of one value, and copy it whole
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


def read_rows(
    database: Database, job_id: str, start: int, stop: int, stride: int = 1
) -> Iterator[tuple[int, dict[str, NDArray[Any]]]]:
    """Rows `start`, `start + stride`, … below `stop`, a chunk at a time: (first row's number, columns).

    `stop` is at most the job's `rows_written`. No connection is held between chunks.
    """
    while start < stop:
        with database.read() as connection:
            chunk = connection.execute(_NEXT_CHUNK, {"job_id": job_id, "row": start}).first()
        if chunk is None:
            raise Gone(job_id)
        wanted = range(start, min(stop, chunk.stop), stride)
        within = slice(start - chunk.start, wanted.stop - chunk.start, stride)
        yield start, {name: column[within] for name, column in codec.decode(chunk.data).items()}
        start = wanted[-1] + stride


def read_request(database: Database, job_id: str) -> dict[str, Any]:
    """The job as it was accepted, with any table's columns already turned into arrays."""
    return _read_document(database, job_id, "request")


def read_summary(database: Database, job_id: str) -> dict[str, Any]:
    """All of a succeeded job's result but its rows and grids."""
    return _read_document(database, job_id, "summary")


def list_grids(database: Database, job_id: str) -> list[dict[str, Any]]:
    """The `time` and `lags` of each of a succeeded job's grids."""
    return list(_read_document(database, job_id, "grids")["grids"])


def read_grid(database: Database, job_id: str, index: int) -> dict[str, Any]:
    """One of a succeeded job's grids. `index` counts from 0."""
    return _read_document(database, job_id, f"grid {index}")


def put_outcome(
    connection: Connection, job_id: str, summary: dict[str, Any], grids: list[dict[str, Any]]
) -> None:
    """Store a job's summary, its grids, and the list of them that `list_grids` returns."""
    listing = [{"time": grid["time"], "lags": grid["lags"]} for grid in grids]
    put_document(connection, job_id, "summary", codec.encode(summary))
    put_document(connection, job_id, "grids", codec.encode({"grids": listing}))
    for index, grid in enumerate(grids):
        put_document(connection, job_id, f"grid {index}", codec.encode(grid))


def put_document(connection: Connection, job_id: str, name: str, data: bytes) -> None:
    """Store an encoded tree under `name`, split into parts of bounded size."""
    for part, offset in enumerate(range(0, len(data), _PART_BYTES)):
        values = {"job_id": job_id, "name": name, "part": part, "data": data[offset : offset + _PART_BYTES]}
        connection.execute(documents.insert(), values)


def _read_document(database: Database, job_id: str, name: str) -> dict[str, Any]:
    with database.read() as connection:
        data = b"".join(connection.scalars(_DOCUMENT, {"job_id": job_id, "name": name}))
    if not data:
        raise Gone(job_id)
    return dict(codec.decode(data))
