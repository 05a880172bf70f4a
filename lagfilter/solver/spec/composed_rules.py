"""The enclosures of the functions that are built from the rules in `interval_rules`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from lagfilter.solver.spec import interval_rules as rules
from lagfilter.solver.spec.intervals import (
    Enclosure,
    chain,
    constant,
    either,
    hull,
    inherit,
    inverse,
    largest,
    least,
    minus,
    plus,
    speed,
    tightened,
    times,
    zeros,
)

_LOWEST_GAMMA_AT = 1.4616321449683623
"""Where the gamma function has its minimum."""
_MODEST_SHAPE = 20.0
"""Up to this shape x^(shape − 1) does not overflow, and unlike log x it need not be rough at 0."""


def _of(rule: Callable[..., Enclosure], *arguments: Enclosure) -> Enclosure:
    """Apply a rule, and keep the rates and breaks of the arguments that vary."""
    varying = [each for each in arguments if np.ndim(each.middle)]
    result = rule(*arguments)
    return inherit(result, varying) if varying else constant(result.middle, result.radius)


def sign(u: Enclosure) -> Enclosure:
    """−1, 0 or 1."""
    u = tightened(u)
    low, high, middle = (np.sign(each) for each in (*u.value, u.middle))
    return Enclosure((low, high), (-np.inf, np.inf), middle, u.radius, breaks=zeros(u, low < high))


def hypot(a: Enclosure, b: Enclosure) -> Enclosure:
    """√(a² + b²)."""
    for side, other in ((a, b), (b, a)):
        if not np.ndim(other.middle) and other.middle == 0:
            return rules.absolute(side)
    squares = (_of(rules.power, each, constant(2.0, a.radius)) for each in (a, b))
    return _of(rules.sqrt, _of(rules.add, *squares))._replace(middle=np.hypot(a.middle, b.middle))


def atan2(y: Enclosure, x: Enclosure) -> Enclosure:
    """The angle of the point (x, y). It turns fast near the origin, and jumps on the negative x axis."""
    y, x = tightened(y), tightened(x)
    on_axis = (y.value[0] == 0) & (y.value[1] == 0)
    jumps = (y.value[0] < 0) & (y.value[1] >= 0) & (x.value[0] <= 0)
    flips = on_axis & (x.value[0] < 0) & (x.value[1] >= 0)
    corners = np.array(np.broadcast_arrays(*(np.arctan2(a, b) for a in y.value for b in x.value)))
    square = [sum(end(each.value) ** 2 for each in (x, y)) for end in (least, largest)]
    slope = times(plus(times(x.value, y.slope), minus(times(y.value, x.slope))), inverse(hull(*square)))
    value = either(jumps, (-np.pi, np.pi), (corners.min(axis=0), corners.max(axis=0)))
    result = Enclosure(value, slope, np.arctan2(y.middle, x.middle), y.radius)
    return result._replace(
        slope=either(jumps | flips, (-np.inf, np.inf), slope),
        rate=np.where(on_axis, 0.0, 2 * speed(result)),
        breaks=either(flips, zeros(x, flips), zeros(y, jumps)),
    )


def gamma_density(x: Any, shape: Any, scale: Any) -> Any:
    """The gamma distribution's density: 0 below x = 0, and NaN unless shape and scale are positive."""
    ratio = np.abs(np.divide(x, scale))
    density = np.exp(special.xlogy(shape - 1, ratio) - ratio - special.gammaln(shape)) / scale
    return np.where((shape > 0) & (scale > 0), np.where(x < 0, 0.0, density), np.nan)[()]


def _log_gamma(u: Enclosure) -> Enclosure:
    low, high = (np.maximum(end, np.finfo(float).tiny) for end in u.value)
    top = np.maximum(special.gammaln(low), special.gammaln(high))
    value = special.gammaln(np.clip(_LOWEST_GAMMA_AT, low, high)), top
    return chain(u, value, (special.digamma(low), special.digamma(high)), special.gammaln(u.middle))


def gamma_pdf(x: Enclosure, shape: Enclosure, scale: Enclosure) -> Enclosure:
    """The gamma distribution's density."""
    ratio = _of(rules.absolute, _of(rules.divide, x, scale))
    degree = _of(rules.add, shape, constant(-1.0, x.radius))
    exponent = _of(rules.negative, _of(rules.add, ratio, _of(_log_gamma, shape)))
    if np.ndim(shape.middle) or shape.middle > _MODEST_SHAPE:
        density = _of(rules.exp, _of(rules.add, exponent, _of(rules.multiply, degree, _of(rules.log, ratio))))
    else:
        density = _of(rules.exp, exponent)
        if degree.middle:
            density = _of(rules.multiply, density, _of(rules.power, ratio, degree))
    result = _of(rules.multiply, _of(rules.divide, density, scale), _of(rules.step, x))
    return result._replace(middle=gamma_density(x.middle, shape.middle, scale.middle))
