"""Checks made before a request reaches its route."""

from ipaddress import ip_address

from fastapi import Request
from starlette.types import Message, Receive

from lagfilter.service.responses.problems import HttpError
from lagfilter.settings import Settings


def check_site(request: Request, settings: Settings) -> None:
    """On a service without keys, raise a 403 for an unknown host name or a request from another site.

    Otherwise any web page open in a browser on this machine could use the service.
    """
    if settings.api_keys:
        return
    host = request.headers.get("host", "localhost").lower()
    if not _is_ours(_name(host), settings):
        detail = f"The host name {_name(host)!r} is not known."
        raise HttpError(403, f"{detail} Add it to LAGFILTER_ALLOWED_HOSTS, or set LAGFILTER_API_KEYS.")
    if origin := request.headers.get("origin"):
        site = origin.lower().partition("://")[2]
        foreign = site != host and _name(site) not in settings.allowed_hosts
        foreign = foreign and origin not in settings.cors_origins
    else:
        # Images and scripts are fetched without an Origin. Following a link here is harmless.
        elsewhere = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        foreign = elsewhere and request.headers.get("sec-fetch-dest") != "document"
    if foreign:
        raise HttpError(
            403, "Requests from other sites' pages are refused unless LAGFILTER_CORS_ORIGINS lists them."
        )


def _name(host: str) -> str:
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


def _is_ours(name: str, settings: Settings) -> bool:
    """Whether to answer to this host name.

    Another site can point its own name at this machine (DNS rebinding), so names must be known. It cannot do
    that with an IP address.
    """
    try:
        ip_address(name)
    except ValueError:
        return name == "localhost" or name in settings.allowed_hosts
    return True


def limited(request: Request, receive: Receive, limit: int) -> Receive:
    """Wrap `receive` to raise a 413 once the body passes `limit` bytes.

    If the declared length is already too large, raise it now, before anything is read.
    """

    def check(size: int) -> None:
        if size > limit:
            detail = f"The body is larger than the limit of {limit:,} bytes (LAGFILTER_MAX_BODY_BYTES)."
            raise HttpError(413, f"{detail} Send fewer rows.")

    check(int(request.headers.get("content-length", 0)))
    total = 0

    async def counted() -> Message:
        nonlocal total
        message = await receive()
        total += len(message.get("body", b""))
        check(total)
        return message

    return counted
