"""How numbers, durations and dates are written in the cells of a table."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from enum import IntEnum
from typing import NamedTuple


class Kind(IntEnum):
    EMPTY = 0
    TEXT = 1
    NUMBER = 2
    CLOCK = 3  # a duration or a time of day
    DATE = 4


HOURS = {
    "days": 24.0,
    "hours": 1.0,
    "minutes": 1 / 60,
    "seconds": 1 / 3600,
    "milliseconds": 1 / 3.6e6,
}
_UNITS = {
    "days": "d day days tag tage jour jours dia dias día días",
    "hours": "h hr hrs hour hours std stunde stunden heure heures hora horas zt ct",
    "minutes": "m min mins minute minutes minuten minutos",
    "seconds": "s sec secs second seconds sek sekunden secondes segundos",
    "milliseconds": "ms msec millisecond milliseconds",
}
UNITS = {word: unit for unit, words in _UNITS.items() for word in words.split()}

_MISSING = re.compile(
    r"|[-–—.?*]+|[-+]?nan|na|n/a|n\.[ad]\.|nd|<na>|nat|null|none|missing|#\S+[!?]|#n/?[av]"
)
_DECIMAL = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?"
_PLAIN = re.compile(_DECIMAL, re.IGNORECASE)
# Digits in threes, by the mark between them.
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
    " ": re.compile(r"[-+]?\d{1,3}(?:[\s'’]\d{3})+(?:[.,]\d*)?"),
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(
    r"(?P<minus>-)?(?:(?P<days>\d+)(?:\.|\s*d(?:ays?)?,?\s*|\s+|:(?=\d+:\d+:)))?"
    r"(?P<h>\d+):(?P<m>[0-5]?\d)(?::(?P<s>[0-5]?\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?|h)?"
)
_AMOUNT = re.compile(r"(-?\d+(?:[.,]\d+)?)\s*([a-z]+)\s*")
_CIRCADIAN = re.compile(r"[zc]t\s*(-?\d+(?:[.,]\d+)?)")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH = rf"(?:{_MONTHS.replace(' ', '|')})[a-z]*"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(\d{{4}}|\d\d?|{_MONTH})(?:[-/ ]|\. ?)(\d\d?|{_MONTH})(?:[-/ ]|[.,] ?)(\d{{4}}|\d\d?)"
    r"(?:(?:t|,?\s+|_)(\d\d?:[\d:.,]+(?:\s*[ap]\.?m\.?)?)\s*(?:z|utc|gmt)?(?:([-+]\d\d):?(\d\d)?)?)?"
)


class Marks(NamedTuple):
    """The decimal mark, and whether the other of "." and "," stands between thousands."""

    decimal: str = "."
    grouped: bool = True

    def number(self, text: str) -> float | None:
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        if _GROUPED[" "].fullmatch(text):
            text = re.sub(r"[\s'’]", "", text)
        for mark in ".,":
            doubtful = _EITHER.fullmatch(text) and (mark == self.decimal or not self.grouped)
            if not doubtful and _GROUPED[mark].fullmatch(text):
                text = text.replace(mark, "")
        return float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else None


def is_number(text: str) -> bool:
    """Whether ``text`` is a number under either decimal mark."""
    return any(form.fullmatch(text) for form in (_PLAIN, *_GROUPED.values()))


def find_marks(rows: Iterable[list[str]], decimal: str | None, delimiter: str) -> Marks:
    """The marks that a sample of rows uses. Only a number like 1,234 leaves that open."""
    sure = {".": 0, ",": 0}
    open_cases: dict[str, str] = {}
    hundreds = False
    for row in rows:
        for column, cell in enumerate(map(str.strip, row)):
            if _EITHER.fullmatch(cell):
                open_cases.setdefault(cell[-4], cell)
            elif cell.isdigit():
                hundreds |= column > 0 and len(cell) == 3
            elif ("." in cell or "," in cell) and is_number(cell):
                last = cell[max(cell.rfind("."), cell.rfind(","))]
                sure[last if cell.count(last) == 1 else ".,".replace(last, "")] += 1
    if decimal is None and any(sure.values()):
        decimal = "," if sure[","] > sure["."] else "."
    if decimal is None:
        # Semicolons are what spreadsheets write where the decimal mark is a comma.
        doubted = ("." if hundreds else "") if delimiter == ";" else ","
        if doubted in open_cases:
            raise ValueError(
                f"the mark in {open_cases[doubted]!r} may be a decimal mark or stand between "
                "thousands: give the decimal mark with --decimal . or --decimal , (decimal= in "
                "Python)"
            )
        decimal = "," if "," in open_cases else "."
    return Marks(decimal, grouped=not sure[".,".replace(decimal, "")])


def kind_of(text: str) -> Kind:
    """What a cell holds, if it is not a number."""
    text = text.lower()
    if _MISSING.fullmatch(text):
        return Kind.EMPTY
    if _DATE.fullmatch(text):
        return Kind.DATE
    return Kind.TEXT if duration(text) is None else Kind.CLOCK


def duration(text: str) -> float | None:
    """Hours, from 36:30, 1.12:30:00, 1 day 12:30, 2:30 PM, 1d 12h, 90 min or ZT14."""
    text = text.lower()
    if clock := _CLOCK.fullmatch(text):
        hours = float(clock["h"])
        if clock["half"]:
            hours = hours % 12 + 12 * (clock["half"] == "p")
        hours += 24 * float(clock["days"] or 0) + int(clock["m"]) / 60
        hours += float((clock["s"] or "0").replace(",", ".")) / 3600
        return -hours if clock["minus"] else hours
    if circadian := _CIRCADIAN.fullmatch(text):
        return float(circadian[1].replace(",", "."))
    total, position = 0.0, 0
    while (amount := _AMOUNT.match(text, position)) and amount[2] in UNITS:
        total += float(amount[1].replace(",", ".")) * HOURS[UNITS[amount[2]]]
        position = amount.end()
    return total if 0 < position == len(text) else None


def date_hours(text: str, *, day_first: bool) -> float | None:
    """Hours since the year 1, or None if there is no such date in this order of day and month."""
    match = _DATE.fullmatch(text.lower())
    assert match
    first, second, third, clock, zone, zone_minutes = match.groups()
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    try:
        number = int(month) if month.isdigit() else _MONTHS.split().index(month[:3]) + 1
        days = date(int(year) + 2000 * (len(year) <= 2), number, int(day)).toordinal()
    except ValueError:
        return None
    hours = duration(clock) if clock else 0.0
    if hours is None:
        return None
    if zone:
        hours -= int(zone) + int(zone[0] + (zone_minutes or "0")) / 60
    return 24 * days + hours
