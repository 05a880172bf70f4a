"""Equations that are not linear in the states."""

from lagfilter.solver.errors import refuse
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.model.graph_parts import Graphs
from lagfilter.solver.model.scope import Scope


def read_nonlinear(graphs: Graphs, scope: Scope, states: list[str]) -> LinearEquation:
    """Refuses the equation."""
    raise refuse(graphs.where, "Expected equations that are linear in the states.")
