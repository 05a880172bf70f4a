"""The square-root smoother: the law of δ given all the data, carried back through the recorded rotations."""

from typing import NamedTuple

import numpy as np

from lagfilter.solver.engine.adjoint import Adjoint
from lagfilter.solver.engine.lanes import add_scaled, aligned_zeros, dot, padded, set_scaled
from lagfilter.solver.engine.square_root.factored import Factored
from lagfilter.solver.engine.square_root.forward import RootPass
from lagfilter.solver.engine.square_root.rotations import (
    ADDED,
    DROPPED,
    GATHERED,
    READ,
    ROTATED,
    SHIFTED,
    VALUE_MADE,
    WEIGHED,
    FactorRows,
    blank_rows,
    rotate,
)
from lagfilter.solver.engine.square_root.triangle import make_triangular
from lagfilter.solver.jit import Floats, kernel


class Smoothed(NamedTuple):
    """Given all the data, a factor's δ is mean + spread η, with η standard normal."""

    mean: Floats  # [d]
    spread: Floats  # [d, any]


def run_root_backward(forward: RootPass, later: Smoothed) -> Smoothed:
    """Smooth the pass's output in place. Returns the law of δ for the factor that the pass began with."""
    room, sources = len(forward.rows_after), later.spread.shape[1]
    width = padded(1 + max(2 * room, sources + 1))
    law, values = aligned_zeros(room + 1, width), aligned_zeros(forward.most_values, width)
    law[:room][forward.rows_after, : 1 + sources] = np.column_stack([later.mean, later.spread])
    turned = blank_rows(width - 1, room + 1)
    sources = _backward(
        forward.record, law, sources, values, turned, np.zeros_like(turned.spare), forward.output
    )
    return Smoothed(law[: forward.rows_before, 0], law[: forward.rows_before, 1 : 1 + sources])


def from_adjoint(gaussian: Factored, later: Adjoint | None) -> Smoothed:
    """The usual smoother's adjoint `later`, as the law of this factor's δ. It is None if no data follow."""
    if later is None:
        return Smoothed(gaussian.shift, np.eye(len(gaussian.shift)))
    factor = gaussian.factor
    variances, directions = np.linalg.eigh(np.eye(len(factor)) - factor @ later.matrix @ factor.T)
    # A variance that rounding took below zero belongs to a direction that exact readings fix.
    return Smoothed(
        gaussian.shift + factor @ later.vectors[0], directions * np.sqrt(np.maximum(variances, 0.0))
    )


def to_adjoint(gaussian: Factored, law: Smoothed) -> Adjoint:
    """The law of δ as an adjoint for the usual smoother, for a factor that was just made from a covariance.

    It solves for λ and Λ, given that δ has mean D λ and covariance I − D Λ Dᵀ.
    """
    deviations = np.linalg.norm(gaussian.factor, axis=0)
    deviations[deviations == 0] = 1.0
    # Not scipy's, which would hold the interpreter's lock throughout.
    inverse = np.linalg.pinv(gaussian.factor / deviations, rcond=0.0) / deviations[:, None]
    matrix = inverse @ (np.eye(len(law.mean)) - law.spread @ law.spread.T) @ inverse.T
    none = np.empty((0, 0))
    return Adjoint((matrix + matrix.T) / 2, (inverse @ law.mean)[None], np.empty(0), none, none)


@kernel(flushes=True)
def _backward(
    record: Floats,
    law: Floats,
    sources: int,
    values: Floats,
    turned: FactorRows,
    zeros: Floats,
    output: Floats,
) -> int:
    """Play the record backwards on `law`, writing the outputs. Returns how many entries η then has.

    Row j of `law` is the mean of δ's coordinate j, then its weights on the `sources` entries of η. The last
    row is the spare one. `values` collects an emit's values in the same form.
    """
    spare, width = law[len(law) - 1], law.shape[1]
    for index in range(len(record) - 1, -1, -1):
        kind, j, a, b = int(record[index, 0]), int(record[index, 1]), record[index, 2], record[index, 3]
        if kind == ROTATED:
            rotate(law[j], spare, a, -b)
        elif kind == WEIGHED:
            add_scaled(values[int(b)], a, law[j], width)
        elif kind == VALUE_MADE:
            values[int(b), 0] += a
        elif kind == READ:
            set_scaled(spare, 0.0, spare, width)
            spare[0] = a
        elif kind == GATHERED:
            set_scaled(spare, 1.0, law[j], width)
            set_scaled(law[j], 0.0, law[j], width)
        elif kind == ADDED:
            set_scaled(law[j], 0.0, law[j], width)
        elif kind == SHIFTED:
            law[j, 0] -= a
        elif kind == DROPPED:
            sources = 1 + (sources if sources + 1 < width else _fewer_sources(law, turned, zeros))
            law[j, 0], law[j, sources] = a, 1.0
        else:
            _write_block(values, output[j:], int(b))
    return sources


@kernel(inline=True)
def _write_block(values: Floats, block: Floats, count: int) -> None:
    """Write the mean and covariance of the first `count` values to `block`, and clear those values."""
    width = values.shape[1]
    for i in range(count):
        block[i], values[i, 0] = values[i, 0], 0.0
        for other in range(i + 1):
            block[count * (1 + i) + other] = block[count * (1 + other) + i] = dot(
                values[i], values[other], width
            )
    for i in range(count):
        set_scaled(values[i], 0.0, values[i], width)


@kernel()
def _fewer_sources(law: Floats, turned: FactorRows, zeros: Floats) -> int:
    """Rotate η so that no more sources than coordinates are left. Returns how many are."""
    coordinates, sources = len(law) - 1, 0
    for source in range(len(turned.D)):
        turned.used[source], law[coordinates, 1 + source] = True, 0.0
        for j in range(coordinates):
            turned.D[source, j], law[j, 1 + source] = law[j, 1 + source], 0.0
    make_triangular(turned, zeros, 0.0)
    for source in range(len(turned.D)):
        if turned.used[source]:
            sources += 1
            for j in range(coordinates):
                law[j, sources] = turned.D[source, j]
    return sources
