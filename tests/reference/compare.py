"""How far a result is from the right one, in the units of `options.tolerance`."""

import numpy as np

KNOWN_EXACTLY = (
    1e-5  # standard deviations below this are rounding, and errors are measured against it instead
)


def deviations(covariance):
    return np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).clip(KNOWN_EXACTLY**2))


def largest(got, want, unit):
    assert np.shape(got) == np.shape(want)
    assert np.isfinite(got).all()
    return float(np.max(np.abs(got - want) / unit, initial=0))


def track_errors(got, want, means=True):
    spread = deviations(want["covariance"])
    found = {
        "covariance": largest(got["covariance"], want["covariance"], spread[:, :, None] * spread[:, None])
    }
    return found | ({"mean": largest(got["mean"], want["mean"], spread)} if means else {})


def grid_errors(got, want, means):
    spread = deviations(np.einsum("aaij->aij", want["covariance"]))
    found = {
        "covariance": largest(got["covariance"], want["covariance"], np.einsum("ai,bj->abij", spread, spread))
    }
    for name, gain in want["gain"].items():
        found[f"gain.{name}"] = largest(got["gain"][name], gain, 3 * np.abs(gain).max() + KNOWN_EXACTLY)
    return found | ({"mean": largest(got["mean"], want["mean"], spread)} if means else {})


def errors(got, want, means=True):
    """Each part's largest error, by name. `means` is false for a job without data."""
    np.testing.assert_allclose(got.times, want.times, rtol=1e-13, atol=1e-9)
    tracks = [{"mean": side.mean if means else None, "covariance": side.covariance} for side in (got, want)]
    found = track_errors(*tracks, means)
    for k, pair in enumerate(zip(got.lagged, want.lagged, strict=True)):
        found |= {f"lagged[{k}].{name}": error for name, error in track_errors(*pair, means).items()}
    for k, wanted in enumerate(want.grids):
        found |= {
            f"grids[{k}].{name}": error for name, error in grid_errors(got.grids[k], wanted, means).items()
        }
    if means:
        found["log_likelihood"] = abs(got.log_likelihood - want.log_likelihood) / 30
    return found


def worst(got, want, means=True):
    return max(errors(got, want, means).values())


def assert_close(got, want, tolerance, means=True):
    beyond = {name: error for name, error in errors(got, want, means).items() if not error <= tolerance}
    assert not beyond, f"errors past {tolerance:g}: {beyond}"
