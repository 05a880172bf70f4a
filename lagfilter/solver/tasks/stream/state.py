"""Everything that a stream remembers, and its form as a checkpoint."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.engine.gaussian import EXACT_READINGS, Gaussian
from lagfilter.solver.engine.square_root.factored import Factored
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.rows import Rows
from lagfilter.solver.plan.nodes import Held
from lagfilter.solver.plan.path import Boundary
from lagfilter.solver.results import Tree

CHECKPOINT_FORMAT = 2
READABLE_FORMATS = (1, 2)
"""Never drop one: a stream whose log has been trimmed has nothing but its checkpoint to go on from.

In format 1 a Gaussian is always a covariance, and has no `least`."""


class Settled(NamedTuple):
    """The Gaussian after all that was due by `boundary.planned_to`."""

    gaussian: Gaussian | Factored
    boundary: Boundary


class SensorState(NamedTuple):
    """What a stream remembers of one sensor."""

    rows: Rows  # those that may have to be planned again
    latest: float | None = None  # the time of the latest row, dropped or not
    latest_kept: float = 0.0
    interval: float = 0.0  # the last that was given
    rejected_in_a_row: int = 0


class InputState(NamedTuple):
    """The rows of one input that may still be read."""

    times: Floats
    values: Floats  # as supplied, gaps and all
    before: Floats  # NaN while it is the default
    forgotten: float = -np.inf  # rows up to this time have become `before`


class Outlook(NamedTuple):
    """The longest `step` that a nonlinear model's delays allow, as far as a forecast showed: `until` then."""

    until: float
    step: float


@dataclass(frozen=True)
class State:
    """All that a stream remembers between updates.

    `settled` is the Gaussian that each update starts from. `fallback` is the same or an older one, for a
    continuous row whose interval begins before `settled`. `coarse` is the fallback as computed at twice the
    step, which checks the step.
    """

    origin: float | str | None = None  # t₀, if the first rows set it
    begun: bool = False
    clock: float = 0.0
    moves: int = 0  # how often the clock has moved
    step: float | None = None  # the next to try, for a nonlinear model that sets its own
    outlook: Outlook | None = None
    settled: Settled | None = None
    fallback: Settled | None = None
    coarse: Settled | None = None
    sensors: dict[str, SensorState] = field(default_factory=dict)
    inputs: dict[str, InputState] = field(default_factory=dict)


def planned_to(settled: Settled | None) -> float:
    """The time up to which this Gaussian has used all that was due, or −∞ if there is none."""
    return -np.inf if settled is None else settled.boundary.planned_to


def to_tree(state: State) -> Tree:
    """The state as a checkpoint.

    The keys "windows" (the Gaussians) and "shadow" (`coarse`) are in stored checkpoints, so cannot change.
    """
    gaussians = [state.settled] if state.fallback is state.settled else [state.settled, state.fallback]
    return {
        "format": CHECKPOINT_FORMAT,
        "origin": state.origin,
        "begun": state.begun,
        "clock": state.clock,
        "moves": state.moves,
        "step": state.step,
        "outlook": state.outlook and list(state.outlook),
        "windows": [_settled_tree(each) for each in gaussians],
        "shadow": _settled_tree(state.coarse),
        "sensors": {
            name: [each.rows.arrays(), each.rows.cumulative, *each[1:]]
            for name, each in state.sensors.items()
        },
        "inputs": {name: [*each[:3], np.array([each.forgotten])] for name, each in state.inputs.items()},
    }


def _settled_tree(settled: Settled | None) -> Any:
    if settled is None:
        return None
    head, settled_to, held = settled.boundary
    return [
        isinstance(settled.gaussian, Factored),
        list(settled.gaussian),
        head,
        settled_to,
        {name: list(family) for name, family in held.items()},
    ]


def from_tree(tree: Tree) -> State:
    """The state in a checkpoint of one of the `READABLE_FORMATS`."""
    states = len(tree["estimate"]["mean"])
    gaussians = [_read_settled(each, states) for each in tree["windows"]]
    sensors = {
        name: SensorState(
            Rows(**{key: np.array(array) for key, array in arrays.items()}, cumulative=cumulative), *rest
        )
        for name, (arrays, cumulative, *rest) in tree["sensors"].items()
    }
    inputs = {
        name: InputState(times, values, before, float(last[0]))
        for name, (times, values, before, last) in tree["inputs"].items()
    }
    simple = {name: tree[name] for name in ("origin", "begun", "clock", "moves")}
    coarse = _read_settled(tree["shadow"], states)
    return State(
        **simple,
        step=tree.get("step"),
        outlook=Outlook(*tree["outlook"]) if tree.get("outlook") else None,
        settled=gaussians[0],
        fallback=gaussians[-1],
        coarse=coarse,
        sensors=sensors,
        inputs=inputs,
    )


def _read_settled(tree: Any, states: int) -> Settled | None:
    if tree is None:
        return None
    if len(tree) == 4:
        (*parts, totals), *boundary = tree
        totals = np.where(np.arange(len(totals)) == EXACT_READINGS, 0.0, totals)  # it held something else
        tree = [False, [*parts, np.append(totals, 0.0), np.full(states, np.inf)], *boundary]
    is_factored, gaussian, head, settled_to, held = tree
    # Copies, since a decoded array may be read-only, which the kernels would take for another type.
    families = {name: Held(*map(np.array, family)) for name, family in held.items()}
    return Settled(
        (Factored if is_factored else Gaussian)(*map(np.array, gaussian)),
        Boundary(head, settled_to, families),
    )


def size_of(tree: Any) -> int:
    """Roughly the bytes in a tree: those of its arrays, and 64 for any other leaf."""
    if isinstance(tree, dict | list):
        return sum(map(size_of, tree.values() if isinstance(tree, dict) else tree))
    return tree.nbytes if isinstance(tree, np.ndarray) else 64
