"""Checking, planning and solving hold neither rows × lags nor rows × terms.

Every budget of memory is cut down here, so that small jobs go past them as large ones do.
"""

import tracemalloc
from contextlib import suppress

import numpy as np
import pytest

import lagfilter
from lagfilter.solver import Collector, Limits, parse_job, prepare, solve
from lagfilter.solver.engine.gaussian import prior
from lagfilter.solver.plan import waiting
from lagfilter.solver.plan.planner import Planner
from lagfilter.solver.tasks.checkpoints import Checkpoints
from tests.solver.jobs import refusal, scalar_model

AR, DECAY = [{"matrix": 0.9}], [{"matrix": -1}]
VARYING = [{"matrix": "-1 + 0.1*sin(0.01*t)"}]


class Discard(Collector):
    def rows(self, start, columns):
        pass


def cut_budgets(monkeypatch, size):
    """To about `size` bytes each."""
    for name, value in {
        "model.graph_parts.BATCH_TIMES": size // 512,
        "plan.cost.CHUNK_BYTES": 4 * size,
        "plan.chunk_limits.CHUNK_BYTES": 4 * size,
        "plan.required.BLOCK_TIMES": size // 32,
        "plan.waiting.MOST_READS": size // 32,
        "spool.KEPT_BYTES": size,
        "tasks.checkpoints.CHECKPOINT_BYTES": size,
        "tasks.smooth.TAPE_BYTES": size,
    }.items():
        monkeypatch.setattr(f"lagfilter.solver.{name}", value)


def delays(count, spacing, **fields):
    return [{"matrix": -0.3 / count, "delay": spacing * k, **fields} for k in range(1, count + 1)]


def varying(count, **fields):
    delay = "{} + 0.1*sin(t)".format
    return [
        term | {"delay": delay(0.1 + term["delay"]), "max_delay": 1}
        for term in delays(count, 0.007, **fields)
    ]


def job(dynamics, sensor, rows, kind="delay", uneven=False, **parts):
    random = np.random.default_rng(0)
    times = np.arange(1.0, rows + 1) - uneven * 0.9 * random.random(rows)
    series = {"times": times, "values": random.normal(size=rows)}
    if "'u'" in str([dynamics, sensor]):
        parts["inputs"] = {"u": series | {"before": 0}}
    return {"model": scalar_model(dynamics, sensor, kind=kind), "observations": {"y": series}, **parts}


def lags(count, spacing):
    return {"lags": [spacing * k for k in range(1, count + 1)]}


def bursts(rows, count):
    """All the rows are in the first hundredth of the run."""
    made = job(AR, {"terms": delays(count, 1)}, rows, "discrete", output={"times": [10 * rows]})
    made["observations"]["y"]["times"] = np.arange(rows) // 10
    return made


def in_turns(rows, count):
    """Sensors whose noise is correlated with the dynamics', each read in periods of its own."""
    made = job(AR, {"cross_covariance": 1e-3}, rows, "discrete")
    sensor, series = made["model"]["sensors"].pop("y"), made["observations"].pop("y")
    for k in range(count):
        made["model"]["sensors"][f"y{k}"] = sensor
        made["observations"][f"y{k}"] = {key: column[k::count] for key, column in series.items()}
    return made


def far_apart(rows, count):
    """Rows with room for a leap between any two."""
    made = job(AR, None, rows, "discrete", output=lags(count, 1))
    made["observations"]["y"]["times"] *= 10**5
    return made


def product(rows, count):
    made = job([], None, rows, inputs={"u": {"values": np.arange(rows) % 2, "every": 1, "before": 0}})
    define = {f"d{k}": f"u(t - {k})^2" + f" + d{k - 1}" * (k > 0) for k in range(count)}
    made["model"] |= {"inputs": ["u"], "define": define}
    made["model"]["dynamics"]["equations"] = [f"d{count - 1} - x"]
    return made


def few(count):
    """As many terms, with only a few distinct delays, so that the Gaussian stays small."""
    return delays(10, 1) * (count // 10)


JOBS = {
    "lags": lambda r, n: job(AR, None, r, "discrete", output=lags(n, 1), task="covariance"),
    "uneven lags": lambda r, n: job(DECAY, None, r, uneven=True, output=lags(n, 0.0013)),
    "smoothed lags": lambda r, n: job(AR, None, r, "discrete", output={"lags": [1] * n}, task="smooth"),
    "sensor terms": lambda r, n: job(AR, {"terms": few(n)}, r, "discrete"),
    "smoothed sensor terms": lambda r, n: job(AR, {"terms": delays(n, 1)}, r, "discrete", task="smooth"),
    "nonlinear sensor terms": lambda r, n: job(AR, {"terms": few(n), "equations": "sin(x)"}, r, "discrete"),
    "uneven sensor terms": lambda r, n: job(DECAY, {"terms": delays(n, 0.0013)}, r, uneven=True),
    "varying sensor delays": lambda r, n: job(DECAY, {"terms": varying(n)}, r),
    "dynamics terms": lambda r, n: job(few(n), None, r, "discrete", task="simulate"),
    "input delays": lambda r, n: job(DECAY + delays(n, 0.0013, input="u"), None, r, uneven=True),
    "varying input delays": lambda r, n: job(DECAY + varying(n, input="u"), None, r),
    "input delays in an equation": product,
    "a search": lambda r, n: job(VARYING, None, r, output={"lags": [1] * n}),
    "bursts": bursts,
    "sensors in turns": in_turns,
    "leaps": far_apart,
}


class Enough(Exception):
    pass


class Impatient(Discard):
    """Stops a run after its first chunk, by when all that is held for the whole run has been made."""

    def progress(self, fraction):
        raise Enough


def peak_bytes(document, sink):
    tracemalloc.start()
    try:
        with suppress(Enough):
            solve(prepare(parse_job(document)), sink)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", JOBS)
def test_planning_takes_less_than_one_number_for_each_row_and_term(name, monkeypatch):
    rows, count = 5000, 60
    lagfilter.run(JOBS[name](3, 10))  # loads the kernels
    cut_budgets(monkeypatch, 2**18)
    assert peak_bytes(JOBS[name](rows, count), Impatient()) < 8 * rows * count


def wide(task):
    """A result of 8 MB, from a model whose step is searched for."""
    made = job(VARYING, None, 300, task=task, output={"lags": [1] * 7})
    made["model"] |= {"states": list("abcdefghijklmnopqrst")}
    drift = (-np.eye(20)).tolist()
    drift[0][0] = VARYING[0]["matrix"]
    made["model"]["dynamics"]["terms"] = [{"matrix": drift}]
    made["model"]["sensors"]["y"]["terms"] = [{"matrix": np.ones((1, 20))}]
    return made | {"options": {"tolerance": 1}}


@pytest.mark.parametrize(
    "document",
    [wide("filter"), wide("smooth"), job(AR, {"terms": delays(40, 5)}, 4000, "discrete", task="smooth")],
    ids=["a search's rows", "a smoother's rows", "a smoother's checkpoints"],
)
def test_a_whole_run_keeps_little_of_what_it_has_made(document, monkeypatch):
    lagfilter.run(document | {"output": {"times": [1]}, "observations": {}})
    cut_budgets(monkeypatch, 2**18)
    monkeypatch.setattr("lagfilter.solver.tasks.accuracy.runs._COMPARED_NUMBERS", 2**13)
    assert peak_bytes(document, Discard()) < 6e6


@pytest.mark.parametrize("name", JOBS)
def test_small_budgets_do_not_change_the_answer(name, monkeypatch):
    document = JOBS[name](6, 3) if name in ("leaps", "varying input delays") else JOBS[name](20, 10)
    # Shorter chunks are estimated to take longer, which must not change the first step here.
    monkeypatch.setattr("lagfilter.solver.tasks.accuracy.runs._MOSTLY_PLANNING", 0.0)
    whole = lagfilter.run(document)
    cut_budgets(monkeypatch, 2**11)
    parts = lagfilter.run(document)
    for ours, theirs in zip([vars(parts), *parts.lagged], [vars(whole), *whole.lagged], strict=True):
        for key in {"mean", "covariance", "truth"} & {key for key in theirs if theirs[key] is not None}:
            np.testing.assert_allclose(ours[key], theirs[key], atol=1e-11)
    assert parts.log_likelihood == (whole.log_likelihood and pytest.approx(whole.log_likelihood, rel=1e-11))


def crowded():
    """Rows that are far closer for a short while, so that their lags then hold ten times as much."""
    made = job(DECAY, None, 400, uneven=True, output=lags(10, 0.1))
    times = made["observations"]["y"]["times"]
    times[100:] = 100 + (times[100:] - 100) / 1000
    made["observations"]["y"]["times"] = np.append(times, np.arange(200.0, 600.0))
    made["observations"]["y"]["values"] = np.zeros(800)
    return made


def test_a_sample_finds_the_busiest_time(monkeypatch):
    ready = prepare(parse_job(crowded()))
    exact = Planner(ready.problem, ready.start).cost.held
    monkeypatch.setattr(waiting, "MOST_READS", 7000)
    assert 2000 < 0.9 * exact < Planner(ready.problem, ready.start).cost.held <= exact


def test_too_many_rows_and_terms_at_one_time_are_refused(monkeypatch):
    cut_budgets(monkeypatch, 2**16)
    monkeypatch.setattr("lagfilter.solver.plan.chunk_limits._MOST_STEP_BYTES", 2**21)
    document = job(AR, {"terms": few(100)}, 500, "discrete")
    document["observations"]["y"]["times"][:] = 1
    assert "due together at time 1 would take" in refusal(lagfilter.run, document).detail


def test_a_chunk_that_holds_far_more_than_was_estimated_is_refused(monkeypatch):
    monkeypatch.setattr(waiting, "_held", lambda *_: 0.0)
    ready = prepare(parse_job(crowded()), Limits(max_window=100))
    assert "values at once and the limit is 100" in refusal(solve, ready, Discard()).detail


@pytest.mark.parametrize(("room", "most_runs"), [(300, 0), (30, 256), (0, 256 * 8)])
def test_checkpoints_are_made_again_in_few_runs(room, most_runs, monkeypatch):
    def gaussian(number):
        return prior(np.array([number]), np.zeros((1, 1)), np.empty((0, 1)))

    def advance(number, before):
        runs.append(number)
        assert before.mean == number
        return gaussian(number + 1)

    monkeypatch.setattr("lagfilter.solver.tasks.checkpoints.CHECKPOINT_BYTES", 9 * room)
    checkpoints, runs = Checkpoints(advance), []
    for number in range(256):
        checkpoints.add(number, gaussian(number), essential=number in (0, 101))
    assert [checkpoints.take(number).mean[0] for number in range(255, -1, -1)] == list(range(255, -1, -1))
    assert len(runs) <= most_runs
    assert 100 not in runs
