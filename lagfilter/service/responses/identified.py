"""The schema of a result's field `identified`."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from lagfilter.solver.spec.model import TimeUnit
from lagfilter.solver.spec.requests import Disturbance, Form

FoundForm = Form | Literal["none"]


class Measured(BaseModel):
    value: float | None = Field(description="Null for the dead time of an input that explains nothing.")
    std_error: float | None


class InputResponse(BaseModel):
    """How one input acts on the output."""

    form: FoundForm
    gain: Measured = Field(description="For an integrator, the output's slope for a unit of input.")
    dead_time: Measured
    time_constants: list[Measured] = Field(description="Longest first. If they oscillate, both are 1 / ω.")
    damping: Measured | None = None
    lead: Measured | None = Field(
        None, description="The zero's time constant; negative for inverse response."
    )
    before: float = Field(description="The input's value before the log: as given, or as the fit took it.")
    transfer_function: str


class Plant(BaseModel):
    inputs: dict[str, InputResponse]
    transfer_function: str


class ScoredCandidate(BaseModel):
    form: FoundForm
    forms: dict[str, FoundForm] = Field(description="By input.")
    disturbance: Disturbance
    score: float = Field(description="Lower is better.")
    aic: float
    log_likelihood: float
    parameters: int


class Identified(Plant):
    form: FoundForm = Field(description="The most complex of the inputs' forms.")
    disturbance: Disturbance
    baseline: Measured
    time_unit: TimeUnit | None = Field(description="Null if the times are plain numbers, in their own unit.")
    start: Literal["rest", "off", "step", "running"]
    skipped_rows: int = Field(
        description="Readings left out: dropouts, held repeats, and any that answer to moves before the log."
    )
    single_lag: Plant
    candidates: list[ScoredCandidate]
    unknown_start: dict[str, Any] = Field(description="An `initial` for using the model on other data.")
