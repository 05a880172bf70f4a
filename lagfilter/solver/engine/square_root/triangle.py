"""Making the factor triangular, which frees rows and leaves each large direction in a single one."""

from lagfilter.solver.engine.lanes import add_scaled, set_scaled
from lagfilter.solver.engine.square_root.rotations import (
    DROPPED,
    GATHERED,
    SHIFTED,
    FactorRows,
    measure,
    sweep,
    write,
)
from lagfilter.solver.jit import Floats, kernel

_FINISHED = -1.0
"""In `sizes`, this marks a row that has its place in the triangle."""
LARGEST_SHIFT = 1e6
"""Rotations spread a shift's rounding over all coordinates. Up to this size that is 1e-10 deviations."""


@kernel()
def make_triangular(rows: FactorRows, base: Floats, cancelled: float) -> None:
    """A QR factorisation in place, the largest entry first. Also moves what it can of `base` to the shift.

    Two huge rows that point the same way differ by their rounding, which passes for a real variance. With
    one row for each direction, rounding only turns that direction by a part in 1e16.
    """
    D, width = rows.D, len(rows.spare)
    measure(rows)
    while True:
        largest = column = 0
        for j in range(len(D)):
            largest = j if rows.sizes[j] > rows.sizes[largest] else largest
        if not rows.sizes[largest] > 0.0:
            break
        for other in range(width):
            column = other if abs(D[largest, other]) > abs(D[largest, column]) else column
        for j in range(len(D)):
            rows.g[j] = D[j, column] if rows.sizes[j] > 0.0 else 0.0
        pivot, shift = sweep(rows, 0.0, cancelled, column, 1.0)
        j = rows.order[0]  # the first rotation emptied it
        set_scaled(D[j], 1.0, rows.spare, width)
        write(rows, GATHERED, j, 0.0, 0.0)
        moved = base[column] / pivot
        if moved != 0.0 and abs(shift + moved) <= LARGEST_SHIFT:
            add_scaled(base, -moved, D[j], width)
            base[column], shift = 0.0, shift + moved
            write(rows, SHIFTED, j, moved, 0.0)
        rows.shift[j], rows.sizes[j] = shift, _FINISHED
    for j in range(len(D)):
        if rows.used[j] and rows.sizes[j] != _FINISHED:
            write(rows, DROPPED, j, rows.shift[j], 0.0)
            set_scaled(D[j], 0.0, D[j], width)
            rows.used[j], rows.shift[j] = False, 0.0
