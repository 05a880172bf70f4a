"""Jobs written in YAML, read as the JSON that they stand for."""

import codecs
import json
import re
from collections.abc import Hashable
from typing import Any

import yaml

from lagfilter.formats.json_input import require_utf8
from lagfilter.solver.errors import refuse

_JSON_START = re.compile(rb"\{|//|/\*")


class _Loader(yaml.SafeLoader):
    """Reads scalars as JSON does, and refuses a repeated field.

    PyYAML's default is YAML 1.1, in which 1e-3 is text, 010 is eight and `on` is true.
    """

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"the field {key.value!r} is given twice", key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9]\d*)",
    "float": r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\.inf|\.nan)",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)


def as_json(text: bytes, filename: str) -> bytes:
    """A job file as JSON. The extension gives the format; without one, text that starts with { is JSON."""
    name = filename.lower()
    start = text[:1000].translate(None, b"\x00\xef\xbb\xbf\xff\xfe").lstrip()
    if not start:
        raise refuse("", f"{filename} is empty; expected a job in JSON or YAML.")
    if name.endswith(".json") or (_JSON_START.match(start) and not name.endswith((".yaml", ".yml"))):
        return text
    if not text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        require_utf8(text)
    if re.search(rb"^```", text, re.MULTILINE):
        raise refuse("", f"{filename} has a Markdown fence. Delete the lines that begin with ```.")
    try:
        return json.dumps(yaml.load(text, _Loader)).encode()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        where = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise refuse("", f"{filename} is not valid YAML{where}: {error.problem}.") from None
    except (yaml.YAMLError, ValueError, TypeError, RecursionError) as error:
        raise refuse("", f"{filename} cannot be read as a job in YAML: {error}") from None
