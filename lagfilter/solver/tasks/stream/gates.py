"""A gate's verdicts on a stream's new rows, made final so that running them again cannot change them."""

from dataclasses import replace

import numpy as np

from lagfilter.solver.model.axis import Axis
from lagfilter.solver.tasks.diagnostics import lasting_shift, shortest_lasting_run
from lagfilter.solver.tasks.stream.rows import Admitted
from lagfilter.solver.tasks.stream.state import State
from lagfilter.solver.tasks.unpacking import Readings

_NOMINAL_ROWS = 1000
"""A stream has no last row, so a run of rejections is judged as it would be in a job of this many."""


def judge(
    state: State, admitted: dict[str, Admitted], readings: dict[str, Readings], axis: Axis
) -> tuple[State, dict[str, list[int]], list[str]]:
    """The state with rejected rows set to missing, those rows' numbers by sensor, and warnings."""
    sensors, rejected, warnings = dict(state.sensors), {}, []
    for name, new in admitted.items():
        rows, read, count = new.sensor.rows, readings[name], len(new.numbers)
        gate = read.observer.sensor.gate
        if gate is None or not count:
            continue
        out, used = read.as_supplied(read.rejected), read.as_supplied(read.freedom > 0)
        run = longest = new.sensor.rejected_in_a_row
        for row in len(rows) - count + np.argsort(rows.times[-count:], kind="stable"):
            run = 0 if used[row] else run + int(out[row])
            longest = max(longest, run)
        if out.any():
            rejected[name] = new.numbers[out[-count:]].tolist()
            if longest >= shortest_lasting_run(gate, _NOMINAL_ROWS):
                warnings.append(
                    f"Sensor {name!r}: "
                    f"{lasting_shift(longest, f'up to {axis.describe(rows.times[out].max())}')}"
                )
        judged = replace(
            rows, values=np.where(out[:, None], np.nan, rows.values), gated=np.zeros(len(rows), bool)
        )
        sensors[name] = new.sensor._replace(rows=judged, rejected_in_a_row=run)
    return replace(state, sensors=sensors), rejected, warnings
