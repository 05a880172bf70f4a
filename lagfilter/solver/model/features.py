"""The pulses, jumps and kinks of all the expressions that a continuous model integrates over time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagfilter.solver.errors import InvalidProblem, refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.survey import Curve, Survey, Unsettled, survey
from lagfilter.solver.model.system import System

RESOLVABLE = 1024
"""A pulse must last this many times the rounding of times, to have room for nodes inside it."""
_NEGLIGIBLE = 1e-3
"""The share of a curve's area that may lie in shorter pulses without a warning, as at the tip of 1 / √t."""
_SOME_LAG = 0.1
"""The lag at which a Volterra kernel is followed along time. Not 0, where it may be singular."""
_MOST_CHANGE = 1e8
"""The most that a curve may change in one run, in radians or factors of e. Following it takes about one node
for each."""


class Source(NamedTuple):
    """A curve in a model, and the times at which it is integrated."""

    curve: Curve
    where: str
    since: float
    until: float

    def survey(self, since: float, until: float) -> Survey:
        """The curve's survey between these times. Refuses a curve that changes or switches too often."""
        since, until = max(since, self.since), min(until, self.until)
        if since >= until:
            return Survey(*np.empty((4, 0)))
        found = survey(self.curve, since, until)
        if isinstance(found, Unsettled):
            raise too_rough(self.where, found.time)
        if (beyond := np.cumsum(found.rates * (found.ends - found.starts)) > _MOST_CHANGE).any():
            raise too_rough(self.where, float(found.starts[beyond.argmax()]))
        return found

    def lost_at(self, since: float, until: float, rounding: float) -> float | None:
        """A time at which much of the curve's area lies in a feature too short for the times' rounding."""
        found, since, until = self.survey(since, until), max(since, self.since), min(until, self.until)
        short = found.rates * RESOLVABLE * rounding > 1
        breaks = found.breaks[(found.breaks > since + 2 * rounding) & (found.breaks < until - 2 * rounding)]
        if not short.any() and not len(breaks):
            return None
        edges = np.unique(np.concatenate([found.starts, found.ends, breaks, np.linspace(since, until, 64)]))
        starts, ends = found.starts[short], found.ends[short]
        low, high = self.curve.enclose(breaks - rounding, breaks + rounding).value
        doubts = np.append(self._areas(starts, ends), np.nan_to_num(high - low, posinf=0.0) * rounding)
        if doubts.sum() <= _NEGLIGIBLE * self._areas(edges[:-1], edges[1:]).sum():
            return None
        return float(np.append(starts, breaks)[doubts.argmax()])

    def _areas(self, starts: Floats, ends: Floats) -> Floats:
        """Rough areas under |curve| [C], sampled off centre because an odd curve is 0 at the centre."""
        heights = np.abs(self.curve(starts + (ends - starts) / np.e))
        return np.asarray(np.nan_to_num(heights, posinf=0.0) * (ends - starts))


def lost_features(system: System, since: float, until: float) -> Iterator[str]:
    """A warning for each expression with a pulse or a singularity that nodes cannot be placed in."""
    rounding = system.scope.axis.rounding(until + system.memory)
    for source in sources(system):
        if (time := source.lost_at(since, until, rounding)) is not None:
            yield (
                f"Near t = {time:.6g} the expression at {source.where} has a pulse or a singularity too "
                f"narrow for times that are rounded to {rounding:.1g}, so the result may be off by more than "
                "its error estimate. Widen it, keeping its area."
            )


def too_rough(where: str, time: float) -> InvalidProblem:
    """The refusal of an expression that cannot be followed near this time."""
    return refuse(
        where,
        f"Near t = {time:.6g} this expression oscillates or switches too often to be followed. "
        "Check the units of its constants, replace a fast ripple by its average, or end sooner.",
    )


def path_depth(system: System) -> float:
    """How far back delays and windows integrate the path. A sampled sensor's delay reads just an instant."""
    instants = [sensor.equation for sensor in system.sensors_in("sampled")]
    terms = [
        term for each in system.equations() for term in each.terms if term.window or each not in instants
    ]
    return max((term.farthest for term in terms), default=0.0)


def sources(system: System) -> tuple[Source, ...]:
    """The distinct curves that the model integrates over time. A discrete model has none."""
    if system.kind == "discrete" or not system.has_formulas:
        return ()
    return tuple({(each.curve, each.since, each.until): each for each in _sources(system)}.values())


def _sources(system: System) -> Iterator[Source]:
    instants = [sensor.equation for sensor in system.sensors_in("sampled")]
    if system.initial.history == "given" and system.initial.mean.formulas and (depth := path_depth(system)):
        for each in _curves(system.initial.mean, ("t",), 0.0, -depth):
            yield each._replace(until=min(each.until, 0.0))
    for equation in system.equations():
        windows = {id(term.matrix): term for term in equation.terms if term.window}
        for coefficient in equation.coefficients():
            if not coefficient.formulas:
                continue
            if window := windows.get(id(coefficient)):
                lag = (window.nearest + window.farthest) / 2
                yield from _curves(coefficient, ("s",), lag, -window.farthest)
                yield from _curves(coefficient, () if equation in instants else ("t",), lag)
            elif equation not in instants:
                yield from _curves(coefficient, ("t", "s"), _SOME_LAG)
    for sensor in system.sensors_in("volterra"):
        yield from _curves(sensor.measure.rate, ("s",), 0.0)


def _curves(
    coefficient: Coefficient, times: tuple[str, ...], lag: float, since: float = 0.0
) -> Iterator[Source]:
    """The functions of one time in a coefficient's formulas, for each variable in `times`.

    A kernel is taken at one fixed `lag`. It may be 0 at that lag, so the parts of it that depend on a single
    time are also returned on their own.
    """
    values, breaks = {**coefficient.parameters, "lag": lag}, coefficient.breaks
    for formula in coefficient.formulas:
        whole = formula.expression
        for time in times:
            parts = whole.parts_in(time)
            if "lag" in whole.names and whole.names & {"t", "s"} == {time}:
                parts = (*parts, whole)
            for part in parts:
                start, end = since, np.inf
                if time == ("s" if coefficient.held_in_s else "t"):  # a table's entry has its own span
                    start = float(breaks[formula.piece - 1]) if formula.piece else since
                    end = float(breaks[formula.piece]) if formula.piece < len(breaks) else np.inf
                yield Source(Curve.of(part, values), formula.where, max(start, since), end)
