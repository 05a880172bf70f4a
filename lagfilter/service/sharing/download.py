"""A long answer that is written as it is sent, within its owner's share."""

from collections.abc import AsyncIterator, Iterator, Mapping

from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from lagfilter.service.sharing.shares import Shares


class Download(StreamingResponse):
    """Holds a place for a transfer while it lasts, and one for a read only while a block is written."""

    def __init__(self, blocks: Iterator[bytes], headers: Mapping[str, str], media_type: str) -> None:
        super().__init__((), headers=headers, media_type=media_type)
        self._blocks = blocks

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        shares, owner = scope["app"].state.service.shares, scope["state"]["owner"]
        self.body_iterator = self._paced(shares, owner)
        async with shares.place(owner, "transfers"):
            await super().__call__(scope, receive, send)

    async def _paced(self, shares: Shares, owner: str) -> AsyncIterator[bytes]:
        while True:
            async with shares.place(owner, "reads", patient=True):
                block = await shares.in_thread(next, self._blocks, None)
            if block is None:
                return
            yield block
