"""Simulated data have the model's distribution, and the estimates' errors have the covariance reported."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

import lagfilter
from lagfilter.solver import Collector, parse_job, prepare
from lagfilter.solver.tasks.accuracy.budget import planner_for
from lagfilter.solver.tasks.accuracy.runs import run
from lagfilter.solver.tasks.simulate import run_simulation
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


def drawn(problem, start, seed):
    """The true states and the rows of one draw. A whole job spends most of its time checking its step."""
    options, sink = problem.options.model_copy(update={"seed": seed}), Collector()
    rows = run_simulation(replace(problem, options=options), start, sink)
    return sink.columns()["truth"], rows


def estimated(problem, start, rows):
    """The estimates from these rows' values, again with no check of the step."""
    sink = Collector()
    rows = {name: replace(each, values=rows[name].values) for name, each in problem.rows.items()}
    run(planner_for(replace(problem, rows=rows), start), sink)
    return sink.columns()


@pytest.fixture(scope="module", params=MODELS)
def simulated(request):
    job = random_job(request.param, MODELS[request.param], 0, "simulate")
    job["output"] = {"times": job["output"]["times"]}
    if request.param != "discrete":
        job["options"] = {"step": 0.125}
    prepared = prepare(parse_job(job))
    return job, [drawn(prepared.problem, prepared.start, seed) for seed in range(DRAWS)]


def test_a_seed_fixes_the_draw(simulated):
    job, draws = simulated
    result, (truth, rows) = lagfilter.run(with_options(job, seed=1)), draws[1]
    np.testing.assert_array_equal(result.truth, truth)
    for name, series in result.observations.items():
        np.testing.assert_array_equal(series["values"], rows[name].values)
    assert not np.array_equal(draws[0][0], truth)


def test_observations_have_the_references_distribution(simulated):
    job, draws = simulated
    mean, factor = values_distribution(job)
    values = np.array(
        [np.concatenate([rows[name].values.ravel() for name in job["observations"]]) for _, rows in draws]
    )
    assert_standard_normal(np.linalg.solve(factor, (values - mean).T).T)


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_errors_have_the_covariance_reported(simulated, task):
    job, draws = simulated
    output = job["output"] | {"grids": {"times": []}}
    job = job | {"task": task, "output": output, "observations": lagfilter.run(job).observations}
    prepared, first = prepare(parse_job(job)), lagfilter.run(job)
    means = np.array([estimated(prepared.problem, prepared.start, rows)["mean"] for _, rows in draws])
    np.testing.assert_array_equal(means[0], first.mean)
    errors = means - [truth for truth, _ in draws]
    assert_standard_normal(np.linalg.solve(np.linalg.cholesky(first.covariance), errors[..., None])[..., 0])
