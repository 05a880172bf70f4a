"""A job's text, as JSON or YAML: what it means, its limits, and errors that name the cause."""

import pytest

from lagfilter.formats.json_input import parse_json
from lagfilter.formats.yaml_input import job_file_as_json, parse_yaml
from lagfilter.solver import InvalidProblem, Limits


def test_yaml_means_what_json_would():
    text = """
    a: &shared {x: 1e-3, y: [010, on, "1", !!str 2, ~, TRUE, -7], 3: 2026-03-04}
    b: {<<: *shared, x: .5}
    c: >
      -k*x
    """
    shared = {"x": 0.001, "y": [10.0, "on", "1", "2", None, True, -7], "3": "2026-03-04"}
    assert parse_yaml(text.encode(), Limits()) == {"a": shared, "b": shared | {"x": 0.5}, "c": "-k*x\n"}


def doubling(levels, width):
    lines = (f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * width)}]" for k in range(levels))
    return "a0: &a0 [1]\n" + "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\na: 2", "line 2, column 1: the field 'a' is given twice"),
        ("a: .nan", "Write a missing value as null"),
        ("a: !!python/name:os.system", "no meaning in JSON"),
        ("a: &a [*a]", "no anchor &a ends before"),
        ("[1]: 2", "plain text"),
        ("a: 1\n---\na: 2", "second document"),
        ("[" * 50 + "]" * 50, "deeper than the limit"),
        (doubling(40, 1), "deeper than the limit"),
        (doubling(20, 9), "aliases make the YAML"),
        ("```yaml\na: 1\n```", "Markdown fence"),
    ],
    ids=lambda text: text[:20],
)
def test_yaml_that_is_wrong_or_too_large(text, words):
    with pytest.raises(InvalidProblem, match=words):
        parse_yaml(text.encode(), Limits())


def test_yaml_has_the_limit_on_values():
    with pytest.raises(InvalidProblem, match="LAGFILTER_MAX_VALUES"):
        parse_yaml(doubling(6, 9).encode() + b"\n#" + b" " * 10**5, Limits(max_values=10))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            '{\n"description": "20 °C"}'.encode("cp1252"),
            'not in UTF-8. Line 2, after \'"description": "20\',',
        ),
        (b'{"a": 1, // why\n"b": 2}', "line 1, column 10: JSON has no comments"),
        (b'/* a job */ {"a": 1}', "JSON has no comments"),
        (b'```json\n{"a": 1}\n```', "Markdown fence"),
        (b'{"a": 1}\n```', "Markdown fence"),
        (b'{"a": [1, 2,]}', "comma"),
        (b"{'a': 1}", "double quotes"),
        (b'{"a": None}', "lower case"),
    ],
)
def test_json_as_people_paste_it_is_refused_with_the_cause(text, words):
    for name in ("job.json", "<stdin>"):
        with pytest.raises(InvalidProblem, match=words):
            parse_json(job_file_as_json(text, name, Limits()), Limits())
