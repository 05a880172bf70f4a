"""Noise that uses what only equations can: states, inputs, definitions and integrals."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.errors import refuse
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.covariance import as_covariance
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.graph_parts import Entries, known_matrix
from lagfilter.solver.model.scope import Form, Scope, cells, checked_shape
from lagfilter.solver.model.vocabulary import read_graph, words
from lagfilter.solver.spec import model as spec
from lagfilter.solver.spec.coefficients import Table
from lagfilter.solver.spec.graph import INPUT, INTEGRAL, STATE, Node
from lagfilter.solver.spec.graph_parser import DEFINITION

Matrix = tuple[tuple[Node, ...], ...]


class Noise(NamedTuple):
    """An equation's noise: in `base` if it reads no state, and otherwise as matrices of nodes."""

    base: LinearEquation
    intensity: Matrix | None
    gain: Matrix | None
    roots: list[tuple[Node, str]]  # the entries that were read as graphs, and where each is written


def needs_graph(written: spec.Equation, scope: Scope) -> bool:
    """Whether the noise or its gain is more than a plain expression can say."""
    return any(_needs_graph(each, written, scope) for each in (written.noise, written.noise_gain))


def _needs_graph(value: Any, written: spec.Equation, scope: Scope) -> bool:
    if scope.vocabulary is None:
        return False
    # Beside terms alone, a name means what it would in a model without equations.
    plain = {*scope.parameters, "t", "pi"} if written.equations is None else set()
    meanings = scope.vocabulary.meanings
    return any(
        word not in plain and (word == INTEGRAL or {STATE, INPUT, DEFINITION} & set(meanings.get(word, ())))
        for word in words(value)
    )


def read_noise(written: spec.Equation, where: str, scope: Scope, base: LinearEquation) -> Noise:
    """The noise of an equation that `needs_graph`. `base` is the rest of it, with zero noise."""
    rows = base.rows if written.equations is not None or written.terms or written.offset is not None else None
    if not isinstance(written, spec.Sensor):
        rows = base.rows
    size, gain = rows, None
    if written.noise_gain is not None:
        gain = _Part(written.noise_gain, f"{where}/noise_gain", "matrix", (rows, None), written, scope)
        rows, size = gain.shape
    noise = 1.0 if written.noise is None else written.noise
    intensity = _Part(noise, f"{where}/noise", "covariance", (size, size), written, scope)
    rows = rows or intensity.shape[0]
    roots = [entry for part in (gain, intensity) if part for entry in part.entries.values()]
    if any(node.reads_state for node, _ in roots):
        gain = gain or _Part(1.0, where, "covariance", (rows, rows), written, scope)
        silent = replace(base, rows=rows, intensity=Coefficient(intensity.where, np.zeros((1, rows, rows))))
        return Noise(silent, intensity.nodes(), gain.nodes(), roots)
    known = intensity.coefficient()
    if known.constant or (isinstance(noise, Table) and not known.formulas):
        known = as_covariance(known)
    base = replace(base, rows=rows, intensity=known, gain=gain.coefficient() if gain else None)
    return Noise(base, None, None, roots)


class _Part:
    """The noise or its gain. A table is read as a plain coefficient, and anything else as graphs."""

    def __init__(
        self,
        value: Any,
        where: str,
        form: Form,
        wanted: tuple[int | None, int | None],
        written: spec.Equation,
        scope: Scope,
    ) -> None:
        assert scope.vocabulary is not None
        self.where, self._scope, self._zero, self._table = where, scope, scope.vocabulary.number(0.0), None
        self.entries: Entries = {}
        if isinstance(value, Table):
            if _needs_graph(value, written, scope):
                detail = "A table's entries may use only parameters and `t`."
                raise refuse(where, f"{detail} Write one matrix, and let an input carry what changes.")
            self._table = scope.coefficient(value, where, form, wanted)
            self.shape = self._table.shape
            return
        self.shape = checked_shape(value, where, form, wanted)
        self.entries = {
            (int(i), int(j)): (
                read_graph(entry, where + below, scope.vocabulary, scope.limits),
                where + below,
            )
            for rows, columns, entry, below in cells(value, form, self.shape[0])
            for i, j in np.broadcast(rows, columns)
        }

    def coefficient(self) -> Coefficient:
        return self._table or known_matrix(self.entries, self.shape, self.where, self._scope)

    def nodes(self) -> Matrix:
        if self._table:
            detail = "Noise that reads a state cannot have a table beside it."
            raise refuse(self.where, f"{detail} Write one matrix, and let an input carry what changes.")
        rows, columns = map(range, self.shape)
        return tuple(tuple(self.entries.get((i, j), (self._zero,))[0] for j in columns) for i in rows)
