"""lagfilter.run beside the extended filters of dynamax and FilterPy, with the answers checked to agree.

The peers filter the stacked state, and are asked only for the present state's means. Their compilation and
set-up are not timed. lagfilter is timed reading the equations, planning, and keeping covariances too.
"""

from benchmarks import measuring  # isort: skip

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import lagfilter
from benchmarks.models import Array
from benchmarks.nonlinear_models import Case, mackey_glass, robot

# Gives a function that returns the filtered means [rows, states] for a case's first rows.
Peer = Callable[[Case, int], Callable[[], Array]]


def _dynamax(case: Case, rows: int) -> Callable[[], Array]:
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

    parameters = ParamsNLGSSM(
        initial_mean=case.mean,
        initial_covariance=case.prior,
        dynamics_function=partial(case.step, jax.numpy),
        dynamics_covariance=case.noise,
        emission_function=partial(case.signal, jax.numpy),
        emission_covariance=case.sensor_noise,
    )
    arguments = jax.device_put((case.values[:rows], case.inputs[:rows]))
    # Returning only the means lets the compiler drop the likelihood and the stored covariances.
    compiled = jax.jit(
        lambda *given: extended_kalman_filter(parameters, *given).filtered_means[:, : case.states]
    )
    return lambda: np.asarray(compiled(*arguments))


def _filterpy(case: Case, rows: int) -> Callable[[], Array]:
    from filterpy.kalman import ExtendedKalmanFilter

    assert case.slopes is not None
    step_slopes, signal_slopes = case.slopes

    def run() -> Array:
        kalman = ExtendedKalmanFilter(len(case.mean), len(case.sensor_noise))
        kalman.x, kalman.P, kalman.Q, kalman.R = case.mean, case.prior, case.noise, case.sensor_noise
        # Its own prediction of the mean is linear, and is meant to be replaced.
        kalman.predict_x = lambda given: setattr(kalman, "x", case.step(np, kalman.x, given))
        means = np.empty((rows, case.states))
        for row, (value, given) in enumerate(zip(case.values[:rows], case.inputs[:rows], strict=True)):
            if row:
                kalman.F = step_slopes(kalman.x)
                kalman.predict(given)
            kalman.update(value, signal_slopes, partial(case.signal, np), hx_args=(given,))
            means[row] = kalman.x[: case.states]
        return means

    return run


PEERS: dict[str, Peer] = {"dynamax": _dynamax, "FilterPy": _filterpy}


def speeds(case: Case, peers: list[str], peer_rows: int) -> list[Any]:
    """A row of the table. The peers take only the first `peer_rows`, since every step costs them the same."""
    ours = partial(lagfilter.run, case.job)
    means, runs = ours().mean[:peer_rows], [PEERS[name](case, peer_rows) for name in peers]
    apart = 0.0
    for run in runs:
        theirs = run()
        np.testing.assert_allclose(theirs, means, rtol=0, atol=1e-6)
        apart = max(apart, float(np.abs(theirs - means).max()))
    steps = measuring.in_turns(ours, *runs) / [len(case.values), *[peer_rows] * len(runs)]
    own, *others = (1e6 * np.median(steps, axis=0)).tolist()
    ratio = float(np.median(steps[:, 1 + np.argmin(others)] / steps[:, 0]))
    by_name = dict(zip(peers, others, strict=True))
    return [f"{len(case.values):,}", own, *(by_name.get(name, "") for name in PEERS), ratio, apart]


def main() -> None:
    shrink = 10 if measuring.quick(__doc__) else 1
    comparisons = [
        ("Mackey–Glass, 100 lags", mackey_glass, ["dynamax", "FilterPy"], 4000),
        ("robot, 3 states", robot, ["dynamax"], 200_000),
    ]
    measuring.table(
        "Extended filters: microseconds a step",
        ["model", "rows", "lagfilter", *PEERS, "ratio", "largest difference"],
        (
            [name, *speeds(case(200_000 // shrink), peers, peer_rows // shrink)]
            for name, case, peers, peer_rows in comparisons
        ),
    )


if __name__ == "__main__":
    main()
