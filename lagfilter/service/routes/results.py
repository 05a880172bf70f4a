"""A job's request, and once it has succeeded, its result and grids."""

import itertools
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Annotated, Any, Literal

from anyio import from_thread
from fastapi import APIRouter, Path, Query, Response

from lagfilter.formats.json_output import json_pieces
from lagfilter.formats.npz_output import as_npz
from lagfilter.formats.writing import Writable
from lagfilter.service.caller import CurrentCaller, holding
from lagfilter.service.context import CurrentService, OwnedJob
from lagfilter.service.requests.chosen_runs import Succeeded, SucceededSingle
from lagfilter.service.responses.openapi import binary, problems
from lagfilter.service.responses.problems import HttpError
from lagfilter.service.responses.schemas import CovarianceGrid, GridList, JobResult
from lagfilter.service.responses.tree import TreeResponse
from lagfilter.service.sharing.download import Download
from lagfilter.solver.errors import refuse
from lagfilter.store import results
from lagfilter.store.database import Database
from lagfilter.store.results import Subject

router = APIRouter(
    prefix="/v1/jobs/{job_id}", tags=["results"], responses=problems(409), dependencies=[holding("reads")]
)

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_FILE_TYPES = {"jsonl": "application/x-ndjson", "csv": "text/csv", "npz": "application/zip", "xlsx": _XLSX}
_MEDIA_TYPES = {"json": "application/json", **_FILE_TYPES}
_BLOCK_BYTES = 2**18  # pieces are joined up to this size, because each send costs a switch of threads


@router.get("/request", response_model=dict[str, Any])
def get_request(service: CurrentService, job: OwnedJob) -> Response:
    """The job as it was accepted, ready to post again. Tables and `model.job` are written out."""
    request = results.read_request(service.database, job.id)
    request.pop("warnings", None)
    return _send(json_pieces(request), "json", job.id)


@router.get("/result", response_model=JobResult, responses=binary(*_FILE_TYPES.values()))
def get_result(
    caller: CurrentCaller,
    subject: Succeeded,
    format: Literal["json", "jsonl", "csv", "npz", "xlsx"] = "json",
    start: Annotated[
        int | None, Query(description="The first row, from 0; negative counts from the end.")
    ] = None,
    stop: Annotated[int | None, Query(description="The row to stop before.")] = None,
    stride: Annotated[int, Query(ge=1, le=2**53, description="Take every so many rows.")] = 1,
) -> Response:
    """The estimates. An answer with only some of the rows leaves out the sensors' per-reading arrays.

    Of a job with runs, JSON has an outline of each and no rows; the other formats have the rows of each.
    """
    if start is not None and stop is not None and 0 <= stop < start:
        raise refuse("/stop", f"Expected a stop of at least start, {start}; got {stop}.")
    service, chosen = caller.service, slice(start, stop, stride)
    if format == "xlsx":  # which is slow to write, and cannot be sent in pieces meanwhile
        book = from_thread.run(
            caller.in_helper, "plots", _workbook, service.settings.database, subject, chosen
        )
        return _send(iter([book]), format, subject.job_id)
    return _send(_stored(service.database, subject).written(format, chosen), format, subject.job_id)


def _stored(database: Database, subject: Subject) -> Writable:
    return Writable(
        results.read_summary(database, subject.job_id, subject.run),
        subject.rows,
        results.RowReader(database, subject.job_id).read,
        partial(results.read_summary, database, subject.job_id),
    )


def _workbook(url: str, subject: Subject, chosen: slice) -> bytes:
    with closing(Database(url)) as database:
        return b"".join(_stored(database, subject).written("xlsx", chosen))


@router.get("/grids", response_model=GridList)
def list_grids(service: CurrentService, subject: SucceededSingle) -> Response:
    """The times and lags of the job's covariance grids."""
    grids = results.list_grids(service.database, subject.job_id, subject.run)
    return TreeResponse({"grids": [{"index": index, **grid} for index, grid in enumerate(grids)]})


@router.get("/grids/{index}", response_model=CovarianceGrid, responses=binary("application/zip"))
def get_grid(
    service: CurrentService,
    subject: SucceededSingle,
    index: Annotated[int, Path(description="Grids count from 0.")],
    format: Literal["json", "npz"] = "json",
) -> Response:
    """One grid: the mean at each lag, the covariance between each pair of lags, and the gains."""
    require_grid(service.database, subject, index)
    grid = results.read_grid(service.database, subject.job_id, index, subject.run)
    pieces = json_pieces(grid) if format == "json" else as_npz(grid)
    return _send(pieces, format, f"{subject.job_id}-grid-{index}")


def require_grid(database: Database, subject: Subject, index: int) -> None:
    """Raise a 404 unless there is a grid with this index."""
    count = len(results.list_grids(database, subject.job_id, subject.run))
    if not 0 <= index < count:
        raise HttpError(404, f"There is no grid {index}: the job has {count}, and they count from 0.")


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
