"""One sink shared among the several runs that make up a job."""

from lagfilter.solver.results import Columns, Sink


class Stage:
    """A sink for one run, which fills the bar from `low` to `high` and sends its rows to `target`."""

    def __init__(self, parent: Sink, low: float, high: float, target: Sink | None) -> None:
        self._parent, self._low, self._high, self._target = parent, low, high, target

    def rows(self, start: int, columns: Columns) -> None:
        """Pass the rows on to the target, if there is one."""
        if self._target is not None:
            self._target.rows(start, columns)

    def progress(self, fraction: float) -> None:
        """Report this run's progress as progress of the whole job."""
        self._parent.progress(self._low + (self._high - self._low) * fraction)


class Stages:
    """Hands each run a share of what is left of the bar, since how many runs there will be is not known."""

    def __init__(self, sink: Sink) -> None:
        self.sink, self._reached = sink, 0.0

    def next(self, share: float, target: Sink | None = None) -> Stage:
        """The sink for the next run, which takes `share` of what is left and sends its rows to `target`.

        Without a `target`, the run's rows are dropped.
        """
        low, self._reached = self._reached, self._reached + share * (1 - self._reached)
        return Stage(self.sink, low, self._reached, target)
