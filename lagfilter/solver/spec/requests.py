"""The three things a user sends: a job, a new stream, and an update to a stream."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from lagfilter.solver.spec.arrays import Number, Time, Times
from lagfilter.solver.spec.base import Spec, fault
from lagfilter.solver.spec.model import Duration, Model, Name, Spacing, TimeUnit
from lagfilter.solver.spec.series import NO_TABLE, Input, Observations

Lags = Annotated[list[Duration], Field(max_length=8000, fail_fast=True)]
Form = Literal[
    "one_lag", "two_lags", "oscillating", "two_lags_zero", "oscillating_zero", "integrator", "integrator_lag"
]
Disturbance = Literal["none", "first_order", "second_order", "drift"]
MAX_RUNS = 20_000
_FIRST_FIELDS = (
    "description",
    "task",
    "model",
    "inputs",
    "observations",
    "output",
    "options",
    "fit",
    "table",
)


class Grids(Spec):
    """Where to report the covariance between every pair of lags."""

    times: Times | None = None
    """By default the last output time."""
    lags: Annotated[Lags, Field(min_length=1)] | None = None
    """By default at most 33 that span the model's memory."""


class Output(Spec):
    """The times, lags and grids to report."""

    times: Times | None = None
    """By default the distinct arrival times; for `smooth`, the rows' own times."""
    every: Spacing | None = None
    until: Time | None = None
    lags: Lags = []
    grids: Grids | None = None
    free_run: Annotated[bool, Field(strict=True)] = False
    """Also run the model on its inputs alone. A fit and an identification always do."""


class Options(Spec):
    """How to solve the problem, and how accurately."""

    tolerance: Annotated[Number, Field(ge=1e-14, le=1)] = 1e-3
    """The error allowed, in standard deviations. The step is chosen to meet it."""
    step: Spacing | None = None
    """A fixed step instead."""
    method: Literal["optimal", "kalman-bucy", "commensurate", "volterra-recursion"] = "optimal"
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    """For `simulate`."""


class Bounds(Spec):
    """A range of values."""

    min: Number
    max: Number


class FitBounds(Bounds):
    """The range within which a parameter is fitted."""

    per_run: Annotated[bool, Field(strict=True)] = False
    """Whether each of the job's `runs` has a value of its own."""


class Run(Spec):
    """One of several series of the same model. What it gives goes over the job's, name by name."""

    # Factories, since pydantic would copy a plain {} slowly, for each of thousands of runs.
    inputs: dict[Name, Input] = Field(default_factory=dict)
    observations: dict[Name, Observations] = Field(default_factory=dict)
    parameters: dict[Name, Number] = Field(default_factory=dict)


class Identify(Spec):
    """What an identification may choose among. By default, everything."""

    forms: Annotated[list[Form], Field(min_length=1)] | None = None
    disturbances: Annotated[list[Disturbance], Field(min_length=1)] | None = None
    dead_time: Bounds | None = None
    """For every input. By default, from 0 to half the log."""
    time_unit: TimeUnit = "s"
    """The unit of the answer when times are stamps."""


class _AnyJob(Spec):
    """What every job has."""

    description: Annotated[str, Field(strict=True, max_length=2000)] | None = None
    inputs: dict[Name, Input] = {}
    observations: dict[Name, Observations] = {}
    runs: Annotated[dict[Name, Run], Field(min_length=1, max_length=MAX_RUNS)] | None = None
    """Several series, by name. Each is solved on its own, but a fit or an identification pools them."""
    output: Output = Output()
    options: Options = Options()
    table: dict[str, Any] | None = None
    """How to read an uploaded table, where the file itself does not say."""
    webhook: Annotated[str, Field(strict=True, max_length=2000)] | None = None
    """A URL to which the service posts the job's record when it ends."""

    @field_validator("table")
    @classmethod
    def _needs_a_table(cls, table: dict[str, Any] | None) -> None:
        if table is not None:
            raise fault(f"`table` says how to read a table. {NO_TABLE}")

    def document(self) -> dict[str, Any]:
        """The fields in a fixed order, since a stored hash of them tells whether a request is a repeat."""
        fields = super().document()
        return {name: fields.pop(name) for name in _FIRST_FIELDS if name in fields} | fields


class JobRequest(_AnyJob):
    """A model, its data, and what to compute."""

    task: Literal["filter", "smooth", "covariance", "simulate", "fit"] = "filter"
    model: Model
    fit: dict[Name, FitBounds] = {}
    """For task `fit`: the parameters to estimate, with their bounds."""


class IdentifyRequest(_AnyJob):
    """One sensor's series and the inputs, from which to find a model."""

    task: Literal["identify"]
    identify: Identify = Identify()


class StreamRequest(Spec):
    """A model to run on rows as they come."""

    model: Model
    max_lateness: Duration = 0.0
    """How far behind the clock a row may be."""
    max_advance: Spacing | None = None
    """How far one update may move the clock."""
    stale: Literal["refuse", "drop"] = "refuse"
    """What to do with a row later than `max_lateness`."""
    lags: Lags = []
    options: Options = Options()


class StreamUpdate(Spec):
    """New rows, and the time to move the clock to."""

    observations: dict[Name, Observations] = {}
    inputs: dict[Name, Input] = {}
    time: Time | None = None
