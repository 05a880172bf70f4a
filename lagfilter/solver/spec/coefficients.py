"""How a matrix or vector may be written. Shapes are checked later, against the model."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Field, PlainValidator, Tag, WithJsonSchema

from lagfilter.solver.spec.arrays import Times
from lagfilter.solver.spec.base import Spec, brief, fault

TABLE_TAG, ENTRIES_TAG = "\0table", "\0entries"
"""Pydantic puts these in an error's path; no field can be so named, so they are safe to take out."""


def _entry(value: Any, *below: int) -> float | str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return float(value)
    got = "NaN" if isinstance(value, float) and math.isnan(value) else brief(value)
    raise fault(f"Expected a finite number or an expression, got {got}.", *below)


def _entries(value: Any, *below: int) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple) or len(below) == 2:
        return _entry(value, *below)
    if not value:
        raise fault("Expected at least one entry, got an empty list.", *below)
    items = [_entries(item, *below, index) for index, item in enumerate(value)]
    sizes = [len(item) if isinstance(item, list) else None for item in items]
    for index, size in enumerate(sizes):
        if size != sizes[0]:
            wanted = "a single entry" if sizes[0] is None else f"a row of {sizes[0]}"
            raise fault(f"Expected {wanted}, like the first, got {brief(items[index])}.", *below, index)
    return items


def _equations(value: Any) -> Any:
    if not isinstance(value, dict):
        return _flat(value, nulls=False)
    for name in value:
        if not isinstance(name, str):
            raise fault(f"Expected a state's name as a string, got {brief(name)}. Put it in quotes.")
    return {name: _entry(entry, name) for name, entry in value.items()}


def _flat(value: Any, *, nulls: bool) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return _entry(value)
    if not value:
        raise fault("Expected at least one entry, got an empty list.")
    return [None if nulls and item is None else _entry(item, index) for index, item in enumerate(value)]


_ENTRY = {"type": ["number", "string"], "description": "A number or an expression."}
_FLAT = {"type": "array", "items": _ENTRY, "minItems": 1}

Entry = Annotated[float | str, PlainValidator(lambda value: _entry(value)), WithJsonSchema(_ENTRY)]
Entries = Annotated[
    float | str | list[Any],
    PlainValidator(lambda value: _entries(value)),
    WithJsonSchema({"anyOf": [_ENTRY, _FLAT, {"type": "array", "items": _FLAT, "minItems": 1}]}),
]
Equations = Annotated[
    float | str | list[Any] | dict[str, Any],
    PlainValidator(_equations),
    WithJsonSchema({"anyOf": [_ENTRY, _FLAT, {"type": "object", "additionalProperties": _ENTRY}]}),
]
Periods = Annotated[
    float | str | list[Any],
    PlainValidator(lambda value: _flat(value, nulls=True)),
    WithJsonSchema({"anyOf": [_ENTRY, {**_FLAT, "items": {"anyOf": [_ENTRY, {"type": "null"}]}}]}),
]


class Table(Spec):
    """A matrix or vector held from each time to the next."""

    times: Times
    values: list[Entries] = Field(min_length=1, fail_fast=True)


Written = Annotated[
    Annotated[Entries, Tag(ENTRIES_TAG)] | Annotated[Table, Tag(TABLE_TAG)],
    Discriminator(lambda value: TABLE_TAG if isinstance(value, dict | Table) else ENTRIES_TAG),
]
