"""Numbers and dates: every spelling gives the right value, and nothing ambiguous is guessed."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.tables.reading import read, refusal


def numbers(*cells, delimiter=";"):
    return f"t{delimiter}y\n" + "".join(f'{k}{delimiter}"{cell}"\n' for k, cell in enumerate(cells))


def dates(*cells):
    return "t,y\n" + "".join(f'"{cell}",1\n' for cell in cells)


def stamps(*texts):
    return np.array(texts, "datetime64[us]")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.5E+03", "+.5", "5.", "2.082999999999999829e+01"], [1500, 0.5, 5, 20.83]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234", "1234.567"], [1.234, 1234.567]),
        (["1.234", "2.000,5"], [1234, 2000.5]),
        (["1,234", "1,000,000"], [1234, 1e6]),
        (["1\u00a0234,5", "1,5e-3"], [1234.5, 0.0015]),
        (["1'234.5"], [1234.5]),
        (["TRUE", "false"], [1, 0]),
    ],
)
def test_spellings_of_numbers(cells, expected):
    assert read(numbers(*cells))["values"].ravel().tolist() == expected


@pytest.mark.parametrize(
    "cell", ["1_000", "inf", "1e999", "12 kg", "5%", "(3)", "3-", "#DIV/0!", "<0.1", "1 2", "0x1f"]
)
def test_what_is_not_plainly_a_number_is_refused(cell):
    assert f"Row 3, column 'y': {cell!r}" in refusal(numbers("1", cell)).detail


@pytest.mark.parametrize(
    ("data", "decimal", "expected"),
    [
        (numbers("1.234"), ".", 1.234),
        (numbers("1.234"), ",", 1234),
        (numbers("1,234", delimiter=","), ".", 1234),
        (numbers("1,234", delimiter="\t"), ",", 1.234),
        (numbers("1.234", "2,5"), ",", 1234),
        ("t;y\n0,5;1.234\n", ",", 1234),
    ],
)
def test_a_factor_of_a_thousand_is_never_guessed(data, decimal, expected):
    fault = refusal(data)
    assert fault.pointer == "/table/decimal"
    assert "Row 2, column 'y'" in fault.detail
    assert "1.234 or 1234" in fault.detail
    assert read(data, decimal=decimal)["values"][0] == expected


@pytest.mark.parametrize("data", ["t,y\n0,1.234\n", "t;y\n0,5;1,234\n", "t\ty\n0.5\t1.234\n"])
def test_the_rest_of_the_table_can_show_the_decimal_mark(data):
    assert read(data)["values"] == 1.234


def test_mixed_decimal_marks_are_refused():
    assert "Row 3" in refusal(numbers("1.5", "2,5")).detail
    assert "Row 2" in refusal(numbers("0.125"), decimal=",").detail


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-14T15:09:00Z",
        "2026-03-14 15:09",
        "2026/3/14 15:09:00.000000000",
        "20260314T150900Z",
        "202603141509",
        "2026-03-14T20:39:00+05:30",
        "2026-03-14 11:09:00 -0400",
        "2026-03-15T00:09+09",
        "2026-03-14 16:09 CET",
        "2026-03-14 17:09 UTC+2",
        "14/03/2026 15:09",
        "14.03.2026 15:09:00,0",
        "3/14/2026 3:09 PM",
        "14-Mar-2026 15:09",
        "March 14th, 2026, 3:09 p.m.",
        "Sat, 14 Mar 2026 15:09:00 GMT",
        "2026年3月14日 15:09",
    ],
)
def test_spellings_of_one_instant(cell):
    assert_array_equal(read(dates(cell))["times"], stamps("2026-03-14T15:09"), strict=True)


def test_midnight_noon_fractions_and_months():
    cells = [
        "2026-01-02 12:00 AM",
        "2026-01-02 12:00 PM",
        "2026-01-02 24:00",
        "2026-01-02 00:00:01.25",
        "2026-02",
    ]
    expected = stamps("2026-01-02", "2026-01-02T12", "2026-01-03", "2026-01-02T00:00:01.25", "2026-02-01")
    assert_array_equal(read(dates(*cells))["times"], expected)


def test_an_ambiguous_date_names_the_row_the_column_and_the_field():
    data = dates("01/01/2026", "03/04/2026")
    fault = refusal(data)
    assert fault.pointer == "/table/date_order"
    assert fault.detail == (
        "Row 3, column 't': '03/04/2026' may be 2026-04-03 (\"dmy\") or 2026-03-04 (\"mdy\"). "
        "Set table.date_order."
    )
    assert read(data, date_order="dmy")["times"][1] == stamps("2026-04-03")
    assert read(data, date_order="mdy")["times"][1] == stamps("2026-03-04")


def test_digits_run_together_are_dates_only_if_all_of_them_can_be():
    assert_array_equal(read(dates("20260331", "20260401"))["times"], stamps("2026-03-31", "2026-04-01"))
    assert read(dates("20260331", "20260332"))["times"].tolist() == [20260331, 20260332]


def test_dates_that_lost_their_format_are_noticed_when_dates_are_expected():
    assert "Format the column as dates" in refusal(dates("46085.4", "46085.5"), zone="UTC").detail
    assert read(dates("46085.4"))["times"] == 46085.4


def test_a_short_year_may_come_first_or_last():
    assert refusal(dates("14/03/26")).pointer == "/table/date_order"
    assert read(dates("14/03/26"), date_order="ymd")["times"] == stamps("2014-03-26")
    assert read(dates("14-Mar-99"))["times"] == stamps("1999-03-14")


def test_one_date_anywhere_in_the_table_settles_the_order():
    series = read("t,y,a\n03/04/2026,1,13/04/2026\n", {"times": "t", "values": "y", "arrivals": "a"})
    assert series["times"] == stamps("2026-04-03")


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("04/13/2026", "not a date in the order dmy"),
        ("2026-02-30", "exists"),
        ("2026-02-03 25:00", "exists"),
        ("2026-02-03 13:00 PM", "exists"),
        ("3 Foo 2026", "exists"),
        ("2026-02-03 10:00 CST", "several meanings"),
        ("12:30:05", "not a time"),
        ("46000.5", "not a time"),
    ],
)
def test_an_impossible_date_is_refused(cell, words):
    detail = refusal(dates("13/04/2026", cell)).detail
    assert detail.startswith(f"Row 3, column 't': {cell!r}")
    assert words in detail


def test_a_date_and_a_time_of_day_in_two_columns():
    names = {"times": ["Date", "Clock"], "values": "y"}
    assert read("Date,Clock,y\n2026-03-04,9:30,1\n", names)["times"] == stamps("2026-03-04T09:30")
    assert "column 'Clock'" in refusal("Date,Clock,y\n2026-03-04,,1\n", names).detail


def test_local_times_follow_the_zone_through_both_changes_of_the_clocks():
    local = [
        "2026-03-29 01:30",
        "2026-03-29 03:00",
        *(f"2026-10-25 0{t}" for t in ("2:00", "2:30", "2:00", "3:00")),
    ]
    utc = [
        "2026-03-29T00:30",
        "2026-03-29T01",
        *(f"2026-10-25T0{t}" for t in ("0:00", "0:30", "1:00", "2:00")),
    ]
    assert_array_equal(read(dates(*local), zone="Europe/Berlin")["times"], stamps(*utc))
    assert "never happened" in refusal(dates("2026-03-29 02:30"), zone="Europe/Berlin").detail
    assert "happened twice" in refusal(dates("2026-10-25 02:30"), zone="Europe/Berlin").detail


def test_times_with_and_without_a_zone_do_not_mix_in_silence():
    data = dates("2026-01-05 10:00+01:00", "2026-01-05 11:00")
    assert refusal(data).pointer == "/table/zone"
    assert_array_equal(read(data, zone="Europe/Paris")["times"], stamps("2026-01-05T09", "2026-01-05T10"))
