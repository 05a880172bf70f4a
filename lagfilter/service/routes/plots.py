"""Pictures of a succeeded job. matplotlib is imported on first use: it would double the time to start."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from lagfilter.formats.rows import ResultRows
from lagfilter.service.context import CurrentService, SucceededJob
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
def get_plot(
    service: CurrentService,
    job: SucceededJob,
    format: Format = "png",
    state: Names = None,
    sensor: Names = None,
) -> Response:
    """The states with their 2σ bands, the readings against their predictions, and a fit's delay profiles."""
    from lagfilter.plots import plot_result

    database = service.database
    picture = plot_result(
        results.read_summary(database, job.id),
        ResultRows(
            job.rows, lambda: (chunk for _, chunk in results.read_rows(database, job.id, 0, job.rows))
        ),
        format,
        lambda: results.read_request(database, job.id)["model"].get("time_unit", "s"),
        state or (),
        sensor or (),
    )
    return Response(picture, media_type=_MEDIA_TYPES[format])


@router.get("/grids/{index}/plot")
def get_grid_plot(
    service: CurrentService, job: SucceededJob, index: int, format: Format = "png", state: Names = None
) -> Response:
    """The covariance between each pair of lags, as a heat map for each pair of states."""
    from lagfilter.plots import plot_grid

    count = len(results.list_grids(service.database, job.id))
    if not 0 <= index < count:
        raise HttpError(404, f"There is no grid {index}: the job has {count}, and they count from 0.")
    grid = results.read_grid(service.database, job.id, index)
    names = results.read_summary(service.database, job.id)["states"]
    return Response(plot_grid(grid, names, format, state or ()), media_type=_MEDIA_TYPES[format])
