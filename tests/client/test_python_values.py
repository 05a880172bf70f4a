"""Python, numpy and pandas values mean what plain JSON does, through the client and in process alike."""

from collections import ChainMap
from datetime import date, timedelta
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
from lagfilter_client import ApiError

import lagfilter
from lagfilter.store import codec
from tests.service.checks import sql
from tests.solver.jobs import changed, refusal

Y, PAIR, U, TERM = "/observations/y", "/observations/pair", "/inputs/u", "/model/dynamics/terms/1"
MODEL = {
    "type": "delay",
    "states": ["x"],
    "time_unit": "min",
    "parameters": {"dead_time": 0.5},
    "dynamics": {
        "terms": [{"matrix": -0.5}, {"matrix": 1, "input": "u", "delay": "dead_time"}],
        "noise": 0.1,
    },
    "sensors": {
        "y": {"terms": [{"matrix": 1}], "noise": 0.05},
        "pair": {"terms": [{"matrix": [[1], [2]]}], "noise": 0.2},
    },
    "initial": {"covariance": 1},
}
JOB = {
    "model": MODEL,
    "inputs": {"u": {"every": 1, "values": [1, 0, 1], "before": 0}},
    "observations": {"y": {"every": 1.5, "values": [1, 2, 3]}},
    "output": {"lags": [0.25]},
}
TIMES, GAPPY, ROWS = [0, 1.5, 3], [1, None, 3], [[1, 2], [None, 4], [5, 6]]
ELAPSED = pd.to_timedelta([0, 90, 180], unit="s")
STAMPS = pd.date_range("2026-03-04 11:15", periods=3, freq="90s", tz="Europe/Paris")
NAIVE = STAMPS.tz_convert(None)
ISO = ["2026-03-04T10:15:00Z", "2026-03-04T10:16:30Z", "2026-03-04T10:18:00Z"]
DAYS = ["2026-03-04", "2026-03-05", "2026-03-06"]
HALF_MINUTES = [timedelta(seconds=30), pd.Timedelta("30s"), np.timedelta64(30 * 10**9, "ns")]


def timed(*forms):
    return [{"times": times, "values": GAPPY} for times in forms]


# Where, the plain JSON, and the forms that must mean the same.
FORMS = [
    (
        f"{Y}/values",
        GAPPY,
        [
            np.ma.masked_equal([1.0, -999.0, 3.0], -999.0),
            np.ma.masked_equal([1, -999, 3], -999),
            np.ma.masked_invalid([1.0, np.inf, 3.0]),
            np.ma.array([1, "bad", 3], object, mask=[0, 1, 0]),
            list(np.ma.masked_equal([1, -999, 3], -999)),
            [1, float("nan"), 3],
            (np.int8(1), np.float32("nan"), np.float16(3)),
            [1, pd.NA, 3],
            [1.0, pd.NaT, 3.0],
            np.array(GAPPY),
            pd.Series(GAPPY),
            pd.Series(GAPPY, dtype="Float32"),
            pd.Series(GAPPY, dtype="category"),
            pd.array(GAPPY, dtype="Int64"),
            [[1], [np.nan], [3]],
            [[1], np.nan, [3]],
        ],
    ),
    (
        f"{PAIR}/values",
        ROWS,
        [
            list(np.array(ROWS, float)),
            list(np.ma.masked_equal([[1, 2], [0, 4], [5, 6]], 0)),
            np.ma.masked_equal([[1, 2], [0, 4], [5, 6]], 0),
            pd.DataFrame(ROWS).convert_dtypes(),
            [range(1, 3), (pd.NA, 4), pd.Series([5, 6])],
        ],
    ),
    (f"{Y}/variances", GAPPY, [np.ma.masked_less([1, -1, 3], 0)]),
    (f"{Y}/arrivals", [1, 2.5, 4], [ELAPSED + pd.Timedelta("1min")]),
    (
        Y,
        *timed(TIMES),
        [
            *timed(ELAPSED, ELAPSED.to_numpy("m8[ns]"), list(ELAPSED), list(ELAPSED.to_pytimedelta())),
            *timed(ELAPSED.to_series(), list(ELAPSED.to_numpy("m8[ns]")), [0.0, np.timedelta64(90, "s"), 3]),
            pd.Series(GAPPY, ELAPSED),
            pd.Series(GAPPY, TIMES),
            MappingProxyType(*timed(TIMES)),
        ],
    ),
    (
        Y,
        *timed(ISO),
        [
            *timed(STAMPS, STAMPS.to_series(), list(STAMPS), list(STAMPS.to_pydatetime()), np.array(ISO)),
            *timed(NAIVE, NAIVE.to_numpy("M8[ns]"), list(NAIVE.to_numpy()), np.ma.array(NAIVE.to_numpy())),
            pd.Series(GAPPY, STAMPS, dtype="Int64"),
            pd.DataFrame({"level": GAPPY}, NAIVE),
        ],
    ),
    (
        Y,
        *timed(DAYS),
        [*timed([date.fromisoformat(day) for day in DAYS]), pd.Series(GAPPY, pd.PeriodIndex(DAYS, freq="D"))],
    ),
    (PAIR, {"times": ISO, "values": ROWS}, [pd.DataFrame(ROWS, STAMPS)]),
    (U, {"times": TIMES, "values": [1, 0, 1]}, [pd.Series([True, False, True], ELAPSED)]),
    (
        f"{U}/values",
        [0, None, 1],
        [
            [False, None, True],
            [[np.False_], [np.nan], [np.True_]],
            pd.array([False, None, True], dtype="boolean"),
            np.ma.array([False, True, True], mask=[0, 1, 0]),
        ],
    ),
    (f"{U}/before", 1, [True, np.True_, np.array([True]), np.str_("first")]),
    (f"{Y}/every", 0.5, HALF_MINUTES),
    (f"{TERM}/delay", 0.5, [*HALF_MINUTES, np.float32(0.5), np.array(0.5)]),
    (f"{TERM}/delay", None, [np.nan, pd.NA, np.timedelta64("NaT", "s"), np.ma.masked]),
    (f"{TERM}/matrix", [[2]], [[np.array([2])], pd.DataFrame([[2]]), np.int64(2), np.array([["1 + 1"]])]),
    (
        f"{TERM}/matrix",
        {"times": [0, 1.5, 3], "values": [1, 2, 3]},
        [ChainMap({"times": ELAPSED}, {"values": np.arange(1, 4)})],
    ),
    ("/model/parameters/dead_time", 0.5, HALF_MINUTES),
    ("/model/initial/time", -0.5, [-each for each in HALF_MINUTES]),
    ("/model/states", ["x"], [np.array(["x"]), pd.Index(["x"])]),
    ("/model", MODEL, [MappingProxyType(MODEL)]),
    ("/output/lags", [0, 1.5, 3], [ELAPSED, ELAPSED.to_numpy("m8[ms]"), list(ELAPSED)]),
    ("/output/times", TIMES, [ELAPSED]),
    ("/output", {"every": 0.5, "until": 3}, [{"every": HALF_MINUTES[0], "until": ELAPSED[2]}]),
    ("/options/seed", 3, [np.int64(3)]),
]


def job_with(where, value):
    """Not through `changed` alone, since a read-only mapping cannot be copied."""
    job = changed(JOB, ({f"{PAIR}/every": 1} if where.startswith(PAIR) else {}) | {where: None})
    *parents, last = where.split("/")[1:]
    place = job
    for key in parents:
        place = place[int(key) if isinstance(place, list) else key]
    place[last] = value
    return job


@pytest.mark.parametrize(("where", "plain", "forms"), FORMS, ids=[where for where, *_ in FORMS])
def test_each_form_means_what_plain_json_does(server, client, where, plain, forms):
    expected = server.result(server.finish(job_with(where, plain)))
    for form in forms:
        local, remote = lagfilter.run(job_with(where, form)), client.run(job_with(where, form))
        np.testing.assert_array_equal(local.times, remote.times, repr(form))
        assert [each["lag"] for each in local.lagged] == [each["lag"] for each in expected["lagged"]]
        assert [each.lag for each in remote.lagged] == [each["lag"] for each in expected["lagged"]]
        if isinstance(expected["times"][0], str):
            assert local.times[0] == np.datetime64(expected["times"][0].removesuffix("Z")), form
        for result in (local, remote):
            assert result.warnings == expected["warnings"], form
            for name in ("mean", "covariance", "log_likelihood"):
                np.testing.assert_allclose(getattr(result, name), expected[name], 1e-11, err_msg=repr(form))


@pytest.mark.parametrize(
    ("where", "form", "pointer"),
    [
        (Y, *timed(np.ma.masked_equal(TIMES, 1.5)), f"{Y}/times/1"),
        (Y, *timed(np.ma.array(NAIVE.to_numpy(), mask=[0, 1, 0])), f"{Y}/times/1"),
        (Y, *timed(np.ma.array(ELAPSED.to_numpy(), mask=[0, 1, 0])), f"{Y}/times/1"),
        (Y, *timed(STAMPS.where([True, False, True])), f"{Y}/times/1"),
        (f"{Y}/values", np.array([True, False, True]), f"{Y}/values/0"),
        (f"{U}/values", [True, "on", False], f"{U}/values/1"),
        (f"{PAIR}/values", [[1, 2], [3], [5, 6]], f"{PAIR}/values/1"),
        (f"{TERM}/matrix", np.ma.masked_equal([[2]], 2), f"{TERM}/matrix/0/0"),
    ],
)
def test_both_refuse_at_the_same_place(client, where, form, pointer):
    with pytest.raises(ApiError) as caught:
        client.submit(job_with(where, form))
    assert caught.value.errors[0].pointer == refusal(lagfilter.run, job_with(where, form)).pointer == pointer


@pytest.mark.parametrize(
    ("where", "form", "says"),
    [
        (Y, pd.Series(GAPPY), "only numbers the rows"),
        (f"{TERM}/delay", np.timedelta64(1, "M"), "fixed length"),
    ],
)
def test_what_could_mean_several_things_is_refused(client, where, form, says):
    with pytest.raises((TypeError, ValueError), match=says):
        client.submit(job_with(where, form))
    fault = refusal(lagfilter.run, job_with(where, form))
    assert (fault.pointer, says in fault.detail) == (where, True)


def test_a_timedelta_is_refused_beside_an_earlier_jobs_model(client):
    """That model counts in minutes, which the request does not show."""
    earlier = {"job": client.submit(JOB).id}
    with pytest.raises(TypeError, match="Give a number"):
        client.submit(JOB | {"model": earlier, "output": {"lags": HALF_MINUTES}})
    with pytest.raises(TypeError, match="Give a number"):
        client.open_stream(earlier, max_lateness=HALF_MINUTES[0])
    assert client.run(JOB | {"model": earlier}).lagged[0].lag == 0.25


@pytest.mark.parametrize(("fields", "last"), [({}, 1140), ({"identify": {"time_unit": "min"}}, 19)])
def test_an_identification_takes_timedeltas_in_its_unit(client, fields, last):
    step = pd.Series([0] * 5 + [1] * 15, pd.to_timedelta(range(20), unit="min"))
    job = client.submit({"task": "identify", "inputs": {"u": step}, "observations": {"y": step}} | fields)
    assert job.request()["observations"]["y"]["times"][-1] == last
    job.delete()


def forget_time_unit(server, stream_id):
    """Leave the stream as the first release stored it."""
    [[stored]] = sql(server, "SELECT description FROM streams WHERE id = ?", stream_id)
    description = codec.decode(stored)
    del description["time_unit"]
    sql(server, "UPDATE streams SET description = ? WHERE id = ?", codec.encode(description), stream_id)


@pytest.mark.parametrize(
    ("found_by", "older"), [("opening", False), ("id", False), ("id", True), ("list", False), ("list", True)]
)
def test_a_stream_takes_timedeltas_in_its_models_unit(server, client, found_by, older):
    plain = lagfilter.Stream({"model": MODEL, "max_lateness": 2, "max_advance": 60, "lags": [0.5]})
    opening = {"max_lateness": timedelta(minutes=2), "max_advance": np.timedelta64(1, "h")}
    opening["lags"] = HALF_MINUTES[1:2]
    local, remote = lagfilter.Stream({"model": MODEL, **opening}), client.open_stream(MODEL, **opening)
    if older:
        forget_time_unit(server, remote.id)
    remote = {"opening": remote, "id": client.stream(remote.id), "list": next(client.streams())}[found_by]
    plain.update({"inputs": {"u": {"times": TIMES, "values": [0, 1, 0]}}, "time": 2})
    plain.update({"observations": {"y": {"times": TIMES, "values": GAPPY}}})
    for update in (
        {"inputs": {"u": pd.Series([False, True, False], ELAPSED)}, "time": pd.Timedelta("2min")},
        {"observations": {"y": pd.Series(GAPPY, ELAPSED)}},
    ):
        local.update(update)
        remote.update(**update)
    expected, at = plain.estimate(5), timedelta(seconds=300)
    for estimate in (local.estimate(at), vars(remote.forecast(at))):
        assert estimate["time"] == 5
        np.testing.assert_allclose(estimate["mean"], expected["mean"], rtol=1e-11)
    remote.delete()
