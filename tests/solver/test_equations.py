"""Linear equations against the same models as terms, and against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import lagfilter
from lagfilter import solver
from tests.solver.jobs import PLANT, changed, refusal, simulated, square_wave

TIMES = [0.4, 0.9, 1.3, 2.2, 3.0]
ROWS = {"y": {"times": TIMES, "values": [0.1, -0.3, 0.7, 0.2, 0.5]}}
STARTS, LEVELS = [0, 0.7, 1.9], [1.0, 3.0, 0.5]
INPUT = {"u": {"times": STARTS, "values": LEVELS, "before": 2}}


def held(time):
    return f"(2 - step({time}) + 2*step({time} - 0.7) - 2.5*step({time} - 1.9))"


def table(function, delay=0.0):
    times, levels = [-9, *(time + delay for time in STARTS)], [2.0, *LEVELS]
    return {"times": times, "values": [function(level) for level in levels]}


def job(dynamics, sensor=None, *, inputs=INPUT, initial=None, **model):
    sensor = sensor or {"terms": [{"matrix": 1}]}
    if isinstance(dynamics, str):
        dynamics = {"equations": dynamics}
    written = any("equations" in each for each in (dynamics, sensor)) or "define" in model
    return {
        "model": {
            "type": "delay",
            "states": ["x"],
            "parameters": {"k": 0.6, "h": 0.3},
            "dynamics": {"noise": 0.1} | dynamics,
            "sensors": {"y": {"noise": 0.05} | sensor},
            "initial": initial or {"mean": [1], "covariance": 1},
            **({"inputs": list(inputs)} if written else {}),
            **model,
        },
        "inputs": inputs if written or "'input'" in str([dynamics, sensor]) else {},
        "observations": ROWS,
    }


def assert_same(ours, theirs, tolerance=1e-11):
    np.testing.assert_allclose(ours.mean, theirs.mean, atol=tolerance)
    np.testing.assert_allclose(ours.covariance, theirs.covariance, atol=tolerance)


DECAY = {"matrix": -1}
PAIRS = {
    "brackets": (
        "-(x + k*x(t - h))/2 + 3",
        {"terms": [{"matrix": -0.5}, {"matrix": -0.3, "delay": 0.3}], "offset": 3},
    ),
    "delay as a sum": ("-x(-0.1 + t - h + 0.2)^1", {"terms": [DECAY | {"delay": 0.2}]}),
    "input": ("u(t - h)*sin(t) - x", {"terms": [DECAY, {"matrix": "sin(t)", "input": "u", "delay": 0.3}]}),
    "input times state": ("-u(t - h)*x", {"terms": [{"matrix": table(lambda u: -u, 0.3)}]}),
    "input squared": ("u^2 - x", {"terms": [DECAY], "offset": table(lambda u: u**2)}),
    "input in noise": (
        {"equations": "-x", "noise": "k*u"},
        {"terms": [DECAY], "noise": table(lambda u: 0.6 * u)},
    ),
    "input in gain": ({"equations": "-x", "noise_gain": "u"}, {"terms": [DECAY], "noise_gain": table(float)}),
    "input and time": ("-u*x*cos(t)", {"terms": [{"matrix": f"-{held('t')}*cos(t)"}]}),
    "windows": (
        "-k*integral(exp(-(t - s))*x(s), 0.1, 1) - integral(x(t - lag) + 2*x, 0.1, 1)",
        {"terms": [{"matrix": "-k*exp(-lag) - 1", "window": [0.1, 1]}, {"matrix": -1.8}]},
    ),
    "varying delay": (
        {"equations": "u(t - 0.5*sin(t)^2) - x(t - 0.2 - 0.1*sin(t))", "max_delay": 0.5},
        {
            "terms": [
                DECAY | {"delay": "0.2 + 0.1*sin(t)", "max_delay": 0.5},
                {"matrix": 1, "input": "u", "delay": "0.5*sin(t)^2", "max_delay": 0.5},
            ]
        },
    ),
    "beside terms": (
        {"equations": "u^2", "terms": [DECAY], "offset": 1},
        {"terms": [DECAY], "offset": table(lambda u: u**2 + 1)},
    ),
}


@pytest.mark.parametrize("task", ["filter", "smooth"])
@pytest.mark.parametrize("name", PAIRS)
def test_equations_are_the_same_model_as_their_terms(name, task):
    ours, theirs = (lagfilter.run(job(each) | {"task": task}) for each in PAIRS[name])
    assert_same(ours, theirs)
    assert ours.step == theirs.step


@pytest.mark.parametrize(
    ("equations", "terms"),
    [
        ("-integral(u(s)*x(s), 0, 0.5)", {"terms": [{"matrix": f"-{held('s')}", "window": [0, 0.5]}]}),
        ("-u*integral(x(s), 0, 0.5)", {"terms": [{"matrix": table(lambda u: -u), "window": [0, 0.5]}]}),
        ("-u*integral(lag*x(s), 0, 1)", {"terms": [{"matrix": f"-{held('t')}*lag", "window": [0, 1]}]}),
        (
            {"equations": "-x*u(t - 0.5*sin(t)^2)", "max_delay": 0.5},
            {"terms": [{"matrix": f"-{held('t - 0.5*sin(t)^2')}"}]},
        ),
        (
            {"equations": "u^2 - x", "offset": {"times": [0, 1], "values": ["t", 2]}},
            {"terms": [DECAY], "offset": f"{held('t')}^2 + t + step(t - 1)*(2 - t)"},
        ),
    ],
)
def test_inputs_in_formulas_agree_with_steps_written_out(equations, terms):
    options = {"options": {"tolerance": 1e-5}}
    assert_same(lagfilter.run(job(equations) | options), lagfilter.run(job(terms) | options), 3e-5)


@pytest.mark.parametrize("mode", ["sampled", "continuous"])
def test_a_sensor_as_equations(mode):
    terms = {"terms": [{"matrix": table(float), "delay": 0.3}], "offset": 2, "noise": table(lambda u: u / 10)}
    equations = {"equations": ["u*x(t - h) + 2"], "noise": "u/10"}
    assert_same(
        *(lagfilter.run(job({"terms": [DECAY]}, each | {"mode": mode})) for each in (equations, terms))
    )


def test_several_states_in_any_order_with_definitions():
    written = {
        "/model/inputs": ["valve"],
        "/model/define": {"back": "level(t - 0.3)", "loss": "level + rate*back"},
        "/model/dynamics": {
            "equations": {"flow": "valve(t - 0.5) - flow/2", "level": "flow - loss"},
            "noise": [0.1, 0.2],
        },
        "/model/sensors/probe": {"equations": "level(t - 0.1)", "noise": 0.05},
    }
    assert_same(lagfilter.run(changed(PLANT, written)), lagfilter.run(PLANT))


def level_at(s):
    return [2.0, *LEVELS][np.searchsorted(STARTS, s, side="right")]


@pytest.mark.parametrize(
    ("body", "function"),
    [
        ("gamma_pdf(lag, 3, 0.2)*u(s)", lambda t, s: stats.gamma.pdf(t - s, 3, scale=0.2) * level_at(s)),
        ("gamma_pdf(lag, 0.5, 1)/u(s)", lambda t, s: stats.gamma.pdf(t - s, 0.5) / level_at(s)),
        ("-u*step(lag - 0.25)*u(s)^2", lambda t, s: -level_at(t) * (t - s > 0.25) * level_at(s) ** 2),
        ("exp(-u(s)*lag) + sin(s*t)", lambda t, s: np.exp(-level_at(s) * (t - s)) + np.sin(s * t)),
        ("exp(-((lag - 0.25)/1e-3)^2)*1e3", lambda t, s: np.pi**0.5 / 1.5),
    ],
)
def test_integrals_of_inputs_match_quadrature(body, function):
    request = job("0", {"equations": f"integral({body}, 0, 1.5)"}, initial={"covariance": 0})
    innovations = lagfilter.run(request).sensors["y"]["innovations"][:, 0]
    for time, found in zip(TIMES, ROWS["y"]["values"] - innovations, strict=True):
        cuts = [cut for cut in (*STARTS, time - 0.25) if time - 1.5 < cut < time]
        expected = integrate.quad(lambda s: function(time, s), time - 1.5, time, points=cuts)[0]  # noqa: B023
        assert found == pytest.approx(expected, abs=1e-7)


def test_a_short_pulse_through_a_narrow_kernel_is_not_stepped_over():
    pulse = {"u": {"times": [13.3, 13.31], "values": [100, 0]}}
    request = job("integral(gamma_pdf(lag, 400, 0.005)*u(s), 0, 10)", inputs=pulse, initial={"covariance": 0})
    result = lagfilter.run(request | {"observations": {}, "output": {"times": [100]}})
    assert result.mean[0, 0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("equation", "mean", "variance"),
    [("u^2 - u*x", 2, 0.1 / 4), ("integral(lag*u(s), 0, 2) - x", 4, 0.1 / 2)],
)
def test_a_stationary_history_sees_the_inputs_before_values(equation, mean, variance):
    request = job(equation, initial={"history": "stationary"})
    result = lagfilter.run(request | {"observations": {}, "output": {"times": [0]}})
    assert (result.mean[0, 0], result.covariance[0, 0, 0]) == pytest.approx((mean, variance))


def test_an_input_is_refused_only_where_it_is_read():
    from_start = {"u": {"times": [0], "values": [2]}}
    assert_same(lagfilter.run(job("-x/u", inputs=from_start)), lagfilter.run(job("-x/2", inputs={})))
    fault = refusal(lagfilter.run, job("-x/u(t - 1)", inputs=from_start))
    assert (fault.pointer, "is not finite" in fault.detail) == ("/model/dynamics/equations", True)


def test_a_covariance_needs_only_the_inputs_that_it_depends_on():
    def covariance(equation):
        return lagfilter.run(job(equation) | {"task": "covariance", "inputs": {}}).covariance

    np.testing.assert_allclose(covariance("log(u) - x"), covariance("-x"))
    assert refusal(covariance, "-u*x").pointer == "/model/inputs/0"


@pytest.mark.parametrize(
    ("equation", "warns"), [("-u*x", False), ("-u(t - h)*x", True), ("integral(u(s), 0, 1) - x", True)]
)
def test_the_default_before_is_warned_of_where_it_is_read(equation, warns):
    result = lagfilter.run(job(equation, inputs={"u": {"times": [0], "values": [2]}}))
    assert any('"before"' in text for text in result.warnings) == warns


def test_a_delay_in_a_definition_is_searched_as_a_delay():
    inputs = square_wave(1, 150, 3)
    model = job(
        "0.5*x + push", inputs=inputs, type="discrete", define={"push": "u(t - d)^3"}, parameters={"d": 7}
    )
    request = simulated(model["model"], np.arange(150), inputs=inputs)
    request = changed(
        request, {"/model/parameters/d": 2, "/task": "fit", "/fit": {"d": {"min": 0, "max": 12}}}
    )
    assert lagfilter.run(request).fit["model"]["parameters"]["d"] == 7


STREAMED = [
    "u^2 - u(t - h)*x",
    "-u*x*cos(t)",
    "integral(exp(-lag)*u(s), 0.2, 1) - x",
    "-integral(u(s)*x(s), 0, 0.5)",
]


@pytest.mark.parametrize("equation", STREAMED)
def test_a_stream_agrees_with_a_job_as_it_forgets_inputs_and_is_restored(equation):
    random, times = np.random.default_rng(2), 0.25 * np.arange(1, 41)
    levels, values = random.uniform(0.5, 2, 40), random.normal(size=40)
    request = job(equation, inputs={"u": {"times": times - 0.1, "values": levels}})
    request |= {"observations": {"y": {"times": times, "values": values}}, "options": {"step": 0.025}}
    opened = solver.parse_stream({"model": request["model"], "options": request["options"]})
    live = solver.LiveFilter.open(opened)
    for time, level, value in zip(times, levels, values, strict=True):
        rows = {"y": {"times": [time], "values": [value]}}
        update = {"observations": rows, "inputs": {"u": {"times": [time - 0.1], "values": [level]}}}
        live = live.apply(solver.parse_update(update))
    assert len(live.checkpoint()["inputs"]["u"][0]) < 40
    expected = lagfilter.run(request | {"output": {"times": [10, 10.5]}}).mean
    np.testing.assert_allclose(live.estimate["mean"], expected[0], atol=1e-4)
    restored = solver.LiveFilter.restore(opened, live.checkpoint())
    np.testing.assert_allclose(restored.forecast(10.5)["mean"], expected[1], atol=1e-4)


@pytest.mark.parametrize("equation", ["-u(t - 0.5)*x", "integral(u(s), 0.5, 2) - x"])
def test_a_stream_takes_a_late_input_only_until_it_is_read(equation):
    stream = lagfilter.Stream({"model": job(equation)["model"]})
    stream.update({"time": 3})
    late = {"inputs": {"u": {"times": [2.4], "values": [1]}}}
    assert "already made" in refusal(stream.update, late).detail
    stream.update({"inputs": {"u": {"times": [2.6], "values": [1]}}})
    assert stream.estimate(4)["mean"][0] != pytest.approx(stream.estimate()["mean"][0], abs=0.1)


def test_names_keep_their_meanings():
    plain = lagfilter.run(job({"terms": [DECAY]}))
    parameters = {"sign": -1, "hypot": 3, "integral": 4}
    scaled = "sign*sign(hypot)*hypot(hypot, integral)/5"
    assert_same(lagfilter.run(job(f"{scaled}*x", parameters=parameters)), plain)
    shared = {"terms": [{"matrix": scaled}], "noise": "x"}
    assert_same(lagfilter.run(job(shared, parameters=parameters | {"x": 0.1})), plain)
    assert_same(lagfilter.run(job("-s", states=["s"])), plain)


def test_definitions_are_shared_however_often_they_are_used():
    define = {"d0": "x"} | {f"d{k + 1}": f"(d{k} + d{k})*k/1.2" for k in range(1500)}
    assert_same(lagfilter.run(job("-d1500", define=define)), lagfilter.run(job({"terms": [DECAY]})))
    assert "operations" in refusal(lagfilter.run, job("-d1500", define=define | {"d0": "sin(t)"})).detail
