"""A covariance that only rounding makes indefinite is corrected, and any other is refused."""

import numpy as np
import pytest

import lagfilter
from lagfilter.solver.model.covariance import require_covariance
from tests.solver.jobs import changed, refusal

EYE = [[1, 0], [0, 1]]
JOB = {
    "model": {
        "type": "discrete",
        "states": ["a", "b"],
        "dynamics": {"terms": [{"matrix": EYE}], "noise": 0},
        "sensors": {"y": {"terms": [{"matrix": EYE}], "noise": 1}},
        "initial": {"time": 0, "covariance": 0},
    },
    "output": {"times": [1]},
}
# With a correlation of 1 + e, the nearest matrix has 1 + e/2 in every entry, times the deviations.
ROUNDED, NEAREST = [[1, 100.04], [100.04, 1e4]], 1.0002 * np.array([[1, 100], [100, 1e4]])
INDEFINITE = [[1, 100.2], [100.2, 1e4]]
SHARP_SENSOR = {"/model/initial/covariance": 1e16, "/observations/y": {"times": [1], "values": [[0, 0]]}}


def four_digits(matrix):
    return np.vectorize(lambda entry: float(f"{entry:.4g}"))(matrix)


@pytest.mark.parametrize("rounded", [four_digits, lambda matrix: matrix.astype(np.float32).astype(float)])
def test_a_rounded_singular_matrix_becomes_semi_definite_and_stays_close(rounded):
    random = np.random.default_rng(0)
    for size in (2, 3, 6, 40) * 10:
        root = random.normal(size=(size, random.integers(1, size))) * 10 ** random.uniform(-6, 6, (size, 1))
        exact = root @ root.T
        scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
        used = require_covariance(rounded(exact), "")
        assert np.linalg.eigvalsh(used / scale)[0] > -1e-13
        assert np.abs((used - exact) / scale).max() < 2e-3


def test_a_product_in_float32_need_not_be_quite_symmetric():
    left = np.random.default_rng(0).normal(size=(6, 2)).astype(np.float32)
    product = (left @ np.float32([[2, 0.3], [0.3, 1]]) @ left.T).astype(float)
    used = require_covariance(product, "")
    np.testing.assert_allclose(used, used.T, atol=1e-15)
    np.testing.assert_allclose(used, product, atol=1e-5)


def written_as(matrix, form):
    if form == "table":
        return {"times": [0, 5], "values": [matrix, 1]}
    return [[f"{entry} + 0*t" for entry in row] for row in matrix] if form == "expressions" else matrix


@pytest.mark.parametrize("form", ["numbers", "table", "expressions"])
@pytest.mark.parametrize(
    ("where", "changes"),
    [
        ("/model/dynamics/noise", {}),
        ("/model/dynamics/noise", {"/model/type": "delay", "/model/dynamics/terms": []}),
        ("/model/sensors/y/noise", SHARP_SENSOR),
        ("/model/initial/covariance", {"/model/initial/history": "zero"}),
        ("/model/initial/covariance", {"/model/initial/history": "independent", "/output/lags": [3]}),
    ],
)
def test_the_nearest_matrix_is_used_wherever_it_is_given(where, changes, form):
    result = lagfilter.run(changed(JOB, changes | {where: written_as(ROUNDED, form)}))
    np.testing.assert_allclose(result.covariance[0], NEAREST, rtol=1e-8)
    fault = refusal(lagfilter.run, changed(JOB, changes | {where: written_as(INDEFINITE, form)}))
    assert (fault.pointer, "semi-definite" in fault.detail) == (where, True)


def test_a_past_given_as_a_kernel_is_corrected_as_a_whole():
    kernel = [[f"{entry} * 0.5^lag" for entry in row] for row in ROUNDED]
    job = changed(JOB, {"/model/initial/covariance": kernel, "/output/lags": [3]})
    result = lagfilter.run(job)
    for covariance in (result.covariance[0], result.lagged[0]["covariance"][0]):
        np.testing.assert_allclose(covariance, NEAREST, rtol=1e-8)


def test_a_matrix_that_is_indefinite_only_as_a_whole_is_refused():
    matrix = np.eye(50)
    matrix[:3, :3] = 1.505 * np.eye(3) - 0.505
    assert "semi-definite" in refusal(require_covariance, matrix, "").detail
