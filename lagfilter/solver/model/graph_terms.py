"""Equations that are linear in the states, as ordinary terms."""

from collections.abc import Iterator
from dataclasses import replace

from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.equation import LinearEquation, LinearTerm
from lagfilter.solver.model.graph_parts import Graphs, known_matrix, timing
from lagfilter.solver.model.scope import Scope
from lagfilter.solver.spec.graph import INPUT, NUMBER, STATE, Node
from lagfilter.solver.spec.graph_parser import Vocabulary
from lagfilter.solver.spec.linear_form import Form, linear_form


def linear_equation(graphs: Graphs, scope: Scope, states: list[str]) -> LinearEquation | None:
    """The equation as terms, or None if it is not linear, wraps, or has noise that reads a state."""
    vocabulary, base = scope.vocabulary, graphs.base
    assert vocabulary is not None
    if graphs.wrap is not None or graphs.noise is not None:
        return None
    of_states = [_form(output, STATE, vocabulary) for output in graphs.outputs]
    if None in of_states:
        return None
    forms = [form or {} for form in of_states]
    of_inputs = [_form(form[None], INPUT, vocabulary) or {} if None in form else {} for form in forms]
    rest = {
        (row, 0): (node, graphs.places[row])
        for row, form in enumerate(of_inputs)
        if (node := form.get(None)) and (node.kind, node.value) != (NUMBER, 0.0)
    }
    offset = base.offset
    if rest:
        tabled = offset is None or offset.constant
        more = known_matrix(rest, (base.rows, 1), f"{graphs.where}/equations", scope, tabled=tabled)
        offset = more if offset is None else _sum(offset, more) if tabled else _sum(more, offset)
    return replace(
        base,
        terms=(*base.terms, *_terms(forms, states, graphs, scope)),
        input_terms=(*base.input_terms, *_terms(of_inputs, None, graphs, scope)),
        offset=offset,
    )


def _form(node: Node, kind: str, vocabulary: Vocabulary) -> Form | None:
    if (node, kind) not in vocabulary.forms:
        vocabulary.forms[node, kind] = linear_form(node, kind, vocabulary)
    form: Form | None = vocabulary.forms[node, kind]
    return form


def _terms(forms: list[Form], states: list[str] | None, graphs: Graphs, scope: Scope) -> Iterator[LinearTerm]:
    """One for each delay or window in the rows' `forms`; without `states`, for each input and delay."""
    groups: dict[object, tuple[LinearTerm, dict[tuple[int, int], tuple[Node, str]]]] = {}
    assert scope.vocabulary is not None
    for row, (form, place) in enumerate(zip(forms, graphs.places, strict=True)):
        for read, coefficient in form.items():
            if read is None:
                continue
            name = str(read.node.value)
            lags = read.integral.arguments[1:] if read.integral else read.node.arguments
            if (key := (lags, None if states else name)) not in groups:
                term = timing(read.integral or read.node, place, scope, graphs.max_delay)
                groups[key] = replace(term, input=key[1]), {}
            entries, at = groups[key][1], (row, states.index(name) if states else 0)
            if at in entries:  # two integrals over one window
                coefficient = scope.vocabulary.node("+", entries[at][0], coefficient, text=coefficient.text)
            entries[at] = coefficient, place
    shape = len(forms), len(states) if states else 1
    for term, entries in groups.values():
        yield replace(term, matrix=known_matrix(entries, shape, term.where, scope))


def _sum(single: Coefficient, other: Coefficient) -> Coefficient:
    """The sum of two coefficients, of which `single` is no table."""
    pieces = range(len(other.fixed) if single.formulas else 0)
    formulas = (*other.formulas, *(each._replace(piece=k) for k in pieces for each in single.formulas))
    return replace(other, fixed=other.fixed + single.fixed, formulas=formulas)
