"""An equation's values, slopes and noise, once its reads and knowns are in their registers."""

import math

import numpy as np

from lagfilter.solver.engine.nonlinear.interpreter import VALUE, differentiate, evaluate
from lagfilter.solver.engine.nonlinear.tables import (
    BASE,
    FIRST_CODE,
    LAST_CODE,
    OUTPUTS,
    READING,
    READS,
    RESULTS,
    ROLE,
    SOURCES,
    WRAP,
    Linearising,
)
from lagfilter.solver.engine.program import NONE
from lagfilter.solver.engine.vectors import LANES
from lagfilter.solver.jit import Floats, Ints, kernel

_ROUNDING = 1e-9
"""By this share a covariance may exceed its two deviations' product, as rounding makes a singular one do."""


@kernel(inline=True)
def find_slopes(work: Linearising, equation: Ints, rows: int, changes: Floats) -> bool:
    """Fill `outputs[0]` and `slopes`, with zeros in a row that is not `wanted`. False if one is not finite.

    `outputs[1]` gets each row's change when the first knowns change by `changes`.
    """
    registers, base, reads = work.registers, equation[BASE], equation[READS]
    code = work.tables.code[equation[FIRST_CODE] : equation[LAST_CODE]]
    evaluate(code, registers, equation[RESULTS])
    fine, outputs = True, work.tables.lists[equation[OUTPUTS] : equation[OUTPUTS] + rows]
    for i in range(rows):
        wanted, lane = work.wanted[i], i % LANES
        if lane == 0:
            differentiate(code, registers, base, equation[RESULTS], outputs[i : i + LANES], work.chained)
        work.outputs[0, i], work.outputs[1, i] = registers[outputs[i], VALUE] if wanted else 0.0, 0.0
        fine &= math.isfinite(work.outputs[0, i])
        for read in range(reads):
            work.slopes[i, read] = work.chained[base + read, lane] if wanted else 0.0
            fine &= math.isfinite(work.slopes[i, read])
        for known in range(len(changes)):
            change = work.chained[base + reads + known, lane] * changes[known]
            work.outputs[1, i] += change if math.isfinite(change) else 0.0  # it only corrects a step
    return fine


@kernel(inline=True)
def write_noise(work: Linearising, equation: Ints, rows: int, noise: Floats) -> bool:
    """G Q Gᵀ into `noise` [rows × rows], after `find_slopes`. False unless Q looks like a covariance.

    Only the `wanted` rows are filled, and a source that reaches none of them may have any value.
    """
    registers, sources, fine = work.registers, equation[SOURCES], True
    Q = work.tables.lists[equation[OUTPUTS] + rows :]
    G = Q[sources * sources :]
    for at in range(rows * rows):
        noise[at] = 0.0
    for a in range(sources):
        for b in range(sources if _reaches(work, equation, G, rows, a) else 0):
            if not _reaches(work, equation, G, rows, b):
                continue
            q, mirrored = registers[Q[a * sources + b], VALUE], registers[Q[b * sources + a], VALUE]
            most = math.sqrt(registers[Q[a * sources + a], VALUE] * registers[Q[b * sources + b], VALUE])
            fine &= (
                q >= 0.0
                if a == b
                else abs(q) <= (1 + _ROUNDING) * most and abs(q - mirrored) <= _ROUNDING * most
            )
            for i in range(rows if q else 0):
                part = registers[G[i * sources + a], VALUE] * q if work.wanted[i] else 0.0
                for j in range(rows if part else 0):
                    noise[i * rows + j] += (
                        part * registers[G[j * sources + b], VALUE] if work.wanted[j] else 0.0
                    )
    for at in range(rows * rows):
        fine &= math.isfinite(noise[at])
    return fine


@kernel(inline=True)
def _reaches(work: Linearising, equation: Ints, G: Ints, rows: int, source: int) -> bool:
    """Whether a source of noise is one that a `wanted` row gets. The dynamics' sources all count."""
    found = equation[ROLE] != READING
    for i in range(0 if found else rows):
        found |= work.wanted[i] and work.registers[G[i * equation[SOURCES] + source], VALUE] != 0.0
    return bool(found)


@kernel(inline=True)
def wrapped(work: Linearising, equation: Ints, i: int, difference: float) -> float:
    """A difference in row i, brought within half of that row's period if it has one."""
    period = 0.0 if equation[WRAP] == NONE else work.registers[equation[WRAP] + i, VALUE]
    return difference - period * float(np.floor(difference / period + 0.5)) if period else difference
