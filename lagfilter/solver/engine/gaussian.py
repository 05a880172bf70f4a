"""The Gaussian between programs, and the working memory that holds it during one.

The joint covariance is P + DᵀD. The factor D carries the prior for as long as it is much larger than what
the data will leave of it; subtracting from so large a P would cancel every digit. During a program P is
held as P₀ − UᵀU, so that the rank-one downdates U can be applied many at a time.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine import blas
from lagfilter.solver.engine.lanes import aligned_zeros, padded, whole
from lagfilter.solver.engine.program import NONE, Structure
from lagfilter.solver.engine.vectors import LANES
from lagfilter.solver.jit import Floats, Ints, kernel

ROUNDING = 2e-15
"""The error that arithmetic leaves in a variance, relative to the largest it has been."""
FACTOR_ROUNDING = 1e-29
"""The same for the factor's part, which is squared only after the arithmetic."""

TOP, PENDING, RANK, TAPED, TAPED_ROWS, FOLDED_AT, STOPPED_AT, LAST_EXACT = range(8)
"""Places in `Work.counts`. The first five count the slots used so far, the rows of U, the rows of D, the
gains taped and the emitted rows taped. The last three are operation numbers, or NONE: where D was added to P,
where the run failed, and where an exact reading last told something new.
"""
LEARNED, SHARPEST, LARGEST_EXACT, EXACT_READINGS, LOG_LIKELIHOOD, USED_READINGS = range(6)
"""`Gaussian.totals`: how far the factor has shrunk, the least innovation variance, the largest exact reading,
how many readings were exact, the log-likelihood, and how many readings the usual engine has used so far."""
LOSS, LOSS_UNLESS_KNOWN, GROWTH = range(3)
"""`Work.worst`, over one program. LOSS is the largest ratio of rounding to variance among values that have
noise of their own. LOSS_UNLESS_KNOWN is the same among the others, where a variance below its rounding may
mean that the value is known exactly. GROWTH is the largest ratio of a noisy state's variance to its least."""
_SMALL, _MEDIUM, _LARGE = 40, 160, 600
"""The numbers of slots beyond which gathering 16, 32 and 64 downdates pays."""


class Gaussian(NamedTuple):
    """N jointly Gaussian values."""

    mean: Floats  # [N]
    covariance: Floats  # P [N, N]
    factor: Floats  # D [d, N]
    rounding: Floats  # [2, N]: below these, P's and D's parts of a variance are only rounding
    totals: Floats  # [6]: running figures; see LEARNED
    least: Floats  # [n]: each state's least nonzero variance so far, which readings may bring it back to


def prior(mean: Floats, covariance: Floats, factor: Floats) -> Gaussian:
    """A first Gaussian, from `mean` [N], P [N, N] and D [d, N]. Its `least` is empty, and so not tracked."""
    rounding = np.array([ROUNDING * covariance.diagonal(), FACTOR_ROUNDING * (factor**2).sum(axis=0)])
    totals = np.array([0.0, np.inf, 0.0, 0.0, 0.0, 0.0])
    return Gaussian(mean, covariance, factor, rounding, totals, np.empty(0))


class Work(NamedTuple):
    """A Gaussian laid out in slots, and working memory. A freed slot keeps its old value until reused."""

    mean: Floats
    P: Floats
    U: Floats
    D: Floats
    rounding: Floats
    totals: Floats
    least: Floats
    peaks: Floats  # [2, n]: each state's largest variance in this program, and its least until then
    worst: Floats  # [3]; see LOSS
    counts: Ints  # [8]; see TOP
    H: Floats  # [rows, columns]: the current operation's matrix
    support: Ints  # [columns]: the slot that each column of H reads
    R: Floats  # [rows, rows]: the operation's noise
    y: Floats  # [rows]: its data
    S: Floats  # [rows, rows]: the covariance of its result
    p: Floats  # [2 rows, N]: scratch; during a reading h, row 0 is P h
    g: Floats  # scratch: a number for each row of D, U or H, or each column of H
    pending: Ints  # 0, 1, …: the rows of U
    lent: blas.Scratch


def _depth(size: int) -> int:
    """How many downdates to gather. Each pending one adds O(N) to a reading, and applying them is O(N²)."""
    return 0 if size <= _SMALL else 16 if size <= _MEDIUM else 32 if size <= _LARGE else 64


def unpack(gaussian: Gaussian, structure: Structure) -> Work:
    """Copy the Gaussian into the first slots of working memory that is large enough for this structure."""
    size, rows, carried, rank = structure.size, structure.most_rows, len(gaussian.mean), len(gaussian.factor)
    depth = _depth(size)
    edges = [*accumulate([1, whole(size), depth, rank, 2, 2 * rows])]
    memory = aligned_zeros(edges[-1], padded(size))
    mean, P, U, D, rounding, p = [memory[part] for part in map(slice, [0, *edges], edges)]
    mean[0, :carried], P[:carried, :carried] = gaussian.mean, gaussian.covariance
    D[:, :carried], rounding[:, :carried] = gaussian.factor, gaussian.rounding
    return Work(
        mean[0],
        P,
        U,
        D,
        rounding,
        gaussian.totals.copy(),
        gaussian.least.copy(),
        np.zeros((2, len(gaussian.least))),
        np.zeros(3),
        np.array([carried, 0, rank, 0, 0, NONE, NONE, NONE]),
        np.empty((rows, structure.most_columns)),
        np.empty(structure.most_columns, np.int64),
        np.empty((rows, rows)),
        np.empty(rows),
        np.empty((rows, rows)),
        p,
        np.empty(max(rank, rows, depth, structure.most_columns) + 1),
        np.arange(depth),
        blas.scratch(),
    )


def pack(work: Work, structure: Structure) -> Gaussian:
    """The Gaussian of the values that the structure keeps. No downdate may be pending."""
    kept = structure.slots[structure.kept]
    factor = work.D[: work.counts[RANK]].take(kept, axis=1)
    rounding = work.rounding.take(kept, axis=1)
    return Gaussian(work.mean[kept], submatrix(work.P, kept), factor, rounding, work.totals, work.least)


@kernel(allocates=True)
def submatrix(matrix: Floats, chosen: Ints) -> Floats:
    """A copy [K, K] of the rows and columns `chosen` [K]."""
    result = np.empty((len(chosen), len(chosen)))
    for i in range(len(chosen)):
        for j in range(len(chosen)):
            result[i, j] = matrix[chosen[i], chosen[j]]
    return result


@kernel(inline=True)
def read(H: Floats, support: Ints, count: int, vector: Floats) -> float:
    """Σ H[c] vector[support[c]] over `count` columns: one row of an operation, applied to a vector [N]."""
    total = 0.0
    for c in range(count):
        total += H[c] * vector[support[c]]
    return total


@kernel(inline=True)
def read_two(a: Floats, b: Floats, support: Ints, count: int, vector: Floats) -> tuple[float, float]:
    """`read` for the two rows a and b, in one loop."""
    x = y = 0.0
    for c in range(count):
        x, y = x + a[c] * vector[support[c]], y + b[c] * vector[support[c]]
    return x, y


@kernel(inline=True)
def note_ratio(worst: Floats, which: int, part: float, whole: float) -> None:
    """Raise worst[which] to part / whole, which counts as infinite if `whole` is not positive."""
    if (part > worst[which] * whole and part > 0.0) or whole < 0.0:
        worst[which] = part / whole if whole > 0.0 else np.inf


@kernel(inline=True)
def mirror_row(P: Floats, slot: int, top: int) -> None:
    """Copy the slot's row of P into its column, over the first `top` slots."""
    row = P[slot]
    for first in range(0, top, LANES):
        for i in range(LANES):
            P[first + i, slot] = row[first + i]


@kernel(inline=True)
def mirror_rows(P: Floats, slots: Ints, top: int) -> None:
    """`mirror_row` for many slots, which are mostly neighbours and so share cache lines of a column."""
    for first in range(0, top, LANES):
        for slot in slots:
            row = P[slot]
            for i in range(LANES):
                P[first + i, slot] = row[first + i]


@kernel()
def flush(work: Work) -> None:
    """Apply the gathered downdates."""
    if work.counts[PENDING]:
        blas.add_gram(work.lent, work.P, work.counts[TOP], -1.0, work.U, work.counts[PENDING])
        work.counts[PENDING] = 0
