"""The names that a model's equations may use, and texts read with them."""

import re
from collections.abc import Iterator
from typing import Any

from lagfilter.solver.errors import pointer, refuse
from lagfilter.solver.limits import Limits
from lagfilter.solver.spec import model as spec
from lagfilter.solver.spec.base import brief
from lagfilter.solver.spec.coefficients import Table
from lagfilter.solver.spec.grammar import NAME, TOKEN, ExpressionError
from lagfilter.solver.spec.graph import INPUT, INTEGRAL, STATE, Node
from lagfilter.solver.spec.graph_parser import (
    CONSTANT,
    DEFINITION,
    OF_INTEGRALS,
    PARAMETER,
    TIME,
    GraphParser,
    Vocabulary,
)


def read_vocabulary(model: spec.Model, limits: Limits) -> Vocabulary | None:
    """The model's names with its definitions read, or None if it is written with terms alone."""
    parts = [model.dynamics, *model.sensors.values()]
    written = [each.equations for each in parts if each.equations is not None]
    if not (written or model.define or model.inputs or any(each.wrap for each in model.sensors.values())):
        return None
    for index, name in enumerate(model.inputs):
        _check_name(name, f"/model/inputs/{index}")
        if name in model.inputs[:index]:
            raise refuse(f"/model/inputs/{index}", f"The input {brief(name)} is listed twice. Drop one.")
    meanings: dict[str, list[str]] = {"t": [TIME], "pi": [CONSTANT]}
    for meaning, names in (
        (STATE, model.states),
        (INPUT, model.inputs),
        (PARAMETER, model.parameters),
        (DEFINITION, model.define),
    ):
        for name in names:
            meanings.setdefault(name, []).append(meaning)
    # A model without integrals may have a state `s`, as an epidemic's often does.
    integrates = INTEGRAL in words([written, model.define, [[each.noise, each.noise_gain] for each in parts]])
    for name in ("s", "lag"):
        if integrates or name not in meanings:
            meanings.setdefault(name, []).append(OF_INTEGRALS)
    vocabulary = Vocabulary(meanings, discrete=model.type == "discrete")
    for name, entry in model.define.items():
        _check_name(name, where := pointer("model", "define", name))
        vocabulary.definitions[name] = read_graph(entry, where, vocabulary, limits, defining=name)
    return vocabulary


def read_graph(
    entry: float | str, where: str, vocabulary: Vocabulary, limits: Limits, *, defining: str | None = None
) -> Node:
    """The node for a number or an expression. Raises InvalidProblem."""
    if not isinstance(entry, str):
        return vocabulary.number(entry)
    try:
        if defining or entry not in vocabulary.parsed:
            parser = GraphParser(entry, vocabulary, limits.max_expression_length, limits.max_expression_depth)
            if defining:
                return parser.definition(defining)
            vocabulary.parsed[entry] = parser.whole()
    except ExpressionError as error:
        raise refuse(where, f"Cannot read the expression {brief(entry)}: {error}.") from None
    return vocabulary.parsed[entry]


def words(written: Any) -> Iterator[str]:
    """The tokens of every expression in an entry, a table, or lists and maps of them."""
    if isinstance(written, str):
        yield from TOKEN.findall(written)
    elif isinstance(written, Table):
        yield from words(written.values)
    elif isinstance(written, list | dict):
        for each in written.values() if isinstance(written, dict) else written:
            yield from words(each)


def _check_name(name: str, where: str) -> None:
    if not re.fullmatch(NAME, name):
        detail = f"Expected a name of letters, digits and _ that an equation can use, got {brief(name)}."
        raise refuse(where, f"{detail} Rename it.")
