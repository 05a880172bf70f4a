"""Requests written in YAML, read as the JSON that they stand for.

The document is built from the parser's events, so that its size and depth are checked as it grows, and so
that scalars mean what they do in JSON. PyYAML's own loader reads YAML 1.1, in which 1e-3 is text, 010 is
eight and `on` is true.
"""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from lagfilter.formats.json_input import MAX_DEPTH, most_entries, parse_json, require_utf8, too_many_values
from lagfilter.solver.errors import refuse
from lagfilter.solver.limits import Limits

_JSON_START = re.compile(rb"\{|//|/\*")
_WORDS: dict[str, Any] = dict.fromkeys(("", "~", "null", "Null", "NULL"))
_WORDS |= dict.fromkeys(("true", "True", "TRUE"), True) | dict.fromkeys(("false", "False", "FALSE"), False)
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,300})")
_FLOAT = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|\.inf|\.nan)")
_TYPES = ("str", "int", "float", "bool", "null", "map", "seq")
_KNOWN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in _TYPES)}
_LEAST_ROOM, _MOST_GROWTH = 2**20, 100
"""With its aliases written out, a document may have so many bytes, and so many more for each of its own."""


def parse_yaml(body: bytes, limits: Limits, name: str = "The body") -> Any:
    """As `parse_json`, within the same limits. `name` is for messages."""
    return parse_json(_as_json(body, limits, name), limits)


def job_file_as_json(text: bytes, filename: str, limits: Limits) -> bytes:
    """A job file as JSON. The extension gives the format; without one, text that starts with { is JSON."""
    name = filename.lower()
    start = text[:1000].translate(None, b"\x00\xef\xbb\xbf\xff\xfe").lstrip()
    if not start:
        raise refuse("", f"{filename} is empty; expected a job in JSON or YAML.")
    if name.endswith(".json") or (_JSON_START.match(start) and not name.endswith((".yaml", ".yml"))):
        return text
    return _as_json(text, limits, filename)


def _as_json(text: bytes, limits: Limits, name: str) -> bytes:
    if not text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        require_utf8(text)
    if re.search(rb"^```", text, re.MULTILINE):
        raise refuse("", f"{name} has a Markdown fence. Delete the lines that begin with ```.")
    try:
        events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        return json.dumps(
            _Builder(events, limits, _LEAST_ROOM + _MOST_GROWTH * len(text)).document()
        ).encode()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        where = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise refuse("", f"{name} is not valid YAML{where}: {error.problem}.") from None
    except yaml.YAMLError as error:
        raise refuse("", f"{name} cannot be read as YAML: {error}") from None


def _fault(event: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(None, None, problem, event.start_mark)


class _Anchored(NamedTuple):
    value: Any
    entries: int
    size: int


class _Builder:
    def __init__(self, events: Iterator[Any], limits: Limits, room: int) -> None:
        self._events, self._limits, self._room = events, limits, room
        self._anchors: dict[str, _Anchored] = {}
        self._entries = self._size = 0

    def document(self) -> Any:
        documents: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                if documents:
                    raise _fault(event, "a second document begins here. Keep one")
                documents.append(self._value(event, 1))
        return documents[0] if documents else None

    def _count(self, entries: int, size: int) -> None:
        self._entries, self._size = self._entries + entries, self._size + size
        if self._entries > most_entries(self._limits):
            raise too_many_values(self._limits)
        if self._size > self._room:
            raise refuse(
                "", f"Its aliases make the YAML over {_MOST_GROWTH} times longer. Write it out instead."
            )

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _fault(event, f"no anchor &{event.anchor!s:.40} ends before this alias")
            self._count(*self._anchors[str(event.anchor)][1:])
            return self._anchors[str(event.anchor)].value
        if event.tag not in _KNOWN_TAGS:
            raise _fault(event, f"the tag {event.tag:.60} has no meaning in JSON")
        entries, size = self._entries, self._size
        self._count(1, 1 + len(getattr(event, "value", "")))
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif depth > MAX_DEPTH:
            raise _fault(event, f"it is nested deeper than the limit of {MAX_DEPTH} levels")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._inside()]
        else:
            value = self._mapping(depth)
        if event.anchor:
            if _depth(value) > MAX_DEPTH:  # aliases within aliases can pile up
                raise _fault(event, f"it is nested deeper than the limit of {MAX_DEPTH} levels")
            self._anchors[event.anchor] = _Anchored(value, self._entries - entries, self._size - size)
        return value

    def _inside(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        fields, merged = dict[str, Any](), dict[str, Any]()
        for event in self._inside():
            key = self._value(event, depth + 1)
            if isinstance(key, dict | list):
                raise _fault(event, "a field's name must be plain text")
            name, value = getattr(event, "value", str(key)), self._value(next(self._events), depth + 1)
            if name in fields:
                raise _fault(event, f"the field {name!r:.60} is given twice")
            if name != "<<":
                fields[name] = value
                continue
            for part in value if isinstance(value, list) else [value]:
                if not isinstance(part, dict):
                    raise _fault(event, "<< takes an object, or a list of them")
                merged = part | merged
        return merged | fields


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if (event.tag or "").endswith(("str", "!")) or (event.tag is None and event.style):
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text.replace(".inf", "inf").replace(".nan", "nan"))
    return _WORDS.get(text, text)


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)
