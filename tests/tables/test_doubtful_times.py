"""Times that could be misread without a word."""

import numpy as np
import pytest

import lagfilter
from tests.tables.reading import read, refusal

COLUMNS = {"times": 1, "values": [2]}


@pytest.mark.parametrize(
    ("cells", "pattern", "remedy"),
    [
        (["14/03/2026 01:00 PM"], "%d/%m/%Y %H:%M %p", "%I with %p"),
        (["2026-03-14 10:00:00 5", "2026-03-14 10:00:00 250"], "%Y-%m-%d %H:%M:%S %f", "Pad them"),
    ],
)
def test_a_pattern_that_strptime_would_misread_is_refused(cells, pattern, remedy):
    table = "t,y\n" + "".join(f"{cell},1\n" for cell in cells)
    assert remedy in refusal(table, {"times": "t", "values": ["y"]}, time_format=pattern).detail


def test_a_loggers_clock_has_no_leading_zeros_and_ends_its_day_at_2400():
    table = "y,d,hm,v\n2024,60,2400,1\n2024,61,5,2\n2024,61,110,3\n"
    times = read(table, {"times": [1, 2, 3], "values": [4]}, time_format="%Y %j %H%M")["times"]
    assert times.astype("M8[m]").astype(str).tolist() == [
        "2024-03-01T00:00",
        "2024-03-01T00:05",
        "2024-03-01T01:10",
    ]


@pytest.mark.parametrize(
    ("pattern", "cell", "expected"),
    [
        ("%H%M", "130", "1900-01-01T01:30"),
        ("%H%M%S", "13005", "1900-01-01T01:30:05"),
        ("%H%M%S.%f", "13005.25", "1900-01-01T01:30:05.25"),
        ("%Y-%m-%d %H%M%S", "2026-03-04 13005", "2026-03-04T01:30:05"),
        ("%Y-%m-%d %H%M%S", "2026-03-04 240000", "2026-03-05"),
    ],
)
def test_a_clock_in_a_single_column_gets_its_leading_zeros_back_too(pattern, cell, expected):
    assert read(f"t,y\n{cell},1\n", time_format=pattern)["times"] == np.datetime64(expected)


@pytest.mark.parametrize("heading", ["Time UTC+5.5", "Time (BRT)", "Time (Pacific Daylight Time)"])
def test_a_zone_that_is_not_known_is_not_taken_for_utc(heading):
    table = f"{heading},y\n2026-03-14 10:00,1\n"
    assert refusal(table, COLUMNS).pointer == "/table/zone"
    assert read(table, COLUMNS, zone="-03:00")["times"] == np.datetime64("2026-03-14T13:00")


def test_a_historians_date_has_its_day_first_unless_that_spreads_it_over_years():
    assert read("t,y\n14-Mar-26 10:00,1\n15-Mar-26 10:00,2\n", COLUMNS)["times"][1] == np.datetime64(
        "2026-03-15T10"
    )
    assert refusal("t,y\n26-Mar-14 10:00,1\n26-Mar-15 10:00,2\n", COLUMNS).pointer == "/table/date_order"


def test_a_position_means_the_same_column_whichever_are_asked_for():
    model = {
        "type": "discrete",
        "states": ["x"],
        "dynamics": {"equations": ["x"], "noise": 1},
        "sensors": {"y": {"equations": "x", "noise": 1}},
        "initial": {"covariance": 1},
    }
    table = b"2026-03-14 10:00:00     45.7   50.5\n2026-03-14 10:00:10     45.7   51.5\n"
    job = {"model": model, "observations": {"y": {"columns": {"times": [1, 2], "values": [4]}}}}
    assert lagfilter.run(job, data=table).sensors["y"]["values"].tolist() == [[50.5], [51.5]]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("times", "warns"),
    [
        ([*range(20), *range(20)], "turns back at row 22"),
        ([*range(20), 5, *range(20, 30)], None),
        ([3, 1, 4, 0, 2], None),
    ],
)
def test_a_clock_that_restarts_is_told_from_a_late_row(times, warns, newest_first):
    read("t,y\n" + "".join(f"{time},1\n" for time in times[:: -1 if newest_first else 1]), warns=warns)


def test_a_column_of_offsets_and_tags_that_are_numbers_are_noticed():
    read("t,offset,y\n2026-07-14 12:00,-07:00,1\n", warns="says -07:00")
    read(
        "tag,t,y\n" + "".join(f"{k % 2},{k // 2},{k % 2 * 50}\n" for k in range(12)),
        warns="column 'tag' tells apart",
    )


def test_an_identification_does_not_answer_in_nanoseconds():
    job = {"task": "identify", "observations": {"y": {"columns": COLUMNS}}}
    with pytest.raises(lagfilter.InvalidProblem, match='epoch_unit to "ns"'):
        lagfilter.run(job, data=b"t,y\n1700000000000000000,1\n")
