"""Times read by `table.time_format`, a strptime pattern."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np

from lagfilter.tables.cells import Column, text_of
from lagfilter.tables.dates import Dates

_DAY = np.timedelta64(1, "D")
_CLOCK_DIGITS = {"%H%M": 4, "%H%M%S": 6, "%H%M%S.%f": 6, "%H%M%S,%f": 6}
"""For the clocks that can be saved as numbers, how many digits they have before any fraction."""


def read_by_pattern(column: Column, texts: list[str], pattern: str, warnings: list[str]) -> Dates:
    """`texts`, from `tidy`, says which cells are empty. What the pattern lacks is taken from 1900-01-01."""
    moments: dict[str, datetime | None] = {"": None}
    written = [text and text_of(cell) for text, cell in zip(texts, column.cells, strict=True)]
    codes = set(re.findall("%(.)", pattern))
    _require_fractions(column, written, pattern)
    for k, text in enumerate(written):
        if text not in moments:
            try:
                # strptime takes at most six digits of a fraction.
                moment = _parsed(re.sub(r"([.,]\d{6})\d+", r"\1", text) if "f" in codes else text, pattern)
                moments[text] = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
            except (ValueError, OverflowError):
                example = datetime(2026, 3, 14, 15, 9, 26, tzinfo=UTC).strftime(pattern)
                detail = f"does not match table.time_format, which gives times such as {example!r}."
                raise column.refuse(k, f"{detail} Correct the one or the other.") from None
    stamps = np.array([moments[text] for text in written], "datetime64[us]")
    if not codes & set("YyGcx"):
        known = np.flatnonzero(~np.isnat(stamps))
        found = [_go_past_the_cycle(column, stamps, known[own], codes) for own in column.by_run(known)]
        warnings += list(filter(None, found))[:1]
    return Dates.settled(column, stamps, "z" in codes)


def _require_fractions(column: Column, written: list[str], pattern: str) -> None:
    """Refuse a count of milliseconds under %f, which strptime would read as digits after a point."""
    if re.search(r"(?<![.,])%f$", pattern):
        digits = [len(text) - len(text.rstrip("0123456789")) for text in written]
        longest = max(digits, default=0)
        for k in (k for k, count in enumerate(digits) if 0 < count < longest):
            detail = "ends in fewer digits than other cells, so it counts milliseconds, where %f would read"
            raise column.refuse(k, f"{detail} 5 as half a second. Pad them with zeros, as in 005.")


def _parsed(text: str, pattern: str) -> datetime:
    """As strptime, but loggers also write the end of a day as 2400, and a clock without its leading zeros.

    strptime would read 130 as 13:00, and not as 01:30.
    """
    digits = _CLOCK_DIGITS.get(pattern.rpartition(" ")[2])
    if not digits or not (clock := re.search(r"(?<!\S)\d+(?=([.,]\d+)?$)", text)):
        return datetime.strptime(text, pattern)
    before, padded, fraction = text[: clock.start()], clock[0].zfill(digits), text[clock.end() :]
    if padded == "24".ljust(digits, "0"):
        return datetime.strptime(before + "0" * digits + fraction, pattern) + timedelta(days=1)
    return datetime.strptime(before + padded + fraction, pattern)


def _go_past_the_cycle(column: Column, stamps: np.ndarray, known: np.ndarray, codes: set[str]) -> str | None:
    """Times without a date start again at midnight, and dates without a year at its end.

    Moves on the stamps at the places `known`, and returns a warning if it does.
    """
    steps = np.diff(stamps[known])
    daily = bool(codes & set("HIX")) and not codes & set("djmbB")
    if daily and (turns := steps < -np.timedelta64(12, "h")).any():
        stamps[known[1:]] += np.cumsum(turns) * _DAY
        row = column.rows[known[1 + turns.argmax()]]
        return (
            f"Column {column.name!r} has no date, and its clock starts again at row {row}. That, and each "
            "such row after it, was taken as the next day. If days are missing, add a date."
        )
    if not daily and steps.size and (back := -steps > np.ptp(stamps[known]) / 2).any() and (steps > 0).any():
        detail = "goes far back in time, as if the month or year began again. Add a column that counts them."
        raise column.refuse(known[1 + back.argmax()], detail)
    return None
