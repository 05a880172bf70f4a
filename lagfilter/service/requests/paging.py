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
    """One page of a list: up to `limit` entries. `before` is the previous page's final (created_at, id)."""

    limit: int
    before: tuple[float, str] | None

    def next_cursor(self, found: Sequence[_Listed]) -> str | None:
        """The cursor of the next page, or None. `found` is from asking the store for `limit + 1` entries."""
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
