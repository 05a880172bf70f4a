"""Every setting, read from LAGFILTER_* environment variables. docs/deployment.md explains each."""

import os
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, PositiveFloat, PositiveInt, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

if TYPE_CHECKING:
    from lagfilter.solver.limits import Limits


def _processors() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, 8)


class Settings(BaseSettings):
    """The settings of one process. Keyword arguments override the environment."""

    model_config = SettingsConfigDict(
        env_prefix="LAGFILTER_", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    data_dir: Path = Path("lagfilter-data")
    database_url: str | None = Field(None, repr=False)
    broker_url: str | None = Field(None, repr=False)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    api_keys: Annotated[list[tuple[str, str]], NoDecode] = Field([], repr=False)
    allow_anonymous: bool = False
    allowed_hosts: Annotated[list[str], NoDecode] = []

    concurrency: PositiveInt = Field(default_factory=_processors)
    lease_seconds: float = Field(15.0, ge=1)
    max_attempts: PositiveInt = 3
    max_job_seconds: PositiveFloat = 7200.0
    retention_days: PositiveFloat | None = None

    max_queued_jobs: PositiveInt = 5000
    max_open_streams: PositiveInt = 1000
    stream_idle_seconds: PositiveFloat = 300.0
    stream_cache_bytes: PositiveInt = 2**30

    max_body_bytes: PositiveInt = 128 * 2**20
    # Unless set, these are the defaults of the solver's Limits.
    max_values: PositiveInt | None = None
    max_states: PositiveInt | None = None
    max_window: PositiveInt | None = None
    max_result_bytes: PositiveInt | None = None
    max_expression_length: PositiveInt | None = None
    max_expression_depth: PositiveInt | None = None
    max_work_seconds: PositiveFloat | None = None

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split_keys(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        pairs = []
        for number, entry in enumerate(value.strip().rstrip(",").split(","), 1):
            name, _, key = (part.strip() for part in entry.partition(":"))
            if not name or not key:
                raise ValueError(f"expected name:key,name:key,… but entry {number} lacks a name or a key")
            pairs.append((name, key))
        if len({key for _, key in pairs}) < len(pairs):
            raise ValueError("the same key is listed twice; give each name a key of its own")
        return pairs

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _split_hosts(cls, value: Any) -> Any:
        return value.lower().replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @field_validator("database_url")
    @classmethod
    def _known_database(cls, url: str | None) -> str | None:
        schemes = ("postgresql://", "postgres://", "postgresql+psycopg://", "sqlite:///")
        if url is not None and not url.startswith(schemes):
            raise ValueError("expected postgresql://USER:PASSWORD@HOST/DATABASE or sqlite:///FILE")
        return url

    @field_validator("broker_url")
    @classmethod
    def _known_broker(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("redis://", "rediss://", "redis+socket://")):
            raise ValueError("expected redis://HOST:PORT/NUMBER, or rediss://… for TLS")
        return url

    @property
    def database(self) -> str:
        """The database's URL: the one given, or a SQLite file in the data folder."""
        return self.database_url or f"sqlite:///{self.data_dir.resolve() / 'lagfilter.db'}"

    @cached_property
    def limits(self) -> "Limits":
        """The solver's limits: those set here, and its defaults for the rest."""
        # Imported late: the solver takes over a second to load, and `serve` starts its worker before that.
        from lagfilter.solver.limits import Limits

        return Limits(**self.model_dump(include={limit.name for limit in fields(Limits)}, exclude_none=True))

    @property
    def sweep_seconds(self) -> float:
        """How often a worker reports that it is alive and looks for lost jobs."""
        return min(self.lease_seconds / 5, 2.0)
