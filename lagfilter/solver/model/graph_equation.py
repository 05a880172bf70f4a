"""The dynamics or a sensor of a model that is written with equations."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lagfilter.solver.errors import pointer, refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.equation import GraphRead, LinearEquation, checked_length, read_equation
from lagfilter.solver.model.graph_noise import needs_graph, read_noise
from lagfilter.solver.model.graph_parts import Graphs, timing
from lagfilter.solver.model.graph_terms import linear_equation
from lagfilter.solver.model.nonlinear import read_nonlinear
from lagfilter.solver.model.scope import Scope
from lagfilter.solver.model.vocabulary import read_graph
from lagfilter.solver.spec import model as spec
from lagfilter.solver.spec.base import brief, suggest
from lagfilter.solver.spec.graph import INPUT, INTEGRAL, STATE, Node, nodes


def read_any_equation(
    written: spec.Equation, where: str, scope: Scope, model: spec.Model, *, volterra: bool
) -> LinearEquation:
    """The dynamics or a sensor, whether it is written with terms, equations or both."""
    size, sensor = len(model.states), isinstance(written, spec.Sensor)
    rows, wrap = (None, written.wrap) if isinstance(written, spec.Sensor) else (size, None)
    if written.max_delay is not None and written.equations is None:
        detail = "This `max_delay` is for `equations`, and there are none. Move it into the term that varies."
        raise refuse(f"{where}/max_delay", detail)
    if (volterra or model.type == "volterra") and (written.equations is not None or wrap is not None):
        name = "wrap" if written.equations is None else "equations"
        raise refuse(
            f"{where}/{name}", f"Volterra models and sensors have no `{name}`. Write them as `terms`."
        )
    vocabulary = scope.vocabulary
    in_noise = model.type != "volterra" and not volterra and needs_graph(written, scope)
    if vocabulary is None or (written.equations is None and wrap is None and not in_noise):
        return read_equation(written, where, scope, rows, size, volterra=volterra)

    entries = _rows_written(written.equations, f"{where}/equations", None if sensor else model.states)
    outputs = [read_graph(entry, place, vocabulary, scope.limits) for entry, place in entries]
    plain = written.model_copy(update={"noise": 0.0, "noise_gain": None}) if in_noise else written
    base = read_equation(plain, where, scope, len(outputs) or rows, size, volterra=False)
    noise = gain = None
    roots = [(node, place) for node, (_, place) in zip(outputs, entries, strict=True)]
    if in_noise:
        base, noise, gain, of_noise = read_noise(written, where, scope, base)
        roots += of_noise
    longest = None
    if written.max_delay is not None:
        place = f"{where}/max_delay"
        longest = checked_length(scope.number(written.max_delay, place), place, scope)
    reads = tuple(_reads(roots, scope, longest))
    graphs = Graphs(
        where,
        tuple(outputs) or (vocabulary.number(0.0),) * base.rows,
        base,
        noise,
        gain,
        _read_wrap(wrap, f"{where}/wrap", scope, base.rows),
        longest,
        tuple(place for _, place in entries) or (where,) * base.rows,
    )
    equation = linear_equation(graphs, scope, model.states) or read_nonlinear(graphs, scope, model.states)
    return replace(equation, graph_reads=reads)


def _rows_written(written: Any, where: str, states: list[str] | None) -> list[tuple[float | str, str]]:
    """Each row's entry, and where it is. `states` is None for a sensor."""
    if written is None:
        return []
    if not isinstance(written, dict):
        listed = isinstance(written, list)
        rows = [(each, f"{where}/{k}") for k, each in enumerate(written)] if listed else [(written, where)]
        if states is not None and len(rows) != len(states):
            detail = f"Expected {len(states)} equations, one for each state, got {len(rows)}."
            raise refuse(where, f"{detail} Write 0 for a right-hand side of zero.")
        return rows
    if states is None:
        raise refuse(where, "Expected one expression, or a list with one for each channel, got an object.")
    for name in written:
        if name not in states:
            raise refuse(
                where + pointer(name), f"The model has no state {brief(name)}. {suggest(name, states)}"
            )
    for name in states:
        if name not in written:
            held = "0 in a delay model, or the state itself in a discrete one"
            detail = f"The state {brief(name)} has no equation. Add one: for a constant, {held}."
            raise refuse(where, detail)
    return [(written[name], where + pointer(name)) for name in states]


def _read_wrap(written: Any, where: str, scope: Scope, rows: int) -> Floats | None:
    if written is None:
        return None
    listed = isinstance(written, list)
    if len(entries := written if listed else [written]) != rows:
        detail = f"Expected a list of {rows}, with a period or null for each channel, got {brief(written)}."
        raise refuse(where, detail)
    periods = np.zeros(rows)
    for row, entry in enumerate(entries):
        if entry is not None:
            periods[row] = scope.number(entry, place := f"{where}/{row}" if listed else where)
            if periods[row] <= 0:
                raise refuse(place, f"Expected a period above 0, got {periods[row]:g}. For none, write null.")
    return periods if periods.any() else None


def _reads(roots: list[tuple[Node, str]], scope: Scope, max_delay: float | None) -> Iterator[GraphRead]:
    """Every read of a state or an input under the roots, with its delay or window checked."""
    seen: set[Node] = set()
    for root, place in roots:
        for node in nodes(root):
            if node in seen or node.at_s or node.kind not in (STATE, INPUT, INTEGRAL):
                continue
            seen.add(node)
            term, lags, read = timing(node, place, scope, max_delay), node.arguments, [node]
            if node.kind == INTEGRAL:
                lags, read = lags[1:], [node, *(each for each in nodes(lags[0]) if each.at_s)]
            for name in dict.fromkeys(str(each.value) if each.kind == INPUT else None for each in read):
                yield GraphRead(replace(term, input=name), lags)
