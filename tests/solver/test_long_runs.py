"""What happens only over many chunks: the steady gain, a dropped tape, flat memory and progress."""

import tracemalloc

import numpy as np
import pytest

import lagfilter
from lagfilter.solver import parse_job, prepare, solve
from lagfilter.solver.engine import steady
from lagfilter.solver.engine.forward import run_forward
from lagfilter.solver.tasks import smooth
from tests.solver.jobs import scalar_model

RECYCLE = [{"matrix": -0.6}, {"matrix": -0.4, "delay": 0.3}, {"matrix": -0.2, "window": [0, 0.3]}]
MODELS = {
    "discrete": (
        scalar_model([{"matrix": 0.5}, {"matrix": 0.3, "delay": 0.8}], kind="discrete") | {"period": 0.1}
    ),
    "exact": scalar_model([{"matrix": -0.5}], {"terms": [{"matrix": 1, "delay": 0.25}]}),
    "continuous": scalar_model(RECYCLE, {"mode": "continuous", "terms": RECYCLE}),
}


def regular(model, rows):
    series = {"times": 0.1 * np.arange(1, rows + 1), "values": np.random.default_rng(0).normal(size=rows)}
    return {
        "model": model,
        "observations": {"y": series},
        "output": {"lags": [0.2]},
        "options": {"step": 0.1},
    }


def assert_same(one, other):
    for ours, theirs in (
        (vars(one), vars(other)),
        (one.lagged[0], other.lagged[0]),
        (one.grids[0], other.grids[0]),
    ):
        np.testing.assert_allclose(ours["mean"], theirs["mean"], atol=1e-10)
        np.testing.assert_allclose(ours["covariance"], theirs["covariance"], atol=1e-11)
    for key in ("innovations", "variances", "mean_nis"):
        np.testing.assert_allclose(one.sensors["y"][key], other.sensors["y"][key], atol=1e-9)
    assert one.log_likelihood == pytest.approx(other.log_likelihood, rel=1e-11)


@pytest.mark.parametrize("name", MODELS)
def test_the_steady_gain_comes_and_goes_without_changing_the_answer(name, monkeypatch):
    job = regular(MODELS[name], 70_000)
    job["observations"]["y"]["values"][30_000:30_004] = np.nan
    job["model"] = job["model"] | {
        "dynamics": job["model"]["dynamics"] | {"offset": {"times": [0, 5500], "values": [0, 1]}}
    }
    monkeypatch.setattr("lagfilter.solver.tasks.filter.suits_abreast", lambda planner: False)
    kinds, reuse = [], steady._reuse
    monkeypatch.setattr(steady, "_reuse", lambda *given: kinds.append("s") or reuse(*given))
    monkeypatch.setattr(
        steady, "run_forward", lambda *given, **named: kinds.append("F") or run_forward(*given, **named)
    )
    switched = lagfilter.run(job)
    assert "sFF" in "".join(kinds)
    assert "s" in "".join(kinds).rsplit("sFF", 1)[1]

    monkeypatch.setattr("lagfilter.solver.tasks.filter.SteadyRunner", lambda: run_forward)
    assert_same(switched, lagfilter.run(job))


def test_a_covariance_that_is_still_creeping_is_not_taken_for_steady():
    rows = 30_000
    result = lagfilter.run(regular(scalar_model([], noise=0), rows))
    np.testing.assert_allclose(result.covariance[:, 0, 0], 1 / (1 + np.arange(1, rows + 1) / 0.05), rtol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_the_smoother_gives_the_same_when_it_has_to_run_chunks_again(name, monkeypatch):
    job = regular(MODELS[name], 12_000) | {"task": "smooth"}
    whole = lagfilter.run(job)
    monkeypatch.setattr(smooth, "TAPE_BYTES", 0)
    assert_same(whole, lagfilter.run(job))


def test_a_long_smoother_agrees_with_a_filter_that_lags_far_enough():
    model = scalar_model([{"matrix": 0.3}, {"matrix": 0.2, "delay": 70}], {"noise": 0.002}, kind="discrete")
    job = {"model": model, "observations": {"y": {"values": np.random.default_rng(0).normal(size=9000)}}}
    smoothed, lagging = (
        lagfilter.run(job | {"task": "smooth"}),
        lagfilter.run(job | {"output": {"lags": [350]}}),
    )
    np.testing.assert_allclose(smoothed.mean[:-350], lagging.lagged[0]["mean"][350:], atol=1e-10)
    np.testing.assert_allclose(smoothed.covariance[:-350], lagging.lagged[0]["covariance"][350:], rtol=1e-10)


class Discard:
    def __init__(self):
        self.starts, self.fractions = [], []

    def rows(self, start, columns):
        self.starts.append((start, len(columns["times"]), self.fractions[-1] if self.fractions else 0))

    def progress(self, fraction):
        self.fractions.append(fraction)


def test_memory_does_not_grow_with_the_horizon():
    def peak(end):
        job = prepare(
            parse_job({"model": scalar_model(RECYCLE), "output": {"times": [end]}, "options": {"step": 0.1}})
        )
        tracemalloc.start()
        solve(job, Discard())
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(40_000) < 1.2 * peak(4000)


@pytest.mark.parametrize("options", [{}, {"step": 0.1}])
@pytest.mark.parametrize("task", ["filter", "smooth", "covariance"])
def test_rows_come_once_in_order_and_progress_only_rises(task, options):
    sink = Discard()
    solve(
        prepare(
            parse_job(
                regular(MODELS["continuous"], 12_000)
                | {"task": task, "options": options or {"tolerance": 0.1}}
            )
        ),
        sink,
    )
    starts, counts, _ = np.array(sink.starts).T
    assert np.array_equal(starts, np.cumsum(counts) - counts)
    assert counts.sum() == 12_000
    assert (np.diff([0, *sink.fractions, 1]) >= -1e-12).all()


def test_a_filter_sends_rows_before_it_is_done():
    sink = Discard()
    solve(prepare(parse_job(regular(MODELS["continuous"], 40_000))), sink)
    assert sink.starts[0][2] < 0.5


@pytest.mark.parametrize("task", ["filter", "smooth", "simulate"])
def test_an_overflow_names_its_time(task):
    model = scalar_model([{"matrix": 10}], kind="discrete", noise=0, mean=[1], covariance=0, time=1000)
    with pytest.raises(lagfilter.SolveFailed, match="overflows at time 1309:"):
        lagfilter.run({"task": task, "model": model, "output": {"times": [2000]}})


def test_an_overflow_within_one_exact_step_names_its_time():
    """The variance is 1.5 e^(2t), which passes 1e300 at t = 345."""
    with pytest.raises(lagfilter.SolveFailed, match=r"overflows at time 34[5-9]"):
        lagfilter.run({"model": scalar_model([{"matrix": 1}]), "output": {"times": [1, 900, 901]}})
