"""An identification from start to end: the search, and what is reported of it."""

import math
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lagfilter.solver.results import Sink, Tree
from lagfilter.solver.spec.model import Model
from lagfilter.solver.spec.requests import Identify, JobRequest
from lagfilter.solver.tasks.identify.candidates import DEAD, FORMS, LAG, LEAST_LAG, Candidate
from lagfilter.solver.tasks.identify.doubts import doubted_past, doubted_pooling, doubts_about
from lagfilter.solver.tasks.identify.likelihood import Fit, Likelihood
from lagfilter.solver.tasks.identify.plant_log import PlantLog, PlantLogs
from lagfilter.solver.tasks.identify.quantities import Key, Measured, measure_among, measure_run, nearby
from lagfilter.solver.tasks.identify.screening import screen
from lagfilter.solver.tasks.identify.search import Search
from lagfilter.solver.tasks.identify.single_lag import reduced
from lagfilter.solver.tasks.identify.writing import parameter_name, transfer_function, write_model

_UNKNOWN: Tree = {"value": None, "std_error": None}
_PROFILE_POINTS = 41
_ON_BOUND = 2e-3
"""In row spacings. A climb only approaches a bound."""


class Identification(NamedTuple):
    """What was found, as one run reports it."""

    request: JobRequest  # for the filter of the best model
    fit: Tree  # the result's field of that name, but for `aic`
    identified: Tree
    parameters: int  # how many were fitted for this run
    all_parameters: int
    warnings: list[str]  # about the plant
    own_warnings: list[str]  # about this run's log


def identify(
    series: Sequence[JobRequest], logs: PlantLogs, wanted: Identify, dated: bool, sink: Sink
) -> list[Identification]:
    """One plant for all the runs. `series` are their stand-ins, and `logs` are read from those."""
    (sensor,) = series[0].observations
    screened = screen(logs, sensor)
    if screened.is_staircase and wanted.disturbances is None:
        wanted = wanted.model_copy(update={"disturbances": ["none"]})
    search = Search(screened.logs, wanted, sink)
    search.run()
    likelihood, ranked = search.likelihood, search.ranked()
    best = ranked[0]
    candidate, used, points = best.candidate, likelihood.logs, nearby(likelihood, best)
    shared = measure_among(likelihood, best, points, ranked)
    single_lag = None if set(candidate.forms) <= {"none", "one_lag"} else reduced(likelihood, best, points)
    candidates = [_scores(fit, used) for fit in ranked]
    profiles = _profiles(likelihood, best, shared)
    warnings = [*doubts_about(likelihood, best, shared, sensor), *doubted_pooling(likelihood, ranked)]
    counts = candidate.parameters_of_a_run(used), candidate.parameters(used)
    by_run = []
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
        own = [*screened.warnings[run], *doubted_past(candidate, found, log)]
        by_run.append(Identification(filtering, fit, identified, *counts, warnings, own))
    return by_run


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


def _dead_time_is_at_bound(likelihood: Likelihood, fit: Fit, index: int) -> bool:
    return any(abs(bound - fit.shape[index, DEAD]) < _ON_BOUND for bound in likelihood.dead_times[index])


def _parameters(likelihood: Likelihood, fit: Fit, found: Mapping[Key, Measured]) -> Tree:
    return {
        parameter_name((name, index), likelihood.logs.first): each._asdict()
        | {"at_bound": name == "dead_time" and _dead_time_is_at_bound(likelihood, fit, index or 0)}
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
        held[index, DEAD] = point
        traded = held.copy()
        traded[index, LAG] = math.log(max(math.exp(held[index, LAG]) + dead - point, LEAST_LAG))
        heights.append(max(likelihood.at(fit.candidate, shape).log_likelihood for shape in (held, traded)))
    lower = _in_own_units(0.0, likelihood.logs) + np.minimum(heights, fit.log_likelihood)
    return {"values": points * log.spacing, "log_likelihood": lower}
