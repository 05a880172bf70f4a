"""Rows of data: what sensors read, and what drove the system."""

from typing import Any, Literal

from pydantic import field_validator

from lagfilter.solver.spec.arrays import Times, Values
from lagfilter.solver.spec.base import Spec, fault
from lagfilter.solver.spec.coefficients import Entries
from lagfilter.solver.spec.model import Spacing

NO_TABLE = (
    "No table came: send the job as multipart with the parts `job` and `data`, pass --data on the command "
    "line, or give `times` and `values`."
)


class Series(Spec):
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
    arrivals: Times | None = None
    """When each row became known; by default its own time."""
    variances: Values | None = None
    """For each row and channel, in place of a sampled sensor's noise."""
    form: Literal["rate", "increment", "cumulative"] | None = None
    """What a continuous sensor's values are; by default `rate`."""
    interval: Spacing | None = None
    """How long each continuous row covers; by default, back to the row before it."""


class Input(Series):
    before: Entries | None = None
    """The value until the first row; 0 by default."""
