"""The operators and functions of expressions, by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lagfilter.solver.spec import composed_rules as composed
from lagfilter.solver.spec import interval_rules as rules
from lagfilter.solver.spec.intervals import Enclosure


class Operation(NamedTuple):
    """An operator or a function: on numbers, and on bounds over cells of time."""

    evaluate: Callable[..., Any]
    enclose: Callable[..., Enclosure]
    arguments: int = 1


RESERVED_FUNCTIONS = {
    "sin": Operation(np.sin, rules.sin),
    "cos": Operation(np.cos, rules.cos),
    "tan": Operation(np.tan, rules.tan),
    "exp": Operation(np.exp, rules.exp),
    "log": Operation(np.log, rules.log),
    "sqrt": Operation(np.sqrt, rules.sqrt),
    "abs": Operation(np.abs, rules.absolute),
    "tanh": Operation(np.tanh, rules.tanh),
    "step": Operation(lambda x: np.heaviside(x, 1.0), rules.step),
    "min": Operation(np.minimum, rules.minimum, 2),
    "max": Operation(np.maximum, rules.maximum, 2),
}
"""No parameter may have one of these names. Add none: a stored model may have a parameter of that name."""
FUNCTIONS = RESERVED_FUNCTIONS | {
    "hypot": Operation(np.hypot, composed.hypot, 2),
    "atan2": Operation(np.arctan2, composed.atan2, 2),
    "sign": Operation(np.sign, composed.sign),
    "gamma_pdf": Operation(composed.gamma_density, composed.gamma_pdf, 3),
}
OPERATIONS = FUNCTIONS | {
    "+": Operation(np.add, rules.add, 2),
    "-": Operation(np.subtract, rules.subtract, 2),
    "*": Operation(np.multiply, rules.multiply, 2),
    "/": Operation(np.divide, rules.divide, 2),
    "^": Operation(np.power, rules.power, 2),
    "negative": Operation(np.negative, rules.negative),
}
