"""Whether the data look as the model says they should, and if not, what to change.

Under a right model, innovations divided by their deviations are independent standard normals, and are
independent of every input.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from lagfilter.solver.jit import Flags, Floats
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.results import Tree
from lagfilter.solver.tasks.unpacking import Readings
from lagfilter.solver.tasks.whiteness import FEWEST_ROWS, LARGEST_SCALED, MOST_LAGS, MOST_ROWS, ljung_box

ALARM = 1e-3
"""The chance that each test warns of a model that is right."""
_SHORTEST_LASTING_RUN = 5.0
"""Outliers come in bursts, so fewer rejections in a row than this never count as a lasting change."""


def diagnose(
    problem: Problem, readings: dict[str, Readings], is_unstable: Callable[[], bool] = bool
) -> tuple[Tree, list[str]]:
    """The result's field `sensors`, with each sensor's innovations and tests, and the tests' warnings.

    `is_unstable` takes two runs of the model, and is asked only if the advice depends on it.
    """
    one = {name: each.of_run(None) for name, each in readings.items()}
    return diagnose_runs(
        problem, one, [{name: rows.values for name, rows in problem.rows.items()}], is_unstable
    )[0]


def diagnose_runs(
    problem: Problem,
    readings: dict[str, Readings],
    values: Sequence[Mapping[str, Floats]],
    is_unstable: Callable[[], bool],
) -> list[tuple[Tree, list[str]]]:
    """The same for each of several runs, which differ from the `problem` only in their sensors' `values`."""
    results: list[tuple[Tree, list[str]]] = [({}, []) for _ in values]
    for name, supplied in problem.rows.items():
        each, times = readings[name], problem.axis.labels(supplied.times)
        innovations, variances = each.as_supplied(each.innovations, 1), each.as_supplied(each.variances, 1)
        if supplied.scales is not None:
            innovations, variances = (
                innovations / supplied.scales[:, None],
                variances / supplied.scales[:, None] ** 2,
            )
        gated, freedom = each.observer.sensor.gate is not None, each.freedom.sum(axis=1)
        scores = each.scores.sum(axis=1, where=~each.rejected if gated else True)
        figures = freedom.tolist(), scores.tolist(), _nis_ranges(freedom, each).tolist()
        tests = ljung_box(each.innovations, each.variances, each.freedom)
        for run, (count, score, nis_range, whiteness) in enumerate(zip(*figures, tests, strict=True)):
            reports, warnings = results[run]
            reports[name] = report = {
                "times": times,
                "values": values[run][name],
                "innovations": innovations[run],
                "variances": variances[run],
                "rejected": np.flatnonzero(each.as_supplied(each.of_run(run).rejected)).tolist()
                if gated
                else [],
                "mean_nis": score / count if count else None,
                "nis_range": nis_range if count else None,
                "whiteness": whiteness,
            }
            found = [*_noise_level(report, problem.task, is_unstable), *_correlation(report, problem.task)]
            found += _input_correlations(problem, each.of_run(run)) if problem.inputs else ()
            found += _rejections(problem, each.of_run(run)) if gated else ()
            warnings += [f"Sensor {name!r}: {text}" for text in found]
    return results


def _scaled(readings: Readings) -> tuple[Floats, Floats]:
    """The times and the standardised innovations [m, R] of the latest rows; 0 where there is none."""
    rows = slice(-MOST_ROWS // MOST_LAGS, None)
    variances = np.ascontiguousarray(readings.variances[rows].T)
    used = (variances > 0) & (readings.freedom[rows] > 0)
    scaled = np.divide(
        readings.innovations[rows].T, np.sqrt(variances), out=np.zeros_like(variances), where=used
    )
    return readings.observer.rows.times[rows], np.clip(scaled, -LARGEST_SCALED, LARGEST_SCALED)


def _nis_ranges(freedom: Floats, readings: Readings) -> Floats:
    """[B, 2], for the degrees of `freedom` [B]."""
    counts, which = np.unique(np.maximum(freedom, 1.0), return_inverse=True)
    ranges = 2 * special.gammaincinv(counts[:, None] / 2, [ALARM / 2, 1 - ALARM / 2]) / counts[:, None]
    if (gate := readings.observer.sensor.gate) and readings.observer.rows.gated is not None:
        # A gate cuts off the tail, which lowers the mean of what it keeps.
        ranges[:, 0] *= special.gammainc(1.5, special.gammaincinv(0.5, gate)) / gate
    return np.asarray(ranges[which])


def _noise_level(report: Tree, task: str, is_unstable: Callable[[], bool]) -> Iterator[str]:
    mean, (low, high) = report["mean_nis"], report["nis_range"] or (0, 0)
    if mean is None or low <= mean <= high:
        return
    found = (
        f"the readings stray from their predictions {math.sqrt(mean):.3g} times as far as the model expects "
        f"(mean NIS {mean:.3g}, expected {low:.3g} to {high:.3g})"
    )
    if task == "identify":
        if mean > high:  # only data without noise make it too low
            yield f"{found}. Look for outliers, or for a stretch where the plant behaved otherwise."
    elif mean > high and is_unstable():
        yield (
            f"{found}, and the model is unstable: left to itself it grows without limit. If the real system "
            "does not, check the signs and sizes of its coefficients and delays."
        )
    else:
        level, effect, change = (
            ("low", "claim more than they know", "Raise")
            if mean > high
            else ("high", "are better than they claim", "Lower")
        )
        remedy = f"{change} the sensor's or the process noise, or fit them."
        if task == "fit":
            remedy = (
                "The fit could not move it: make each noise a parameter in `fit`, with wide bounds, and "
                "with `per_run` if runs differ in it."
            )
        yield f"{found}. So the noise is set too {level}, and the estimates {effect}. {remedy}"


def _correlation(report: Tree, task: str) -> Iterator[str]:
    if (test := report["whiteness"]) and test["p_value"] < ALARM:
        remedy = {
            "fit": "The fitted parameters cannot remove that: add a lag, or a state for a slow disturbance.",
            "identify": "No form tried removes that, so the standard errors may be too small.",
        }.get(task, "Check the dynamics, the delays, and the ratio of process to sensor noise.")
        yield (
            "the errors of prediction are correlated in time, so the model misses something predictable "
            f"(Ljung–Box p = {test['p_value']:.2g}). {remedy}"
        )


def _input_correlations(problem: Problem, readings: Readings) -> Iterator[str]:
    """Correlate the innovations with each input's changes some rows earlier."""
    times, scaled = _scaled(readings)
    if len(times) < FEWEST_ROWS:
        return
    spacing = float(np.ptp(times)) / (len(times) - 1)
    remedy = {
        "fit": "If both were fitted with wide bounds, the input acts through dynamics that the model lacks.",
        "identify": "The plant may be nonlinear, or of higher order. Try a stretch with smaller moves.",
    }.get(problem.task, "Fit them.")
    for name, signal in problem.inputs.items():
        if not (terms := problem.system.reads_of(name)):
            continue
        width = max(spacing, 2 * max(term.farthest for term in terms) / MOST_LAGS, problem.rounding)
        lags = width * np.arange(min(2 * MOST_LAGS, len(times) // 4) + 1)
        changes = np.diff(signal.at(times - lags[:, None]), axis=0)  # [lags, rows, input channels]
        with np.errstate(all="ignore"):
            spread = np.sqrt(np.einsum("lrk,cr->lkc", changes**2, scaled != 0))
            level = np.sqrt((scaled**2).sum(axis=1) / np.count_nonzero(scaled, axis=1))
            scores = np.nan_to_num(
                np.abs(np.einsum("lrk,cr->lkc", changes, scaled)) / spread / np.maximum(level, 1e-300)
            )
        if special.erfc(scores.max() / np.sqrt(2)) * scores.size < ALARM:
            lag = lags[np.unravel_index(scores.argmax(), scores.shape)[0]]
            yield (
                f"the errors of prediction are correlated with changes in the input {name!r} about {lag:.3g} "
                f"earlier, which points to a wrong delay or gain for that input. {remedy}"
            )


def _longest_run(rejected: Flags) -> tuple[int, int]:
    """Where the longest run of rejections begins, and its length."""
    edges = np.flatnonzero(np.diff(rejected, prepend=False, append=False)).reshape(-1, 2)
    first, last = max(edges.tolist(), key=lambda run: run[1] - run[0], default=(0, 0))
    return first, last - first


def shortest_lasting_run(gate: float, rows: int) -> float:
    """How many rejections in a row, among `rows`, are too many for chance or a burst of outliers."""
    return max(_SHORTEST_LASTING_RUN, math.log(ALARM / rows) / math.log1p(-gate))


def lasting_shift(count: int, when: str) -> str:
    """The warning for a gate that rejected `count` rows in a row."""
    return (
        f"the gate rejected {count} rows in a row, {when}. That is a lasting change rather than "
        "outliers, and the estimate has not followed it. Raise the process noise, add "
        "a bias state, or drop the gate."
    )


def _rejections(problem: Problem, readings: Readings) -> Iterator[str]:
    gate, rejected = readings.observer.sensor.gate, readings.rejected
    if gate is None or not rejected.any():
        return
    judged = np.flatnonzero(rejected | (readings.freedom > 0))
    first, length = _longest_run(rejected[judged])
    count = int(rejected.sum())
    if length >= shortest_lasting_run(gate, len(judged)):
        yield lasting_shift(
            length, f"from {problem.axis.describe(readings.observer.rows.times[judged[first]])} on"
        )
    elif count > len(judged) / 10 and special.bdtrc(count - 1, len(judged), 1 - gate) < ALARM:
        yield f"the gate rejected {count} of {len(judged)} rows. The noise is probably set too low."
