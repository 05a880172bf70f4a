"""The search for a step: shorten it until the error meets the tolerance or a shorter one costs too much.

The optimal filter and the published recursions each say how to run, how to compare two runs, and what they
can afford.
"""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

Run = TypeVar("Run")


class Trial(NamedTuple, Generic[Run]):
    """A run at one step, and its error as estimated from a run at another."""

    step: float
    run: Run
    error: float


class StepSearch(ABC, Generic[Run]):
    """The search loop, for a method to complete. `Run` is whatever that method keeps of a run."""

    def search(self, step: float, tolerance: float) -> Trial[Run]:
        """The first trial that meets the tolerance, or the last that was affordable."""
        trial = self.trial(step, None)
        while trial.error > tolerance and (shorter := self.shorter_step(trial)) is not None:
            trial = self.trial(shorter, trial)
        return trial

    @abstractmethod
    def trial(self, step: float, last: Trial[Run] | None) -> Trial[Run]:
        """Run at this step, and estimate the error. `last` is the trial before, whose run may be of use."""

    @abstractmethod
    def shorter_step(self, trial: Trial[Run]) -> float | None:
        """The step to try after one that missed the tolerance, or None if none is affordable."""
