"""The httpx client: how it reaches the service, and how many connections it may open."""

import sys
from ipaddress import ip_address

import httpx

# Each event stream holds a connection, so a cap on them would make other calls wait for ever.
_LIMITS = httpx.Limits(max_connections=None, max_keepalive_connections=20)
_DEFAULT_CAP = 100  # httpx's


def connect(
    url: str, headers: dict[str, str], timeout: float, transport: httpx.BaseTransport | None
) -> httpx.Client:
    """A client that goes through `transport`, or else through the environment's proxy unless to loopback."""
    if transport is None and _is_this_machine(httpx.URL(url).host):
        transport = httpx.HTTPTransport(limits=_LIMITS)
    # httpx applies `limits` only to transports that it makes itself, and has no public way to change them.
    pool = getattr(transport, "_pool", None)
    if pool is not None and getattr(pool, "_max_connections", None) == _DEFAULT_CAP:
        pool._max_connections = sys.maxsize
    return httpx.Client(base_url=url, headers=headers, timeout=timeout, limits=_LIMITS, transport=transport)


def _is_this_machine(host: str) -> bool:
    try:
        address = ip_address(host)
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    return address.is_loopback or address.is_unspecified
