"""The state at every node at once, as an affine function of independent standard normals."""

import numpy as np
from scipy.linalg import block_diag, expm

from tests.reference import signals
from tests.reference.job import root

NO_JUMPS = (np.zeros(0), np.zeros(0))


def path(job, nodes):
    """[1 + N n, 1 + draws]: the map from (1, draws) to (1, the state at each node).

    Each model type states its later nodes as x = L (1, x) + F draws, and one dense solve does the rest.
    """
    # A stationary past is the model run from rest, long enough to forget that.
    first = np.flatnonzero(nodes >= (nodes[0] if job.history == "stationary" else 0))[0]
    mean, factor = past(job, nodes[: first + 1])
    system = np.eye(1 + len(nodes) * job.size)
    system[1 : 1 + len(mean), 0] = -mean
    noise = np.zeros((0, 0))
    if first + 1 < len(nodes):
        links, noise = {"discrete": discrete, "delay": delay, "volterra": volterra}[job.kind](
            job, nodes, nodes[first:]
        )
        system[1 + len(mean) :] -= np.concatenate(links)
    return np.linalg.solve(system, block_diag(1, factor, noise))


def past(job, times):
    """Mean and covariance factor of the stacked nodes up to the initial one."""
    count = len(times) * job.size
    if job.history == "stationary":
        return np.zeros(count), np.zeros((count, 0))
    mean = job.vector(job.initial.get("mean", [0] * job.size), times)
    t, s = times[:, None], times[None, :]
    blocks = job.covariance(job.initial["covariance"], job.size, np.maximum(t, s), np.minimum(t, s))
    blocks = np.where((t >= s)[..., None, None], blocks, blocks.mT)
    if job.history == "independent":
        blocks = blocks * (t == s)[..., None, None]
    values, vectors = np.linalg.eigh(blocks.transpose(0, 2, 1, 3).reshape(count, count))
    kept = values > 1e-14 * values.max()
    alive = np.repeat((times == 0) | (job.history != "zero"), job.size)
    return alive * mean.ravel(), alive[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def discrete(job, nodes, edges):
    now = edges[:-1]
    return signals.signal(job, nodes, job.dynamics, now), block_diag(*job.noise_factor(job.dynamics, now))


def delay(job, nodes, edges):
    """The undelayed terms by their exponential at mid-step, and the rest by their average over the step."""
    n, widths = job.size, np.diff(edges)[:, None, None]
    middles = edges[:-1] + np.diff(edges) / 2
    terms = job.dynamics.get("terms", [])
    undelayed = [term for term in terms if set(term) == {"matrix"}]
    drift = sum((job.matrix(term["matrix"], middles) for term in undelayed), np.zeros((len(middles), n, n)))
    factor, zero = job.noise_factor(job.dynamics, middles), 0 * drift

    flow = expm(np.block([[drift * widths, zero + np.eye(n)], [zero, zero]]))
    transition, average = flow[:, :n, :n], flow[:, :n, n:]
    van_loan = expm(np.block([[-drift, factor @ factor.mT], [zero, drift.mT]]) * widths)
    others = [term for term in terms if set(term) != {"matrix"}]
    forcing = signals.cell_integrals(job, nodes, job.dynamics, others, edges)
    links = transition @ signals.state(job, nodes, edges[:-1]) + average @ forcing
    return links, block_diag(*root(transition @ van_loan[:, :n, n:]))


def volterra(job, nodes, edges):
    later = edges[1:]
    links = signals.state(job, nodes, 0 * later)
    links += signals.kernel_integrals(job, nodes, job.dynamics, later, 1, NO_JUMPS)
    return links, np.concatenate(signals.kernel_noise(job, nodes, job.dynamics, later, 1, NO_JUMPS))
