"""A job in YAML as the page's editor needs it: the document, and the line on which each field stands."""

from collections.abc import Iterator

import yaml

from lagfilter.formats.yaml_input import parse_yaml
from lagfilter.solver import Limits, Tree
from lagfilter.solver.errors import pointer


def read_with_lines(body: bytes, limits: Limits) -> Tree:
    """The `document`, and `lines` from 1 by JSON pointer. Raises InvalidProblem as a submission would."""
    document = parse_yaml(body, limits)
    root = yaml.compose(body, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    return {"document": document, "lines": dict(_lines(root, "", set()))}


def _lines(node: yaml.Node | None, at: str, seen: set[int]) -> Iterator[tuple[str, int]]:
    if id(node) in seen:  # an alias, whose fields stand at its anchor
        return
    seen.add(id(node))
    if isinstance(node, yaml.MappingNode):
        parts = [(str(key.value), key, value) for key, value in node.value]
    elif isinstance(node, yaml.SequenceNode):
        # An item on the list's first line is found by the list's own pointer.
        parts = [
            (str(k), item, item)
            for k, item in enumerate(node.value)
            if item.end_mark.line > node.start_mark.line
        ]
    else:
        return
    for name, start, value in parts:
        yield at + pointer(name), start.start_mark.line + 1
        yield from _lines(value, at + pointer(name), seen)
