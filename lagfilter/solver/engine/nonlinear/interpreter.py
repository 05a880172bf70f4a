"""Equations as a list of instructions on registers, with their exact derivatives.

One compiled interpreter serves every model, so a new model costs no compilation and its text is never run.
"""

import math

from lagfilter.solver.jit import Floats, Ints, kernel

OPERATIONS = [
    *("+", "-", "*", "/", "^", "fixed power", "negative", "sin", "cos", "tan", "exp", "log", "sqrt", "abs"),
    *("tanh", "step", "sign", "min", "max", "hypot", "atan2", "gamma density"),
]
"""An instruction is the number of its operation here, and the registers of its two arguments. One that takes
a single argument names it twice. The gamma density has scale 1; a fixed power's exponent is a constant."""
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER, _FIXED_POWER, _NEGATIVE, _SIN, _COS, _TAN, _EXP = range(11)
_LOG, _SQRT, _ABS, _TANH, _STEP, _SIGN, _MIN, _MAX, _HYPOT, _ATAN2 = range(11, 21)
VALUE, BY_FIRST, BY_SECOND, WEIGHT = range(4)
"""A register's fields: its value, its slopes in its two arguments, and the slope of an output in it."""


@kernel()
def evaluate(code: Ints, registers: Floats, first: int) -> bool:
    """Run `code` [I, 3], whose results go to the `registers` [.., 4] from `first` on. False if one is NaN."""
    fine = True
    for index in range(len(code)):
        value, by_first, by_second = _apply(
            code[index, 0], registers[code[index, 1], VALUE], registers[code[index, 2], VALUE]
        )
        result = registers[first + index]
        result[VALUE], result[BY_FIRST], result[BY_SECOND] = value, by_first, by_second
        fine &= not math.isnan(value)
    return fine


@kernel(inline=True)
def differentiate(code: Ints, registers: Floats, base: int, first: int, output: int) -> None:
    """After `evaluate`, give each register from `base` up to `first` the slope of `output` in it.

    A zero slope stops the chain even where the next is infinite, so sqrt(max(x, 0)) is flat for x ≤ 0.
    """
    for register in range(base, max(first, output + 1)):
        registers[register, WEIGHT] = 0.0
    registers[output, WEIGHT] = 1.0
    for register in range(output, first - 1, -1):
        weight = registers[register, WEIGHT]
        if weight != 0.0:
            for argument in range(2):
                slope = registers[register, BY_FIRST + argument]
                if slope != 0.0:
                    registers[code[register - first, 1 + argument], WEIGHT] += weight * slope


@kernel(inline=True)
def _apply(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """The value, and its slopes in a and b. At a tie, min and max follow b, where the constant is put."""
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
    if operation in (_SIN, _COS):
        sine, cosine = math.sin(a), math.cos(a)
        return (sine, cosine, 0.0) if operation == _SIN else (cosine, -sine, 0.0)
    if operation in (_POWER, _FIXED_POWER):
        value = a**b
        by_base = b * value / a if a != 0.0 else b * a ** (b - 1) if b != 0.0 else 0.0
        return value, by_base, value * math.log(a) if operation == _POWER and a > 0.0 else 0.0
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
