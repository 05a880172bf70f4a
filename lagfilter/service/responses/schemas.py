"""The schemas of answers. Results are written straight from arrays; tests check them against these."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from lagfilter.service.responses.identified import Identified
from lagfilter.store.jobs import JobRecord, Status, WebhookStatus

Moment = float | datetime
Matrix = list[list[float]]
Readings = list[list[float | None]]


class FieldError(BaseModel):
    pointer: str = Field(description="A JSON pointer into the request; empty for the request as a whole.")
    detail: str = Field(description="What was expected, what came, and what to change.")


class ProblemDetails(BaseModel):
    type: str
    title: str
    status: int
    detail: str
    errors: list[FieldError]


class JobState(BaseModel):
    id: str
    task: str
    description: str | None
    files: list[str] = Field(description="The names of the tables that came with it.")
    status: Status
    progress: float = Field(ge=0, le=1)
    error: str | None = Field(description="Why the job failed.")
    rows: int = Field(description="The number of output rows in the result.")
    runs: int = Field(0, description="How many `runs` it has; 0 if none.")
    attempts: int = Field(description="How many times a worker has started the job.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    webhook_status: WebhookStatus | None = Field(description="Null unless the job has a `webhook`.")

    @classmethod
    def of(cls, job: JobRecord) -> "JobState":
        """A stored job as the API shows it."""
        return cls.model_validate(job, from_attributes=True)


class JobPage(BaseModel):
    jobs: list[JobState]
    next_cursor: str | None = Field(description="Pass as `cursor` for the next page; null on the last.")


class EventsLink(BaseModel):
    url: str = Field(description="A path with a token, to be resolved against the service's address.")
    expires_at: datetime = Field(description="Until when it opens a connection. An open one goes on.")


class LaggedTrack(BaseModel):
    """x(t − lag) at each output time t."""

    lag: float
    mean: Matrix | None = None
    covariance: list[Matrix] | None = None


class Whiteness(BaseModel):
    """The Ljung–Box test of the least white channel."""

    statistic: float
    lags: int
    p_value: float


class FreeRun(BaseModel):
    """What the model gives for a sensor under the inputs alone. The lists have an entry for each channel."""

    values: Readings | None = Field(
        None, description="At the sensor's `times`; null where it has no reading."
    )
    rms_error: list[float | None]
    explained: list[float | None] = Field(description="The percentage of the readings' variance.")


class InputRows(BaseModel):
    times: list[Moment]
    values: Matrix


class SensorReport(BaseModel):
    """How a sensor's rows compared with their predictions. Rows are in the order supplied."""

    times: list[Moment] | None = None
    values: Readings | None = None
    innovations: Readings | None = None
    variances: Readings | None = Field(None, description="The innovations' predicted variances.")
    rejected: list[int] = Field([], description="The rows that the gate left out.")
    mean_nis: float | None = Field(None, description="Mean normalised innovation squared.")
    nis_range: list[float] | None = Field(None, description="Where `mean_nis` lies if the model is right.")
    whiteness: Whiteness | None = Field(None, description="A test for correlated innovations.")
    free_run: FreeRun | None = None


class FittedParameter(BaseModel):
    value: float
    std_error: float | None = Field(description="Null where the data do not determine it.")
    at_bound: bool


class DelayProfile(BaseModel):
    """The log-likelihood at each value of a delay that was tried."""

    values: list[float]
    log_likelihood: list[float | None]


class FitReport(BaseModel):
    parameters: dict[str, FittedParameter]
    converged: bool
    aic: float
    profiles: dict[str, DelayProfile]
    model: dict[str, Any] = Field(description="The job's model with the fitted values, ready to post.")


class RunFit(BaseModel):
    parameters: dict[str, FittedParameter] = Field(description="The shared ones, and the run's own.")


class RunOutline(BaseModel):
    """How one run ended. `run=NAME` gives its whole result."""

    status: Literal["succeeded", "failed"]
    error: str | None
    rows: int
    log_likelihood: float | None
    warnings: list[str]
    fit: RunFit | None = None
    seed: int | None = Field(None, description="Task simulate: the `options.seed` that repeats this run.")


class JobResult(BaseModel):
    """T output rows of n states. A job with `runs` has an outline of each here, and no rows."""

    task: str
    states: list[str]
    lags: list[float]
    times: list[Moment]
    mean: Matrix | None = Field(None, description="[T][n]. Not for the tasks covariance and simulate.")
    covariance: list[Matrix] | None = Field(None, description="[T][n][n]. Not for the task simulate.")
    lagged: list[LaggedTrack]
    log_likelihood: float | None = None
    sensors: dict[str, SensorReport] = {}
    approximation: Literal["extended"] | None = Field(
        None, description="`extended` for a nonlinear model, which is linearised. Null or absent otherwise."
    )
    step: float | None = Field(None, description="The time step; null when the answer needed none.")
    error_estimate: float | None = None
    warnings: list[str]
    fit: FitReport | None = Field(
        None, description="Tasks fit and identify: the parameters found, and how well."
    )
    identified: Identified | None = Field(None, description="Task identify: the plant that was found.")
    inputs: dict[str, InputRows] | None = Field(None, description="With a free run: the rows of each input.")
    seed: int | None = Field(None, description="Task simulate: the `options.seed` that repeats this draw.")
    truth: Matrix | None = Field(None, description="Task simulate: the drawn state, [T][n].")
    observations: dict[str, Any] | None = Field(None, description="Task simulate: series ready to post back.")
    runs: dict[str, RunOutline] | None = None


class GridEntry(BaseModel):
    index: int
    time: Moment
    lags: list[float]


class GridList(BaseModel):
    grids: list[GridEntry]


class CovarianceGrid(BaseModel):
    """The state's recent past at one time, over L lags."""

    time: Moment
    lags: list[float]
    mean: Matrix | None = Field(None, description="[L][n]. Not for the task covariance.")
    covariance: list[list[Matrix]] = Field(description="[L][L][n][n]: Cov(x(t − θ₁), x(t − θ₂)).")
    gain: dict[str, list[Matrix]] = Field(description="By continuous sensor, [L][n][m].")


class Liveness(BaseModel):
    status: Literal["alive"] = "alive"


class Readiness(BaseModel):
    status: Literal["ready"] = "ready"
    workers: int
