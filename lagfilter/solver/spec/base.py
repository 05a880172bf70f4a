"""What every part of a request shares."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator
from pydantic_core import PydanticCustomError


def fault(detail: str, *below: str | int) -> PydanticCustomError:
    """A validation error in our own words, at the path `below` the field being checked."""
    return PydanticCustomError("fault", "{detail}", {"below": below, "detail": detail})


def brief(value: Any) -> str:
    """A user's value, short enough to quote in a message."""
    if isinstance(value, dict | list | tuple):
        return "an object" if isinstance(value, dict) else f"a list of {len(value)}"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge integer"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggest(name: str, known: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest known one, or else all of them."""
    names = list(known)
    if near := get_close_matches(name[:100], names, n=1):
        return f"Did you mean {near[0]!r}?"
    return f"Known here: {', '.join(names[:30])}." if names else "None is defined."


class Spec(BaseModel):
    """An immutable part of a request, which refuses fields it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: Any) -> Any:
        for name in data if isinstance(data, dict) else ():
            if name not in cls.__pydantic_fields__:
                raise fault(f"Unknown field {brief(name)}. {suggest(str(name), cls.model_fields)}", str(name))
        return data

    def document(self) -> dict[str, Any]:
        """The fields that were given, as a tree with numpy leaves that parses to the same request."""
        return {name: _plain(value) for name, value in self if name in self.model_fields_set}


def _plain(value: Any) -> Any:
    if isinstance(value, Spec):
        return value.document()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value
