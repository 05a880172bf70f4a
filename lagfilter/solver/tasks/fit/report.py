"""A result's `fit`, and the warnings about it."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lagfilter.solver.model.problem import Problem
from lagfilter.solver.results import Tree
from lagfilter.solver.spec.requests import JobRequest
from lagfilter.solver.tasks.fit.climb import FAIR
from lagfilter.solver.tasks.fit.delays import DelayScan
from lagfilter.solver.tasks.fit.finish import Optimum
from lagfilter.solver.tasks.fit.likelihood import Likelihood, Peak, moved
from lagfilter.solver.tasks.fit.parameters import Parameter

_STEPS_BEYOND = (1.0, 0.1, 1e-3)
"""Tried past a bound, in units of the parameter's scale. The longer ones may overshoot, or be invalid."""
_TOWARD_ZERO = 0.9
"""A step past a bound goes at most this share of the way to zero, where many models cease to be valid."""


class Fitted(NamedTuple):
    """What a fit found for one series."""

    problem: Problem  # at the optimum
    report: Tree  # the result's `fit`, but for `aic`
    warnings: list[str]
    failure: str | None = None  # why a run had to be left out


class Fit(NamedTuple):
    """What a fit found for all its series together."""

    each: list[Fitted]
    values: dict[str, float]  # for a parameter of each run, the median
    report: Tree  # of the shared parameters, and without `model`
    warnings: list[str]
    parameters: int  # how many values were fitted


def model_with(request: JobRequest, values: Mapping[str, float]) -> Tree:
    """The result's `fit.model`."""
    return request.model.document() | {"parameters": {**request.model.parameters, **values}}


def report(likelihood: Likelihood, optimum: Optimum, scans: dict[int, DelayScan]) -> tuple[Tree, list[str]]:
    """The result's `fit` but for `model` and `aic`, and warnings. `scans` are by the index of their delay."""
    parameters, peak = likelihood.parameters, optimum.peak
    values = likelihood.named(peak.values)
    at_bound = [values[each.name] in _ends(each) for each in parameters]
    fields = {
        "parameters": {
            each.name: {
                "value": values[each.name],
                "std_error": optimum.uncertainty.errors.get(index),
                "at_bound": at_bound[index],
            }
            for index, each in enumerate(parameters)
        },
        "converged": peak.converged,
        "profiles": {parameters[index].name: _profile(scan, peak, index) for index, scan in scans.items()},
    }
    warnings = [*_undetermined(likelihood, optimum)]
    warnings += [_bound_warning(likelihood, optimum, index) for index, on in enumerate(at_bound) if on]
    warnings += [
        f"The model reproduces sensor {name!r} exactly, so the likelihood grows without limit as the noise "
        "falls, and has no peak. Give that noise a `min` above zero, or fix it."
        for name in optimum.exact_sensors
    ]
    if not peak.converged and not optimum.exact_sensors:
        warnings.append(
            "The fit was still improving when it stopped. Post fit.model again to go on from there."
        )
    return fields, warnings


def _ends(each: Parameter) -> list[float]:
    return list(each.lattice()[[0, -1]]) if each.stride else [each.low, each.high]


def _profile(scan: DelayScan, peak: Peak, index: int) -> Tree:
    points = scan.profile | {float(peak.values[index]): peak.height}
    delays, heights = zip(*sorted(points.items()), strict=True)
    # The scan ran at a coarser step, whose error can put a point above the optimum.
    return {"values": np.array(delays), "log_likelihood": np.minimum(heights, peak.height)}


def _undetermined(likelihood: Likelihood, optimum: Optimum) -> Iterator[str]:
    parameters = likelihood.parameters
    groups = list(dict.fromkeys(frozenset(group) for group in optimum.uncertainty.entangled if group))
    for index in optimum.uncertainty.flat:
        name, value = parameters[index].name, optimum.peak.values[index]
        step = min(_STEPS_BEYOND) * optimum.scales[index]
        sides = np.clip([value - step, value + step], parameters[index].low, parameters[index].high)
        if any(likelihood(moved(optimum.peak.values, index, side)) == -math.inf for side in sides):
            yield (
                f"The fit left {name!r} at {value:g}, beyond which the model is not valid, so it has no "
                "standard error. Fix it at that value, or put its bound there."
            )
        elif not any(index in group for group in groups):
            yield (
                f"The data say almost nothing about {name!r} near {value:g}: the likelihood is flat there. "
                "Fix its value, or add data that depend on it."
            )
    for group in groups:
        names = ", ".join(repr(parameters[index].name) for index in sorted(group))
        if any(group < other for other in groups):
            continue
        if len(group) == 1:
            yield (
                f"The fit left {names} where a small change in it alters no prediction, so it has no "
                "standard error. Fix it at that value."
            )
        else:
            yield (
                f"The data cannot tell {names} apart: they trade off with almost no change in the "
                "predictions. Fix one of them, use one parameter for any that are equal, or add data that "
                "separates them."
            )


def _bound_warning(likelihood: Likelihood, optimum: Optimum, index: int) -> str:
    """The advice depends on what the likelihood does beyond the bound, so that is tried."""
    each, peak = likelihood.parameters[index], optimum.peak
    value = float(peak.values[index])
    outward, field = (-1, "min") if value == _ends(each)[0] else (1, "max")
    if each.stride:
        steps = [each.stride]
    else:
        room = _TOWARD_ZERO * abs(value) if outward * value < 0 else math.inf
        steps = [share * min(optimum.scales[index], room) for share in _STEPS_BEYOND]
    beyond = max(likelihood(moved(peak.values, index, value + outward * step)) for step in steps)
    if beyond == -math.inf:
        advice = "The model is not valid beyond it. Fix it there, or check the model if that is implausible."
    elif beyond > peak.height + FAIR:
        advice = f"The likelihood still rises beyond it. Widen its `{field}` if it could lie there."
    else:
        advice = "Just beyond it the likelihood gains almost nothing, so you can fix it at that value."
    return f"The fit left {each.name!r} at its bound, {value:g}. {advice}"
