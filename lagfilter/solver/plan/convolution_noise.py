"""The noise of a Volterra integral, ∫ G(t, s) dV(u(s)), cell by cell.

The Gaussian holds one draw for each cell, and a kernel weighs it anew at every t. Weighing it by the kernel's
mean over the cell loses the variance that comes from the kernel's spread about that mean. That is of second
order for a smooth kernel, but most of the error for a rough one, so there it is put back.
"""

from collections.abc import Callable

import numpy as np

from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.equation import LinearEquation
from lagfilter.solver.plan.integrand import Integrand, formulas_of, products_of
from lagfilter.solver.plan.quadrature import NEAR, Cells, find_rough_points, integrate, kernel_moments


def cell_means(
    function: Callable[[Floats], Floats], made_of: list[Coefficient], edges: Floats, name: str
) -> Floats:
    """[K, ...]: the means of a function of s over the cells between the rising times `edges` [K + 1]."""
    middles = (edges[:-1] + edges[1:]) / 2
    formulas = [formula for coefficient in made_of for formula in coefficient.formulas]
    if not formulas or not len(middles):
        return function(middles)
    shape = function(middles[:1]).shape[1:]

    def values(_t: Floats, s: Floats, _lag: Floats) -> Floats:
        return function(s.ravel()).reshape(s.size, -1).T.reshape(-1, *s.shape)

    places, expressions = [formulas[0].where] * int(np.prod(shape)), [each.expression for each in formulas]
    parameters = {key: value for each in made_of for key, value in each.parameters.items()}
    integrand = Integrand(values, places, expressions, parameters, frozenset({"s"}), name)
    # Seen from time 0 the lags are −s, which keeps every digit of an s near 0.
    integrals = integrate(integrand, Cells(np.zeros(1), -edges[None]))[0, :, 0]
    return np.asarray((integrals / np.diff(edges)).T.reshape(-1, *shape))


def noise_weights(
    equation: LinearEquation, cells: Cells, intensities: Floats
) -> tuple[Floats, Floats | None]:
    """Weights [R, K, rows, w] on each cell's draw, and the covariance [R, rows, rows] of any noise to add.

    `intensities` [K, w, w] are the draws' covariances for a unit of time. Near a rough point that moves with
    t, such as lag 0, each row sees the spread in other cells, so it becomes noise of the row's own. Elsewhere
    all rows see much the same spread, so the weight grows to the kernel's root mean square.
    """
    gain = equation.gain
    assert gain is not None
    lengths = cells.lengths
    per_length = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    weights = kernel_moments(gain, cells)[0] * per_length[..., None, None]
    integrand, formulas = formulas_of(gain), gain.formulas
    if not lengths.size or not (points := find_rough_points(integrand, cells)).lags.size:
        return weights, None

    middles = cells.edges[:, 1:] + lengths / 2
    distances = np.full((2, *lengths.shape), np.inf)  # to the nearest point that stays, and that moves
    for lags, moving in zip(points.lags.T, points.moving.astype(int), strict=True):
        if moving or "s" in integrand.variables:
            distances[moving] = np.fmin(distances[moving], np.abs(middles - lags[:, None]))
    own = distances[1] <= np.minimum(distances[0], NEAR * lengths)

    linked = np.asarray(intensities.any(axis=0))
    pairs = [
        (i, j)
        for i, a in enumerate(formulas)
        for j, b in enumerate(formulas)
        if a.piece == b.piece and (i == j or linked[a.columns, b.columns])
    ]
    means = integrate(integrand, cells)[0] * per_length
    products = integrate(products_of(integrand, pairs), cells)[0]
    added = np.zeros((len(lengths), equation.rows, equation.rows))
    for (i, j), product in zip(pairs, products, strict=True):
        a, b = formulas[i], formulas[j]
        spread = product - means[i] * means[j] * lengths
        added[:, a.rows, b.rows] += (spread * own) @ intensities[:, a.columns, b.columns]
        if i == j:
            growth = np.copysign(np.sqrt(product * per_length), means[i]) - means[i]
            weights[..., a.rows, a.columns] += growth * ~own
    return weights, added
