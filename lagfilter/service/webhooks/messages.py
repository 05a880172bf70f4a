"""Where a webhook may go, and its request, signed as the Standard Webhooks specification says."""

import base64
import hmac
import time
from typing import TYPE_CHECKING

from lagfilter.service.responses.schemas import JobState
from lagfilter.settings import Settings
from lagfilter.solver.errors import refuse
from lagfilter.solver.spec.base import brief
from lagfilter.store.deliveries import Delivery

if TYPE_CHECKING:
    import httpx  # slow to import, and needed only if webhooks are on


def allowed_url(text: str, settings: Settings) -> "httpx.URL":
    """The URL, read by the parser that will send to it. Raises InvalidProblem unless its host is listed."""
    if not settings.webhook_hosts:
        raise refuse(
            "/webhook", "Webhooks are off. Leave this out, or list its host in LAGFILTER_WEBHOOK_HOSTS."
        )
    import httpx

    try:
        url = httpx.URL(text)
        name = url.raw_host.decode("ascii")
    except (httpx.InvalidURL, UnicodeError):
        url, name = httpx.URL(), ""
    if url.scheme not in ("http", "https") or not name or not 0 <= (url.port or 0) < 2**16:
        raise refuse("/webhook", f"Expected a URL such as https://plant.example/done; got {brief(text)}.")
    name = f"[{name}]" if ":" in name else name
    address = f"{name}:{url.port or {'http': 80, 'https': 443}[url.scheme]}"
    if name not in settings.webhook_hosts and address not in settings.webhook_hosts:
        raise refuse(
            "/webhook", f"Webhooks may not go to {brief(address)}. Have it added to LAGFILTER_WEBHOOK_HOSTS."
        )
    return url


def signed_request(delivery: Delivery, settings: Settings) -> "httpx.Request":
    """One try's request, with a signature for each secret. Every try has the same id and body."""
    import httpx

    body = JobState.model_validate(delivery.record).model_dump_json().encode()
    name, now = f"msg_{delivery.job_id}", int(time.time())
    digests = (
        hmac.digest(key, f"{name}.{now}.".encode() + body, "sha256") for key in settings.webhook_secret
    )
    headers = {
        "Content-Type": "application/json",
        "User-Agent": "lagfilter",
        "webhook-id": name,
        "webhook-timestamp": str(now),
        "webhook-signature": " ".join(f"v1,{base64.b64encode(digest).decode()}" for digest in digests),
    }
    return httpx.Request("POST", allowed_url(delivery.url, settings), headers=headers, content=body)
