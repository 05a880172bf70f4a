"""Whether the data look as the model says they should, and if not, what to change.

Under a right model, innovations divided by their deviations are independent standard normals, and are
independent of every input.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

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
_SPELT_OUT = 3
"""One fault in a model shows in all its sensors. So many get a warning each, and one lists the rest."""


def diagnose(
    problem: Problem, readings: dict[str, Readings], is_unstable: Callable[[], bool] = bool
) -> tuple[Tree, list[str]]:
    """The result's field `sensors`, with each sensor's innovations and tests, and the tests' warnings.

    `is_unstable` takes two runs of the model, and is asked only if the advice depends on it.
    """
    found = Diagnoses(problem, {name: each.of_run(None) for name, each in readings.items()}, is_unstable)
    return found.reports(0, {name: rows.values for name, rows in problem.rows.items()}), found.warnings(0)


class Diagnoses:
    """The same for several runs, which differ from the `problem` only in the values read."""

    def __init__(
        self, problem: Problem, readings: dict[str, Readings], is_unstable: Callable[[], bool]
    ) -> None:
        self._problem, self._readings, self._is_unstable = problem, readings, is_unstable
        self._tests = {name: _tests(readings[name]) for name in problem.rows}

    def reports(self, run: int, values: Mapping[str, Floats]) -> Tree:
        """The field `sensors` of the run that read these `values`."""
        reports = {}
        for name, supplied in self._problem.rows.items():
            own = self._readings[name].of_run(run)
            innovations, variances = own.as_supplied(own.innovations), own.as_supplied(own.variances)
            if (scales := supplied.scales) is not None:
                innovations, variances = innovations / scales[:, None], variances / scales[:, None] ** 2
            gated = own.observer.sensor.gate is not None
            reports[name] = {
                "times": self._problem.axis.labels(supplied.times),
                "values": values[name],
                "innovations": innovations,
                "variances": variances,
                "rejected": np.flatnonzero(own.as_supplied(own.rejected)).tolist() if gated else [],
                **self._tests[name][run]._asdict(),
            }
        return reports

    def warnings(self, run: int) -> list[str]:
        """What one run's tests warn of."""
        problem, warnings = self._problem, []
        sensors_with: dict[str, list[str]] = {}
        for name, tests in self._tests.items():
            looks_closer = problem.inputs or self._readings[name].observer.sensor.gate
            if not (looks_closer or tests[run].has_wrong_level or tests[run].is_correlated):
                continue
            doubts = [*_noise_level(tests[run], problem.task, self._is_unstable)]
            doubts += _correlation(tests[run], problem.task)
            if looks_closer:
                own = self._readings[name].of_run(run)
                doubts += [*_input_correlations(problem, own), *_rejections(problem, own)]
            for kind, text in doubts:
                sensors_with.setdefault(kind, []).append(name)
                if len(sensors_with[kind]) <= _SPELT_OUT:
                    warnings.append(f"Sensor {name!r}: {text}")
        for kind, names in sensors_with.items():
            if len(names) > _SPELT_OUT:
                warnings.append(f"Likewise, {kind} for {', '.join(map(repr, names[_SPELT_OUT:]))}.")
        return warnings


class _Doubt(NamedTuple):
    kind: str  # a clause that holds for any sensor with this doubt
    text: str


class _Tests(NamedTuple):
    """One sensor's, as the result has them."""

    mean_nis: float | None
    nis_range: list[float] | None
    whiteness: Tree | None

    @property
    def has_wrong_level(self) -> bool:
        low, high = self.nis_range or (0, 0)
        return self.mean_nis is not None and not low <= self.mean_nis <= high

    @property
    def is_correlated(self) -> bool:
        return self.whiteness is not None and bool(self.whiteness["p_value"] < ALARM)


def _tests(readings: Readings) -> list[_Tests]:
    """For each run."""
    freedom = readings.freedom.sum(axis=1)
    scores = readings.scores.sum(axis=1, where=~readings.rejected if readings.observer.sensor.gate else True)
    figures = freedom.tolist(), scores.tolist(), _nis_ranges(freedom, readings).tolist()
    whiteness = ljung_box(readings.innovations, readings.variances, readings.freedom)
    return [
        _Tests(score / count, nis_range, white) if count else _Tests(None, None, white)
        for count, score, nis_range, white in zip(*figures, whiteness, strict=True)
    ]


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
    counts = np.array(sorted({*np.maximum(freedom, 1.0).tolist()}))  # runs share a few, and each takes long
    ranges = 2 * special.gammaincinv(counts[:, None] / 2, [ALARM / 2, 1 - ALARM / 2]) / counts[:, None]
    if (gate := readings.observer.sensor.gate) and readings.observer.rows.gated is not None:
        # A gate cuts off the tail, which lowers the mean of what it keeps.
        ranges[:, 0] *= special.gammainc(1.5, special.gammaincinv(0.5, gate)) / gate
    return np.asarray(ranges[counts.searchsorted(freedom)])


def _noise_level(tests: _Tests, task: str, is_unstable: Callable[[], bool]) -> Iterator[_Doubt]:
    mean, (low, high) = tests.mean_nis, tests.nis_range or (0, 0)
    if mean is None or not tests.has_wrong_level:
        return
    found = (
        f"the readings stray from their predictions {math.sqrt(mean):.3g} times as far as the model expects "
        f"(mean NIS {mean:.3g}, expected {low:.3g} to {high:.3g})"
    )
    kind = f"the readings stray {'farther' if mean > high else 'less'} than the model expects"
    if task == "identify":
        if mean > high:  # only data without noise make it too low
            yield _Doubt(
                kind, f"{found}. Look for outliers, or for a stretch where the plant behaved otherwise."
            )
    elif mean > high and is_unstable():
        yield _Doubt(
            kind,
            f"{found}, and the model is unstable: left to itself it grows without limit. If the real system "
            "does not, check the signs and sizes of its coefficients and delays.",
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
        yield _Doubt(kind, f"{found}. So the noise is set too {level}, and the estimates {effect}. {remedy}")


def _correlation(tests: _Tests, task: str) -> Iterator[_Doubt]:
    if (test := tests.whiteness) and tests.is_correlated:
        remedy = {
            "fit": "The fitted parameters cannot remove that: add a lag, or a state for a slow disturbance.",
            "identify": "No form tried removes that, so the standard errors may be too small.",
        }.get(task, "Check the dynamics, the delays, and the ratio of process to sensor noise.")
        kind, evidence = (
            "the errors of prediction are correlated in time",
            f"Ljung–Box p = {test['p_value']:.2g}",
        )
        yield _Doubt(kind, f"{kind}, so the model misses something predictable ({evidence}). {remedy}")


def _input_correlations(problem: Problem, readings: Readings) -> Iterator[_Doubt]:
    """Correlate the innovations with each input's changes some rows earlier."""
    if not problem.inputs or len(readings.scores) < FEWEST_ROWS:
        return
    times, scaled = _scaled(readings)
    used = (scaled != 0).T.astype(float)
    level = np.maximum(np.sqrt((scaled**2).sum(axis=1) / np.maximum(used.sum(axis=0), 1)), 1e-300)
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
        changes = np.diff(signal.at(times - lags[:, None]), axis=0).swapaxes(1, 2)  # [lags, channels, rows]
        flat = changes.reshape(-1, len(times))
        with np.errstate(all="ignore"):
            scores = np.nan_to_num(np.abs(flat @ scaled.T) / np.sqrt(flat**2 @ used) / level)
        if special.erfc(scores.max() / np.sqrt(2)) * scores.size < ALARM:
            lag = lags[scores.max(axis=1).argmax() // changes.shape[1]]
            kind = f"the errors of prediction are correlated with changes in the input {name!r}"
            cause = "which points to a wrong delay or gain for that input"
            yield _Doubt(kind, f"{kind} about {lag:.3g} earlier, {cause}. {remedy}")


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


def _rejections(problem: Problem, readings: Readings) -> Iterator[_Doubt]:
    gate, rejected = readings.observer.sensor.gate, readings.rejected
    if gate is None or not rejected.any():
        return
    judged = np.flatnonzero(rejected | (readings.freedom > 0))
    first, length = _longest_run(rejected[judged])
    count = int(rejected.sum())
    if length >= shortest_lasting_run(gate, len(judged)):
        since = problem.axis.describe(readings.observer.rows.times[judged[first]])
        yield _Doubt("the gate rejected many rows in a row", lasting_shift(length, f"from {since} on"))
    elif count > len(judged) / 10 and special.bdtrc(count - 1, len(judged), 1 - gate) < ALARM:
        text = f"the gate rejected {count} of {len(judged)} rows. The noise is probably set too low."
        yield _Doubt("the gate rejected too many rows", text)
