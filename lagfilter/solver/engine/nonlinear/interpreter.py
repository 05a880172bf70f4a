"""Equations as a list of instructions on registers, with their exact derivatives.

One compiled interpreter serves every model, so a new model costs no compilation and its text is never run.
"""

import math

from lagfilter.solver.engine.vectors import UNITS, fused, load, store, zero
from lagfilter.solver.jit import Floats, Ints, kernel

OPERATIONS = [
    *("+", "-", "*", "/", "^", "fixed power", "negative", "sin", "cos", "tan", "exp", "log", "sqrt", "abs"),
    *("tanh", "step", "sign", "min", "max", "hypot", "atan2", "gamma density"),
]
"""An instruction is the number of its operation here, and the registers of its two arguments. One that takes
a single argument names it twice. The gamma density has scale 1; a fixed power's exponent is a constant."""
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER, _FIXED_POWER, _NEGATIVE, _SIN, _COS, _TAN, _EXP = range(11)
_LOG, _SQRT, _ABS, _TANH, _STEP, _SIGN, _MIN, _MAX, _HYPOT, _ATAN2, _GAMMA = range(11, 22)
VALUE, BY_FIRST, BY_SECOND = range(3)
"""A register's fields: its value, and its slopes in its two arguments."""


@kernel()
def evaluate(code: Ints, registers: Floats, first: int) -> None:
    """Run `code` [I, 3], whose results go to the `registers` [.., 3] from `first` on."""
    angle = sine = cosine = math.nan
    for index in range(len(code)):
        operation, a, b = code[index, 0], registers[code[index, 1], VALUE], registers[code[index, 2], VALUE]
        if operation in (_SIN, _COS):
            if a != angle:  # a rotation needs both of one angle, and each is the other's slope
                angle, sine, cosine = a, math.sin(a), math.cos(a)
            value, by_first, by_second = (sine, cosine, 0.0) if operation == _SIN else (cosine, -sine, 0.0)
        else:
            value, by_first, by_second = apply(operation, a, b)
        result = registers[first + index]
        result[VALUE], result[BY_FIRST], result[BY_SECOND] = value, by_first, by_second


@kernel(inline=True)
def differentiate(
    code: Ints, registers: Floats, base: int, first: int, outputs: Ints, slopes: Floats
) -> None:
    """After `evaluate`, set `slopes[r, i]` to the slope of register `outputs[i]` in each r from `base` on.

    One sweep backwards serves up to LANES outputs. A zero slope stops the chain even where the next is
    infinite, so sqrt(max(x, 0)) is flat for x ≤ 0.
    """
    for register in range(base, first + len(code)):
        store(slopes[register], 0, zero())
    for i in range(len(outputs)):
        store(slopes[outputs[i]], 0, fused(1.0, load(UNITS[i], 0), load(slopes[outputs[i]], 0)))
    for index in range(len(code) - 1, -1, -1):
        weights = slopes[first + index]
        for argument in range(2):
            slope, target = registers[first + index, BY_FIRST + argument], slopes[code[index, 1 + argument]]
            if not math.isfinite(slope):
                for i in range(len(outputs)):
                    target[i] += weights[i] * slope if weights[i] != 0.0 else 0.0
            elif slope != 0.0:
                store(target, 0, fused(slope, load(weights, 0), load(target, 0)))


@kernel(inline=True)
def apply(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """The value, and its slopes in a and b. At a tie, min and max follow b, where the constant is put.

    NaN in either gives NaN, so an output shows whether any part of it has left its domain.
    """
    if operation == _ADD:
        return a + b, 1.0, 1.0
    if operation == _SUBTRACT:
        return a - b, 1.0, -1.0
    if operation == _MULTIPLY:
        return a * b, b, a
    if operation == _DIVIDE:
        return a / b, 1 / b, -a / b / b
    if operation == _NEGATIVE:
        return -a, -1.0, 0.0
    if math.isnan(a) or math.isnan(b):
        return math.nan, 0.0, 0.0
    if operation in (_POWER, _FIXED_POWER):
        value = a**b
        by_base = b * value / a if a != 0.0 else b * a ** (b - 1) if b != 0.0 else 0.0
        return value, by_base, value * math.log(a) if operation == _POWER and a > 0.0 else 0.0
    if operation in (_SIN, _COS):
        sine, cosine = math.sin(a), math.cos(a)
        return (sine, cosine, 0.0) if operation == _SIN else (cosine, -sine, 0.0)
    if operation == _EXP:
        value = math.exp(a)
        return value, value, 0.0
    if operation == _LOG:
        return math.log(a), 1 / a, 0.0
    if operation == _SQRT:
        return math.sqrt(a), 0.5 / math.sqrt(a), 0.0
    if operation == _TAN:
        value = math.tan(a)
        return value, 1 + value * value, 0.0
    if operation == _TANH:
        value = math.tanh(a)
        return value, 1 - value * value, 0.0
    if operation in (_ABS, _SIGN):
        sign = 1.0 if a > 0.0 else -1.0 if a < 0.0 else 0.0
        return (abs(a), sign, 0.0) if operation == _ABS else (sign, 0.0, 0.0)
    if operation == _STEP:
        return 1.0 if a >= 0.0 else 0.0, 0.0, 0.0
    if operation in (_MIN, _MAX):
        return (a, 1.0, 0.0) if (a < b if operation == _MIN else a > b) else (b, 0.0, 1.0)
    if operation == _HYPOT:
        value = math.sqrt(a * a + b * b)
        return (value, a / value, b / value) if value > 0.0 else (0.0, 0.0, 0.0)
    if operation == _ATAN2:
        return math.atan2(a, b), b / (a * a + b * b), -a / (a * a + b * b)
    return _gamma_density(a, b)


@kernel(inline=True)
def is_periodic(operation: int) -> bool:
    """Whether its value at two arguments says nothing of those between."""
    return operation in (_SIN, _COS, _TAN)


@kernel(inline=True)
def turning_point(operation: int, b: float) -> float:
    """The first argument at which it may turn back, unless it is periodic. b is the second."""
    return b - 1 if operation == _GAMMA else 0.0


@kernel()
def _gamma_density(x: float, shape: float) -> tuple[float, float, float]:
    if not shape > 0.0:
        return math.nan, 0.0, 0.0
    if x <= 0.0:
        return (0.0 if x < 0.0 or shape > 1.0 else 1.0 if shape == 1.0 else math.inf), 0.0, 0.0
    value = math.exp((shape - 1) * math.log(x) - x - math.lgamma(shape))
    # The digamma function: its recurrence up to 20, where this series is right to 1e-15.
    digamma, z = 0.0, shape
    while z < 20.0:
        digamma, z = digamma - 1 / z, z + 1
    u = 1 / (z * z)
    digamma += math.log(z) - 0.5 / z - u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u / 240)))
    return value, value * ((shape - 1) / x - 1), value * (math.log(x) - digamma)
