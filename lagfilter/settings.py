"""Every setting, read from LAGFILTER_* environment variables. docs/deployment.md explains each."""

import base64
import os
import re
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, PositiveFloat, PositiveInt, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

if TYPE_CHECKING:
    from lagfilter.solver.limits import Limits

_HOST = r"([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:[0-9]{1,5})?"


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
    cors_origins: Annotated[list[str], NoDecode] = []
    root_path: str = ""
    link_seconds: PositiveFloat = 300.0

    webhook_hosts: Annotated[list[str], NoDecode] = []
    webhook_secret: Annotated[list[bytes], NoDecode] = Field([], repr=False, validate_default=True)
    webhook_retry_seconds: PositiveFloat = 5.0

    concurrency: PositiveInt = Field(default_factory=_processors)
    lease_seconds: float = Field(15.0, ge=1)
    lock_seconds: float = Field(5.0, ge=0.1, le=3600)
    max_attempts: PositiveInt = 3
    max_job_seconds: PositiveFloat = 7200.0
    retention_days: PositiveFloat | None = None
    stream_retention_days: PositiveFloat | None = None

    share: PositiveInt = 2
    share_wait_seconds: PositiveFloat = 5.0
    max_queued_jobs: PositiveInt = 5000
    max_running_jobs: PositiveInt | None = None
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

    @field_validator("allowed_hosts", "cors_origins", "webhook_hosts", mode="before")
    @classmethod
    def _split_hosts(cls, value: Any) -> Any:
        return value.lower().replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("cors_origins")
    @classmethod
    def _origins(cls, origins: list[str], known: ValidationInfo) -> list[str]:
        for origin in origins:
            if not re.fullmatch(rf"\*|[a-z][a-z0-9+.-]*://{_HOST}/?", origin):
                raise ValueError(f"expected origins such as https://plant.example:8443, or *; got {origin!r}")
        if "*" in origins and not known.data.get("api_keys"):
            raise ValueError("with * and no keys, any web page could read all jobs; set LAGFILTER_API_KEYS")
        # As a browser writes them: with no closing slash, and no port if it is the usual one.
        return [re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", each.rstrip("/")) for each in origins]

    @field_validator("root_path")
    @classmethod
    def _sub_path(cls, path: str) -> str:
        path = path.rstrip("/")
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path, re.ASCII):
            raise ValueError(f"expected a path such as /lagfilter; got {path!r}")
        if re.match(r"/v1($|/jobs|/streams)|/(page|docs|metrics)$", path):
            raise ValueError(f"{path} is one of lagfilter's own paths; choose another, such as /lagfilter")
        return path

    @field_validator("webhook_hosts")
    @classmethod
    def _hosts(cls, hosts: list[str]) -> list[str]:
        for host in hosts:
            if not re.fullmatch(_HOST, host):
                raise ValueError(
                    f"expected HOST or HOST:PORT, with no scheme, path or wildcard; got {host!r}"
                )
        return hosts

    @field_validator("webhook_secret", mode="before")
    @classmethod
    def _decode_secrets(cls, value: Any, known: ValidationInfo) -> Any:
        advice = 'make one with: echo "whsec_$(openssl rand -base64 32)"'
        if not value and known.data.get("webhook_hosts"):
            raise ValueError(f"webhooks need a secret to sign them; {advice}")
        if not isinstance(value, str):
            return value
        try:
            texts = [text.removeprefix("whsec_").rstrip("=") for text in value.replace(",", " ").split()]
            secrets = [base64.b64decode(text + "=" * (-len(text) % 4), validate=True) for text in texts]
        except ValueError:
            secrets = []
        if min(map(len, secrets), default=0) < 24:
            raise ValueError(f"expected whsec_ and then at least 24 bytes in base64; {advice}")
        return secrets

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
