"""The Gaussians from which the smoother runs chunks again, held within a budget.

Each takes O(N²), and a model with many terms has many short chunks. Past the budget only every second one is
kept, then every fourth, and so on. The others are made again from an earlier one when they are needed.
"""

from collections.abc import Callable

from lagfilter.solver.engine.gaussian import Gaussian

CHECKPOINT_BYTES = 256 * 2**20
"""The most memory for those that can be made again."""


class Checkpoints:
    """The Gaussians before some of a run's chunks, by the chunk's number."""

    def __init__(self, advance: Callable[[int, Gaussian], Gaussian]) -> None:
        """`advance` runs one chunk, given its number and the Gaussian before it."""
        self._advance, self._stride = advance, 1
        self._essential: dict[int, Gaussian] = {}
        self._spare: dict[int, Gaussian] = {}

    def add(self, chunk: int, gaussian: Gaussian, *, essential: bool) -> None:
        """Offer the next one. It is `essential` if `advance` cannot make it from the one before."""
        if essential:
            self._essential[chunk] = gaussian
        elif chunk % self._stride == 0:
            self._spare[chunk] = gaussian
            if len(self._spare) > _room(gaussian):
                self._stride *= 2
                self._spare = {each: kept for each, kept in self._spare.items() if each % self._stride == 0}

    def take(self, chunk: int) -> Gaussian:
        """The Gaussian before this chunk. They must be taken from the last chunk to the first."""
        for held in (self._spare, self._essential):
            while held and next(reversed(held)) > chunk:
                held.popitem()
        at, gaussian = max(next(reversed(held.items())) for held in (self._spare, self._essential) if held)
        while at < chunk:
            # With no room left one is still kept at halfway, so that the work grows only by a logarithm.
            free = max(_room(gaussian) - len(self._spare), 1)
            for _ in range(max((chunk - at) // (free + 1), 1)):
                at, gaussian = at + 1, self._advance(at, gaussian)
            self._spare[at] = gaussian
        return gaussian


def _room(gaussian: Gaussian) -> int:
    """How many of this size fit in the budget."""
    return CHECKPOINT_BYTES // (1 + gaussian.covariance.nbytes + gaussian.factor.nbytes)
