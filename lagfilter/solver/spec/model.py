"""The system: its states, dynamics, sensors and start."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainValidator, WithJsonSchema, model_validator

from lagfilter.solver.spec.arrays import LATEST_TIME, Number, Time, read_time
from lagfilter.solver.spec.base import Spec, brief, fault
from lagfilter.solver.spec.coefficients import Entry, Equations, Periods, Written


def _printable(name: str) -> str:
    if not name.isprintable():
        raise fault(f"Expected a name of printable characters, got {brief(name)}.")
    return name


def _start(value: Any) -> float | str:
    return "first" if isinstance(value, str) and value == "first" else read_time(value)


Name = Annotated[str, Field(strict=True, min_length=1, max_length=200), AfterValidator(_printable)]
Duration = Annotated[Number, Field(ge=0, le=LATEST_TIME)]
Spacing = Annotated[Number, Field(ge=1 / LATEST_TIME, le=LATEST_TIME)]
TimeUnit = Literal["ms", "s", "min", "h", "d"]
Start = Annotated[float | str, PlainValidator(_start), WithJsonSchema({"type": ["number", "string"]})]


class Term(Spec):
    """A matrix times the state or an input: now, after a delay, or integrated over a window."""

    matrix: Written
    delay: Entry | None = None
    """How long ago. An expression in `t` needs `max_delay`."""
    max_delay: Entry | None = None
    window: Annotated[list[Entry], Field(min_length=2, max_length=2)] | None = None
    """[a, b] integrates over s from t - b to t - a."""
    input: Name | None = None
    """The input to read in place of the state."""


class Equation(Spec):
    """The sum of equations, terms, an offset, and noise of covariance G Q Gᵀ."""

    equations: Equations | None = None
    """An expression for each state, by name or in order; for a sensor, one for each channel."""
    max_delay: Entry | None = None
    """The largest value of any delay in `equations` that uses `t`."""
    terms: list[Term] = Field(default=[], max_length=2000, fail_fast=True)
    offset: Written | None = None
    noise: Written | None = None
    """Q: a matrix, a diagonal, or one entry times the identity."""
    noise_gain: Written | None = None
    """G."""


class Jump(Spec):
    """A jump in a Volterra sensor's measure."""

    time: Time
    size: Entry


class Measure(Spec):
    """What a Volterra sensor integrates against."""

    rate: Entry = 1.0
    jumps: list[Jump] = Field(default=[], fail_fast=True)


class Sensor(Equation):
    """What a sensor reads, and whether at instants, over intervals or through a Volterra kernel."""

    mode: Literal["sampled", "continuous", "volterra"] = "sampled"
    measure: Measure | None = None
    gate: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """Reject rows outside this chi-square probability."""
    wrap: Periods | None = None
    """For each channel a period, such as 2*pi for an angle, or null."""
    cross_covariance: Written | None = None
    """[states, channels]: the covariance of the dynamics' noise with this sensor's."""


class Initial(Spec):
    """The state at the start, and before it."""

    time: Start | None = None
    """A time, or "first" for the earliest row. The default is 0, or "first" when rows carry dates."""
    mean: Written | None = None
    covariance: Written | None = None
    history: Literal["given", "zero", "independent", "stationary"] = "given"


class Model(Spec):
    """A stochastic system: its states, dynamics, sensors and start."""

    type: Literal["delay", "discrete", "volterra"]
    states: list[Name] = Field(min_length=1, fail_fast=True)
    parameters: dict[Name, Number] = {}
    inputs: list[Name] = Field(default=[], max_length=2000, fail_fast=True)
    """The inputs that equations read, each of one channel."""
    define: dict[Name, Entry] = Field(default={}, max_length=2000)
    """Named expressions, for equations, noise and later definitions."""
    period: Spacing | None = None
    """Time between a discrete model's steps; 1 by default."""
    time_unit: TimeUnit = "s"
    """The unit of delays and rates when times are stamps."""
    dynamics: Equation
    sensors: dict[Name, Sensor] = Field(default={}, max_length=500)
    initial: Initial

    @model_validator(mode="before")
    @classmethod
    def _needs_a_service(cls, data: Any) -> Any:
        if isinstance(data, dict) and "job" in data:
            raise fault(
                "Only a service keeps earlier jobs. Here, give that job's model itself: fit.model.", "job"
            )
        return data
