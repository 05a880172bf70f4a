"""The results of a job's runs, each made when it is first asked for."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

from lagfilter.solver.spec.base import brief, suggest

Made = TypeVar("Made")


class Runs(Mapping[str, Made]):
    """By name, the runs that succeeded. Asking for one that failed raises a KeyError with the reason."""

    def __init__(self, rows: dict[str, range], failed: dict[str, str], make: Callable[[str], Made]) -> None:
        self._rows, self._failed, self._make, self._made = rows, failed, make, dict[str, Made]()

    def __getitem__(self, name: str) -> Made:
        if name in self._failed:
            raise KeyError(f"Run {brief(name)} failed. {self._failed[name]}")
        if name not in self._rows:
            raise KeyError(f"There is no run {brief(name)}. {suggest(str(name), self._rows)}")
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __reduce__(self) -> tuple[type["Runs[Made]"], tuple[object, ...]]:
        """What makes the results cannot be pickled, so all are made first."""
        return Runs, (self._rows, self._failed, dict(self).__getitem__)

    def __repr__(self) -> str:
        return f"<{len(self):,} runs, the first {next(iter(self))!r}>"
