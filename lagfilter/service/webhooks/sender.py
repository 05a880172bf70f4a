"""Delivering webhooks. Every API process does it on its event loop, so a slow receiver holds up no worker."""

import asyncio
import logging
import random
from collections import defaultdict
from contextlib import suppress
from functools import partial

import httpx
from anyio import CapacityLimiter, to_thread

from lagfilter.service.context import Service
from lagfilter.service.proxies import is_this_machine
from lagfilter.service.webhooks.messages import signed_request
from lagfilter.store import deliveries
from lagfilter.store.database import Unavailable
from lagfilter.store.deliveries import Delivery

log = logging.getLogger(__name__)
_AT_ONCE = 8  # for each owner, so that one's slow receiver delays nobody else's webhooks
_ANSWER_SECONDS = 15.0
_LONGEST_PAUSE_SECONDS = 3600.0
MOST_TRIES = 80  # three days of them


class Sender:
    """Tries each due delivery. A claim on one lasts a lease, so it is tried again if this process dies."""

    def __init__(self, service: Service) -> None:
        self._service, self._database, self._settings = service, service.database, service.settings
        self._trying: defaultdict[str, set[asyncio.Task[None]]] = defaultdict(set)
        self._wanted = asyncio.Event()
        self._in_thread = partial(to_thread.run_sync, limiter=CapacityLimiter(2))
        limits = httpx.Limits(max_connections=None)
        self._direct = httpx.AsyncClient(transport=httpx.AsyncHTTPTransport(limits=limits), timeout=None)
        self._by_any_proxy = httpx.AsyncClient(limits=limits, timeout=None)

    async def run(self) -> None:
        """Run until cancelled."""
        loop = asyncio.get_running_loop()

        def heard(topic: str) -> None:
            if topic == deliveries.TOPIC:
                loop.call_soon_threadsafe(self._wanted.set)

        self._service.announcements.listen(heard)
        while True:
            self._wanted.clear()
            try:
                await self._start_due()
            except Exception as error:  # if this loop stopped, no webhook would ever be sent
                if not isinstance(error, Unavailable):
                    log.exception("unexpected error")
            await asyncio.sleep(0.02)  # so that one claim takes several
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wanted.wait(), min(self._settings.webhook_retry_seconds, 1.0))

    async def _start_due(self) -> None:
        lease = self._settings.lease_seconds
        for owner in await self._in_thread(deliveries.owners_due, self._database):
            trying = self._trying[owner]
            if free := _AT_ONCE - len(trying):
                for delivery in await self._in_thread(deliveries.claim, self._database, owner, free, lease):
                    task = asyncio.create_task(self._try(delivery))
                    trying.add(task)
                    task.add_done_callback(trying.discard)
                    task.add_done_callback(lambda _: self._wanted.set())

    async def _try(self, delivery: Delivery) -> None:
        lease, posting = self._settings.lease_seconds, asyncio.create_task(self._post(delivery))
        while not (await asyncio.wait([posting], timeout=lease / 3))[0]:
            with suppress(Unavailable):
                await self._in_thread(deliveries.postpone, self._database, delivery, lease)
        with suppress(Unavailable):  # then the claim runs out, and it is sent again
            await self._in_thread(self._record, delivery, *posting.result())

    async def _post(self, delivery: Delivery) -> tuple[int, str]:
        """The answer's status, or 0 if none came, and the same in words. Redirects are not followed."""
        try:
            request = signed_request(delivery, self._settings)
            http = self._direct if is_this_machine(request.url.host) else self._by_any_proxy
            async with asyncio.timeout(_ANSWER_SECONDS):
                answer = await http.send(request, stream=True)  # its body is never read: it could be endless
                await answer.aclose()
        except TimeoutError:
            return 0, f"no answer in {_ANSWER_SECONDS:g} s"
        except Exception as error:  # whatever the receiver does, it is only a failed try
            return 0, str(error) or type(error).__name__
        return answer.status_code, f"the answer was {answer.status_code}"

    def _record(self, delivery: Delivery, status: int, reason: str) -> None:
        facts = {"job_id": delivery.job_id, "tries": delivery.tries}  # not the URL, which may hold a secret
        if 200 <= status < 300:
            deliveries.end(self._database, delivery, "delivered")
            log.info("webhook delivered", extra=facts)
        elif status == 410 or delivery.tries >= MOST_TRIES:
            deliveries.end(self._database, delivery, "failed")
            log.error("webhook given up", extra=facts | {"reason": reason})
        else:
            pause = min(
                self._settings.webhook_retry_seconds * 2 ** (delivery.tries - 1), _LONGEST_PAUSE_SECONDS
            )
            deliveries.postpone(self._database, delivery, pause * random.uniform(1, 1.1))
            log.warning("webhook not delivered yet", extra=facts | {"reason": reason})
