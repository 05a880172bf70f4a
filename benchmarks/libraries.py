"""Other Kalman filters on the stacked state, each set up to be as fast as it can.

Each takes a model and values and returns a function that gives the filtered means of the present state.
None is asked to keep covariances or to build its matrices inside the timing; lagfilter is timed doing both.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.models import Array, Stacked

Peer = Callable[[Stacked, Array], Callable[[], Array]]


def _statsmodels(model: Stacked, values: Array, *, univariate: bool) -> Callable[[], Array]:
    from statsmodels.tsa.statespace import kalman_filter as kf

    size = len(model.transition)
    kalman = kf.KalmanFilter(k_endog=values.shape[1], k_states=size, k_posdef=model.states)
    kalman.bind(np.ascontiguousarray(values))
    kalman["design"], kalman["obs_cov"], kalman["transition"] = (
        model.reading,
        model.sensor_noise,
        model.transition,
    )
    kalman["selection"], kalman["state_cov"] = np.eye(size, model.states), model.noise
    kalman.initialize_known(np.zeros(size), model.prior)
    kalman.filter_univariate = univariate
    kalman.conserve_memory = kf.MEMORY_CONSERVE & ~kf.MEMORY_NO_FILTERED_MEAN & ~kf.MEMORY_NO_PREDICTED_MEAN
    # The compiled filter itself: the public call also builds a results object, which is slower.
    return lambda: np.asarray(kalman._filter().filtered_state)[: model.states].T


def _dynamax(model: Stacked, values: Array) -> Callable[[], Array]:
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    # It has no missing values, so a missing channel reads nothing and reads zero.
    seen = ~np.isnan(values)
    reading = model.reading if seen.all() else seen[:, :, None] * model.reading
    size, channels = len(model.transition), values.shape[1]
    parameters = make_lgssm_params(
        np.zeros(size), model.prior, model.transition, model.full_noise, model.reading, model.sensor_noise
    )
    parameters = parameters._replace(
        emissions=parameters.emissions._replace(weights=reading, bias=np.zeros(channels))
    )
    arguments = jax.device_put((parameters, np.nan_to_num(values)))
    compiled = jax.jit(lambda *given: lgssm_filter(*given).filtered_means[:, : model.states])
    return lambda: np.asarray(compiled(*arguments))


def _filterpy(model: Stacked, values: Array) -> Callable[[], Array]:
    from filterpy.kalman import predict, update

    noise = model.full_noise

    def run() -> Array:
        mean, covariance, means = np.zeros(len(noise)), model.prior, np.empty((len(values), model.states))
        for row, value in enumerate(values):
            if (seen := ~np.isnan(value)).any():
                mean, covariance = update(
                    mean, covariance, value[seen], model.sensor_noise[seen][:, seen], model.reading[seen]
                )
            means[row] = mean[: model.states]
            mean, covariance = predict(mean, covariance, model.transition, noise)
        return means

    return run


def kalman_py(model: Stacked, values: Array) -> Callable[[], Array]:
    """`values` may have an axis of series in front. It takes no missing values, so it is given zeros there.

    Each series gets its own copy of the start, or all would share one covariance, which gaps do not allow.
    """
    import jax

    jax.config.update("jax_enable_x64", True)
    from kalman_py.backends.jax_backend import kalman_filter

    # It predicts before its first reading, and a stacked past cannot be run backwards. So the mean and the
    # covariance after the first reading are worked out here, and it is given the rest.
    zeros = np.nan_to_num(values)
    spread = model.prior @ model.reading.T
    gain = spread @ np.linalg.inv(model.reading @ spread + model.sensor_noise)
    first, after = zeros[..., 0, :] @ gain.T, model.prior - gain @ spread.T
    matrices = model.transition, model.reading, model.full_noise, model.sensor_noise

    def one(mean: Any, covariance: Any, readings: Any) -> Any:
        later = kalman_filter(*matrices, mean, covariance, readings).means[:, : model.states]
        return jax.numpy.concatenate([mean[None, : model.states], later])

    given = jax.device_put(
        (first, np.broadcast_to(after, (*values.shape[:-2], *after.shape)), zeros[..., 1:, :])
    )
    compiled = jax.jit(jax.vmap(one) if values.ndim == 3 else one)
    return lambda: np.asarray(compiled(*given))


def simdkalman(model: Stacked, values: Array) -> Callable[[], Array]:
    """For `values` [series, rows, channels]. It skips a row in which any channel is missing."""
    from simdkalman import KalmanFilter

    kalman = KalmanFilter(model.transition, model.full_noise, model.reading, model.sensor_noise)
    asked = {"smoothed": False, "filtered": True, "covariances": False, "observations": False}

    def run() -> Array:
        found = kalman.compute(values, 0, np.zeros(len(model.prior)), model.prior, **asked)
        return np.asarray(found.filtered.states.mean[..., : model.states])

    return run


PEERS: dict[str, list[Peer]] = {
    "statsmodels": [partial(_statsmodels, univariate=False), partial(_statsmodels, univariate=True)],
    "dynamax": [_dynamax],
    "FilterPy": [_filterpy],
    "kalman-py": [kalman_py],
}
