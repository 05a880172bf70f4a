"""Pictures of a succeeded job."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from lagfilter.service.caller import CurrentCaller
from lagfilter.service.requests.chosen_runs import SucceededSingle
from lagfilter.service.responses import pictures
from lagfilter.service.responses.openapi import binary, problems
from lagfilter.service.routes.results import require_grid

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
    subject: SucceededSingle,
    format: Format = "png",
    state: Names = None,
    sensor: Names = None,
) -> Response:
    """The states with their 2σ bands, the readings against their predictions, and a fit's delay profiles."""
    url = caller.service.settings.database
    picture = await caller.in_helper(
        "plots", pictures.of_result, url, subject, format, state or [], sensor or []
    )
    return Response(picture, media_type=_MEDIA_TYPES[format])


@router.get("/grids/{index}/plot")
async def get_grid_plot(
    caller: CurrentCaller, subject: SucceededSingle, index: int, format: Format = "png", state: Names = None
) -> Response:
    """The covariance between each pair of lags, as a heat map for each pair of states."""
    await caller.in_thread("reads", require_grid, caller.service.database, subject, index)
    url = caller.service.settings.database
    picture = await caller.in_helper("plots", pictures.of_grid, url, subject, index, format, state or [])
    return Response(picture, media_type=_MEDIA_TYPES[format])
