"""A job's request, and once it has succeeded, its result and grids."""

import itertools
from collections.abc import Iterator
from contextlib import closing
from typing import Annotated, Any, Literal

import numpy as np
from anyio import from_thread
from fastapi import APIRouter, Path, Query, Response

from lagfilter.formats import WRITERS
from lagfilter.formats.json_output import json_pieces
from lagfilter.formats.npz_output import as_npz
from lagfilter.formats.rows import ResultRows
from lagfilter.service.caller import CurrentCaller, holding
from lagfilter.service.context import CurrentService, OwnedJob, SucceededJob
from lagfilter.service.responses.openapi import binary, problems
from lagfilter.service.responses.problems import HttpError
from lagfilter.service.responses.schemas import CovarianceGrid, GridList, JobResult
from lagfilter.service.responses.tree import TreeResponse
from lagfilter.service.sharing.download import Download
from lagfilter.solver.errors import refuse
from lagfilter.solver.results import Columns
from lagfilter.store import results
from lagfilter.store.database import Database

router = APIRouter(
    prefix="/v1/jobs/{job_id}", tags=["results"], responses=problems(409), dependencies=[holding("reads")]
)

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_MEDIA_TYPES = {"json": "application/json", "csv": "text/csv", "npz": "application/zip", "xlsx": _XLSX}
_PER_READING = ("times", "values", "innovations", "variances")
_BLOCK_BYTES = 2**18  # pieces are joined up to this size, because each send costs a switch of threads
_KEPT_BYTES = 2**24  # the most rows that one request holds in memory


@router.get("/request", response_model=dict[str, Any])
def get_request(service: CurrentService, job: OwnedJob) -> Response:
    """The job as it was accepted, ready to post again. Tables and `model.job` are written out."""
    request = results.read_request(service.database, job.id)
    request.pop("warnings", None)
    return _send(json_pieces(request), "json", job.id)


@router.get("/result", response_model=JobResult, responses=binary("text/csv", "application/zip", _XLSX))
def get_result(
    service: CurrentService,
    caller: CurrentCaller,
    job: SucceededJob,
    format: Literal["json", "csv", "npz", "xlsx"] = "json",
    start: Annotated[
        int | None, Query(description="The first row, from 0; negative counts from the end.")
    ] = None,
    stop: Annotated[int | None, Query(description="The row to stop before.")] = None,
    stride: Annotated[int, Query(ge=1, le=2**53, description="Take every so many rows.")] = 1,
) -> Response:
    """The estimates. An answer with only some of the rows leaves out the sensors' per-reading arrays."""
    if start is not None and stop is not None and 0 <= stop < start:
        raise refuse("/stop", f"Expected a stop of at least start, {start}; got {stop}.")
    wanted = range(job.rows)[start:stop:stride]
    if format == "xlsx":  # which is slow to write, and cannot be sent in pieces meanwhile
        url = service.settings.database
        book = from_thread.run(caller.in_helper, "plots", _workbook, url, job.id, job.rows, wanted)
        return _send(iter([book]), format, job.id)
    return _send(_written(service.database, job.id, job.rows, wanted, format), format, job.id)


def _written(database: Database, job_id: str, rows: int, wanted: range, format: str) -> Iterator[bytes]:
    summary = results.read_summary(database, job_id)
    if len(wanted) < rows:
        summary.pop("inputs", None)
        for sensor, name in itertools.product((summary.get("sensors") or {}).values(), _PER_READING):
            sensor.pop(name, None)
            (sensor.get("free_run") or {}).pop(name, None)
    return WRITERS[format](summary, _rows(database, job_id, wanted))


def _workbook(url: str, job_id: str, rows: int, wanted: range) -> bytes:
    with closing(Database(url)) as database:
        return b"".join(_written(database, job_id, rows, wanted, "xlsx"))


@router.get("/grids", response_model=GridList)
def list_grids(service: CurrentService, job: SucceededJob) -> Response:
    """The times and lags of the job's covariance grids."""
    grids = results.list_grids(service.database, job.id)
    return TreeResponse({"grids": [{"index": index, **grid} for index, grid in enumerate(grids)]})


@router.get("/grids/{index}", response_model=CovarianceGrid, responses=binary("application/zip"))
def get_grid(
    service: CurrentService,
    job: SucceededJob,
    index: Annotated[int, Path(description="Grids count from 0.")],
    format: Literal["json", "npz"] = "json",
) -> Response:
    """One grid: the mean at each lag, the covariance between each pair of lags, and the gains."""
    count = len(results.list_grids(service.database, job.id))
    if not 0 <= index < count:
        raise HttpError(404, f"There is no grid {index}: the job has {count}, and they count from 0.")
    grid = results.read_grid(service.database, job.id, index)
    return _send(json_pieces(grid) if format == "json" else as_npz(grid), format, f"{job.id}-grid-{index}")


def _rows(database: Database, job_id: str, wanted: range) -> ResultRows:
    """The wanted rows. A small selection is kept in memory; a large one is read again for each column."""

    def read() -> Iterator[Columns]:
        chunks = results.read_rows(database, job_id, wanted.start, wanted.stop, wanted.step)
        return ({name: np.ascontiguousarray(part) for name, part in chunk.items()} for _, chunk in chunks)

    if not wanted:  # a chunk without rows still gives the columns' names and shapes
        _, first = next(results.read_rows(database, job_id, 0, 1))
        return ResultRows(0, lambda: [{name: column[:0] for name, column in first.items()}])
    kept, size = [], 0
    for chunk in read():
        kept.append(chunk)
        size += sum(column.nbytes for column in chunk.values())
        if size > _KEPT_BYTES:
            return ResultRows(len(wanted), read)
    return ResultRows(len(wanted), lambda: kept)


def _send(pieces: Iterator[bytes], format: str, name: str) -> Response:
    """Send a short file whole, with its Content-Length, and stream a long one as it is written."""
    headers = {} if format == "json" else {"Content-Disposition": f'attachment; filename="{name}.{format}"'}
    blocks = _blocks(pieces)
    first = next(blocks)
    if len(first) < _BLOCK_BYTES:
        return Response(first, headers=headers, media_type=_MEDIA_TYPES[format])
    return Download(itertools.chain([first], blocks), headers=headers, media_type=_MEDIA_TYPES[format])


def _blocks(pieces: Iterator[bytes]) -> Iterator[bytes]:
    block = bytearray()
    for piece in pieces:
        block += piece
        if len(block) >= _BLOCK_BYTES:
            yield bytes(block)
            block.clear()
    yield bytes(block)
