"""A stream's input rows. A new one is accepted only if it changes no estimate already made."""

import numpy as np

from lagfilter.solver.errors import pointer, refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.model.default_before import Run, default_before_warning
from lagfilter.solver.model.input_series import read_before, read_input_rows
from lagfilter.solver.model.inputs import HeldInput, held_input
from lagfilter.solver.model.series import first_time
from lagfilter.solver.model.system import System
from lagfilter.solver.spec import series as spec
from lagfilter.solver.spec.model import Model
from lagfilter.solver.tasks.stream.state import InputState, State


def signal_of(known: InputState | None, name: str, system: System, rounding: float) -> HeldInput:
    """An input's stored rows as a signal that can be read. One that was never sent is zero."""
    known = known or _nothing(system.input_widths[name])
    resting = system.initial.history == "stationary"
    return held_input(known.times, known.values, _before(known), rounding, resting)


def _nothing(width: int) -> InputState:
    """An input with no rows. Its `before` is NaN, to tell the default from a 0 that the user chose."""
    return InputState(np.empty(0), np.empty((0, width)), np.full(width, np.nan))


def _before(known: InputState) -> Floats:
    return np.where(np.isnan(known.before), 0.0, known.before)


def admit_input(name: str, series: spec.Input, state: State, system: System) -> InputState:
    """The input's state with the new rows added. Refuses a row that changes a value already used."""
    where, width, axis = pointer("inputs", name), system.input_widths[name], system.scope.axis
    known, rounding = state.inputs.get(name) or _nothing(width), axis.rounding(state.clock + system.memory)
    if series.before is not None and (name in state.inputs or state.clock > 0 or state.sensors):
        raise refuse(f"{where}/before", "`before` is for the first update only. Leave it out, and send rows.")
    latest = float(known.times.max()) if len(known.times) else None
    times, values = read_input_rows(series, where, system.scope, width, first_time(series, axis, latest))
    if series.before is not None:
        known = known._replace(before=read_before(series, where, system.scope, times, values))

    # A new row replaces an earlier one at its time: a plan for the future may change.
    ordered = np.sort(times)
    replaced = np.searchsorted(ordered, known.times - rounding) < np.searchsorted(
        ordered, known.times + rounding, side="right"
    )
    after = known._replace(
        times=np.append(known.times[~replaced], times), values=np.vstack([known.values[~replaced], values])
    )
    used = times <= _used_until(name, state, system, rounding)
    if used.any():
        old, new = (signal_of(each, name, system, rounding).at(times) for each in (known, after))
        if (changes := used & ((old != new).any(axis=1) | (times <= known.forgotten))).any():
            row = int(changes.argmax())
            raise refuse(
                f"{where}/times/{row}",
                f"An input at {axis.describe(times[row])} would change the estimate already made for "
                f"{axis.describe(state.clock)}. Send input rows before the clock passes "
                "the time they take effect.",
            )
    return after


def before_warnings(old: State, new: State, model: Model, system: System) -> list[str]:
    """Warnings for inputs whose default `before` is read in state `new`, but was not in `old`."""

    def warning(name: str, state: State) -> str | None:
        known = state.inputs.get(name)
        if known is None or not np.isnan(known.before[0]):
            return None
        rows = {sensor: each.rows for sensor, each in state.sensors.items()}
        run = Run(model, system, rows, state.clock, {})
        return default_before_warning(name, known.times, known.values, run)

    # A fixed delay in the dynamics is judged when the input's rows come. Other terms depend on later times.
    read_later = {
        term.input
        for equation in system.equations()
        for term in equation.input_reads
        if term.varying is not None or equation is not system.dynamics
    }
    return [
        f"{text} A stream takes `before` in its first update only, so open a new one."
        for name in new.inputs
        if (new.inputs[name] is not old.inputs.get(name) or name in read_later)
        and (text := warning(name, new))
        and not warning(name, old)
    ]


def _used_until(name: str, state: State, system: System, rounding: float) -> float:
    """The latest time at which the input has already been read."""
    period, reads = system.scope.axis.period, [-np.inf]
    # Over continuous time a value has had no effect yet at the very instant that it starts.
    now = state.clock - period + rounding if period else state.clock - rounding
    readers = [(equation, now) for equation in system.integrated if state.clock > 0]
    for sensor in system.sensors.values():
        known = state.sensors.get(sensor.name)
        if known is not None and known.latest is not None and sensor.mode != "continuous":
            readers.append((sensor.equation, known.latest_kept + rounding))
    for equation, until in readers:
        for term in (term for term in equation.input_reads if term.input == name):
            recently = np.linspace(max(until - term.farthest, 0.0), max(until, 0.0), 65)
            reads.append(
                until - term.nearest
                if term.varying is None
                else float(np.max(recently - term.delay(recently)))
            )
    return max(reads)


def forget_input(known: InputState, name: str, system: System, time: float) -> InputState:
    """The input with the rows that nothing reads from `time` on merged into `before`.

    The last row always stays, because new rows without times count from it.
    """
    farthest = max((term.farthest for term in system.reads_of(name)), default=0.0)
    limit = min(time - farthest, known.times.max(initial=-np.inf))
    old = known.times < limit
    if system.keeps_whole_path or not old.any():
        return known
    last = float(known.times[old].max())
    before = signal_of(known, name, system, 0.0).at(np.array(last))
    return InputState(known.times[~old], known.values[~old], before, last)
