"""An identification from start to end: the search, and what is reported of it."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lagfilter.solver.results import Sink, Tree
from lagfilter.solver.spec.model import Model
from lagfilter.solver.spec.requests import Identify, JobRequest
from lagfilter.solver.tasks.identify.candidates import DEAD, FORMS, LAG, Candidate
from lagfilter.solver.tasks.identify.likelihood import Fit, Likelihood
from lagfilter.solver.tasks.identify.plant_log import PlantLog
from lagfilter.solver.tasks.identify.quantities import Key, Measured, measure_among
from lagfilter.solver.tasks.identify.search import Search
from lagfilter.solver.tasks.identify.single_lag import reduced
from lagfilter.solver.tasks.identify.writing import parameter_name, transfer_function, write_model

_UNKNOWN: Tree = {"value": None, "std_error": None}
_PROFILE_POINTS = 41
_ON_BOUND = 2e-3
"""In row spacings. A climb only approaches a bound."""
_VAGUE_GAIN = 0.3
"""A gain whose standard error is more than this share of it is hardly known."""


class Identification(NamedTuple):
    """What was found."""

    request: JobRequest  # for the filter of the best model
    fit: Tree  # the result's field of that name, but for `aic`
    identified: Tree
    parameters: int  # how many were fitted
    warnings: list[str]


def identify(series: JobRequest, log: PlantLog, wanted: Identify, dated: bool, sink: Sink) -> Identification:
    """`series` is the job's stand-in, and `log` is read from it."""
    search = Search(log, wanted, sink)
    search.run()
    likelihood, best = search.likelihood, search.ranked()[0]
    found, (sensor,) = measure_among(likelihood, best, search.ranked()), series.observations
    model, unknown_start = write_model(best.candidate, found, likelihood.log, sensor, wanted.time_unit)
    plant = _plant(best.candidate, found, log)
    simple = set(best.candidate.forms) <= {"none", "one_lag"}
    skipped = np.setdiff1d(log.rows, likelihood.log.rows)
    identified: Tree = {
        "form": _leading_form(best.candidate),
        "disturbance": best.candidate.disturbance,
        **plant,
        "baseline": found["baseline", None]._asdict(),
        "time_unit": wanted.time_unit if dated else None,
        "start": best.candidate.start,
        "skipped_rows": len(skipped),
        "single_lag": _plant(*((best.candidate, found) if simple else reduced(likelihood, best)), log),
        "candidates": [_scores(fit, likelihood.log) for fit in search.ranked()],
        "unknown_start": unknown_start,
    }
    return Identification(
        _filter_request(series, model, plant["inputs"], skipped),
        _fit(likelihood, best, found) | {"model": model},
        identified,
        best.candidate.parameters(likelihood.log),
        list(_warnings(likelihood, best, found, sensor)),
    )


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


def _in_own_units(log_likelihood: float, log: PlantLog) -> float:
    return log_likelihood - len(log.times) * math.log(log.size)


def _scores(fit: Fit, log: PlantLog) -> Tree:
    candidate, height = fit.candidate, _in_own_units(fit.log_likelihood, log)
    return {
        "form": _leading_form(candidate),
        "forms": {drive.name: form for drive, form in zip(log.drives, candidate.forms, strict=True)},
        "disturbance": candidate.disturbance,
        "score": candidate.penalty(log) - 2 * height,
        "aic": 2 * candidate.parameters(log) - 2 * height,
        "log_likelihood": height,
        "parameters": candidate.parameters(log),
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


def _fit(likelihood: Likelihood, fit: Fit, found: Mapping[Key, Measured]) -> Tree:
    log, parameters, profiles = likelihood.log, {}, {}
    for (name, index), each in found.items():
        if name != "before":
            delay = name == "dead_time" and index is not None
            at_bound = delay and _dead_time_bound(likelihood, fit, index or 0) is not None
            parameters[parameter_name((name, index), log)] = each._asdict() | {"at_bound": at_bound}
            if delay:
                profiles[parameter_name((name, index), log)] = _profile(likelihood, fit, index or 0, each)
    return {"parameters": parameters, "converged": fit.converged, "profiles": profiles}


def _profile(likelihood: Likelihood, fit: Fit, index: int, found: Measured) -> Tree:
    """A lower bound near the peak: the lags are held, or make up for the dead time's change."""
    log, dead, (low, high) = likelihood.log, fit.shape[index, DEAD], likelihood.dead_times[index]
    reach = max(3.0, 4 * (found.std_error or 0.0) / log.spacing)
    points = np.union1d(np.linspace(max(dead - reach, low), min(dead + reach, high), _PROFILE_POINTS), [dead])
    heights = []
    for point in points:
        held = fit.shape.copy()
        held[index, DEAD], traded = point, held.copy()
        traded[index, DEAD] = point
        traded[index, LAG] = math.log(max(math.exp(held[index, LAG]) + dead - point, 0.02))
        heights.append(max(likelihood.at(fit.candidate, shape).log_likelihood for shape in (held, traded)))
    lower = _in_own_units(0.0, log) + np.minimum(heights, fit.log_likelihood)
    return {"values": points * log.spacing, "log_likelihood": lower}


def _warnings(likelihood: Likelihood, fit: Fit, found: Mapping[Key, Measured], sensor: str) -> Iterator[str]:
    log = likelihood.log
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
    log, name = likelihood.log, likelihood.log.drives[index].name
    gain, dead, lag = found["gain", index], found["dead_time", index], found.get(("lag_1", index))
    if gain.std_error is None or gain.std_error > _VAGUE_GAIN * abs(gain.value):
        yield (
            f"The gain of {name!r} is hardly known: the log does not show where the output settles. Hold "
            "each move for longer, or make it larger."
        )
    elif lag is not None and lag.value > log.span * log.spacing / 2:
        yield (
            f"The lag of {name!r}, {lag.value:.3g}, is over half the log's length, so its gain is an "
            "extrapolation. Log for longer."
        )
    if lag is not None and lag.value < log.spacing / 4 and not FORMS[fit.candidate.forms[index]].integrates:
        yield (
            f"The plant answers {name!r} within one row, so its lag is not known, and its dead time only to "
            f"within the rows' spacing of {log.spacing:.3g}. Log faster."
        )
    if _dead_time_bound(likelihood, fit, index) is not None and dead.value > _ON_BOUND * log.spacing:
        yield (
            f"The dead time of {name!r} stopped at {dead.value:.4g}, the end of the range searched. Widen "
            "identify.dead_time."
        )
