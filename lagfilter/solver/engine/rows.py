"""One row of readings, made into independent scalar ones."""

import math

from lagfilter.solver.engine.program import APPEND, DATA, KIND, NOISE, NONE, ROOT, ROWS, Program
from lagfilter.solver.jit import Floats, kernel

_CANCELLED = 1e-14
"""A difference below this share of the number subtracted from is only rounding."""


@kernel(inline=True)
def decorrelate(program: Program, k: int, count: int, H: Floats, R: Floats, y: Floats) -> int:
    """Drop the missing channels of gathered operation k, and eliminate the noise's cross terms.

    With R = L diag(r) Lᵀ, H becomes L⁻¹H and y becomes L⁻¹y, and r is left on R's diagonal. L has unit
    determinant, so the likelihood is unchanged. Returns the number of channels left.
    """
    operation = program.structure.operations[k]
    rows, noise = operation[ROWS], operation[NOISE]
    data = program.data[operation[DATA] : operation[DATA] + rows]
    seen, correlated = 0, False
    for i in range(rows):
        if math.isnan(data[i]):
            continue
        y[seen] = data[i]
        if seen != i:
            for c in range(count):
                H[seen, c] = H[i, c]
        other = 0
        for j in range(i + 1):
            if not math.isnan(data[j]):
                R[seen, other] = 0.0 if noise == NONE else program.pool[noise + i * rows + j]
                correlated |= j < i and R[seen, other] != 0.0
                other += 1
        seen += 1
    if correlated:
        eliminate(R, y, H, seen, count)
    return seen


@kernel()
def eliminate(R: Floats, y: Floats, H: Floats, rows: int, count: int) -> None:
    """LDLᵀ elimination on the lower triangle of a semi-definite R, applied to y and H too."""
    for i in range(rows):
        if R[i, i] <= 0.0:
            R[i, i] = 0.0
            continue
        for j in range(i + 1, rows):
            ratio = R[j, i] / R[i, i]
            y[j] = _less(y[j], ratio * y[i])
            for c in range(count):
                H[j, c] = _less(H[j, c], ratio * H[i, c])
            for other in range(i + 1, j + 1):
                R[j, other] = _less(R[j, other], ratio * R[other, i])


@kernel()
def noise_root(program: Program, k: int, G: Floats, spare: Floats) -> None:
    """Write a root of operation k's noise into G: row j is what the j-th independent source adds."""
    operation = program.structure.operations[k]
    rows = operation[ROWS]
    given = operation[KIND] == APPEND and operation[ROOT] != NONE
    for i in range(rows):
        for j in range(rows):
            G[i, j] = program.pool[operation[ROOT if given else NOISE] + i * rows + j]
    if given:
        return
    eliminate(G, spare, G, rows, 0)
    for j in range(rows):
        scale = 1 / math.sqrt(G[j, j]) if G[j, j] > 0.0 else 0.0
        for i in range(j, rows):
            value, G[i, j] = scale * G[i, j], 0.0
            G[j, i] = value


@kernel(inline=True)
def _less(a: float, b: float) -> float:
    """a − b, or zero if only rounding is left: a channel that repeats another must come out empty."""
    return a - b if abs(a - b) > _CANCELLED * abs(a) else 0.0
