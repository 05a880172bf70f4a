"""The two loops of a candidate's likelihood. Both follow b y″ + a y′ + y = u, where b = 0 is a single lag."""

import math

from lagfilter.solver.engine.lanes import dot
from lagfilter.solver.jit import Floats, kernel

RESPONSE, SLOPE, INTEGRAL, FROM_VALUE, FROM_SLOPE = range(5)
"""The rows that `respond` fills: y, y′ and ∫u; and y with no input, from y = 1 and from y′ = 1."""
_SAME = 1e-9
"""Steps that differ by less, in row spacings, differ by rounding and share their flow."""
_NEGLIGIBLE = 1e-100
"""What has decayed to this is set to zero, before it reaches the slow subnormal numbers."""
_DEPENDENT = 1e-14
"""A column is left out if this share of its square remains after those before it are taken out."""
Flow = tuple[float, float, float, float]


@kernel(inline=True)
def _flow(h: float, a: float, b: float) -> Flow:
    """The matrix, row by row, that moves (y − u, y′) on by h. An infinite `a` is a random walk."""
    if b == 0.0:
        return math.exp(-h / a), 0.0, 0.0, 0.0
    sigma = a / (2 * b)
    delta = math.sqrt(abs(sigma * sigma - 1 / b))
    if sigma * sigma > 1 / b:
        slow, fall = math.exp(-h / (b * (sigma + delta))), -math.expm1(-2 * delta * h)
        c, s = slow * (1 - fall / 2), slow * fall / (2 * delta)
    else:
        decay = math.exp(-sigma * h)
        c, s = decay * math.cos(delta * h), decay * (math.sin(delta * h) / delta if delta else h)
    return c + sigma * s, s, -s / b, c - sigma * s


@kernel()
def respond(
    times: Floats,
    changes: Floats,
    levels: Floats,
    before: float,
    delay: float,
    a: float,
    b: float,
    out: Floats,
) -> None:
    """Fill `out` [5, R] at the sorted `times`, for a plant that was at rest at `before`.

    Its input takes each of the `levels` a `delay` after the matching one of the sorted `changes`.
    """
    now = min(times[0], changes[0] + delay) if len(changes) else times[0]
    u, y, slope, area, k, row = before, before, 0.0, 0.0, 0, 0
    y1, v1, y2, v2 = 1.0, 0.0, 0.0, 1.0
    # Regular rows make steps of two lengths in turn, from a row to a change and back.
    h_last = h_other = -1.0
    last = other = (0.0, 0.0, 0.0, 0.0)
    while row < len(times):
        changing = k < len(changes) and changes[k] + delay < times[row]
        end = changes[k] + delay if changing else times[row]
        h, now = end - now, end
        if abs(h - h_last) > _SAME:
            last, other, h_last, h_other = other, last, h_other, h_last
            if abs(h - h_last) > _SAME:
                last, h_last = _flow(h, a, b), h
        f11, f12, f21, f22 = last
        y, slope, area = u + f11 * (y - u) + f12 * slope, f21 * (y - u) + f22 * slope, area + u * h
        if abs(y - u) + abs(slope) < _NEGLIGIBLE:
            y, slope = u, 0.0
        if row:
            y1, v1, y2, v2 = (
                f11 * y1 + f12 * v1,
                f21 * y1 + f22 * v1,
                f11 * y2 + f12 * v2,
                f21 * y2 + f22 * v2,
            )
            if abs(y1) + abs(v1) + abs(y2) + abs(v2) < _NEGLIGIBLE:
                y1 = v1 = y2 = v2 = 0.0
        if changing:
            u, k = levels[k], k + 1
        else:
            out[RESPONSE, row], out[SLOPE, row], out[INTEGRAL, row] = y, slope, area
            out[FROM_VALUE, row], out[FROM_SLOPE, row] = y1, y2
            row += 1


@kernel()
def unit_step_variance(a: float, b: float) -> float:
    """What a stationary disturbance of variance 1 gains in one row spacing, from a known state."""
    f11, f12, _, _ = _flow(1.0, a, b)
    return max(1 - f11 * f11 - (f12 * f12 / b if b else 0.0), 1e-13)


@kernel()
def whiten(
    times: Floats, columns: Floats, white: float, size: float, a: float, b: float, states: Floats
) -> float:
    """Replace each of the `columns` [C, R] by its standardised innovations. Returns Σ log of their variances.

    The noise is white with variance `white`, plus a disturbance: stationary with variance `size`, or if `a`
    is infinite, a walk from zero that gains `size` in a unit of time. `states` [2, C] is zero, and scratch.
    """
    walks, rate_size = math.isinf(a), size / b if b else 0.0
    p11, p12, p22 = 0.0 if walks else size, 0.0, rate_size
    h_last, f11, f12, f21, f22, logs, product = 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 1.0
    for row in range(len(times)):
        h = times[row] - times[row - 1] if row else 0.0
        if abs(h - h_last) > _SAME:
            (f11, f12, f21, f22), h_last = _flow(h, a, b), h
        # P ← P∞ + F (P − P∞) Fᵀ, and for a walk the noise of the step.
        d11, d22 = p11 - size, p22 - rate_size
        g11, g12 = f11 * d11 + f12 * p12, f11 * p12 + f12 * d22
        g21, g22 = f21 * d11 + f22 * p12, f21 * p12 + f22 * d22
        p11 = max(size + g11 * f11 + g12 * f12, 0.0) + (size * h if walks else 0.0)
        p12, p22 = g11 * f21 + g12 * f22, rate_size + g21 * f21 + g22 * f22
        s = p11 + white
        k1, k2, scale = p11 / s, p12 / s, 1 / math.sqrt(s)
        for c in range(len(columns)):
            d, v = f11 * states[0, c] + f12 * states[1, c], f21 * states[0, c] + f22 * states[1, c]
            innovation = columns[c, row] - d
            innovation = innovation if abs(innovation) > _NEGLIGIBLE else 0.0
            states[0, c], states[1, c] = d + k1 * innovation, v + k2 * innovation
            columns[c, row] = innovation * scale
        p11, p12, p22 = k1 * white, k2 * white, p22 - k2 * p12
        product *= s
        if not 1e-100 < product < 1e100:
            logs, product = logs + math.log(product), 1.0
    return logs + math.log(product)


@kernel()
def project_out(columns: Floats, first: int) -> None:
    """Leave in each later one of the `columns` [C, R] its residual from the `first` so many.

    This is modified Gram–Schmidt. A column with only rounding left becomes zero, unless it is the last.
    """
    count, rows = columns.shape
    for c in range(count):
        whole = dot(columns[c], columns[c], rows)
        for earlier in range(min(c, first)):
            share = dot(columns[earlier], columns[c], rows)
            for row in range(rows):
                columns[c, row] -= share * columns[earlier, row]
        if c < count - 1:
            left = dot(columns[c], columns[c], rows)
            if c < first or not left > _DEPENDENT * whole:
                scale = 1 / math.sqrt(left) if left > _DEPENDENT * whole else 0.0
                for row in range(rows):
                    columns[c, row] *= scale
