"""A request's heavy work: done within its owner's share, and stopped if the caller leaves."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import (
    AbstractAsyncContextManager,
    AsyncExitStack,
    asynccontextmanager,
    contextmanager,
    nullcontext,
)
from typing import Annotated, Any, TypeVar

from anyio import BrokenWorkerProcess, CancelScope, current_time
from fastapi import Depends, Request

from lagfilter.service.context import KeyCheck, Service, until_answered
from lagfilter.service.responses.problems import CallerLeft, retry_later
from lagfilter.service.sharing.pacing import paced
from lagfilter.service.sharing.shares import Kind

Answer = TypeVar("Answer")
_GRACE_SECONDS = 0.25  # quicker work is finished anyway, for senders that do not wait for their answer
_HELPER_GRACE_SECONDS = 0.5  # a helper gets this much longer, since starting another takes seconds
_SMALL_BODY, _LARGE_BODY = 2**14, 2**20


class Caller:
    """One request. Only `receiving` may be used before its body has been read."""

    def __init__(self, service: Service, owner: str, request: Request) -> None:
        self.service, self.owner = service, owner
        self._shares, self._request = service.shares, request
        self._left = False
        self._watched = False
        self._waits: dict[CancelScope, float] = {}

    def receiving(self) -> AbstractAsyncContextManager[None]:
        """A block in which the body is read and held. A large one, or one of unknown size, needs a place."""
        large = self._declared_size() >= _LARGE_BODY or "content-length" not in self._request.headers
        return self._shares.place(self.owner, "transfers") if large else nullcontext()

    @asynccontextmanager
    async def place(self, kind: Kind) -> AsyncIterator[None]:
        """Hold one of the owner's places for this kind of work. Raises a 429 if none is free soon."""
        async with AsyncExitStack() as held:
            with self.while_here():
                await held.enter_async_context(self._shares.place(self.owner, kind))
            yield

    async def in_thread(self, kind: Kind, work: Callable[..., Answer], *arguments: Any) -> Answer:
        """Run `work` in a thread. If it is long, it should call `proceed` now and then."""
        async with self.place(kind):
            return await self._shares.in_thread(work, *arguments)

    async def in_helper(self, kind: Kind, work: Callable[..., Answer], *arguments: Any) -> Answer:
        """Run `work` in another process, which is killed if the caller leaves."""
        try:
            async with self.place(kind):
                with self.while_here(_HELPER_GRACE_SECONDS):
                    return await self._shares.helpers.run(work, *arguments)
        except BrokenWorkerProcess:
            raise retry_later(
                503, "The process that worked on this was killed, most likely for memory."
            ) from None

    async def check(self, work: Callable[..., Answer], *arguments: Any, large: bool) -> Answer:
        """Run `work`, which only reads a body: in a helper if that is `large`, and otherwise in a thread.

        Parsing cannot pause, so less counts as large while other owners are using the process. While none is,
        a small body is checked straight through, since looking for a reason to pause doubles the time.
        """
        size, has_company = self._declared_size(), self._shares.precedence.has_company(self.owner)
        if large or (size >= _LARGE_BODY and has_company):
            return await self.in_helper("uploads", work, *arguments)
        if 0 < size < _SMALL_BODY and not has_company:
            return await self.in_thread("submissions", work, *arguments)
        return await self.in_thread("submissions", paced, self.proceed, work, *arguments)

    def proceed(self) -> None:
        """For a thread to call between steps: gives way to lighter owners, and raises if the caller left."""
        self._shares.precedence.give_way_in_thread(self.owner)
        if self._left:
            raise CallerLeft

    @contextmanager
    def while_here(self, grace_seconds: float = 0.0) -> Iterator[None]:
        """Cancel what the block awaits, and raise CallerLeft, once the caller has left."""
        if not self._watched:
            self._watched = True
            timer = asyncio.get_running_loop().call_later(_GRACE_SECONDS, self._begin_watching)
            until_answered(self._request).callback(timer.cancel)
        if self._left:
            raise CallerLeft
        with CancelScope() as scope:
            self._waits[scope] = grace_seconds
            try:
                yield
            finally:
                del self._waits[scope]
        if scope.cancelled_caught:
            raise CallerLeft

    def _declared_size(self) -> int:
        return int(self._request.headers.get("content-length", 0))

    def _begin_watching(self) -> None:
        until_answered(self._request).callback(asyncio.create_task(self._watch()).cancel)

    async def _watch(self) -> None:
        while (await self._request.receive())["type"] != "http.disconnect":
            pass
        self._left = True
        for scope, grace_seconds in self._waits.items():
            scope.deadline = current_time() + grace_seconds


class _CallerCheck(KeyCheck):
    """Gives the caller in place of its owner. Depending on `Owner` would take twice as long."""

    async def __call__(self, request: Request) -> Caller:  # type: ignore[override]
        return Caller(request.app.state.service, await super().__call__(request), request)


CurrentCaller = Annotated[Caller, Depends(_CallerCheck())]


def holding(kind: Kind) -> Any:
    """For the `dependencies` of a plain route that reads no body: hold a place while the route runs."""

    async def hold(caller: CurrentCaller) -> AsyncIterator[None]:
        async with caller.place(kind):
            yield

    return Depends(hold, scope="function")
