"""Rows of data: what sensors read, and what drove the system."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, WithJsonSchema, field_validator

from lagfilter.solver.spec.arrays import InputValues, Times, Values, booleans_as_numbers
from lagfilter.solver.spec.base import Spec, fault
from lagfilter.solver.spec.coefficients import Entries
from lagfilter.solver.spec.model import Spacing

NO_TABLE = (
    "No table came: send the job as multipart with the parts `job` and `data`, pass --data on the command "
    "line, or give `times` and `values`."
)
_LEVEL = {"type": ["number", "boolean", "string"], "examples": ["first", 0]}
Before = Annotated[
    Entries,
    BeforeValidator(lambda value: booleans_as_numbers(value)),
    WithJsonSchema({"anyOf": [_LEVEL, {"type": "array", "items": _LEVEL, "minItems": 1}]}),
]


class Series(Spec):
    """Rows of values, each with a time."""

    times: Times | None = None
    every: Spacing | None = None
    """Without `times`, rows are this far apart from the start; by default a discrete model's period."""
    values: Values | None = None
    """A list for each row, or a flat list for one channel. null is a missing value."""
    columns: dict[str, Any] | None = None
    """In place of the arrays, the names of columns in an uploaded table."""

    @field_validator("columns")
    @classmethod
    def _needs_a_table(cls, columns: dict[str, Any] | None) -> None:
        if columns is not None:
            raise fault(f"`columns` names the columns of a table. {NO_TABLE}")


class Observations(Series):
    """The rows that one sensor read."""

    arrivals: Times | None = None
    """When each row became known; by default its own time."""
    variances: Values | None = None
    """For each row and channel, in place of a sampled sensor's noise."""
    form: Literal["rate", "increment", "cumulative"] | None = None
    """What a continuous sensor's values are; by default `rate`."""
    interval: Spacing | None = None
    """How long each continuous row covers; by default, back to the row before it."""


class Input(Series):
    """A known signal, held from each row to the next."""

    values: InputValues | None = None
    """A list for each row, or a flat list for one channel. true is 1, false is 0, and null holds on."""
    before: Before | None = None
    """The value until the first row: a number, an expression, or "first" for that row's own. 0 by default."""
