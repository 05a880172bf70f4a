"""Gaps in the data, after which the textbook update would lose every digit of a variance."""

import numpy as np
import pytest

import lagfilter
from lagfilter import solver
from lagfilter.solver.tasks import passes
from tests.numerics.gap_jobs import FAMILIES, GapJob, gap_job
from tests.numerics.jobs import model, sensor
from tests.reference.precise import precise_estimates

PENDULUM, TRACKER = np.array([[0, 1], [19.6, 0]]), np.eye(3, k=1)


def error(got, want, part=slice(None)):
    """In units of the true deviations, however small. A float holds only so many digits of a mean."""
    mean, covariance = want["mean"][:, part], want["covariance"][:, part, part]
    deviations = np.sqrt(np.einsum("tii->ti", covariance))
    return max(
        (np.abs(got["mean"] - mean) / np.maximum(deviations, 1e-9 * np.abs(mean))).max(),
        (np.abs(got["covariance"] - covariance) / deviations[:, :, None] / deviations[:, None, :]).max(),
    )


def rows_around(spacing, gap, before=5, after=8):
    return np.concatenate(
        [spacing * np.arange(1, before + 1), gap + spacing * np.arange(before, before + after)]
    )


def wobble(times, size=1e-3):
    return [[size * np.sin(3.0 * k)] for k in range(len(times))]


def assert_right(case, task, tolerance=1e-5):
    result, want = lagfilter.run(case.job(task)), case.answer(task)
    for lag, track in enumerate([vars(result), *result.lagged]):
        assert error(track, want, slice(lag * case.size, (lag + 1) * case.size)) <= tolerance
    assert result.log_likelihood == pytest.approx(want["log_likelihood"], rel=1e-6, abs=1e-4)
    assert result.error_estimate <= 10 * tolerance
    assert not any("Rounding" in warning for warning in result.warnings)
    return result, want


def streamed(case, pauses):
    """The estimate at each row. The clock also stops so many times within each gap."""
    stream, estimates = lagfilter.Stream({"model": case.model(), "max_advance": 1e12}), []
    lengths = np.diff(case.times, prepend=0)
    for time, length, values in zip(case.times, lengths, case.values, strict=True):
        for stop in (
            time - length * np.arange(pauses, 0, -1) / (pauses + 1) if length > 20 * lengths.min() else ()
        ):
            stream.update({"time": round(stop) if case.kind == "discrete" else stop})
        estimates.append(stream.update({"observations": {"y": {"times": [time], "values": [values]}}}))
    assert not any(estimate["warnings"] for estimate in estimates)
    return {key: np.array([estimate[key] for estimate in estimates]) for key in ("mean", "covariance")}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("family", FAMILIES)
def test_random_gaps_against_high_precision(family, seed):
    case = gap_job(family, seed)
    assert_right(case, "smooth")
    _, want = assert_right(case, "filter")
    assert error(streamed(case, pauses=9), want, slice(case.size)) <= 1e-5


@pytest.mark.parametrize("task", ["filter", "smooth"])
@pytest.mark.parametrize(
    ("matrix", "spacing", "gap", "sensor_noise"),
    [
        (PENDULUM, 0.02, 6, 1e-6),
        (PENDULUM, 0.02, 60, 1e-6),
        (TRACKER, 0.1, 3600, 0.01),
        (TRACKER, 0.125, 1.25e7, 1e-8),
    ],
)
def test_a_pendulum_and_a_tracker(matrix, spacing, gap, sensor_noise, task):
    times, unit = rows_around(spacing, gap), np.eye(len(matrix))
    case = GapJob("delay", [matrix], np.diag(unit[-1]), unit[:1], sensor_noise, 1.0, times, wobble(times))
    assert_right(case, task)


def delayed_unstable(rows, missing, delay=3):
    """A value for every period, with some missing from the middle."""
    matrices = [np.array([[1.15]]), *[np.zeros((1, 1))] * (delay - 1), np.array([[0.1]])]
    values = wobble(range(rows), 0.3)
    values[8 : 8 + missing] = [[None]] * missing
    return GapJob("discrete", matrices, np.eye(1), np.eye(1), 0.1, 1.0, np.arange(1.0, rows + 1), values)


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_missing_rows_with_lags_and_a_grid(task):
    result, want = assert_right(delayed_unstable(rows=161, missing=150), task)
    grid = {"mean": result.grids[0]["mean"].T, "covariance": result.grids[0]["covariance"][None, :, :, 0, 0]}
    assert error(grid, {key: want[key][-1:] for key in grid}) <= 1e-9


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_the_square_root_engine_runs_only_near_the_gap(task, monkeypatch):
    """Chunks of 16 rows, so that the gap spans many, and both passes cross from one engine to the other."""
    stops = []
    by_roots = passes.Passes._by_roots
    monkeypatch.setattr(passes.Passes, "_by_roots", lambda *args: stops.append(args[-1]) or by_roots(*args))
    monkeypatch.setattr(passes, "_ROOT_CHUNK_SECONDS", 0.0)
    case = delayed_unstable(rows=250, missing=0)
    case.values[80:180] = [[None]] * 100
    assert_right(case, task, 1e-8)
    assert 80 < min(stops) < max(stops) < 230
    stops.clear()
    lagfilter.run(delayed_unstable(rows=250, missing=0).job(task))
    assert not stops


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_an_exact_sensor_after_a_gap(task):
    times = rows_around(0.02, 10)
    case = GapJob("delay", [PENDULUM], np.diag([0, 1.0]), np.eye(2)[:1], 0.0, 1.0, times, wobble(times))
    result, want = lagfilter.run(case.job(task)), case.answer(task)
    assert (
        error({"mean": result.mean[:, 1:], "covariance": result.covariance[:, 1:, 1:]}, want, slice(1, 2))
        <= 1e-6
    )
    assert np.abs(result.covariance[:, 0]).max() <= 1e-20
    assert result.log_likelihood == pytest.approx(want["log_likelihood"], abs=1e-6)


def test_smoothing_within_a_gap_that_one_reading_ends():
    """The filter loses nothing here, so only the backward pass can tell that it does."""
    values = [[None if 10 <= row < 110 else 0.1] for row in range(120)]
    case = GapJob("discrete", [np.array([[1.2]])], np.eye(1), np.eye(1), 0.01, 1.0, np.arange(120.0), values)
    result, _ = assert_right(case, "smooth", 1e-8)
    assert result.covariance[60, 0, 0] == pytest.approx(1 / (1.2**2 - 1), rel=1e-6)


@pytest.mark.parametrize("gap", [3600, 5400, 9000])
def test_a_single_smoothed_output_late_in_a_gap(gap):
    times = np.insert(rows_around(0.1, gap), 5, 0.99 * gap)
    values = [*wobble(times)[:5], [None], *wobble(times)[6:]]
    case = GapJob("delay", [np.eye(2, k=1)], np.diag([0, 1.0]), np.eye(2)[:1], 0.01, 1.0, times, values)
    assert_right(case, "smooth", 1e-7)


@pytest.mark.parametrize("gap", [1000, 12_500])
def test_a_chain_of_integrators_in_other_coordinates(gap):
    shear = np.eye(3) + np.eye(3, k=-1)
    matrix, times = shear @ np.eye(3, k=1) @ np.linalg.inv(shear), rows_around(0.125, gap, before=0)
    case = GapJob("delay", [matrix], np.eye(3), np.eye(3)[:1], 0.01, 0.0, times, wobble(times))
    assert_right(case, "smooth")
    _, want = assert_right(case, "filter")
    assert error(streamed(case, pauses=0), want) <= 1e-5


def test_rounding_from_a_peak_that_takes_several_rows_to_show():
    """No single reading shrinks any state's variance by much, since each sees a mixture of them."""
    times = rows_around(2.0**-6, 1562.5, before=8)
    reads = np.array([[0.8, -1.1, 0.4, 0.9]])
    case = GapJob(
        "delay", [np.eye(4, k=1)], np.diag([0, 0, 0, 0.1]), reads, 1.0, 0.0, times, wobble(times, 1)
    )
    assert error(streamed(case, pauses=0), case.answer("filter")) <= 1e-4


def test_a_late_row_from_before_the_gap():
    turn = 1.5 * np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]])
    times = rows_around(1.0, 150)
    case = GapJob("discrete", [turn], np.eye(2), np.eye(2)[:1], 0.01, 1.0, times, wobble(times, 1))
    job = case.job("filter")
    job["observations"]["y"]["arrivals"] = np.where(times == 5, times[6], times)
    result = lagfilter.run(job | {"output": {"times": times[6:]}})
    assert (
        error(vars(result), {key: case.answer("filter")[key][6:] for key in ("mean", "covariance")}) <= 1e-8
    )


def test_one_sensor_falls_silent_while_another_goes_on():
    times = np.arange(1.0, 181)
    values = [[None if 10 < time < 170 else 0.1, 0.2] for time in times]
    matrix = np.array([[0.9, 0.4, 0], [0.4, 0.8, 0], [0, 0, 0.5]])
    case = GapJob("discrete", [matrix], np.eye(3), np.eye(3)[::2], 0.1, 1.0, times, values)
    _, want = assert_right(case, "filter", 1e-8)
    assert error(streamed(case, pauses=0), want) <= 1e-8


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_a_gate_after_a_gap(task):
    times = rows_around(0.02, 8)
    values = [[0.0, 0.0] for _ in times]
    case = GapJob(
        "delay", [PENDULUM], np.diag([0, 1.0]), np.array([[1, 0], [1, 0.01]]), 1e-4, 1.0, times, values
    )
    job = case.job(task)
    job["model"]["sensors"]["y"]["gate"] = 0.999
    job["observations"]["y"]["values"] = [*values[:8], [0.5, 0.0], *values[9:]]
    values[8] = [None, None]
    result = lagfilter.run(job)
    assert result.sensors["y"]["rejected"] == [8]
    assert error(vars(result), case.answer(task)) <= 1e-6


@pytest.mark.parametrize("task", ["filter", "smooth"])
@pytest.mark.parametrize("kind", ["delay", "volterra"])
def test_models_on_a_grid(kind, task):
    """A Volterra model with a constant kernel has no memory, and a faint delayed term has next to none."""
    drift, times = np.array([[0.0, 1.0], [1.0, 0.0]]), rows_around(0.5, 24 if kind == "delay" else 16)
    terms = [{"matrix": drift}, *([{"matrix": 1e-12 * np.eye(2), "delay": 0.7}] if kind == "delay" else [])]
    system = model(terms, [0, 1], sensor(0.01, [[1, 0]]), kind, 2)
    values = wobble(times, 0.1)
    job = {"task": task, "model": system, "observations": {"y": {"times": times, "values": values}}}
    result = lagfilter.run(job | {"options": {"step": 1 / 32}})
    parts = drift, np.diag([0, 1]), [1, 0], 0.01, np.eye(2), values, task == "smooth"
    want = precise_estimates(*parts, times=times, continuous=True)
    assert error(vars(result), want) <= (1e-8 if kind == "delay" else 1e-3)


@pytest.mark.parametrize("task", ["filter", "smooth"])
@pytest.mark.parametrize("mode", ["sampled", "continuous"])
def test_a_delay_equation_forgets_how_long_the_gap_was(mode, task):
    """Its one unstable mode is as good as unknown after a gap of 25, so a gap of 200 gives the same."""
    system = model([{"matrix": 0.2}, {"matrix": 0.5, "delay": 1}], 1, sensor(0.01, mode=mode, delay=0.25))
    results = []
    for gap in (25, 200):
        times = rows_around(0.5, gap)
        series = {"times": times, "values": wobble(times, 0.1)} | (
            {"interval": 0.5} if mode == "continuous" else {}
        )
        job = {"task": task, "model": system, "observations": {"y": series}, "options": {"step": 1 / 16}}
        results.append(vars(lagfilter.run(job)))
    assert error(*results) <= 1e-5
    assert results[1]["covariance"].max() < 1


def test_a_checkpoint_within_a_gap():
    times = rows_around(0.02, 10)
    case = GapJob("delay", [PENDULUM], np.diag([0, 1.0]), np.eye(2)[:1], 1e-6, 1.0, times, wobble(times))
    request = solver.parse_stream({"model": case.model()})
    live, rows = solver.LiveFilter.open(request), case.job("filter")["observations"]["y"]
    updates = [{"observations": {"y": {key: part[:5] for key, part in rows.items()}}}]
    updates += [{"time": time} for time in np.linspace(1, 10, 40)]
    for update in [*updates, {"observations": {"y": {key: part[5:] for key, part in rows.items()}}}]:
        live = solver.LiveFilter.restore(request, live.apply(solver.parse_update(update)).checkpoint())
    want = case.answer("filter")
    got = {key: live.estimate[key][None] for key in ("mean", "covariance")}
    assert error(got, {key: want[key][-1:] for key in got}) <= 1e-8


def test_a_simulation_keeps_two_floating_masses_together():
    system = gap_job("floating", 0).model()
    job = {"task": "simulate", "model": system, "output": {"times": 1e7 * np.arange(1, 201)}}
    truth = lagfilter.run(job).truth
    # The stretch d has d'' + 0.375 d' + 4.5 d = noise of intensity 0.75, so its variance is 2 / 9.
    assert np.var(truth[:, 0] - truth[:, 1]) == pytest.approx(2 / 9, rel=0.3)


def test_rounding_that_cannot_be_avoided_is_reported():
    """This chain's transition has entries of 1e18, whose own rounding outweighs its smallest noise."""
    shear = np.eye(4) + np.tri(4, k=-1)
    matrix, times = shear @ np.eye(4, k=1) @ np.linalg.inv(shear), rows_around(1.0, 1e6)
    case = GapJob("delay", [matrix], np.eye(4), np.eye(4)[:1], 0.01, 1.0, times, wobble(times))
    result = lagfilter.run(case.job("filter"))
    actual = error(vars(result), case.answer("filter"))
    assert actual > 1e-4
    assert result.error_estimate > actual / 10
    assert any("Rounding leaves an error" in warning for warning in result.warnings)


@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_a_gap_too_costly_to_mend_is_reported(task, monkeypatch):
    monkeypatch.setattr("lagfilter.solver.tasks.rounding._ROOT_CUBE", 1e9)
    monkeypatch.setattr("lagfilter.solver.tasks.rounding._ROOT_SQUARE", 1e9)
    result = lagfilter.run(delayed_unstable(rows=161, missing=150).job(task))
    assert result.error_estimate == 1
    assert any("Rounding leaves an error" in warning for warning in result.warnings)
