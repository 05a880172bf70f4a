"""What a job says about its table: the `table` object, and each series' `columns`."""

from typing import Annotated, Any, Literal, TypeVar
from zoneinfo import ZoneInfo

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from lagfilter.solver.errors import Fault, InvalidProblem, pointer, refuse
from lagfilter.solver.spec.base import brief, suggest

Names = Annotated[
    list[str],
    BeforeValidator(lambda names: [names] if isinstance(names, str) else names),
    Field(min_length=1),
]
RowNumber = Annotated[int, Field(ge=1, le=10**9)]


class TableOptions(BaseModel):
    """The job's `table` object: what the file leaves ambiguous. Rows count from 1, as in a spreadsheet."""

    model_config = ConfigDict(extra="forbid", strict=True)

    sheet: str | None = None
    encoding: str | None = None
    header_row: RowNumber | None = None
    first_row: RowNumber | None = None
    last_row: RowNumber | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    zone: str | None = None
    missing: list[str | float] = []

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"\xff\x00ab".decode(name or "utf-8", "replace")
        except (LookupError, ValueError):
            raise ValueError("expected a text encoding such as utf-8, cp1252 or shift_jis") from None
        return name

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo("UTC" if name is None else name)
        except (LookupError, ValueError, OSError):
            raise ValueError("expected an IANA time zone such as Europe/Berlin or UTC") from None
        return name


class SeriesColumns(BaseModel):
    """The columns that hold one series. Two names for a time are a date and its time of day."""

    model_config = ConfigDict(extra="forbid", strict=True)

    times: Annotated[Names, Field(max_length=2)] | None = None
    arrivals: Annotated[Names, Field(max_length=2)] | None = None
    values: Names | None = None
    variances: Names | None = None


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], value: Any, where: str) -> Model:
    """Validate `value` as a `model`. Raises InvalidProblem, with pointers that start with `where`."""
    known = list(model.model_fields)
    if not isinstance(value, dict):
        raise refuse(where, f"Expected an object with some of the fields {', '.join(known)}.")
    try:
        return model.model_validate(value)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for found in error.errors():
            name = str(found["loc"][0]) if found["loc"] else ""
            if found["type"] == "extra_forbidden":
                detail = f"Unknown field {brief(name)}. {suggest(name, known)}"
            else:
                message = found["msg"].removeprefix("Value error, ")
                detail = f"{message[0].upper()}{message[1:]}; got {brief(found['input'])}."
            faults.setdefault(where + pointer(name), detail)
        raise InvalidProblem(Fault(*fault) for fault in faults.items()) from None
