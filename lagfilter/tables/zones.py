"""Time zones, as a job states them and as a time column's name or units show them."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from lagfilter.solver.errors import refuse
from lagfilter.tables.cells import Column

HOURS_EAST = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
HOURS_EAST |= {"mez": 1, "mesz": 2, "sast": 2, "msk": 3, "awst": 8, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9}
HOURS_EAST |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "hst": -10, "akst": -9, "akdt": -8}
HOURS_EAST |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
"""The abbreviations that have one meaning."""
UNCLEAR = {"cst", "cdt", "ist", "bst", "ast", "adt", "acst", "acdt", "nst", "ndt", "lst", "ldt"}
"""Those with several, and those that mean only "local"."""
_ALSO_WORDS = {"est", "west", "wet", "ist", "ast", "lst"}
"""These count as zones only in capitals."""
_SIGNED = r"([-+−–]) ?(\d\d?)(?:[:.]?(\d\d))?(?![\d.:])"
_OFFSET = re.compile(rf"(?:utc|gmt)? ?{_SIGNED}", re.IGNORECASE)
_OFFSET_IN_LABEL = re.compile(rf"(?:(?:utc|gmt) ?|(?:^|(?<=[(\[ ]))(?=.\d\d:?\d\d)){_SIGNED}", re.I)
_PLACE = re.compile(r"[A-Z][A-Za-z]+(?:/[A-Z][-+\w]+){1,2}")
_OTHER_ZONE = re.compile(
    r"[(\[][A-Z]{1,4}T[)\]]|(?i:\b(standard|daylight|summer|pacific|eastern|mountain) time\b)"
)
"""Such as (BRT) or Pacific Daylight Time: plainly a zone, though not one that is known here."""
_WORD = re.compile(r"[A-Z]{2,}(?![a-z])|[A-Za-z][a-z]*")


def zone_named(name: str) -> tzinfo:
    """An IANA zone, or an offset in which + is east of Greenwich. Raises ValueError."""
    # Offsets come first: IANA has names such as GMT+0, and in its Etc/GMT+7 the sign is reversed.
    if found := _OFFSET.fullmatch(name.strip()):
        return _fixed(found)
    try:
        return ZoneInfo(name)
    except (LookupError, OSError) as error:
        raise ValueError(name) from error


def _fixed(found: re.Match[str]) -> tzinfo:
    hours, minutes = int(found[2]), int(found[3] or 0)
    if hours > 18 or minutes not in (0, 15, 30, 45):
        raise ValueError(found[0])
    return timezone(timedelta(hours=hours, minutes=minutes) * (1 if found[1] == "+" else -1))


def zone_of(column: Column) -> tzinfo | None:
    """The zone that the column's name or units state, if any. Refused if they leave it in doubt."""
    zones = {zone: label for label in column.labels for zone in _zones_in(label)}
    if len(zones) > 1 or None in zones:
        shown = " and ".join(f"{label!r:.60}" for label in dict.fromkeys(zones.values()))
        raise refuse(
            "/table/zone",
            f"The heading {shown} gives a time zone that is unknown or has several meanings. Set table.zone "
            "to a place such as America/Chicago, or to an offset such as -06:00.",
        )
    return next(iter(zones), None)


def _zones_in(label: str) -> list[tzinfo | None]:
    """None stands for a zone that is unclear."""
    for place in _PLACE.findall(label):
        try:
            return [zone_named(place)]
        except ValueError:
            continue  # such as Date/Time
    try:
        if offsets := [_fixed(found) for found in _OFFSET_IN_LABEL.finditer(label)]:
            return list(offsets)
    except ValueError:
        return [None]
    if re.search(r"(?i)(utc|gmt) ?[-+−–] ?\d", label):  # an offset in another form, such as UTC+5.5
        return [None]
    words = [
        word.lower() for word in _WORD.findall(label) if word.isupper() or word.lower() not in _ALSO_WORDS
    ]
    zones: list[tzinfo | None] = [
        None if word in UNCLEAR else timezone(timedelta(hours=HOURS_EAST[word]))
        for word in words
        if word != "z" and (word in HOURS_EAST or word in UNCLEAR)
    ]
    return zones or [None] * bool(_OTHER_ZONE.search(label))
