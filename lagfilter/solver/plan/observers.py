"""The reader for each sensor."""

import numpy as np

from lagfilter.solver.model.cross_covariance import CorrelatedEquation
from lagfilter.solver.model.problem import Problem
from lagfilter.solver.model.rows import Rows, no_rows
from lagfilter.solver.model.system import SensorModel
from lagfilter.solver.plan.continuous import ContinuousObserver
from lagfilter.solver.plan.instructions import Instructions
from lagfilter.solver.plan.nonlinear_sensor import NonlinearObserver
from lagfilter.solver.plan.observer import Observer
from lagfilter.solver.plan.refinement import refinement_for
from lagfilter.solver.plan.sampled import SampledObserver
from lagfilter.solver.plan.sensor_noise import SensorNoise
from lagfilter.solver.plan.shifted import Shifted
from lagfilter.solver.plan.signal import signal_lookups
from lagfilter.solver.plan.timeline import Resolution, Timeline
from lagfilter.solver.plan.volterra_sensor import VolterraObserver


def observers(problem: Problem, resolution: Resolution, sensor_noise: SensorNoise | None) -> list[Observer]:
    """An observer for each of the problem's sensors, in their order."""
    found: list[Observer] = []
    watched, channel = {sensor.name for sensor in problem.watched}, 0
    for name, sensor in problem.system.sensors.items():
        rows = (
            _watching(problem, resolution, sensor)
            if name in watched
            else problem.rows[name]
            if name in problem.rows
            else no_rows(sensor)
        )
        shared = sensor_noise if isinstance(sensor.equation, CorrelatedEquation) else None
        if sensor.mode == "continuous":
            found.append(ContinuousObserver(sensor, rows, problem.inputs, channel, problem.rounding))
            channel += sensor.equation.rows
        elif sensor.mode == "volterra":
            found.append(VolterraObserver(sensor, rows, problem.inputs))
        elif sensor.equation.nonlinear is None:
            found.append(SampledObserver(sensor, rows, problem.inputs, shared))
        else:
            code = Instructions(sensor.equation, problem.system.states, resolution.step, stepped=False)
            found.append(NonlinearObserver(sensor, rows, problem.inputs, shared, code))
    return found


def _watching(problem: Problem, resolution: Resolution, sensor: SensorModel) -> Rows:
    """Rows for a sensor that is watched without a break. One at every step is right to second order."""
    required = [*map(Shifted, (problem.wanted.times, problem.wanted.grid_times, sensor.measure.jump_times))]
    if isinstance(sensor.equation, CorrelatedEquation):
        # Its rows reveal the state's own noise, so one that spans an instant which is read loses first order.
        required += _instants_read(problem)
    refinement = refinement_for(problem, resolution.step, resolution.halved)
    timeline = Timeline(resolution, 0.0, problem.rounding, required, (), refinement)
    times = np.sort(np.concatenate(timeline.nodes(0.0, problem.end)))
    if sensor.mode == "volterra":
        times = np.append(0.0, times)  # the measure may jump at once
    values = np.broadcast_to(0.0, (len(times), sensor.equation.rows))
    return Rows(times, times, values, starts=np.append(0.0, times)[:-1])


def _instants_read(problem: Problem) -> list[Shifted]:
    """The times at which lags, grids and sampled rows read the state."""
    wanted = problem.wanted
    read = [Shifted(wanted.times, lag) for lag in wanted.lags]
    read += [Shifted(wanted.grid_times, lag) for lag in wanted.grid_lags]
    for sensor in problem.system.sensors_in("sampled"):
        if sensor.name in problem.rows:
            read += [each.times for each in signal_lookups(sensor.equation, problem.rows[sensor.name].times)]
    return read
