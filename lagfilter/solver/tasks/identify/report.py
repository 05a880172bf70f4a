"""An identification from start to end: the search, and what is reported of it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lagfilter.solver.results import Sink, Tree
from lagfilter.solver.spec.model import Model
from lagfilter.solver.spec.requests import Identify, JobRequest
from lagfilter.solver.tasks.identify import starts
from lagfilter.solver.tasks.identify.candidates import DEAD, FORMS, LAG, Candidate
from lagfilter.solver.tasks.identify.likelihood import Fit, Likelihood
from lagfilter.solver.tasks.identify.plant_log import PlantLog, PlantLogs
from lagfilter.solver.tasks.identify.quantities import Key, Measured, measure_among, measure_run, nearby
from lagfilter.solver.tasks.identify.search import Search
from lagfilter.solver.tasks.identify.single_lag import reduced
from lagfilter.solver.tasks.identify.writing import parameter_name, transfer_function, write_model

_UNKNOWN: Tree = {"value": None, "std_error": None}
_PROFILE_POINTS = 41
_ON_BOUND = 2e-3
"""In row spacings. A climb only approaches a bound."""
_MUCH = 10.0
"""A difference of scores that chance seldom makes."""
_VAGUE_GAIN = 0.3
"""A gain whose standard error is more than this share of it is hardly known."""


class Identification(NamedTuple):
    """What was found, as one run reports it."""

    request: JobRequest  # for the filter of the best model
    fit: Tree  # the result's field of that name, but for `aic`
    identified: Tree
    parameters: int  # how many were fitted for this run
    all_parameters: int
    warnings: list[str]


def identify(
    series: Sequence[JobRequest], logs: PlantLogs, wanted: Identify, dated: bool, sink: Sink
) -> list[Identification]:
    """One plant for all the runs. `series` are their stand-ins, and `logs` are read from those."""
    search = Search(logs, wanted, sink)
    search.run()
    likelihood, best, (sensor,) = search.likelihood, search.ranked()[0], series[0].observations
    candidate, used, points = best.candidate, likelihood.logs, nearby(likelihood, best)
    shared = measure_among(likelihood, best, search.ranked())
    single_lag = None if set(candidate.forms) <= {"none", "one_lag"} else reduced(likelihood, best)
    candidates = [_scores(fit, used) for fit in search.ranked()]
    profiles, warnings = (
        _profiles(likelihood, best, shared),
        list(_warnings(likelihood, best, shared, sensor)),
    )
    counts, each = (candidate.parameters_of_a_run(used), candidate.parameters(used)), []
    for run, (request, whole, log) in enumerate(zip(series, logs.runs, used.runs, strict=True)):
        found = _by_input(measure_run(likelihood, candidate, points, run), shared)
        model, unknown_start = write_model(candidate, found, log, sensor, wanted.time_unit)
        plant, skipped = _plant(candidate, found, log), np.setdiff1d(whole.rows, log.rows)
        identified: Tree = {
            "form": _leading_form(candidate),
            "disturbance": candidate.disturbance,
            **plant,
            "baseline": found["baseline", None]._asdict(),
            "time_unit": wanted.time_unit if dated else None,
            "start": candidate.start,
            "skipped_rows": len(skipped),
            "single_lag": plant if single_lag is None else _plant(*single_lag, log),
            "candidates": candidates,
            "unknown_start": unknown_start,
        }
        parameters = _parameters(likelihood, best, found)
        fit = {"parameters": parameters, "converged": best.converged, "profiles": profiles, "model": model}
        filtering = _filter_request(request, model, plant["inputs"], skipped)
        each.append(Identification(filtering, fit, identified, *counts, warnings))
    return each


def _by_input(own: dict[Key, Measured], shared: dict[Key, Measured]) -> dict[Key, Measured]:
    """In the order for reading: each input's quantities, and then the baseline and the noise."""
    keys = [key for key in (*shared, *own) if key[1] is not None]
    rest = [key for key in (*own, *shared) if key[1] is None]
    return {key: own.get(key) or shared[key] for key in (*sorted(keys, key=itemgetter(1)), *rest)}


def _leading_form(candidate: Candidate) -> str:
    return max(candidate.forms, key=list(FORMS).index)


def _plant(candidate: Candidate, found: Mapping[Key, Measured], log: PlantLog) -> Tree:
    inputs: Tree = {}
    for index, (name, drive) in enumerate(zip(candidate.forms, log.drives, strict=True)):
        own = {key: each._asdict() for (key, owner), each in found.items() if owner == index}
        lags = [own.get(f"lag_{k + 1}", own.get("lag_1")) for k in range(FORMS[name].lags)]
        inputs[drive.name] = {
            "form": name,
            "gain": own.get("gain") or dict(_UNKNOWN, value=0.0),
            "dead_time": own.get("dead_time") or dict(_UNKNOWN),
            "time_constants": lags,
            **{key: own[key] for key in ("damping", "lead") if key in own},
            "before": own["before"]["value"] if "before" in own else float(drive.level),
            "transfer_function": transfer_function(name, found, index),
        }
    texts = [f"{name}: " * (len(inputs) > 1) + each["transfer_function"] for name, each in inputs.items()]
    return {"inputs": inputs, "transfer_function": "; ".join(texts)}


def _in_own_units(log_likelihood: float, logs: PlantLogs) -> float:
    return log_likelihood - logs.count * math.log(logs.first.size)


def _scores(fit: Fit, logs: PlantLogs) -> Tree:
    candidate, height = fit.candidate, _in_own_units(fit.log_likelihood, logs)
    return {
        "form": _leading_form(candidate),
        "forms": {drive.name: form for drive, form in zip(logs.first.drives, candidate.forms, strict=True)},
        "disturbance": candidate.disturbance,
        "score": candidate.penalty(logs) - 2 * height,
        "aic": 2 * candidate.parameters(logs) - 2 * height,
        "log_likelihood": height,
        "parameters": candidate.parameters(logs),
    }


def _filter_request(series: JobRequest, model: Tree, inputs: Tree, skipped: np.ndarray) -> JobRequest:
    ((sensor, readings),) = series.observations.items()
    assert readings.values is not None
    values = readings.values.copy()
    values[skipped] = np.nan
    return series.model_copy(
        update={
            "model": Model.model_validate(model),
            "inputs": {
                name: each.model_copy(update={"before": inputs[name]["before"]})
                for name, each in series.inputs.items()
            },
            "observations": {sensor: readings.model_copy(update={"values": values})},
        }
    )


def _dead_time_bound(likelihood: Likelihood, fit: Fit, index: int) -> int | None:
    """0 if the input's dead time is at its least, and 1 if at its greatest."""
    gaps = np.abs(np.subtract(likelihood.dead_times[index], fit.shape[index, DEAD]))
    return int(gaps.argmin()) if gaps.min() < _ON_BOUND else None


def _parameters(likelihood: Likelihood, fit: Fit, found: Mapping[Key, Measured]) -> Tree:
    return {
        parameter_name((name, index), likelihood.logs.first): each._asdict()
        | {"at_bound": name == "dead_time" and _dead_time_bound(likelihood, fit, index or 0) is not None}
        for (name, index), each in found.items()
        if name != "before"
    }


def _profiles(likelihood: Likelihood, fit: Fit, found: Mapping[Key, Measured]) -> Tree:
    return {
        parameter_name((name, index), likelihood.logs.first): _profile(likelihood, fit, index or 0, each)
        for (name, index), each in found.items()
        if name == "dead_time"
    }


def _profile(likelihood: Likelihood, fit: Fit, index: int, found: Measured) -> Tree:
    """A lower bound near the peak: the lags are held, or make up for the dead time's change."""
    log, dead, (low, high) = likelihood.logs.first, fit.shape[index, DEAD], likelihood.dead_times[index]
    reach = max(3.0, 4 * (found.std_error or 0.0) / log.spacing)
    points = np.union1d(np.linspace(max(dead - reach, low), min(dead + reach, high), _PROFILE_POINTS), [dead])
    heights = []
    for point in points:
        held = fit.shape.copy()
        held[index, DEAD], traded = point, held.copy()
        traded[index, DEAD] = point
        traded[index, LAG] = math.log(max(math.exp(held[index, LAG]) + dead - point, 0.02))
        heights.append(max(likelihood.at(fit.candidate, shape).log_likelihood for shape in (held, traded)))
    lower = _in_own_units(0.0, likelihood.logs) + np.minimum(heights, fit.log_likelihood)
    return {"values": points * log.spacing, "log_likelihood": lower}


def _warnings(likelihood: Likelihood, fit: Fit, found: Mapping[Key, Measured], sensor: str) -> Iterator[str]:
    log = likelihood.logs.first
    for index, (form, drive) in enumerate(
        zip(map(FORMS.__getitem__, fit.candidate.forms), log.drives, strict=True)
    ):
        if not drive.size:
            yield f"The input {drive.name!r} never moved, so the log cannot show what it does. Step it."
        elif not form.parameters:
            yield (
                f"The input {drive.name!r} explains nothing of {sensor!r}: a model without it does as "
                "well, so it has no gain or dead time. Check the columns, or move it further and for longer."
            )
        else:
            yield from _doubts(likelihood, fit, found, index)
    if not fit.converged:
        yield "The fit was still improving when it stopped. To go on, post fit.model with task `fit`."


def _doubts(likelihood: Likelihood, fit: Fit, found: Mapping[Key, Measured], index: int) -> Iterator[str]:
    log, name = likelihood.logs.first, likelihood.logs.first.drives[index].name
    gain, dead, lag = found["gain", index], found["dead_time", index], found.get(("lag_1", index))
    if gain.std_error is None or gain.std_error > _VAGUE_GAIN * abs(gain.value):
        yield (
            f"The gain of {name!r} is hardly known: the log does not show where the output settles. Hold "
            "each move for longer, or make it larger."
        )
    elif lag is not None and lag.value > likelihood.logs.span * log.spacing / 2:
        yield (
            f"The lag of {name!r}, {lag.value:.3g}, is over half the log's length, so its gain is an "
            "extrapolation. Log for longer."
        )
    if lag is not None and lag.value < log.spacing / 4 and not FORMS[fit.candidate.forms[index]].integrates:
        yield (
            f"The plant answers {name!r} within one row, so its lag is not known, and its dead time only to "
            f"within the rows' spacing of {log.spacing:.3g}. Log faster."
        )
    if (better := _better_dead_time(likelihood, fit, index)) is not None:
        yield (
            f"A dead time of about {better:.3g} for {name!r}, outside the range searched, fits much better "
            f"than {dead.value:.3g}. If it could be so, set identify.dead_time to include it."
        )


def _better_dead_time(likelihood: Likelihood, fit: Fit, index: int) -> float | None:
    """One that the range shuts out. The best within a range need not be at its end, so a scan looks."""
    logs, (low, high) = likelihood.logs, likelihood.dead_times[index]
    if (low, high) == starts.dead_time_range(logs, index) and _dead_time_bound(likelihood, fit, index) != 1:
        return None
    ranges = [(0.0, logs.span) if k == index else each for k, each in enumerate(likelihood.dead_times)]
    wide, form = Likelihood(logs, ranges, likelihood.pulse), FORMS[fit.candidate.forms[index]]
    shapes = starts.scanned(
        fit.shape, index, form, starts.scanned_dead_times(logs, index, 0, logs.span), logs.span
    )
    found = wide.climb(fit.candidate, wide.likeliest(fit.candidate, [fit.shape, *shapes]), 0.03, 20)
    outside = not low <= found.shape[index, DEAD] <= high
    return (
        float(found.shape[index, DEAD]) * logs.first.spacing
        if outside and found.score < fit.score - _MUCH
        else None
    )
