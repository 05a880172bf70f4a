import subprocess
import sys

import numpy as np

import lagfilter
from tests.solver.jobs import PLANT, changed


def test_the_public_names_are_these():
    assert lagfilter.__all__ == ["InvalidProblem", "Result", "SolveFailed", "Stream", "run"]
    assert isinstance(lagfilter.run(PLANT), lagfilter.Result)


def test_importing_the_package_does_not_load_the_solver():
    subprocess.run(
        [sys.executable, "-c", "import sys, lagfilter; sys.exit('numba' in sys.modules)"], check=True
    )


def test_arrays_of_any_layout_stand_for_lists_and_are_left_alone():
    values = np.array([[0.1, 9], [np.nan, 9], [0.7, 9]])[:, 0]
    times = np.array([0.4, 0, 0.9, 0, 1.3])[::2]
    values.flags.writeable = times.flags.writeable = False
    arrays = {
        "/observations/probe": {"times": times, "values": values},
        "/inputs/valve/times": np.array([0, 1]),
        "/model/dynamics/terms/0/matrix": np.array([[-1, 1], [0, -0.5]], np.float32),
        "/model/parameters/rate": np.float64(0.4),
        "/output/lags": np.array([0.5]),
    }
    job = changed(PLANT, arrays)
    job["observations"]["probe"] = arrays["/observations/probe"]
    expected = lagfilter.run(changed(PLANT, {"/output/lags": [0.5]}))
    np.testing.assert_array_equal(lagfilter.run(job).lagged[0]["mean"], expected.lagged[0]["mean"])
