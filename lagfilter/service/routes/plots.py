"""Pictures of a succeeded job."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from lagfilter.service.caller import CurrentCaller
from lagfilter.service.context import SucceededJob
from lagfilter.service.responses import pictures
from lagfilter.service.responses.openapi import binary, problems
from lagfilter.service.responses.problems import HttpError
from lagfilter.store import results

_MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml"}
router = APIRouter(
    prefix="/v1/jobs/{job_id}",
    tags=["results"],
    default_response_class=Response,
    responses=problems(409) | binary(*_MEDIA_TYPES.values()),
)

Format = Literal["png", "svg"]
Names = Annotated[
    list[str] | None, Query(description="Repeat it for each to draw. By default the first few.")
]


@router.get("/plot")
async def get_plot(
    caller: CurrentCaller,
    job: SucceededJob,
    format: Format = "png",
    state: Names = None,
    sensor: Names = None,
) -> Response:
    """The states with their 2σ bands, the readings against their predictions, and a fit's delay profiles."""
    url = caller.service.settings.database
    picture = await caller.in_helper(
        "plots", pictures.of_result, url, job.id, job.rows, format, state or [], sensor or []
    )
    return Response(picture, media_type=_MEDIA_TYPES[format])


@router.get("/grids/{index}/plot")
async def get_grid_plot(
    caller: CurrentCaller, job: SucceededJob, index: int, format: Format = "png", state: Names = None
) -> Response:
    """The covariance between each pair of lags, as a heat map for each pair of states."""
    count = len(await caller.in_thread("reads", results.list_grids, caller.service.database, job.id))
    if not 0 <= index < count:
        raise HttpError(404, f"There is no grid {index}: the job has {count}, and they count from 0.")
    url = caller.service.settings.database
    picture = await caller.in_helper("plots", pictures.of_grid, url, job.id, index, format, state or [])
    return Response(picture, media_type=_MEDIA_TYPES[format])
