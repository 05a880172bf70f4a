"""A time that is spread over several columns, joined into one text that `dates` can read."""

import re
from collections.abc import Sequence
from dataclasses import replace

from lagfilter.solver.errors import refuse
from lagfilter.tables.cells import Column, text_of
from lagfilter.tables.numbers import tidy
from lagfilter.tables.options import TableOptions

_WHOLE = re.compile(r"(\d+)(?:[.,]0*)?")
_SECONDS = re.compile(r"(\d\d?)((?:[.,]\d+)?)")
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_NO_YEAR = re.compile(r"#?\s*(dd?|day|tag|mm|mo|mon|month|monat)", re.IGNORECASE)
_NO_MONTH = re.compile(r".*(day|doy|jul|week|quarter|tag).*|dd?|ddd|jd|wk|q|qtr", re.IGNORECASE)
_FORMAT = "For another layout, set table.time_format to match the cells with a space between them, as %Y %j."


def joined(columns: Sequence[Column], options: TableOptions) -> Column:
    """One column from a date's parts, year first; or from a date, its time of day, and perhaps its zone."""
    parts = [tidy(column, options) for column in columns]
    if options.time_format:
        parts = [
            [text and text_of(cell) for text, cell in zip(*each, strict=True)]
            for each in zip(parts, (column.cells for column in columns), strict=True)
        ]
    for k, row in enumerate(zip(*parts, strict=True)):
        if any(row) and not all(row):
            raise columns[row.index("")].refuse(k, "leaves this row's time incomplete. Fill it in.")
    if not options.time_format:
        parts = _date_clock_and_zone(columns, parts)
    return replace(
        columns[0],
        name=" ".join(str(column.name) for column in columns),
        cells=[" ".join(row).strip() for row in zip(*parts, strict=True)],
        labels=tuple(label for column in columns for label in column.labels),
    )


def _date_clock_and_zone(columns: Sequence[Column], parts: list[list[str]]) -> list[list[str]]:
    """The texts of the date, and of any time of day and zone, in forms that `dates` reads."""
    first = [next(filter(None, texts), "") for texts in parts]
    if (year := _WHOLE.fullmatch(first[0])) and len(year[1]) <= 4:
        return [_date_of_parts(columns[:3], parts[:3]), *_clock_of_parts(columns[3:], parts[3:])]
    zones = parts[-1:] if re.fullmatch(r"[a-z]+|[a-z]*[-+][\d:]+", first[-1]) else []
    clock = parts[1 : len(parts) - len(zones)]
    days = [re.sub(r"^(\d{4})(\d\d)(\d\d)(\.0)?$", r"\1-\2-\3", text) for text in parts[0]]
    clocks = [_clock(columns[1], clock[0])] if len(clock) == 1 else _clock_of_parts(columns[1:], clock)
    return [days, *clocks, *zones]


def _whole(column: Column, texts: list[str], part: str, digits: int) -> list[str]:
    """The texts as whole numbers of so many digits. A month may also be a name."""
    spelt = {"": ""}
    for text in dict.fromkeys(filter(None, texts)):
        if (found := _WHOLE.fullmatch(text)) and len(found[1]) <= digits:
            spelt[text] = found[1].zfill(2)
        elif part == "second" and (found := _SECONDS.fullmatch(text)):
            spelt[text] = found[1].zfill(2) + found[2]
        elif part == "month" and text.isalpha():
            spelt[text] = text
        else:
            raise column.refuse(texts.index(text), f"is not the {part} of a date in parts. {_FORMAT}")
    return [spelt[text] for text in texts]


def _date_of_parts(columns: Sequence[Column], parts: list[list[str]]) -> list[str]:
    for column, part, wrong in zip(columns, _PARTS, (_NO_YEAR, _NO_MONTH), strict=False):
        if wrong.fullmatch(str(column.name)):
            detail = f"A date in parts goes year, month, day, and column {column.name!r} is no {part}."
            raise refuse(column.where, f"{detail} {_FORMAT}")
    years, months, *days = (
        _whole(column, texts, part, 4 if part == "year" else 2)
        for column, texts, part in zip(columns, parts, _PARTS, strict=False)
    )
    return [
        year and f"{year if len(year) > 2 else ('20' if year < '69' else '19') + year}-{month}-{day}"
        for year, month, day in zip(years, months, days[0] if days else ["01"] * len(years), strict=True)
    ]


def _clock_of_parts(columns: Sequence[Column], parts: list[list[str]]) -> list[list[str]]:
    """The hours, minutes and seconds as one column; no column if there are none."""
    if len(parts) > 3:
        raise refuse(
            columns[0].where, f"Expected at most an hour, a minute and a second after the date. {_FORMAT}"
        )
    spelt = [_whole(*each, 2) for each in zip(columns, parts, _PARTS[3:], strict=False)]
    return [[row[0] and ":".join(row) for row in zip(*spelt, strict=True)]] if spelt else []


def _clock(column: Column, texts: list[str]) -> list[str]:
    """A time of day. Digits alone are hhmm or hhmmss, from which a spreadsheet may have cut leading zeros."""
    digits = [re.fullmatch(r"(\d{1,6})([.,]\d+)?", text) for text in texts if text]
    if all(digits) and (longest := max((len(each[1]) for each in digits if each), default=0)) > 2:
        width = longest + longest % 2
        if width == 6 or not any(each[2] and int(each[2][1:]) for each in digits if each):
            cut = (re.split("[.,]", text) for text in texts)
            return [
                whole and whole.zfill(width) + "".join(f".{x}" for x in rest if width == 6)
                for whole, *rest in cut
            ]
    for k, text in enumerate(texts):
        if text and ":" not in text and not re.match(r"\d\d?\.\d\d\.\d\d", text):
            raise column.refuse(k, f"is not a time of day such as 14:30, 14.30.05 or 143005. {_FORMAT}")
    return texts
