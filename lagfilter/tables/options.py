"""What a job says about its table: the `table` object, and each series' `columns`."""

import re
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from lagfilter.solver.errors import Fault, InvalidProblem, pointer, refuse
from lagfilter.solver.spec.base import brief, suggest
from lagfilter.tables.zones import zone_named

Name = str | int
"""A column's name, or its position from 1."""


def _is_name(given: Any) -> bool:
    return isinstance(given, str) or (type(given) is int and 1 <= given <= 10**6)


def _names(given: Any) -> Any:
    names = given if isinstance(given, list) else [given]
    if not all(map(_is_name, names)):
        raise ValueError("expected a column's name, its position counted from 1, or a list of those")
    return names


def _name(given: Any) -> Any:
    if not _is_name(given):
        raise ValueError("expected a column's name, or its position counted from 1")
    return given


def _choices(given: Any) -> Any:
    choices = given if isinstance(given, list) else [given]
    if not choices or not all(isinstance(choice, str | int | float) for choice in choices):
        raise ValueError("expected the text or the number that marks a row, or a list of those")
    return [choice if isinstance(choice, str) else str(choice).lower() for choice in choices]


OneName = Annotated[Name, BeforeValidator(_name)]
Names = Annotated[list[Name], BeforeValidator(_names), Field(min_length=1)]
TimeNames = Annotated[Names, Field(max_length=6)]
RowNumber = Annotated[int, Field(ge=1, le=10**9)]


class TableOptions(BaseModel):
    """The job's `table` object: what the file leaves ambiguous. Rows count from 1, as in a spreadsheet."""

    model_config = ConfigDict(extra="forbid", strict=True)

    sheet: str | None = None
    encoding: str | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    header_row: Annotated[int, Field(ge=0, le=10**9)] | None = None
    """0 if there is no header."""
    first_row: RowNumber | None = None
    last_row: RowNumber | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    zone: str | None = None
    time_format: Annotated[str, Field(max_length=100)] | None = None
    epoch_unit: Literal["s", "ms", "us", "ns"] | None = None
    missing: list[str | float] = []
    run_column: OneName | None = None
    """Each value in this column makes a run of the rows that have it."""
    run_parameters: dict[str, OneName] = {}
    """By parameter, the column that gives each run's value of it."""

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
            zone_named("UTC" if name is None else name)
        except ValueError:
            raise ValueError(
                "expected an IANA zone such as Europe/Berlin, or an offset such as -07:00"
            ) from None
        return name

    @field_validator("time_format")
    @classmethod
    def _usable_format(cls, pattern: str | None) -> str | None:
        if pattern is None:
            return None
        codes = set(re.findall("%(.)", pattern)) - {"%"}
        if "I" in codes and "p" not in codes:
            raise ValueError("expected %p with %I, to tell morning from afternoon; %H counts 24 hours")
        if "H" in codes and "p" in codes:
            raise ValueError("expected %I with %p, since %H would ignore AM and PM")
        if "Z" in codes:
            raise ValueError(
                "expected no %Z, which ignores the zone; write the zone's text, and set table.zone"
            )
        try:
            if not codes:
                raise ValueError
            datetime.strptime(datetime(2001, 2, 3, tzinfo=UTC).strftime(pattern), pattern)
        except (ValueError, re.error):
            raise ValueError("expected a strptime pattern such as %d.%m.%Y %H:%M:%S") from None
        return pattern


class SeriesColumns(BaseModel):
    """The columns that hold one series. A time may be spread over several."""

    model_config = ConfigDict(extra="forbid", strict=True)

    times: TimeNames | None = None
    arrivals: TimeNames | None = None
    values: Names | None = None
    variances: Names | None = None
    where: dict[str, Annotated[list[str], BeforeValidator(_choices)]] = {}
    """Only the rows that have one of these texts in each of these columns belong to the series."""
    table: str | None = None
    """The name of its file, if there are several."""


def options_by_file(table: Any, names: Collection[str | None]) -> dict[str | None, TableOptions]:
    """Each file's options. In `table`, an object under a file's name overrides the fields beside it."""
    table = {} if table is None else table
    own = (
        {key: value for key, value in table.items() if isinstance(value, dict)}
        if isinstance(table, dict)
        else {}
    )
    for name in own.keys() - set(names) - set(TableOptions.model_fields):
        detail = f"No file is called {brief(name)}. {suggest(name, filter(None, names))}"
        raise refuse(pointer("table", name), detail)
    own = {name: fields for name, fields in own.items() if name in names}
    shared = {key: value for key, value in table.items() if key not in own} if own else table
    validated(TableOptions, shared, "/table")
    return {
        name: validated(TableOptions, shared | own.get(name, {}), pointer("table", name or ""))
        for name in names
    }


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
