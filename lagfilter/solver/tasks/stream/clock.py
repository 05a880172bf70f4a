"""How far an update may move a stream's clock."""

from typing import NamedTuple

from lagfilter.solver.errors import refuse
from lagfilter.solver.model.axis import Axis
from lagfilter.solver.spec.requests import StreamRequest
from lagfilter.solver.tasks.stream.state import State

_YEAR = {"ms": 3.2e10, "s": 3.2e7, "min": 5.3e5, "h": 8784.0, "d": 366.0}
"""About a year in each unit: the least default for `max_advance`."""
_MOVES_TO_KNOW_PACE = 10
"""After this many moves, the clock's usual pace is known."""


class Stamp(NamedTuple):
    """A model time in an update, with the pointer to the field that gave it."""

    time: float
    where: str


def require_forward(time: float, state: State, request: StreamRequest, axis: Axis) -> None:
    """Refuse an update's `time` that is further behind the clock than `max_lateness`.

    That much is allowed because two senders' updates can cross.
    """
    if time < state.clock - request.max_lateness - axis.rounding(state.clock):
        detail = (
            f"Expected {axis.describe(state.clock)} or later, got {axis.describe(time)}: a "
            "stream's clock never goes back."
        )
        raise refuse(
            "/time", f"{detail} Leave `time` out, or if the sender's clock was reset, open a new stream."
        )


def require_plausible(latest: Stamp, state: State, request: StreamRequest, axis: Axis) -> None:
    """Refuse a time too far ahead of the clock: one wrong stamp would make every later row stale."""
    advance, limit = latest.time - state.clock, request.max_advance
    now = 0.0 if axis.dated else float(axis.origin) + state.clock
    if limit is None:
        limit = max(_YEAR[axis.unit], abs(now) / 10)
        if now > 0 and _in_step((now + advance) / 1000 - now, state):
            limit = advance / 2
    if advance > limit + axis.rounding(latest.time):
        remedy = (
            "If it is in another unit, convert it. If the pause is real, move the clock there in shorter "
            "steps of `time`, or open a stream with a larger max_advance."
        )
        if not state.moves and not axis.from_data:
            remedy = (
                "If this is where the data begin, open the stream with "
                'model.initial.time set to it, or to "first".'
            )
        raise refuse(
            latest.where,
            f"The time {axis.describe(latest.time)} would move the clock on by {advance:g} from "
            f"{axis.describe(state.clock)}, and max_advance is {limit:g}. {remedy}",
        )


def _in_step(advance: float, state: State) -> bool:
    """Whether this advance is about the clock's usual one.

    Near time zero, milliseconds sent as seconds are less than a year ahead, so the default limit misses them.
    They show because a thousandth of the time continues the usual pace.
    """
    if state.moves < 2:
        return False
    steps = advance / (state.clock / state.moves)
    return 0 < steps <= 3 if state.moves >= _MOVES_TO_KNOW_PACE else abs(steps - 1) <= 0.25
