"""What routes depend on: the service's shared parts, the caller, and the job named in the path."""

import hmac
import threading
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Annotated

from anyio import to_thread
from fastapi import Depends, Header, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from lagfilter.service.responses.problems import HttpError
from lagfilter.service.sharing.shares import Shares
from lagfilter.settings import Settings
from lagfilter.store import jobs, links
from lagfilter.store.database import Database
from lagfilter.worker.announcements import Announcements
from lagfilter.worker.notifier import Notifier


@dataclass(frozen=True)
class Service:
    """The parts that all requests share. Each API process has one, at `app.state.service`."""

    settings: Settings
    database: Database
    notifier: Notifier
    announcements: Announcements
    shares: Shares
    # Set once the kernels are compiled or loaded. The API needs them because it runs live streams itself.
    kernels_loaded: threading.Event = field(default_factory=threading.Event)
    # Set when shutdown begins. Routes that are waiting or sending events should then finish their reply.
    closing: threading.Event = field(default_factory=threading.Event)


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


CurrentService = Annotated[Service, Depends(_service)]
_bearer = HTTPBearer(auto_error=False, scheme_name="key", description="Needed when the service has API keys.")


async def _owner(
    request: Request,
    service: CurrentService,
    sent: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
) -> AsyncIterator[str]:
    request.state.owner = owner = await _identify(request, service, sent)
    with service.shares.precedence.request(owner):
        await service.shares.precedence.give_way(owner)
        yield owner


async def _identify(request: Request, service: Service, sent: HTTPAuthorizationCredentials | None) -> str:
    if not service.settings.api_keys:
        return ""
    if sent is None and "token" in request.query_params and request.scope["route"].path.endswith("/events"):
        [topic] = request.path_params.values()
        owner = await to_thread.run_sync(
            links.owner_of, service.database, request.query_params["token"], topic
        )
        if owner is None or owner not in dict(service.settings.api_keys):
            raise _unauthorized("This link has expired, or is not for these events. Ask for a new one.")
        return owner
    if sent is not None:
        for name, key in service.settings.api_keys:
            if hmac.compare_digest(sent.credentials.encode("latin-1"), key.encode()):
                return name
    detail = "The API key is not known." if sent else "This service needs an API key."
    raise _unauthorized(f"{detail} Send it as `Authorization: Bearer KEY`.")


def _unauthorized(detail: str) -> HttpError:
    return HttpError(401, detail, headers={"WWW-Authenticate": "Bearer"})


Owner = Annotated[str, Depends(_owner)]
"""The name of the caller's key, or "" on a service without keys."""


def find_job(service: CurrentService, owner: Owner, job_id: str) -> jobs.JobRecord:
    """The owner's job with this id. Raises a 404 if there is none."""
    job = jobs.find(service.database, owner, job_id)
    if job is None:
        raise HttpError(404, f"There is no job {job_id[:64]!r}. GET /v1/jobs lists yours.")
    return job


OwnedJob = Annotated[jobs.JobRecord, Depends(find_job)]
"""The caller's job named by `{job_id}`, or a 404."""

IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        pattern=r"^[ -~]+$",
        description="Text unique to this request. Repeating the request with it does nothing twice.",
    ),
]
