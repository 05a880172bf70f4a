"""Lists that run newest first, a page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Protocol

from fastapi import Depends, Query

_CURSOR = r"^[0-9]{1,12}\.[0-9]{1,17}-[0-9a-f]{32}$"


class _Listed(Protocol):
    @property
    def id(self) -> str: ...

    @property
    def created_at(self) -> float: ...


@dataclass(frozen=True)
class Paging:
    """Up to `limit` entries, from after the one whose (created_at, id) is `before`."""

    limit: int
    before: tuple[float, str] | None

    def next_cursor(self, found: Sequence[_Listed]) -> str | None:
        """Ask the store for one more than `limit`: if it came, there is another page."""
        if len(found) <= self.limit:
            return None
        last = found[self.limit - 1]
        return f"{last.created_at!r}-{last.id}"


async def _paging(
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    cursor: Annotated[
        str | None, Query(pattern=_CURSOR, description="The last page's `next_cursor`.")
    ] = None,
) -> Paging:
    created, _, name = (cursor or "").partition("-")
    return Paging(limit, (float(created), name) if cursor else None)


Paged = Annotated[Paging, Depends(_paging)]
