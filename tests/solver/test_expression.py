import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lagfilter.solver.spec.expression import ExpressionError, parse_expression
from lagfilter.solver.spec.intervals import time_itself

seeded = settings(derandomize=True, max_examples=400, deadline=None, database=None)


def value(text, **names):
    return parse_expression(text, 500, 40)(names)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2**3**2", 512),
        ("8/4/2 - 1 - 1", -1),
        ("1e-3*.5E+1 + 2.", 2.005),
        ("min(3, k, 5) + max(-1, -k)", 1),
        ("step(0) + step(-1e-300) + step(k)", 2),
        ("sin(pi/2) + cos(0) + tan(0) + exp(log(3)) + sqrt(abs(-4)) + tanh(0)", 7),
        ("9^9^9", math.inf),
    ],
)
def test_values(text, expected):
    assert value(text, k=2.0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "found the end"),
        ("2t", "write 2*x"),
        ("(1 + 2", "expected ')'"),
        ("sin 1", "'(' after sin"),
        ("sin(1, 2)", "')' to close sin"),
        ("min(1)", "a second argument"),
        ("floor(t)", "no function"),
        ("__import__('os')", "no function"),
        ("t.real", "'.' at character 2"),
        ("1 if t else 2", "'if'"),
        ("1" * 501, "limit is 500"),
        ("(" * 41 + "1" + ")" * 41, "40 levels"),
        ("-" * 41 + "1", "40 levels"),
        ("2^" * 41 + "2", "40 levels"),
    ],
)
def test_what_is_outside_the_grammar_is_named(text, says):
    with pytest.raises(ExpressionError) as caught:
        value(text)
    assert says in str(caught.value)


def test_the_limits_themselves_are_allowed():
    assert value("(" * 40 + "1" + ")" * 40) == 1
    assert value("1+" * 249 + "1 ") == 250


PIECES = [*"()+-*/^,. 019e", "**", "sin", "min", "step", "pi", "t", "é", "²", "\0", "٣"]


def test_any_text_is_a_number_or_an_expression_error():
    accepted = []

    @seeded
    @given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
    def check(text):
        with contextlib.suppress(ExpressionError):
            expression = parse_expression(text, 500, 40)
            assert isinstance(expression(dict.fromkeys(expression.names, 0.5)), float)
            accepted.append(text)

    check()
    assert len(accepted) >= 25


def _combined(parts):
    binary = st.tuples(parts, st.sampled_from(["+", "-", "*", "/", "**"]), parts).map(" ".join)
    return binary | parts.map("-{}".format) | parts.map("({})".format) | parts.map("sin({})".format)


@seeded
@given(st.recursive(st.sampled_from("abc"), _combined, max_leaves=8))
def test_precedence_is_pythons(text):
    names = {"a": np.float64(0.7), "b": np.float64(2.0), "c": np.float64(1.3)}
    with np.errstate(all="ignore"):
        expected = eval(text, {"sin": np.sin}, names)
    np.testing.assert_allclose(value(text, **names), expected, rtol=1e-12)


def _composed(parts):
    functions = st.sampled_from(["sin", "cos", "tan", "exp", "log", "sqrt", "abs", "tanh", "step", "-"])
    pairs = st.sampled_from(
        ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "{} ^ {}", "min({}, {})", "max({}, {})"]
    )
    bracketed = parts.map("({})".format)
    return st.builds("{}({})".format, functions, parts) | st.builds(str.format, pairs, bracketed, bracketed)


@seeded
@given(st.recursive(st.sampled_from(["t", "t - 1", "2*t", "2", "-3", "0.5", "7"]), _composed, max_leaves=6))
def test_bounds_hold_every_value_and_slope(text):
    expression = parse_expression(f"0*t + {text}", 500, 40)
    middles, radii = np.linspace(-3.1, 3.2, 24)[:, None], np.tile([1.0, 0.1, 0.003], 8)[:, None]
    times = middles + radii * np.linspace(-1, 1, 41)
    values, bounds = expression({"t": times}), expression.enclose({"t": time_itself(middles, radii)})
    sound = (np.abs(values) < 1e6).all(axis=1)
    with np.errstate(all="ignore"):
        for found, (low, high) in ((values, bounds.value), (np.diff(values) / np.diff(times), bounds.slope)):
            slack = 1e-5 * (1 + np.abs(found))
            assert ((low - slack <= found) & (found <= high + slack))[sound].all()


def test_the_parts_in_one_variable_are_the_largest():
    expression = parse_expression("(2*sin(s) + k)*exp(-lag) + cos(t)", 500, 40)
    assert [part({"s": 1.0, "k": 3.0}) for part in expression.parts_in("s")] == [2 * math.sin(1) + 3]
    assert [part({"t": 0.0}) for part in expression.parts_in("t")] == [1]
