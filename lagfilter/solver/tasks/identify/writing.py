"""A fit written down: as a model of equations that a job can take, and as a transfer function."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from lagfilter.solver.results import Tree
from lagfilter.solver.spec.grammar import NAME
from lagfilter.solver.spec.operations import RESERVED_FUNCTIONS
from lagfilter.solver.tasks.identify.candidates import FORMS, Candidate, Form
from lagfilter.solver.tasks.identify.plant_log import PlantLog
from lagfilter.solver.tasks.identify.quantities import Key, Measured

_WIDE, _VAGUE = 30, 1000
"""In deviations of the readings: the prior of a state that is unknown, and of one that must also make up for
moves from before the log."""
_NOT_FOR_INPUTS = {"t", "s", "lag", "pi", *RESERVED_FUNCTIONS}


class _State(NamedTuple):
    equation: str
    noise: str | float = 0.0
    mean: str | float = 0.0  # at rest
    variance: str | float | None = 0.0  # at rest; None if it is unknown even then
    per_time: float = 1.0  # what its size is divided by, relative to the readings'


def parameter_name(key: Key, log: PlantLog) -> str:
    """In the model. With several inputs, each one's parameters and states begin with its number."""
    name, index = key
    return name if index is None or len(log.drives) == 1 else f"input{index + 1}_{name}"


def write_model(
    candidate: Candidate, found: Mapping[Key, Measured], log: PlantLog, sensor: str, time_unit: str
) -> tuple[Tree, Tree]:
    """The model, and another `initial` for it, which assumes nothing about the plant at the start."""
    parameters = {parameter_name(key, log): each.value for key, each in found.items() if key[0] != "before"}
    states: dict[str, _State] = {}
    signal, drives = ["baseline"], {}
    for index, (name, drive) in enumerate(zip(candidate.forms, log.drives, strict=True)):
        if (form := FORMS[name]).parameters:
            parameters.setdefault(parameter_name(("balance", index), log), float(drive.level))
            before = found["before", index].value if ("before", index) in found else float(drive.level)
            own, output, drives[index] = _plant(form, parameter_name(("", index), log), before, found, index)
            states, signal = states | own, [*signal, output]
    if candidate.disturbance != "none":
        states, signal = states | _disturbance(candidate.disturbance), [*signal, "disturbance"]
    if not states:  # a model needs one
        states, signal = {"response": _State("0")}, [*signal, "response"]

    dynamics, inputs = _with_inputs(states, drives, log, {*parameters, *states})

    def initial(spread: float, at_rest: bool) -> Tree:
        return {
            "time": "first",
            "mean": [each.mean if at_rest else 0.0 for each in states.values()],
            "covariance": [
                each.variance
                if each.variance is not None and (at_rest or each.noise or name.startswith("disturbance"))
                else float(f"{(spread * log.size / each.per_time) ** 2:.2g}")
                for name, each in states.items()
            ],
        }

    steady = candidate.start != "running" and all(each.variance is not None for each in states.values())
    model = {
        "type": "delay",
        "time_unit": time_unit,
        "states": list(states),
        "inputs": inputs,
        "parameters": parameters,
        "dynamics": dynamics,
        "sensors": {sensor: {"equations": " + ".join(signal), "noise": "noise^2"}},
        "initial": {"time": "first", "history": "stationary"}
        if steady and (drives or candidate.disturbance != "none")
        else initial(_VAGUE if log.skipped else _WIDE, at_rest=candidate.start != "running"),
    }
    return model, initial(_WIDE, at_rest=False)


def _plant(
    form: Form, prefix: str, before: float, found: Mapping[Key, Measured], index: int
) -> tuple[dict[str, _State], str, tuple[str, str]]:
    """One input's states and its part of the signal; and the state that it drives, with what divides it.

    In the equations, {u} stands for the input's push: its gain times its distance from the balance.
    """
    y, rate, inner = f"{prefix}response", f"{prefix}rate", f"{prefix}inner"
    lag, other, lead = f"{prefix}lag_1", f"{prefix}lag_2", f"{prefix}lead"
    rest = f"{prefix}gain*({before!r} - {prefix}balance)"
    slow = found["lag_1", index].value if form.lags else 1.0
    if form.integrates and not form.lags:
        return {y: _State("{u}", variance=None)}, y, (y, "1")
    if form.integrates:
        states = {
            y: _State(rate, variance=None),
            rate: _State(f"({{u}} - {rate})/{lag}", mean=rest, per_time=slow),
        }
        return states, y, (rate, lag)
    if form.lags == 1:
        return {y: _State(f"({{u}} - {y})/{lag}", mean=rest)}, y, (y, lag)
    if form.oscillates:
        pull = f"({{u}} - {y} - 2*{prefix}damping*{lag}*{rate})/{lag}^2"
        states = {y: _State(rate, mean=rest), rate: _State(pull, per_time=slow)}
        return states, f"{y} + {lead}*{rate}" if form.has_zero else y, (rate, f"{lag}^2")
    states = {
        y: _State(f"({inner} - {y})/{lag}", mean=rest),
        inner: _State(f"({{u}} - {inner})/{other}", mean=rest),
    }
    return states, f"{y} + {lead}*({inner} - {y})/{lag}" if form.has_zero else y, (inner, other)


def _disturbance(kind: str) -> dict[str, _State]:
    size, lag, rate = "disturbance_size", "disturbance_lag", "disturbance_rate"
    if kind == "drift":
        return {"disturbance": _State("0", "drift^2", variance=None)}
    if kind == "first_order":
        return {"disturbance": _State(f"-disturbance/{lag}", f"2*{size}^2/{lag}", variance=f"{size}^2")}
    pull = f"-(disturbance + 2*disturbance_damping*{lag}*{rate})/{lag}^2"
    return {
        "disturbance": _State(rate, variance=f"{size}^2"),
        rate: _State(pull, f"4*disturbance_damping*{size}^2/{lag}^3", variance=f"({size}/{lag})^2"),
    }


def _with_inputs(
    states: dict[str, _State], drives: dict[int, tuple[str, str]], log: PlantLog, taken: set[str]
) -> tuple[Tree, list[str]]:
    """The dynamics, and `model.inputs`. An input whose name no equation could hold comes in as a term."""
    equations, terms, inputs = {name: each.equation for name, each in states.items()}, [], []
    for index, drive in enumerate(log.drives):
        prefix, name = parameter_name(("", index), log), drive.name
        if readable := bool(re.fullmatch(NAME, name)) and name not in taken | _NOT_FOR_INPUTS:
            inputs.append(name)
        state, divisor = drives.get(index, (None, "1"))
        if state is not None:
            push = f"({name}(t - {prefix}dead_time) - {prefix}balance)" if readable else f"(-{prefix}balance)"
            equations[state] = equations[state].replace("{u}", f"{prefix}gain*{push}")
        if not readable:
            column = [[f"{prefix}gain/{divisor}" if each == state else 0.0] for each in states]
            terms.append(
                {"matrix": column, "input": name} | ({"delay": f"{prefix}dead_time"} if state else {})
            )
    dynamics = {"equations": equations, "noise": [each.noise for each in states.values()]}
    return dynamics | ({"terms": terms} if terms else {}), inputs


def transfer_function(name: str, found: Mapping[Key, Measured], index: int) -> str:
    """From one input to the output, to four digits."""
    if not (form := FORMS[name]).parameters:
        return "0"
    value = {key: each.value for (key, owner), each in found.items() if owner == index}
    above = [f"{value['gain']:.4g}"]
    if form.has_zero:
        above.append(f"({value['lead']:.4g} s + 1)")
    above.append(f"exp(-{value['dead_time']:.4g} s)")
    below = ["s"] * form.integrates
    if form.oscillates:
        below.append(f"({value['lag_1'] ** 2:.4g} s^2 + {2 * value['damping'] * value['lag_1']:.4g} s + 1)")
    else:
        below += [f"({value[f'lag_{k + 1}']:.4g} s + 1)" for k in range(form.lags)]
    return f"{' '.join(above)} / " + (below[0] if len(below) == 1 else f"({' '.join(below)})")
