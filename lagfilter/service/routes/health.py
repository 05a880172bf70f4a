"""For load balancers and monitoring. These need no key, and reveal nothing about any job."""

import asyncio

from anyio import move_on_after, to_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from lagfilter.service import metrics
from lagfilter.service.context import CurrentService, Service
from lagfilter.service.responses.openapi import problems
from lagfilter.service.responses.problems import HttpError
from lagfilter.service.responses.schemas import Liveness, Readiness
from lagfilter.service.streaming.runtime import streaming_of
from lagfilter.solver.errors import Fault
from lagfilter.store import schema, upkeep
from lagfilter.store.database import Unavailable

router = APIRouter(tags=["health"], responses=problems(403))


@router.get("/healthz")
async def alive() -> Liveness:
    """This process answers."""
    return Liveness()


@router.get("/readyz", responses=problems(503))
async def ready(service: CurrentService) -> Readiness:
    """A job submitted now would run: the database, the broker and a worker are there."""
    workers, faults = 0, [Fault("/database", "The database or the broker does not answer.")]
    with move_on_after(4):
        (workers, faults), broker_works = await asyncio.gather(
            to_thread.run_sync(_check_database, service, abandon_on_cancel=True),
            to_thread.run_sync(service.notifier.broker_answers, abandon_on_cancel=True),
        )
        if not broker_works:
            faults.append(Fault("/broker", "The broker does not answer, or is full or read-only."))
    if not service.kernels_loaded.is_set():
        faults.append(Fault("/kernels", "The kernels are being compiled; the first time takes a minute."))
    if faults:
        raise HttpError(503, " ".join(fault.detail for fault in faults), faults, {"Retry-After": "1"})
    return Readiness(workers=workers)


def _check_database(service: Service) -> tuple[int, list[Fault]]:
    try:
        if not schema.is_migrated(service.database):
            return 0, [Fault("/database", "The database is not migrated. Run `lagfilter migrate`.")]
        workers = len(upkeep.live_workers(service.database, service.settings.lease_seconds))
    except Unavailable as error:
        return 0, [Fault("/database", error.cause)]
    except schema.NewerSchema as error:
        return 0, [Fault("/database", str(error))]
    return workers, [] if workers else [
        Fault("/worker", "No worker is running, or none has finished starting.")
    ]


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(request: Request) -> Response:
    """Prometheus metrics."""
    return Response(await metrics.render(streaming_of(request)), media_type=CONTENT_TYPE_LATEST)
