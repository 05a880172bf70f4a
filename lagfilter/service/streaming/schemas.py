"""The schemas of the answers about streams, and of events."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from lagfilter.service.responses.schemas import Matrix, Moment
from lagfilter.store.streams import StreamRecord

_ROWS = "By sensor, the numbers of the update's rows that were"


class LaggedEstimate(BaseModel):
    """x(t − lag), given the same rows."""

    lag: float
    mean: list[float] | None = None
    covariance: Matrix


class JobEstimate(BaseModel):
    """One output row of a job."""

    run: str | None = Field(None, description="Whose row it is, in the events of all of a job's runs.")
    time: Moment
    mean: list[float] | None = Field(None, description="Not for the tasks covariance and simulate.")
    covariance: Matrix | None = Field(None, description="Not for the task simulate.")
    truth: list[float] | None = Field(None, description="Task simulate: the drawn state.")
    lagged: list[LaggedEstimate] = []


class StreamEstimate(BaseModel):
    """The state at a stream's clock, given all the rows it has accepted."""

    sequence: int = Field(description="How many updates the stream has accepted.")
    time: Moment | None = Field(description="Null until a clock that starts at the first row has had one.")
    mean: list[float]
    covariance: Matrix
    lagged: list[LaggedEstimate]
    dropped: dict[str, list[int]] = Field({}, description=f"{_ROWS} left out as stale.")
    rejected: dict[str, list[int]] = Field({}, description=f"{_ROWS} outside the sensor's gate.")
    approximation: Literal["extended"] | None = Field(None, description="Only for a nonlinear model.")
    warnings: list[str] = []


class Deleted(BaseModel):
    """The job or stream was deleted while its events were being read."""

    id: str


class StreamEntry(BaseModel):
    id: str
    states: list[str]
    time_unit: Literal["ms", "s", "min", "h", "d"] = Field(description="The model's.")
    max_lateness: float
    stale: Literal["refuse", "drop"]
    step: float | None = Field(description="The time step; null when the model needs none.")
    sequence: int = Field(description="How many updates the stream has accepted.")
    first_sequence: int = Field(description="The oldest update that the retention has left, as an event.")
    created_at: datetime
    updated_at: datetime = Field(description="When it accepted the last one.")

    @staticmethod
    def of(stream: StreamRecord) -> "StreamEntry":
        """A stored stream as the API shows it."""
        return StreamEntry.model_validate(vars(stream) | stream.description)


class StreamState(StreamEstimate, StreamEntry):
    """A stream and its estimate."""


class StreamPage(BaseModel):
    streams: list[StreamEntry]
    next_cursor: str | None = Field(description="Pass as `cursor` for the next page; null on the last.")
