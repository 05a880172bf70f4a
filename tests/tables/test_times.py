"""Times as loggers write them: zones in headings, Unix times, clocks without colons, parts and patterns."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.tables.reading import read, refusal


def table(*rows):
    return "".join(";".join(map(str, row)) + ";1\n" for row in rows).replace(";1\n", ";y\n", 1)


def times(*rows, **options):
    """The first row names the columns, all of which make up the time."""
    return read(table(*rows), {"times": list(rows[0]), "values": "y"}, **options)["times"]


def refused(*rows, **options):
    return refusal(table(*rows), {"times": list(rows[0]), "values": "y"}, **options)


def stamps(*texts):
    return np.array(texts, "datetime64[us]")


@pytest.mark.parametrize(
    ("heading", "utc"),
    [
        ("Date Time, GMT-07:00", "19:00"),
        ("Date-Time (PDT)", "19:00"),
        ("time_pst", "20:00"),
        ("TimeUTC+1", "11:00"),
        ("Time [UTC + 5:30]", "06:30"),
        ("Time (+0200)", "10:00"),
        ("Date/Time (Europe/Berlin)", "10:00"),
        ("Time (Etc/GMT+5)", "17:00"),
        ("Time (EST)", "17:00"),
        *(
            (heading, "12:00")
            for heading in ("Time (est)", "Time UTC", "Test time", "Time-1", "LAST", "t west")
        ),
    ],
)
def test_a_zone_in_the_heading_is_used_unless_the_job_sets_one(heading, utc):
    assert times([heading], ["2025-07-14 12:00"]) == stamps(f"2025-07-14T{utc}")
    assert times([heading], ["2025-07-14 12:00"], zone="UTC") == stamps("2025-07-14T12")
    assert times([heading], ["2025-07-14 12:00Z"]) == stamps("2025-07-14T12")


def test_a_zone_may_stand_among_the_units_or_in_a_column():
    series = read("d,c,y\n,GMT-03:00,m\n2025-07-14,12:00,1\n", {"times": ["d", "c"], "values": "y"})
    assert series["times"] == stamps("2025-07-14T15")
    rows = ["t", "tz_cd"], ["2025-11-02 01:30", "EDT"], ["2025-11-02 01:30", "EST"]
    assert_array_equal(times(*rows), stamps("2025-11-02T05:30", "2025-11-02T06:30"))
    read(table(*rows), warns="column 'tz_cd' says EDT")


@pytest.mark.parametrize("heading", ["Time (CST)", "Date-Time (PST/PDT)", "Time (ET)", "Time GMT+25"])
def test_an_unclear_zone_in_the_heading_is_refused(heading):
    assert refused([heading], ["2025-07-14 12:00"]).pointer == "/table/zone"


@pytest.mark.parametrize("zone", ["-07:00", "GMT-07:00", "UTC-7", "-0700", "utc−7"])
def test_an_offset_has_the_everyday_sign(zone):
    assert times(["t"], ["2025-07-14 12:00"], zone=zone) == stamps("2025-07-14T19")


@pytest.mark.parametrize(
    ("unit", "cell"),
    [
        ("s", "1700000000.123457"),
        ("s", "1700000000,123456789"),
        ("ms", "1700000000123.457"),
        ("us", "1700000000123457"),
        ("ns", "1700000000123456501"),
        ("ns", "1.700000000123457e18"),
    ],
)
def test_unix_times_become_stamps_to_the_microsecond(unit, cell):
    assert times(["t"], [cell], epoch_unit=unit, zone="Asia/Tokyo") == stamps("2023-11-14T22:13:20.123457")
    fault = refused(["t"], [cell], zone="UTC")
    assert (fault.pointer, f'epoch_unit to "{unit}"' in fault.detail) == ("/table/epoch_unit", True)


def test_unix_times_stay_numbers_only_where_their_unit_is_the_models():
    assert times(["t"], [1700000000]) == times(["t"], [1700000000], model={"time_unit": "s"}) == 1700000000
    for model in ({"time_unit": "h"}, {"initial": {"time": "2023-11-14T00:00Z"}}):
        assert refused(["t"], [1700000000], model=model).pointer == "/table/epoch_unit"
    assert "is no date" in refused(["t"], [1700000000000], epoch_unit="s").detail
    times(["t"], [1700000000], epoch_unit="ms", warns="It looks like Unix time in s")


@pytest.mark.parametrize(
    "rows",
    [
        [("Date", "Time"), ("24/05/2025", "07.00.00"), ("24/05/2025", "13.05.00")],
        [("Stamp",), ("24.05.2025 07.00.00",), ("24.05.2025 13.05.00",)],
        [("Date", "Time"), ("2025-05-24", "070000"), ("2025-05-24", "130500")],
        [("Date", "Time"), (20250524, 70000), (20250524, 130500)],
        [("Date", "Time"), (20250524, 700), (20250524, 1305)],
        [("Date", "h", "m"), ("2025-05-24", 7, 0), ("2025-05-24", 13, 5)],
        [("#YY", "MM", "DD", "hh", "mm"), (25, "05", 24, "07", "00"), (25, "05", 24, 13, "05")],
        [("a", "b", "c", "d", "e", "f"), ("2025.0", "May", 24, 7, 0, 0), (2025, "May", 24, 13, 5, "0.0")],
    ],
)
def test_a_time_over_several_columns(rows):
    assert_array_equal(times(*rows), stamps("2025-05-24T07", "2025-05-24T13:05"))


def test_a_date_in_two_to_four_parts():
    assert_array_equal(times(["year", "month"], [1999, 12], [2000, 1]), stamps("1999-12-01", "2000-01-01"))
    assert times(["YY", "MM", "DD"], [98, 2, 3]) == stamps("1998-02-03")
    assert times(["YY", "MM", "DD", "hh"], ["05", 2, 3, 4]) == stamps("2005-02-03T04")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([("year", "doy"), (2025, 3)], "'doy' is no month"),
        ([("DD", "MM", "YY"), (3, 4, 25)], "'DD' is no year"),
        ([("a", "b"), (2025, 123)], "time_format"),
        ([("a", "b", "c"), (2025, 2, 30)], "exists"),
        ([("a", "b", "c"), (2025, "", 3)], "column 'b': the empty cell"),
        ([("Date", "Time"), ("2025-05-24", "7.30")], "not a time of day"),
        ([("Date", "Time"), ("2025-05-24", 28800)], "exists"),
    ],
)
def test_parts_that_could_be_misread_are_refused(rows, words):
    assert words in refused(*rows).detail


@pytest.mark.parametrize(
    ("pattern", "cells"),
    [
        ("%Y %j %H%M", (2025, 32, 130)),
        ("%d%m%y-%Hh%M", ("010225-01h30",)),
        ("%a %b %d %H:%M:%S %z %Y", ("Sat Feb 01 03:30:00 +0200 2025",)),
        ("%Y%m%d%H%M%S.%f", ("20250201013000.000000000",)),
    ],
)
def test_any_other_time_by_its_pattern(pattern, cells):
    assert times("abc"[: len(cells)], cells, time_format=pattern) == stamps("2025-02-01T01:30")


def test_a_pattern_takes_the_zone_and_names_a_cell_that_does_not_match():
    assert times(["t (JST)"], ["2025|32"], time_format="%Y|%j") == stamps("2025-01-31T15")
    assert "Row 3, column 't': 'x1' does not match" in refused(["t"], [2025], ["x1"], time_format="%Y").detail
    for pattern in ("yyyy-MM-dd", "%Q", "%H %H", "%I:%M", "%H %Z"):
        assert refused(["t"], [1], time_format=pattern).pointer == "/table/time_format"


def test_times_without_a_date_or_a_year_never_run_backwards_in_silence():
    found = times(["t"], ["23:59"], ["00:01"], time_format="%H:%M", warns="starts again at row 3")
    assert np.diff(found) == np.timedelta64(2, "m")
    assert "Row 4" in refused(["t"], ["30/12"], ["31/12"], ["01/01"], time_format="%d/%m").detail
