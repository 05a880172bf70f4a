"""What routes depend on: the service's shared parts, the caller, and the job named in the path."""

import hmac
import threading
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Annotated, Any

from anyio import to_thread
from fastapi import Depends, Header, Request
from fastapi.security import HTTPBearer
from fastapi.security.utils import get_authorization_scheme_param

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


def until_answered(request: Request) -> ExitStack:
    """What is put on this stack ends once the whole answer has been sent."""
    stack: ExitStack = request.scope["until_answered"]
    return stack


def note_arrival(request: Request) -> None:
    """If the request has a known key, give it its owner's precedence now: even routing is slow without."""
    service: Service = request.app.state.service
    if sent := _sent_key(request):
        for name, key in service.settings.api_keys:
            if hmac.compare_digest(sent, key.encode()):
                _admit(request, name)


def _sent_key(request: Request) -> bytes | None:
    scheme, key = get_authorization_scheme_param(request.headers.get("authorization"))
    return key.encode("latin-1") if key and scheme.lower() == "bearer" else None


def _admit(request: Request, owner: str) -> None:
    request.state.owner = owner
    until_answered(request).enter_context(request.app.state.service.shares.precedence.request(owner))


class KeyCheck(HTTPBearer):
    """Gives the caller's owner or raises a 401, and tells OpenAPI of the key.

    It has no dependencies of its own, because FastAPI walks a dependency's whole tree wherever it is named,
    and that would cost more than most routes' own work.
    """

    def __init__(self) -> None:
        super().__init__(scheme_name="key", description="Needed when the service has API keys.")

    async def __call__(self, request: Request) -> Any:  # type: ignore[override]
        service: Service = request.app.state.service
        if not hasattr(request.state, "owner"):
            _admit(request, await _owner_without_key(request, service))
        owner: str = request.state.owner
        if not hasattr(request.state, "has_given_way"):  # a route may depend on several of these
            request.state.has_given_way = True
            await service.shares.precedence.give_way(owner)
        return owner


async def _owner_without_key(request: Request, service: Service) -> str:
    if not service.settings.api_keys:
        return ""
    sent = _sent_key(request)
    if sent is None and "token" in request.query_params and request.scope["route"].path.endswith("/events"):
        [topic] = request.path_params.values()
        owner = await to_thread.run_sync(
            links.owner_of, service.database, request.query_params["token"], topic
        )
        if owner is None or owner not in dict(service.settings.api_keys):
            raise _unauthorized("This link has expired, or is not for these events. Ask for a new one.")
        return owner
    detail = "The API key is not known." if sent else "This service needs an API key."
    raise _unauthorized(f"{detail} Send it as `Authorization: Bearer KEY`.")


def _unauthorized(detail: str) -> HttpError:
    return HttpError(401, detail, headers={"WWW-Authenticate": "Bearer"})


Owner = Annotated[str, Depends(KeyCheck())]
"""The name of the caller's key, or "" on a service without keys."""


def find_job(service: Service, owner: str, job_id: str) -> jobs.JobRecord:
    """The owner's job with this id. Raises a 404 if there is none."""
    job = jobs.find(service.database, owner, job_id)
    if job is None:
        raise HttpError(404, f"There is no job {job_id[:64]!r}. GET /v1/jobs lists yours.")
    return job


def _owned_job(request: Request, owner: Owner, job_id: str) -> jobs.JobRecord:
    return find_job(request.app.state.service, owner, job_id)


OwnedJob = Annotated[jobs.JobRecord, Depends(_owned_job)]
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
