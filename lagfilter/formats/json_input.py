"""Parses a request's JSON, and refuses one that is too large or too deeply nested before building it."""

import codecs
import json
import math
import re
from typing import Any

import numpy as np
import orjson

from lagfilter.solver.errors import InvalidProblem, pointer, refuse
from lagfilter.solver.limits import Limits

MAX_DEPTH = 32
_WRITTEN_BY_HAND = 2**20  # bodies up to this size are also searched for repeated fields
_PLAINLY_SMALL = 2**14  # the values in a body under this size are not counted
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NESTING = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))


def parse_json(body: bytes, limits: Limits) -> Any:
    """Parse a body in UTF-8, or in UTF-16 with a byte-order mark. Raises InvalidProblem."""
    if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        try:
            body = body.decode("utf-16").encode()
        except UnicodeDecodeError:
            raise refuse("", "The body starts as UTF-16 but is not valid. Save it as UTF-8.") from None
    body = body.removeprefix(codecs.BOM_UTF8)
    if not body or body.isspace():
        raise refuse("", "The body is empty; expected a JSON object. With curl, send a file as -d @job.json.")
    _check_size(body, limits)
    try:
        document = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        require_utf8(body)
        _find_fault(body)
        where = f"line {error.lineno}, column {error.colno}"
        raise refuse("", f"The body is not valid JSON at {where}: {_cause(error)}.") from None
    if len(body) <= _WRITTEN_BY_HAND:
        _find_fault(body, keep_numbers=False)
    return document


def require_utf8(body: bytes) -> None:
    """Refuse text in a legacy code page. A guess at which one could garble a name without a sign."""
    try:
        body.decode()
    except UnicodeDecodeError as error:
        line, before = body.count(b"\n", 0, error.start) + 1, body[: error.start].rpartition(b"\n")[2][-20:]
        after = f", after {before.decode(errors='ignore').strip()!r}," if before.strip() else ""
        detail = f"Line {line}{after} has the byte 0x{body[error.start]:02x}, as a legacy code page would."
        raise refuse("", f"The job is not in UTF-8. {detail} Save the file as UTF-8.") from None


def _cause(error: json.JSONDecodeError) -> str:
    """What is wrong and what to do, for the things that people and chat programs add to JSON."""
    rest, before = error.doc[error.pos : error.pos + 200].lstrip(), error.doc[: error.pos].rstrip()[-1:]
    for found, cause in (
        (rest.startswith("```"), "it has a Markdown fence. Delete the lines that begin with ```"),
        (
            rest.startswith(("//", "/*", "#")),
            "JSON has no comments. Delete this one, or write the job in YAML",
        ),
        (rest.startswith(tuple("'‘’“”„")), 'JSON needs straight double quotes. Write " in place of these'),
        (
            before == "," and rest.startswith(("}", "]")),
            "a comma comes before this bracket. Delete the comma",
        ),
        (rest.startswith(("True", "False", "None")), "write true, false or null in lower case"),
        (
            re.match(r"\w+\s*:", rest) is not None and before in "{,",
            "put double quotes round this field's name",
        ),
    ):
        if found:
            return cause
    return error.msg


def most_entries(limits: Limits) -> int:
    """Each value may come with a time, an arrival and a variance. The 100,000 is for the model's numbers."""
    return 4 * (limits.max_values + 100_000)


def too_many_values(limits: Limits) -> InvalidProblem:
    """The error for a body with more entries than that."""
    detail = f"The body holds more than the limit of {limits.max_values:,} values (LAGFILTER_MAX_VALUES)."
    return refuse("", f"{detail} Send fewer rows.")


def _check_size(body: bytes, limits: Limits) -> None:
    """Refuse too many values or too deep nesting, judged from the text.

    Parsed JSON takes tens of times the memory of its text, so this has to come before parsing.
    """
    if len(body) < _PLAINLY_SMALL and body.count(b"[") + body.count(b"{") <= MAX_DEPTH:
        return
    most, lists, others = most_entries(limits), body.count(b"["), body.count(b"{") + body.count(b'"') // 2
    if body.count(b",") > most or 2 * lists > most or 2 * others > most:
        raise too_many_values(limits)
    # Drop the strings, turn each opening bracket into +1 and each closing one into -1, and add them up.
    steps = _STRING.sub(b"", body).translate(_NESTING, _NOT_BRACKETS)
    if np.frombuffer(steps, np.int8).cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise refuse(
            "", f"The JSON is nested deeper than the limit of {MAX_DEPTH} levels. Check its brackets."
        )


class _Fields(list[tuple[str, Any]]):
    """An object's fields as written, repeats included."""


def _find_fault(body: bytes, keep_numbers: bool = True) -> None:
    """Raise an error that points at a NaN, an infinity or a repeated field, if the body has one.

    orjson cannot say where these are, so the standard library parses the body again. It is quicker without
    `keep_numbers`, but then misses a number too large for a float.
    """
    number = float if keep_numbers else len
    try:
        document = json.loads(body, object_pairs_hook=_Fields, parse_int=number, parse_float=number)
    except ValueError:
        return
    _search(document, ())


def _search(node: Any, path: tuple[str | int, ...]) -> None:
    if not isinstance(node, list):
        if isinstance(node, float) and not math.isfinite(node):
            advice = "Write a missing value as null." if math.isnan(node) else "Use a smaller one."
            raise refuse(pointer(*path), f"Expected a finite number, got {json.dumps(node)}. {advice}")
        return
    seen = set()
    for key, value in node if isinstance(node, _Fields) else enumerate(node):
        if isinstance(key, str):
            if key in seen:
                raise refuse(pointer(*path, key), f"The field {key!r} is given twice. Keep one.")
            seen.add(key)
        if isinstance(value, list) or (isinstance(value, float) and not math.isfinite(value)):
            _search(value, (*path, key))
