"""What the parser of equations makes, and what it says when it cannot."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lagfilter
from lagfilter.solver.limits import Limits
from lagfilter.solver.model.job import read_job
from lagfilter.solver.model.vocabulary import read_graph, read_vocabulary
from lagfilter.solver.spec.expression import parse_expression
from lagfilter.solver.spec.graph import STATE, nodes
from lagfilter.solver.spec.intervals import time_itself
from lagfilter.solver.spec.linear_form import linear_form
from lagfilter.solver.spec.parse import parse_job
from tests.solver.jobs import changed, refusal

seeded = settings(derandomize=True, max_examples=300, deadline=None, database=None)
JOB = {
    "model": {
        "type": "delay",
        "states": ["x", "v"],
        "inputs": ["u"],
        "parameters": {"rate": 0.5, "zero": 0},
        "define": {"kernel": "exp(-lag)"},
        "dynamics": {"equations": {"x": "v", "v": "u - x"}, "noise": 0.1},
        "sensors": {"y": {"equations": "x", "noise": 0.1}},
        "initial": {"covariance": 1},
    },
    "inputs": {"u": {"times": [0, 0.5], "values": [1, 2], "before": 1}},
    "observations": {"y": {"times": [1], "values": [0]}},
}
FIRST = "/model/dynamics/equations/x"


def graph(text, vocabulary=None):
    vocabulary = vocabulary or read_vocabulary(parse_job(JOB).model, Limits())
    return read_graph(text, "", vocabulary, Limits()), vocabulary


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("-x(t + 1)", "character 4, 'x(t + 1)' reads the future; for the past write x(t - 1)"),
        ("-x[t-1]", "character 3, a past value takes round brackets"),
        ("x(t - x)", "character 3, a delay may use only numbers, parameters and t"),
        ("x(1 - x)", "character 3, expected a time such as x(t - 1)"),
        ("2*rat", "character 3, the name 'rat' is unknown. Did you mean 'rate'?"),
        ("rate(x)", "write rate*(...)"),
        ("x(s)", "character 3, 's' has a meaning only in the body"),
        ("1 + kernel", "character 5, 'kernel' has a meaning only in the body"),
        ("integral(x(s - 1), 0, 1)", "character 12, an integral reads only x(s)"),
        ("integral(x(s), t - 1, t)", "character 16, a and b are lags"),
        ("integral(x(s))", "the lags a and b"),
        ("integral(integral(x(s), 0, 1), 0, 1)", "holds another"),
        ("integral(x(s), 2, 1)", "Swap them"),
        ("integral(u(s)/lag, 0, 1)", "no finite area"),
        ("x(t + rate)", "A delay looks into the past"),
        ("x(t - sin(t)^2)", "needs `max_delay`"),
        ("x/zero", "'x/zero' is inf"),
        ("atan2(x)", "a second argument for atan2"),
        ("dx/dt = -x", "write only the right-hand side"),
        ("x' = -x", "character 2; write only the right-hand side"),
        ("log10(x)", "write log(x)/log(10)"),
        ("x²", "write a power as x^2"),
        ("(x > 0)*v", "character 4; there are no comparisons; step(a - b)"),
        ("0,5*x", "a decimal takes a point"),
        ("−x", "type the keyboard's -"),
        ("-x + dW", "give its variance as `noise`"),
    ],
)
def test_a_faulty_expression_is_explained(text, says):
    fault = refusal(lagfilter.run, changed(JOB, {FIRST: text}))
    assert fault.pointer == FIRST
    assert says in fault.detail


@pytest.mark.parametrize(
    ("changes", "where", "says"),
    [
        ({"/model/dynamics/equations": {"x": "v"}}, "/model/dynamics/equations", "'v' has no equation"),
        ({"/model/dynamics/equations": ["v"]}, "/model/dynamics/equations", "Expected 2 equations"),
        ({"/model/dynamics/equations/w": 0}, "/model/dynamics/equations/w", "no state 'w'"),
        ({FIRST: None}, FIRST, "a finite number or an expression"),
        ({"/model/parameters/v": 1}, FIRST, "'v' has two meanings, a state and a parameter"),
        ({"/model/inputs": ["u", "sign"], FIRST: "sign(t - 1)"}, FIRST, "an input and a function"),
        ({"/model/define": {"a": "b", "b": 1}}, "/model/define/a", "move 'b' above"),
        ({"/model/define": {"a": "a + 1"}}, "/model/define/a", "cannot use itself"),
        ({FIRST: "x(t - 1e7)"}, FIRST, "would hold"),
        ({"/model/type": "discrete", FIRST: "integral(x(s), 0, 1)"}, FIRST, "has no integrals"),
        ({"/model/type": "discrete", FIRST: "x(t - 0.5)"}, FIRST, "whole number of periods"),
        ({"/model/type": "volterra"}, "/model/dynamics/equations", "`terms`"),
        ({"/model/sensors/y/mode": "volterra"}, "/model/sensors/y/equations", "`terms`"),
        ({"/model/sensors/y/equations": {"x": "x"}}, "/model/sensors/y/equations", "each channel"),
        ({"/model/sensors/y/wrap": [1, 2]}, "/model/sensors/y/wrap", "a list of 1"),
        ({"/model/sensors/y/wrap": ["zero"]}, "/model/sensors/y/wrap/0", "above 0"),
        ({"/model/sensors/y/noise": "1 - u"}, "/model/sensors/y/noise", "a variance of -1"),
        ({"/model/dynamics/max_delay": 1, FIRST: "x*u(t - sin(9*t))"}, FIRST, "from 0 to max_delay"),
        ({"/inputs": {}}, "/model/inputs/0", "no input 'u'"),
    ],
)
def test_a_faulty_model_is_explained(changes, where, says):
    fault = refusal(lagfilter.run, changed(JOB, changes))
    assert fault.pointer == where
    assert says in fault.detail


def test_equal_parts_are_one_node():
    first, vocabulary = graph("sin(x(t - rate)) + x(t-0)")
    assert graph("(sin( x(-rate + t) ) + x)", vocabulary)[0] is first
    assert [node.text for node in nodes(first) if node.kind == STATE] == ["x(t - rate)", "x(t-0)"]


@pytest.mark.parametrize("text", ["zero*x*v", "x^(1 + zero)", "1/x", "abs(x)", "integral(x*v(s), 0, 1)"])
def test_linearity_does_not_depend_on_values(text):
    node, vocabulary = graph(text)
    assert linear_form(node, STATE, vocabulary) is None


def test_any_text_is_read_or_refused():
    pieces = [*"xvuts()()+-*/^,[ 12", "lag", "rate", "kernel", "integral(", "(t-", "(s)", ",0,1)", "hypot("]
    accepted = []

    @seeded
    @given(st.text(max_size=20) | st.lists(st.sampled_from(pieces), max_size=12).map("".join))
    def check(text):
        with contextlib.suppress(lagfilter.InvalidProblem):
            accepted.append(graph(text))

    check()
    assert len(accepted) >= 10


def _grown(parts):
    single = ["-{}", "sin({})", "sign({})", "integral({}, 0, 1)", "x(t - {})", "u(t - {})"]
    pairs = [
        "({} + {})",
        "({} - {})",
        "({}*{})",
        "({}/{})",
        "({}^{})",
        "atan2({}, {})",
        "gamma_pdf({}, {}, 1)",
    ]
    return st.builds(str.format, st.sampled_from(single + pairs), parts, parts)


def test_any_well_formed_equation_is_read_or_refused():
    leaves, accepted = st.sampled_from(["x", "u", "x(s)", "u(s)", "t", "kernel", "rate", "zero", "2"]), []

    @seeded
    @given(st.recursive(leaves, _grown, max_leaves=6), st.sampled_from(["{}", "integral({}, 0, 1)"]))
    def check(text, around):
        request = parse_job(changed(JOB, {FIRST: around.format(text), "/model/dynamics/max_delay": 2}))
        with contextlib.suppress(lagfilter.InvalidProblem), np.errstate(all="ignore"):
            accepted.append(read_job(request, Limits()))

    check()
    assert len(accepted) >= 50


def _linear(parts):
    forms = ["-{}", "({} + {})", "({} - {})", "rate*{}", "{}/sin(rate)", "({} - 3)*t", "(2 - {})^1"]
    return st.builds(str.format, st.sampled_from(forms), parts, parts)


@seeded
@given(st.recursive(st.sampled_from(["x", "v", "rate"]), _linear, max_leaves=6))
def test_a_linear_form_has_the_expressions_value(text):
    values = {"x": 0.7, "v": -1.3, "rate": 0.5, "t": 1.7}
    node, vocabulary = graph(text)
    form = linear_form(node, STATE, vocabulary)
    total = sum(each(values) * (values[read.node.value] if read else 1) for read, each in form.items())
    assert total == pytest.approx(parse_expression(text, 500, 40)(values))


TIMES = np.linspace(-3.1, 3.2, 24)[:, None], np.tile([1.0, 0.1, 0.003], 8)[:, None]


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("sign(sin(2*t))", lambda t: np.sign(np.sin(2 * t))),
        ("hypot(t, 0.1) + hypot(0, t - 1)", lambda t: np.hypot(t, 0.1) + abs(t - 1)),
        ("hypot(sin(t), t - 1)", lambda t: np.hypot(np.sin(t), t - 1)),
        ("atan2(sin(3*t), cos(3*t))", lambda t: np.arctan2(np.sin(3 * t), np.cos(3 * t))),
        ("atan2(0, t) + atan2(0.01, t - 1)", lambda t: np.arctan2(0, t) + np.arctan2(0.01, t - 1)),
        ("atan2(t, -1) + atan2(t, 0)", lambda t: np.arctan2(t, -1) + np.arctan2(t, 0)),
        *(
            (f"gamma_pdf(t, {shape}, 0.05)", stats.gamma(shape, scale=0.05).pdf)
            for shape in (0.5, 1, 2, 3.5, 40)
        ),
        ("gamma_pdf(1, 2 + sin(t), 5 + t)", lambda t: stats.gamma.pdf(1, 2 + np.sin(t), scale=5 + t)),
    ],
)
def test_a_function_has_its_values_within_its_bounds(text, function):
    expression, times = parse_expression(text, 500, 40), TIMES[0] + TIMES[1] * np.linspace(-1, 1, 40)
    values, bounds = expression({"t": times}), expression.enclose({"t": time_itself(*TIMES)})
    np.testing.assert_allclose(values, function(times), rtol=1e-10, atol=1e-300)
    for found, (low, high) in ((values, bounds.value), (np.diff(values) / np.diff(times), bounds.slope)):
        slack = 1e-7 * (1 + np.abs(found))
        assert ((low - slack <= found) & (found <= high + slack)).all()


@pytest.mark.parametrize(
    ("offset", "area"),
    [
        ("gamma_pdf(t - 0.3, 3, 1e-4)", 1),
        ("gamma_pdf(t, 1e6, 4e-7)", 1),
        ("1e4*(sign(t - 0.3) - sign(t - 0.3001))", 2),
        ("1e-4/hypot(t - 0.5, 1e-4)^2", 2 * np.arctan(5000)),
        (
            "1e3*(atan2(t - 0.3, -1) - atan2(t - 0.3001, -1))",
            0.2 * np.pi + 0.1 * (-np.arctan(0.7) - np.arctan(0.3)),
        ),
    ],
)
def test_a_narrow_pulse_made_of_a_function_is_found(offset, area):
    request = changed(JOB, {FIRST: offset, "/observations": {}, "/output": {"times": [1]}})
    assert lagfilter.run(request).mean[0, 0] == pytest.approx(area, abs=2e-3)
