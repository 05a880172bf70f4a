"""Terms as affine maps of the whole path, which is taken to be straight between its nodes.

With N nodes and n states, a map to m channels has the shape [..., m, 1 + N n]. Column 0 is the constant.
"""

import numpy as np

from tests.reference.job import snap
from tests.reference.mesh import crossings

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


def quadrature(cuts):
    """Two Gauss points between each pair of cuts, and their weights."""
    widths = np.diff(cuts)
    return (cuts[:-1, None] + widths[:, None] * GAUSS).ravel(), np.repeat(widths / 2, 2)


def cuts_for(job, nodes, term, edges):
    """`edges`, and the times between them at which a point term reads across a node."""
    return edges if "window" in term else np.union1d(edges, crossings(job, term, edges, nodes))


def interpolation(nodes, times):
    """[T, N]: the weight of each node in the state at each time."""
    times = snap(times).clip(nodes[0], nodes[-1])
    weights = np.zeros((len(times), len(nodes)))
    rows = np.arange(len(times))
    right = np.searchsorted(nodes, times)
    left = (right - 1).clip(0)
    share = np.divide(nodes[right] - times, nodes[right] - nodes[left], where=right > 0, out=0 * times)
    weights[rows, right] = 1 - share
    weights[rows, left] += share
    return weights


def blank(job, nodes, count, channels):
    """A map of zeros, and a view [T, N, m, n] of its weights on the nodes."""
    maps = np.zeros((count, channels, 1 + len(nodes) * job.size))
    return maps, maps[..., 1:].reshape(count, channels, len(nodes), job.size).swapaxes(1, 2)


def affine(job, nodes, constant=None, weights=None):
    """A map from a constant [T, m], or from the weights [T, N, m, n] of the nodes."""
    if weights is None:
        maps, _ = blank(job, nodes, *constant.shape)
        maps[..., 0] = constant
    else:
        maps, on_nodes = blank(job, nodes, len(weights), weights.shape[2])
        on_nodes[:] = weights
    return maps


def applied(job, nodes, matrix, times):
    """A `matrix` [T, m, n] or [m, n] times the state at each time."""
    weights = interpolation(nodes, times)
    maps, on_nodes = blank(job, nodes, len(times), matrix.shape[-2])
    row, node = np.nonzero(weights)
    on_nodes[row, node] = weights[row, node, None, None] * (matrix if matrix.ndim == 2 else matrix[row])
    return maps


def state(job, nodes, times):
    return applied(job, nodes, np.eye(job.size), times)


def term_at(job, nodes, term, times):
    if "window" in term:
        return affine(job, nodes, weights=window_weights(job, nodes, term, times))
    matrix, read = job.matrix(term["matrix"], times), times - job.delay(term, times)
    if "input" in term:
        settling = np.where(times < 0, -np.inf, read)  # a stationary past has its inputs at `before`
        return affine(job, nodes, np.matvec(matrix, job.input(term["input"], settling)))
    return applied(job, nodes, matrix, read)


def window_weights(job, nodes, term, times):
    near, far = job.window(term)
    ends = nodes.clip(times[:, None] - far, times[:, None] - near)
    row, cell = np.nonzero(np.diff(ends) > 0)
    low, width = ends[row, cell], np.diff(ends)[row, cell]
    weights = np.zeros((len(times), len(nodes), *job.matrix(term["matrix"], 0.0).shape))
    for point in GAUSS:
        s = low + point * width
        share = ((s - nodes[cell]) / np.diff(nodes)[cell])[:, None, None]
        piece = job.matrix(term["matrix"], times[row], s) * (width / 2)[:, None, None]
        weights[row, cell] += (1 - share) * piece
        weights[row, cell + 1] += share * piece
    return weights


def offset(job, part, t, s=None):
    return job.vector(part.get("offset", [0] * job.channels(part)), t, s)


def signal(job, nodes, part, times):
    """Terms + offset at each time."""
    terms = (term_at(job, nodes, term, times) for term in part.get("terms", []))
    return sum(terms, affine(job, nodes, offset(job, part, times)))


def cell_integrals(job, nodes, part, terms, edges):
    """∫ (terms + offset) dt from each of `edges` to the next."""
    points, weights = quadrature(edges)
    total = affine(
        job, nodes, (weights[:, None] * offset(job, part, points)).reshape(len(edges) - 1, 2, -1).sum(1)
    )
    for term in terms:
        points, weights = quadrature(cuts_for(job, nodes, term, edges))
        pieces = weights[:, None, None] * term_at(job, nodes, term, points)
        total += np.add.reduceat(pieces, np.searchsorted(points, edges[:-1]))
    return total


def kernel_integrals(job, nodes, part, times, rate, jumps):
    """∫ (offset(t, s) + Σ M(t, s) x(s)) du(s) from 0 to each t of `times`, inclusive."""
    edges, t = nodes[nodes >= 0], times[:, None]

    def measure(cuts):
        points, weights = quadrature(cuts)
        s, mass = np.append(points, jumps[0]), np.append(weights * job.entries(rate, points), jumps[1])
        return s, mass * (s <= t)

    s, mass = measure(edges)
    total = affine(job, nodes, (mass[..., None] * offset(job, part, t, np.minimum(s, t))).sum(1))
    for term in part.get("terms", []):
        s, mass = measure(cuts_for(job, nodes, term, edges))
        kernel = mass[..., None, None] * job.matrix(term["matrix"], t, np.minimum(s, t))
        read = s - job.delay(term, s)
        if "input" in term:
            total += affine(job, nodes, np.matvec(kernel, job.input(term["input"], read)).sum(1))
        else:
            weights = np.einsum("tsmn,sk->tkmn", kernel, interpolation(nodes, read), optimize=True)
            total += affine(job, nodes, weights=weights)
    return total


def kernel_noise(job, nodes, part, times, rate, jumps):
    """∫ G(t, s) dV(u(s)) from 0 to each t of `times`, as [T, m, draws] weights of standard normals."""
    edges, t = nodes[nodes >= 0], times[:, None]
    middles = edges[:-1] + np.diff(edges) / 2
    s = np.append(middles, jumps[0])
    mass = np.append(np.diff(edges) * job.entries(rate, middles), jumps[1]) * (s <= t)
    factors = np.sqrt(mass)[..., None, None] * job.noise_factor(part, t, np.minimum(s, t))
    return factors.transpose(0, 2, 1, 3).reshape(len(times), job.channels(part), -1)
