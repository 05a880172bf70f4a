"""Simulated data have the model's distribution, and the estimates' errors have the covariance reported."""

import numpy as np
import pytest
from scipy.stats import chi2

import lagfilter
from tests.numerics.jobs import with_options
from tests.numerics.random_jobs import random_job
from tests.reference.dense import values_distribution

DRAWS = 100
MODELS = {
    "discrete": "delay sensor-delay input late independent",
    "delay": "delay window input process sampled rate sensor-delay late",
    "volterra": "offset jumps cumulative",
}


def assert_standard_normal(draws):
    """Every [DRAWS, k] block of `draws` passes chi-square tests of its mean and of its size, at 1e-5."""
    size = draws.shape[-1]
    assert (DRAWS * (draws.mean(axis=0) ** 2).sum(axis=-1) < chi2.isf(1e-5, size)).all()
    low, high = chi2.interval(1 - 1e-5, DRAWS * size)
    squares = (draws**2).sum(axis=(0, -1))
    assert ((low < squares) & (squares < high)).all(), squares / (DRAWS * size)


@pytest.fixture(scope="module", params=MODELS)
def simulated(request):
    job = random_job(request.param, MODELS[request.param], 0, "simulate")
    job["output"] = {"times": job["output"]["times"]}
    if request.param != "discrete":
        job["options"] = {"step": 0.125}
    return job, [lagfilter.run(with_options(job, seed=seed)) for seed in range(DRAWS)]


def test_a_seed_fixes_the_draw(simulated):
    job, draws = simulated
    np.testing.assert_array_equal(lagfilter.run(with_options(job, seed=1)).truth, draws[1].truth)
    assert not np.array_equal(draws[0].truth, draws[1].truth)


def test_observations_have_the_references_distribution(simulated):
    job, draws = simulated
    mean, factor = values_distribution(job)
    values = np.array(
        [
            np.concatenate([np.ravel(d.observations[name]["values"]) for name in job["observations"]])
            for d in draws
        ]
    )
    assert_standard_normal(np.linalg.solve(factor, (values - mean).T).T)


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_errors_have_the_covariance_reported(simulated, task):
    job, draws = simulated
    job = job | {"output": job["output"] | {"grids": {"times": []}}}
    results = [lagfilter.run(job | {"task": task, "observations": draw.observations}) for draw in draws]
    errors = np.array([result.mean - draw.truth for result, draw in zip(results, draws, strict=True)])
    assert_standard_normal(
        np.linalg.solve(np.linalg.cholesky(results[0].covariance), errors[..., None])[..., 0]
    )
