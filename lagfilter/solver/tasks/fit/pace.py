"""A fit's progress. How many runs it takes is known only roughly, so each part revises what is left."""

from enum import Enum

from lagfilter.solver.tasks.fit.parameters import Parameter, delay_searches

_EVEN = 0.85
"""Progress is even for this share of the runs that are expected, and after that only approaches the end."""


class Part(Enum):
    """What a fit does next. Those further down follow."""

    DELAYS = 0
    CLIMB = 1
    LOOK_ELSEWHERE = 2
    FINISH = 3


class Pace:
    """Turns a count of runs into the fraction done, which never falls."""

    def __init__(self, parameters: list[Parameter]) -> None:
        count, delays = len(parameters), sum(each.is_delay for each in parameters)
        # The usual runs of each part, as measured. The limit on work allows for more.
        self._usual = [
            (15 * (count + 1) + 220) * delay_searches(parameters),
            0 if delays else 6 * (count + 1),
            20 * (count + 1),
            (8 if delays else 2) * (count + 1) + count**2 + 10,
        ]
        self._base, self._runs, self._expected = 0.0, 0, sum(self._usual)

    def begin(self, part: Part) -> None:
        """Spread what is left of the bar over this part and those after it."""
        self._base, self._runs, self._expected = self.done, 0, sum(self._usual[part.value :])

    def count_run(self) -> None:
        """Note one run of the filter."""
        self._runs += 1

    @property
    def done(self) -> float:
        """The fraction done."""
        share = self._runs / self._expected
        if share > _EVEN:
            share = _EVEN + (1 - _EVEN) * (1 - _EVEN / share)
        return self._base + (1 - self._base) * share
