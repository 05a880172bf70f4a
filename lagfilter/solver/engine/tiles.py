"""Transposition in registers, a square tile at a time."""

from lagfilter.solver.engine.vectors import LANES, Vector, interleave, load, store
from lagfilter.solver.jit import Floats, kernel

_Tile = tuple[Vector, ...]


@kernel()
def mirror_triangle(matrix: Floats, size: int) -> None:
    """Copy the lower triangle to the upper one. The matrix is padded to whole tiles."""
    for i in range(0, size, LANES):
        for j in range(0, i, LANES):
            tile = _shuffled(_shuffled(_shuffled(_tile(matrix, i, j))))
            for row in range(LANES):
                store(matrix[j + row], i, tile[row])
        for row in range(i, i + LANES):
            for column in range(i, row):
                matrix[column, row] = matrix[row, column]


@kernel(inline=True)
def _tile(a: Floats, i: int, j: int) -> _Tile:
    upper = load(a[i], j), load(a[i + 1], j), load(a[i + 2], j), load(a[i + 3], j)
    return (*upper, load(a[i + 4], j), load(a[i + 5], j), load(a[i + 6], j), load(a[i + 7], j))


@kernel(inline=True)
def _shuffled(t: _Tile) -> _Tile:
    """Interleave the two halves of an 8 × 8 tile. Doing that three times transposes it."""
    return (
        *interleave(t[0], t[4]),
        *interleave(t[1], t[5]),
        *interleave(t[2], t[6]),
        *interleave(t[3], t[7]),
    )
