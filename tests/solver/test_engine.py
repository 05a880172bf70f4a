"""Random programs against the obvious thing: one big Gaussian, conditioned with dense algebra."""

import numpy as np
import pytest

from lagfilter.solver.engine.backward import nothing_later, run_backward
from lagfilter.solver.engine.forward import run_forward
from lagfilter.solver.engine.gaussian import LOG_LIKELIHOOD, prior
from lagfilter.solver.engine.program import APPEND, EMIT, OBSERVE, filled
from lagfilter.solver.plan.builder import Builder, Read
from lagfilter.solver.plan.phases import Phase


class Experiment:
    """Writes each operation both as a program and as a linear map of independent unit noises."""

    def __init__(self, seed, size, rank, width, steps):
        self.random, self.builder = np.random.default_rng(seed), Builder()
        roots = self.random.normal(size=(size + rank, size)) / np.sqrt(size)
        self.gaussian = prior(self.random.normal(size=size), roots[:size].T @ roots[:size], 3 * roots[size:])
        roots[size:] *= 3
        # Column 0 is the mean.
        self.values = np.zeros((size + steps * width, 1 + len(roots) + steps * (width + 2)))
        self.values[:size, 0], self.values[:size, 1 : 1 + len(roots)] = self.gaussian.mean, roots.T
        self.made, self.noises, self.readings, self.emitted = size, 1 + len(roots), [], []
        self.builder.new_ids(size)
        for step in range(steps):
            self.append(width, size)
            self.observe(size)
            for back in range(step % 5 * (step % 3 == 0)):
                self.emit(self.made - (1 + back) * width, width)
        self.program = self.builder.finish(np.arange(size), np.arange(self.made - size, self.made)).program

    def combination(self, rows, size):
        reads, total = [], np.zeros((rows, self.values.shape[1]))
        for first in (self.made - size, self.made - int(self.random.integers(1, size + 1))):
            columns = min(self.made - first, self.random.choice([2, 30]))
            matrix = (
                self.random.normal(size=(rows, columns))
                * (self.random.random(columns) < 0.8)
                / np.sqrt(2 * columns)
            )
            reads.append(Read(first, int(columns), self.builder.weights(matrix)))
            total += matrix @ self.values[first : first + columns]
        root = self.random.normal(size=(rows, rows))
        total[:, self.noises : self.noises + rows] = root
        self.noises += rows
        return reads, total, self.builder.matrices(root @ root.T)

    def append(self, rows, size):
        (reads, total, noise), known = self.combination(rows, size), self.random.normal(size=(1, rows))
        target = self.builder.new_ids(rows)
        self.builder.add(
            APPEND,
            Phase.READINGS,
            np.zeros(1),
            rows,
            reads,
            target=target,
            data=self.builder.data(known),
            noise=noise,
        )
        total[:, 0] += known[0]
        self.values[target : target + rows], self.made = total, target + rows

    def observe(self, size):
        reads, total, noise = self.combination(2, size)
        data = np.where(self.random.random(2) < 0.2, np.nan, self.random.normal(size=2))
        self.builder.add(
            OBSERVE, Phase.READINGS, np.zeros(1), 2, reads, data=self.builder.data(data[None]), noise=noise
        )
        total[:, 0] -= data
        self.readings += list(total[~np.isnan(data)])

    def emit(self, first, rows):
        self.builder.add(
            EMIT,
            Phase.READINGS,
            np.zeros(1),
            rows,
            [Read(first, rows)],
            target=self.builder.new_output(rows * (1 + rows)),
        )
        self.emitted.append((self.values[first : first + rows], len(self.readings)))

    def expected(self, *, smoothed):
        blocks = []
        for values, count in self.emitted:
            readings = np.array(self.readings[: None if smoothed else count])
            gain = values[:, 1:] @ np.linalg.pinv(readings[:, 1:])
            left = values - gain @ readings
            blocks += [left[:, 0], (left[:, 1:] @ left[:, 1:].T).ravel()]
        return np.concatenate(blocks)

    def log_likelihood(self):
        readings = np.array(self.readings)
        spread = readings[:, 1:] @ readings[:, 1:].T
        return (
            -(
                np.linalg.slogdet(2 * np.pi * spread)[1]
                + readings[:, 0] @ np.linalg.solve(spread, readings[:, 0])
            )
            / 2
        )


# Sizes on both sides of each switch: to deferred downdates, to blocked products, and to BLAS appends.
@pytest.mark.parametrize(("size", "width"), [(6, 1), (20, 3), (60, 2), (130, 1), (200, 9)])
@pytest.mark.parametrize("rank", [0, 3])
def test_forwards_and_backwards(size, width, rank):
    experiment = Experiment(size + rank, size, rank, width, steps=60)
    done = run_forward(experiment.gaussian, experiment.program)
    np.testing.assert_allclose(done.output, experiment.expected(smoothed=False), atol=1e-9)
    assert done.gaussian.totals[LOG_LIKELIHOOD] == pytest.approx(experiment.log_likelihood(), abs=1e-7)
    assert np.array_equal(done.gaussian.covariance, done.gaussian.covariance.T)

    taped = run_forward(experiment.gaussian, experiment.program, emitted=True)
    run_backward(taped, nothing_later(taped))
    np.testing.assert_allclose(taped.output, experiment.expected(smoothed=True), atol=1e-9)


def test_slots_are_reused():
    assert Experiment(0, 20, 0, 3, steps=200).program.structure.size <= 23


def gated_reading(weights, value):
    """Two values read through a gate, by a matrix whose columns are both declared as used."""
    builder = Builder()
    builder.new_ids(2)
    reads = [Read(0, 2, builder.weights(np.array([weights]), columns=True))]
    parts = {"data": builder.data(np.array([[value]])), "noise": builder.matrices(np.eye(1))}
    builder.add(
        OBSERVE, Phase.READINGS, np.zeros(1), 1, reads, gate_or_root=builder.matrices(9 * np.eye(1)), **parts
    )
    return builder.finish(np.arange(2), np.arange(2)).program


def test_a_structure_runs_again_with_other_numbers():
    """A zero in the first numbers is not part of the structure, and the rejected row stays in its data."""
    start, first = prior(np.zeros(2), np.eye(2), np.empty((0, 2))), gated_reading([1.0, 0.0], 100.0)
    assert not run_forward(start, first).gaussian.mean.any()
    assert first.data.tolist() == [100.0]
    _, pool, data = gated_reading([1.0, 1.0], 3.0)
    np.testing.assert_allclose(run_forward(start, filled(first.structure, pool, data)).gaussian.mean, [1, 1])
    with pytest.raises(ValueError, match="read-only"):
        first.structure.operations[0, 0] = EMIT
    with pytest.raises(ValueError, match="Expected a pool of 4 numbers"):
        filled(first.structure, pool[:-1], data)
