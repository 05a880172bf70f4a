"""Cells to dates. Each distinct template is matched once, and its digits are read for all rows at once."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lagfilter.tables.cells import Column
from lagfilter.tables.numbers import TO_TEMPLATE
from lagfilter.tables.zones import HOURS_EAST

Integers = NDArray[np.int64]
Stamps = NDArray[np.datetime64]

ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: k for k, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_GAP = r"(?:st|nd|rd|th)?(?:[-/.,年月] ?| )"
_DATES = (
    rf"(?P<a>0000|00?|[a-z]{{3,9}}){_GAP}(?P<b>00?|[a-z]{{3,9}}){_GAP}(?P<c>0000|00?)日?",
    r"(?P<a>0000)(?P<b>00)(?P<c>00)(?=[t _])",
    r"(?P<a>0000)(?P<b>[-/]00)(?P<c>)$",
)
_CLOCK = (
    r"(?:(?:t|_|,? +)(?P<hour>00?)"
    # Points may stand for colons only with seconds, since 7.30 could be a decimal number of hours.
    r"(?:(?::|\.(?=00\.00))?(?P<minute>00)(?:(?::|(?<=\.00)\.)?(?P<second>00)(?:[.,](?P<fraction>0+))?)?)?"
    r" ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?)?"
)
_RUN_TOGETHER = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d([0-5]\d){1,2})?(\.0)?")
_GRAMMARS = [re.compile(_WEEKDAY + date + _CLOCK) for date in _DATES]


@dataclass(frozen=True)
class Dates:
    """A column as written, before the order of day and month is known."""

    column: Column
    by_order: dict[str, Stamps]
    """The stamps [R] under each date order. NaT where the cell is empty or is no date in that order."""
    filled: NDArray[np.bool_]
    zoned: NDArray[np.bool_]
    """True where the cell gave its own zone, so that its stamp is in UTC already."""
    day_first_by_custom: bool = False
    """Whether its cells are like 14-Mar-26, and lie at least as close together with the day first."""

    @classmethod
    def settled(cls, column: Column, stamps: Stamps, zoned: bool) -> "Dates":
        """Stamps that leave no doubt about day and month."""
        filled = ~np.isnat(stamps)
        return cls(column, dict.fromkeys(ORDERS, stamps), filled, filled & zoned)

    def impossible(self, order: str) -> NDArray[np.bool_]:
        """Which cells [R] have text that is not a date in this order."""
        return self.filled & np.isnat(self.by_order[order])


def spell_out(texts: list[str]) -> list[str]:
    """If every cell is a date without separators, such as 20260304, rewrite them for `read_dates`.

    Otherwise they would be read as numbers, and the time from 20260331 to 20260401 would be 70.
    """
    if not all(_RUN_TOGETHER.fullmatch(text) for text in texts if text):
        return texts
    digits = (text.removesuffix(".0") for text in texts)
    return [text and f"{text[:8]}t{text[8:] or '00'}" for text in digits]


def _match(template: str) -> re.Match[str] | None:
    if len(template) >= 80:
        return None
    return next(filter(None, (pattern.fullmatch(template) for pattern in _GRAMMARS)), None)


def is_date(text: str) -> bool:
    """Whether a tidied cell is written as a date."""
    return _match(text.translate(TO_TEMPLATE)) is not None


def read_dates(column: Column, texts: list[str]) -> Dates:
    """Read a column in each possible order of day, month and year. `texts` is the result of `tidy`."""
    groups: dict[str, list[int]] = defaultdict(list)
    for k, template in enumerate("\n".join(texts).translate(TO_TEMPLATE).split("\n")):
        groups[template].append(k)
    groups.pop("", None)
    by_order = {order: np.full(len(texts), "NaT", "datetime64[us]") for order in ORDERS}
    filled, zoned = np.zeros((2, len(texts)), bool)
    for template, rows in groups.items():
        if (match := _match(template)) is None:
            raise column.refuse(
                rows[0],
                "is not a time. Write a column's times all as numbers, or all as dates such as "
                "2026-03-04 10:30:00; give a date and a time of day in two columns as a list of both names. "
                "For any other form, set table.time_format, such as %H:%M:%S. If the row is not data, set "
                "table.first_row or table.last_row.",
            )
        if match["zone"] and (
            match["zone"] not in HOURS_EAST or (match["sign"] and HOURS_EAST[match["zone"]])
        ):
            raise column.refuse(
                rows[0],
                "has a zone that is unknown or has several meanings. Write it as an offset such as +01:00. "
                "Or take it out of the cells, or its column out of `times`, and set table.zone.",
            )
        group = _Group(match, [texts[k] for k in rows])
        index = np.array(rows)
        filled[index], zoned[index] = True, bool(match["zone"] or match["sign"])
        clock = group.clock()
        days = {order: group.days(order) for order in set(group.orders().values())}
        for asked, order in group.orders().items():
            by_order[asked][index] = days[order] + clock
    named = all(re.match(r"00?[-/ .][a-z]{3}", template) for template in groups)
    return Dates(column, by_order, filled, zoned, named and _span(by_order["dmy"]) <= _span(by_order["ymd"]))


def _span(stamps: Stamps) -> int:
    known = stamps[~np.isnat(stamps)]
    return int(np.ptp(known.astype(np.int64))) if len(known) else 0


class _Group:
    """Cells of one template, whose digits therefore stand in the same places."""

    def __init__(self, match: re.Match[str], texts: list[str]) -> None:
        self.match = match
        self.letters = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8).reshape(
            len(texts), -1
        )

    def field(self, name: str, digits: int = 6) -> Integers:
        """The number [R] in the named group of the match, from at most its first `digits` digits."""
        text, start = self.match[name] or "", self.match.start(name)
        values = np.full(len(self.letters), _MONTHS.get(text, 0), np.int64)
        for place in [k for k, letter in enumerate(text) if letter == "0"][:digits]:
            values = 10 * values + self.letters[:, start + place] - ord("0")
        return values

    def orders(self) -> dict[str, str]:
        """For each date order that may be asked for, the order in which to read these cells.

        A month's name, or a four-digit year in first place, decides the order whatever is asked for.
        """
        a, b, c = self.match.group("a", "b", "c")
        if a.isalpha():
            return dict.fromkeys(ORDERS, "mdy")
        if len(a) == 4:
            return dict.fromkeys(ORDERS, "ymd")
        if b.isalpha():
            return {"dmy": "dmy", "mdy": "dmy", "ymd": "dmy" if len(c) == 4 else "ymd"}
        return {order: order for order in ORDERS if order != "ymd" or len(c) < 4}

    def days(self, order: str) -> Stamps:
        """The dates [R] in this order, without their time of day. NaT where there is no such date."""
        place = dict(zip(order, "abc", strict=True))
        year, month, day = (self.field(place[part]) for part in "ymd")
        if len(self.match[place["y"]]) == 2:
            year = year + np.where(year < 69, 2000, 1900)
        if not self.match[place["d"]]:
            day = day + 1
        first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = first.astype("datetime64[D]") + (day - 1)
        valid = (
            (month >= 1)
            & (month <= 12)
            & (days.astype("datetime64[M]") == first)
            & (year > 1)
            & (year < 9999)
        )
        valid &= (
            all(not self.match[place[part]].isalpha() for part in "yd") and len(self.match[place["y"]]) > 1
        )
        return np.where(valid, days, np.datetime64("NaT", "D"))

    def clock(self) -> NDArray[np.timedelta64]:
        """The time since midnight [R], less any zone's offset. NaT for an impossible time such as 25:00."""
        hour, minute, second = (self.field(name) for name in ("hour", "minute", "second"))
        valid = (minute < 60) & (second < 60) & (3600 * hour + 60 * minute + second <= 86400)
        if half := self.match["half"]:
            valid &= (hour >= 1) & (hour <= 12)
            hour = hour % 12 + 12 * half.startswith("p")
        offset = 60 * self.field("zone_hour") + self.field("zone_minute")
        valid &= (offset <= 18 * 60) & (self.field("zone_minute") < 60)
        offset = (-offset if self.match["sign"] == "-" else offset) + 60 * HOURS_EAST.get(
            self.match["zone"], 0
        )
        micro = self.field("fraction") * 10 ** max(6 - len(self.match["fraction"] or ""), 0)
        since = ((60 * hour + minute - offset) * 60 + second) * 10**6 + micro
        return np.where(valid, since.astype("timedelta64[us]"), np.timedelta64("NaT", "us"))
