"""What a nonlinear equation has beyond a linear one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.lag_rule import Kernels
from lagfilter.solver.spec.graph import Node

Matrix = tuple[tuple[Node, ...], ...]


class Known(NamedTuple):
    """A part that reads no state: a number, or a function of the inputs and the time."""

    constant: float | None
    at: Callable[[Mapping[str, HeldInput], Floats], Floats]
    source: Coefficient | None = None  # what it is an entry of. One inside an integral always has that.
    entry: tuple[int, int] = (0, 0)


@dataclass(frozen=True, eq=False)
class NonlinearParts:
    """What is done with the states. The equation's `terms` say only which are read, and how long ago."""

    where: str
    outputs: tuple[Node, ...]  # one for each row, written terms and offset included
    noise: tuple[Matrix, Matrix] | None  # Q and G, if either reads a state
    wrap: Floats | None  # [rows]: each channel's period, or 0
    knowns: dict[Node, Known]  # the largest parts that read no state
    term_of: dict[Node, int]  # for each read of a state and each integral of one, its term's number
    kernels: dict[int, Kernels]  # by term, those of all the integrals over its window
    coefficients: tuple[Coefficient, ...]  # all that the knowns are made of
