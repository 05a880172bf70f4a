"""What a step overlooks of its equations: a switch, a narrow bump or a whole turn, between its ends.

A step sees the equations only at its middle. Two runs that both step over such a feature agree with each
other, however wrong they are. So a run that only checks another is `wary`. It bounds every instruction over
the step, and adds to the drift a share of any change that the slopes at the middle do not account for. The
model then carries that forward, or forgets it, as it would the error itself.
"""

import math

from lagfilter.solver.engine.nonlinear.interpreter import BY_FIRST, VALUE, apply, is_periodic, turning_point
from lagfilter.solver.engine.nonlinear.tables import FIRST_CODE, LAST_CODE, OUTPUTS, RESULTS, Linearising
from lagfilter.solver.jit import Floats, Ints, kernel

_LOW, _HIGH, _OVERLOOKED = range(3)
"""A register's `ranges` over a step: its bounds, and how much of its change the slopes do not show."""
_SHARE = math.e / 10
"""At a switch, a run at half the step is wrong by up to a quarter of the jump times the whole step. This is
no round number, or the two runs could land on one value by chance."""


@kernel(inline=True)
def set_range(work: Linearising, register: int, change: float) -> None:
    """Note that a read or a known moves by `change` from the middle of the step to its end."""
    middle, own = work.registers[register, VALUE], work.ranges[register]
    own[_LOW], own[_HIGH] = middle - abs(change), middle + abs(change)


@kernel()
def add_overlooked(work: Linearising, equation: Ints, rows: int) -> None:
    """Raise the drift in `outputs[0]`, once the equation has been evaluated and its reads have ranges."""
    code, registers, ranges = work.tables.code[equation[FIRST_CODE] :], work.registers, work.ranges
    for index in range(equation[LAST_CODE] - equation[FIRST_CODE]):
        result = equation[RESULTS] + index
        _bound(code[index], ranges, registers[result, VALUE], ranges[result])
        change, explained, inherited = _reach(work, result), 0.0, 0.0
        for argument in range(2):
            source, slope = code[index, 1 + argument], abs(registers[result, BY_FIRST + argument])
            if slope > 0.0:
                explained += slope * _reach(work, source)
                inherited += slope * ranges[source, _OVERLOOKED]
        # It grows from none at a misfit of half the change, so that the smoother's rounds meet no jump.
        overlooked = max(2 * abs(change - explained) - change, inherited)
        ranges[result, _OVERLOOKED] = overlooked if overlooked < change else change
    for i in range(rows):
        overlooked = ranges[work.tables.lists[equation[OUTPUTS] + i], _OVERLOOKED]
        work.outputs[0, i] += _SHARE * overlooked if math.isfinite(overlooked) else 0.0


@kernel(inline=True)
def _reach(work: Linearising, register: int) -> float:
    """How far it can be from its value at the middle."""
    middle, own = work.registers[register, VALUE], work.ranges[register]
    return float(max(own[_HIGH] - middle, middle - own[_LOW]))


@kernel(inline=True)
def _bound(instruction: Ints, ranges: Floats, middle: float, result: Floats) -> None:
    """An instruction's least and greatest value: at the ends of its arguments' ranges, or where it turns."""
    operation, first, second = instruction[0], ranges[instruction[1]], ranges[instruction[2]]
    low = high = middle
    if is_periodic(operation) and first[_HIGH] - first[_LOW] > math.pi:
        low, high = min(middle, -1.0), max(middle, 1.0)
    single, turn = instruction[1] == instruction[2], turning_point(operation, second[_LOW])
    for i in range(_points(first, turn)):
        a = first[i] if i < 2 else turn
        for j in range(1 if single else _points(second, 0.0)):
            value = apply(operation, a, a if single else second[j] if j < 2 else 0.0)[0]
            if math.isfinite(value):  # the range may reach past a domain that the path itself stays in
                low, high = min(low, value), max(high, value)
    result[_LOW], result[_HIGH] = low, high


@kernel(inline=True)
def _points(argument: Floats, turn: float) -> int:
    """How many points of an argument's range to try: its one or two ends, and the `turn` if it is inside."""
    return 1 if argument[_LOW] == argument[_HIGH] else 3 if argument[_LOW] < turn < argument[_HIGH] else 2
