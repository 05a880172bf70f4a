"""A whole model, checked and ready to evaluate."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np

from lagfilter.solver.errors import pointer, refuse
from lagfilter.solver.jit import Floats
from lagfilter.solver.lazy import cached_property
from lagfilter.solver.model.coefficient import Coefficient
from lagfilter.solver.model.covariance import CovarianceKernel, as_covariance
from lagfilter.solver.model.cross_covariance import check_joint_noise, with_cross_covariance
from lagfilter.solver.model.equation import LinearEquation, LinearTerm
from lagfilter.solver.model.graph_equation import read_any_equation
from lagfilter.solver.model.inputs import HeldInput
from lagfilter.solver.model.nonlinear_limits import check_nonlinear_model
from lagfilter.solver.model.scope import EARLIER, KERNEL, NOW, Scope
from lagfilter.solver.model.vocabulary import read_vocabulary
from lagfilter.solver.spec import model as spec
from lagfilter.solver.spec.base import brief
from lagfilter.solver.spec.coefficients import Table
from lagfilter.solver.spec.expression import RESERVED
from lagfilter.solver.spec.grammar import NAME


@dataclass(frozen=True)
class VolterraMeasure:
    """What a Volterra sensor integrates against: du = rate(s) ds, plus jumps."""

    rate: Coefficient
    jump_times: Floats = field(default_factory=lambda: np.empty(0))  # sorted
    jump_sizes: Floats = field(default_factory=lambda: np.empty(0))

    def density(self, s: Floats) -> Floats:
        """The rate at times s, in the same shape. Refuses a negative one."""
        rates = np.broadcast_to(self.rate.scalar(s), s.shape)
        if (rates < 0).any():
            got = f"{rates.min():g} at s = {s.flat[rates.argmin()]:g}"
            raise refuse(self.rate.where, f"Expected a rate of 0 or more, got {got}. A measure only grows.")
        return rates


LEBESGUE = VolterraMeasure(Coefficient("", np.ones((1, 1, 1))))


@dataclass(frozen=True)
class SensorModel:
    """A checked sensor. `measure` matters only in Volterra mode, and `gate` is a chi-square probability."""

    name: str
    mode: str
    equation: LinearEquation
    measure: VolterraMeasure
    gate: float | None


@dataclass(frozen=True)
class Prior:
    """The distribution of the state at t₀, and the kind of `history` that it has before then."""

    history: str
    mean: Coefficient
    covariance: Coefficient


@dataclass(frozen=True)
class System:
    """The dynamics, sensors and prior. `kind` is "delay", "discrete" or "volterra"."""

    kind: str
    states: list[str]
    dynamics: LinearEquation
    sensors: dict[str, SensorModel]
    initial: Prior
    input_widths: dict[str, int]
    scope: Scope
    at_rest: LinearEquation | None = None  # a stationary history's dynamics, if coefficients read inputs

    @property
    def size(self) -> int:
        """The number of states, n."""
        return len(self.states)

    def equations(self) -> list[LinearEquation]:
        """The dynamics, and then each sensor's equation."""
        return [self.dynamics, *[sensor.equation for sensor in self.sensors.values()]]

    def sensors_in(self, mode: str) -> list[SensorModel]:
        """The sensors in this mode: "sampled", "continuous" or "volterra"."""
        return [sensor for sensor in self.sensors.values() if sensor.mode == mode]

    @cached_property
    def integrated(self) -> list[LinearEquation]:
        """The equations that are integrated over time: the dynamics, then each continuous sensor."""
        return [self.dynamics, *(sensor.equation for sensor in self.sensors_in("continuous"))]

    @cached_property
    def nonlinear(self) -> bool:
        """Whether any equation is, so that estimates are those of the extended filter."""
        return any(equation.nonlinear is not None for equation in self.equations())

    @cached_property
    def keeps_whole_path(self) -> bool:
        """Whether something reads the whole path, so that no node can be released."""
        return self.kind == "volterra" or bool(self.sensors_in("volterra"))

    @cached_property
    def memory(self) -> float:
        """The longest delay of the state."""
        return max(equation.memory for equation in self.equations())

    @cached_property
    def has_formulas(self) -> bool:
        """Whether anything in it, the prior's mean included, is an expression in time."""
        return any(each.formulas for each in (self.initial.mean, *self.coefficients()))

    def reads_of(self, name: str) -> list[LinearTerm]:
        """Every read of this input."""
        return [term for each in self.equations() for term in each.input_reads if term.input == name]

    def coefficients(self) -> Iterator[Coefficient]:
        """Every coefficient of the dynamics and the sensors, but not those of the prior."""
        for equation in self.equations():
            yield from equation.coefficients()
        yield from (sensor.measure.rate for sensor in self.sensors.values())


def read_system(model: spec.Model, scope: Scope) -> System:
    """Check a model as written and turn it into numbers. Raises InvalidProblem."""
    scope.part("/model", None, partial(_check_names, model, scope))
    if scope.vocabulary is None and (vocabulary := read_vocabulary(model, scope.limits)):
        scope = replace(scope, vocabulary=vocabulary)
    if model.period is not None and model.type != "discrete":
        raise refuse("/model/period", "Only a discrete model has a period. Leave it out, or change the type.")
    dynamics = scope.part("/model/dynamics", model.dynamics, partial(_read_dynamics, model, scope))
    at_rest = None
    if model.initial.history == "stationary" and scope.signals:
        at_rest = _read_dynamics(model, replace(scope.renewed(scope.parameters, scope.inputs), at_rest=True))
    sensors = {}
    for name, sensor in model.sensors.items():
        where = pointer("model", "sensors", name)
        sensors[name] = scope.part(where, sensor, partial(_read_sensor, name, sensor, where, model, scope))
    check_nonlinear_model(model, [dynamics, *(sensor.equation for sensor in sensors.values())])
    check_joint_noise(dynamics, [sensor.equation for sensor in sensors.values()])
    read_initial = partial(_read_initial, model, at_rest or dynamics, scope)
    initial = scope.part("/model/initial", model.initial, read_initial)
    widths = dict.fromkeys(model.inputs, 1)
    for equation in (dynamics, *(sensor.equation for sensor in sensors.values())):
        for term in equation.input_terms:
            width = term.matrix.shape[1]
            if (first := widths.setdefault(term.input or "", width)) != width:
                other = "model.inputs" if term.input in model.inputs else "this input's other terms"
                detail = f"Expected {first} columns, as in {other}, got {width}."
                raise refuse(term.matrix.where, f"{detail} Give one column for each of its channels.")
    return System(model.type, model.states, dynamics, sensors, initial, widths, scope, at_rest)


def with_inputs(system: System, model: spec.Model, inputs: Mapping[str, HeldInput]) -> System:
    """The system read again with these inputs, if any of its coefficients reads one."""
    scope = system.scope
    if not scope.signals:
        return system
    # An input's `before` may have used parameters too.
    return read_system(model, replace(scope.renewed(scope.parameters, inputs), used=set(scope.used)))


def _read_dynamics(model: spec.Model, scope: Scope) -> LinearEquation:
    return read_any_equation(
        model.dynamics, "/model/dynamics", scope, model, volterra=model.type == "volterra"
    )


def _check_names(model: spec.Model, scope: Scope) -> None:
    if len(model.states) > scope.limits.max_states:
        detail = f"Expected at most {scope.limits.max_states} states, got {len(model.states)}."
        raise refuse("/model/states", f"{detail} Past values need no states: write them as delays.")
    for index, name in enumerate(model.states):
        if name in model.states[:index]:
            raise refuse(
                f"/model/states/{index}", f"The name {brief(name)} is taken. Give each state its own."
            )
    for name in model.parameters:
        if name in RESERVED or not re.fullmatch(NAME, name):
            detail = (
                "Expected letters, digits and _, and none of "
                f"{', '.join(sorted(RESERVED))}; got {brief(name)}."
            )
            raise refuse(pointer("model", "parameters", name), f"{detail} Rename the parameter.")


def _read_sensor(name: str, sensor: spec.Sensor, where: str, model: spec.Model, scope: Scope) -> SensorModel:
    if model.type == "discrete" and sensor.mode != "sampled":
        raise refuse(f"{where}/mode", f'A discrete model takes only "sampled" sensors, got "{sensor.mode}".')
    equation = read_any_equation(sensor, where, scope, model, volterra=sensor.mode == "volterra")
    if equation.rows > (most := 5 * scope.limits.max_states):
        raise refuse(where, f"Expected at most {most} channels, got {equation.rows}. Split the sensor.")
    equation = with_cross_covariance(equation, sensor, where, model, scope)
    measure = LEBESGUE
    if sensor.measure is not None:
        if sensor.mode != "volterra":
            raise refuse(f"{where}/measure", 'Only a Volterra sensor has a measure. Set "mode": "volterra".')
        measure = _read_measure(sensor.measure, f"{where}/measure", scope)
    return SensorModel(name, sensor.mode, equation, measure, sensor.gate)


def _read_measure(measure: spec.Measure, where: str, scope: Scope) -> VolterraMeasure:
    times, sizes = np.empty((2, len(measure.jumps)))
    for index, jump in enumerate(measure.jumps):
        place = f"{where}/jumps/{index}"
        times[index] = scope.axis.from_start(jump.time, f"{place}/time")
        sizes[index] = scope.number(jump.size, f"{place}/size")
        if sizes[index] < 0:
            raise refuse(f"{place}/size", f"Expected 0 or more, got {sizes[index]:g}. A measure only grows.")
    order = np.argsort(times, kind="stable")
    rate = scope.coefficient(measure.rate, f"{where}/rate", "matrix", (1, 1), EARLIER)
    return VolterraMeasure(rate, times[order], sizes[order])


def _read_initial(model: spec.Model, dynamics: LinearEquation, scope: Scope) -> Prior:
    initial, size, where = model.initial, len(model.states), "/model/initial"
    if initial.history == "independent" and model.type != "discrete":
        raise refuse(
            f"{where}/history", 'Only a discrete model has an "independent" past. Use "given" or "zero".'
        )
    if initial.history == "stationary":
        _check_stationary(model, dynamics)
    elif initial.covariance is None:
        detail = (
            'Expected the covariance of the initial state: 0 if it is known, or use "history": "stationary".'
        )
        raise refuse(f"{where}/covariance", detail)
    elif initial.history == "given" and isinstance(initial.covariance, Table):
        detail = (
            "A table cannot say how two past times covary. Write the covariance as expressions in t and s."
        )
        raise refuse(f"{where}/covariance", detail)
    written = [0.0] * size if initial.mean is None else initial.mean
    mean = scope.coefficient(written, f"{where}/mean", "vector", (size, 1), NOW)
    covariance = scope.coefficient(
        initial.covariance or 0.0, f"{where}/covariance", "covariance", (size, size), KERNEL
    )
    if covariance.formulas:
        parts = {part.name: getattr(covariance, part.name) for part in fields(covariance) if part.init}
        covariance = CovarianceKernel(**parts)
        covariance.at(0.0)  # refuses one that is no covariance
    else:
        covariance = as_covariance(covariance)
    return Prior(initial.history, mean, covariance)


def _check_stationary(model: spec.Model, dynamics: LinearEquation) -> None:
    where = "/model/initial"
    for name in ("mean", "covariance"):
        if getattr(model.initial, name) is not None:
            raise refuse(f"{where}/{name}", f"A stationary history sets its own {name}. Leave this out.")
    remedy = 'Use "history": "given", with a mean and a covariance.'
    if model.type == "volterra":
        raise refuse(
            f"{where}/history", f"A Volterra model begins at t₀ and has no long run before it. {remedy}"
        )
    for coefficient in dynamics.coefficients():
        if not coefficient.steady:
            detail = f"There is no long-run distribution, because {coefficient.where} changes with time."
            raise refuse(f"{where}/history", f"{detail} {remedy}")
