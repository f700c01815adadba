"""The ways in which one date can be written."""

import datetime
import re
import unicodedata
from typing import NamedTuple

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(am|pm)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$", re.ASCII
)
_GAP = r"(?:[-/.,] ?| )"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<name>[a-z]{3,9})"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"(?P<year>\d{{4}})(?:{_GAP}|年)(?P<month>\d\d?)(?:{_GAP}|月){_DAY}[日.]?",
        rf"(?P<first>\d\d?)(?P<gap>[-/.]) ?(?P<second>\d\d?)(?P=gap) ?{_YEAR}",
        rf"{_DAY}{_GAP}?{_NAME}{_GAP}?{_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}{_GAP}{_YEAR}",
        rf"(?P<year>\d{{4}}){_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        r"(?P<year>\d{4})[-/m年](?P<month>\d\d?)月?",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        rf"{_NAME}{_GAP}(?P<year>\d{{4}}|(?<=-)\d\d)",
        r"(?P<year>\d{4})[- ]?w(?P<week>\d\d?)",
        r"(?P<year>\d{4})[-/ ]?q(?P<quarter>[1-4])",
        r"q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})",
    )
]
_LONGEST = 64
_CENTURY_PIVOT = 69  # As POSIX has it: 69 is 1969, and 68 is 2068.


class Spelling(NamedTuple):
    parts: dict[str, str]
    clock: re.Match[str] | None

    @property
    def needs_order(self) -> bool:
        return "first" in self.parts

    @property
    def has_short_year(self) -> bool:
        return len(self.parts["year"]) == 2

    @property
    def has_zone(self) -> bool:
        return bool(self.clock and self.clock[5])

    @property
    def offset(self) -> datetime.timedelta:
        zone = (self.clock[5] or "") if self.clock else ""
        if not zone.startswith(("+", "-")):
            return datetime.timedelta()
        return datetime.timedelta(hours=int(zone[:3]), minutes=int(zone[0] + (zone[3:].lstrip(":") or "0")))

    def moment(self, order: str, *, utc: bool) -> datetime.datetime | None:
        """The time meant, or None if there is none such. With `utc`, a stated offset is taken off."""
        try:
            return self._day(order) + self._time_of_day() - self.offset * utc
        except (ValueError, OverflowError):
            return None

    def _day(self, order: str) -> datetime.datetime:
        parts = self.parts
        year, month, day = parts["year"], parts.get("month"), parts.get("day") or 1
        if self.needs_order:
            fields = dict(zip(order, (parts["first"], parts["second"], year), strict=True))
            year, month, day = fields["y"], fields["m"], fields["d"]
        number = int(year)
        if len(year) <= 2:
            number += 1900 if number >= _CENTURY_PIVOT else 2000
        if "week" in parts:
            return datetime.datetime.fromisocalendar(number, int(parts["week"]), 1)
        if "quarter" in parts:
            return datetime.datetime(number, 3 * int(parts["quarter"]) - 2, 1)
        return datetime.datetime(number, int(month) if month else _MONTHS[parts["name"]], int(day))

    def _time_of_day(self) -> datetime.timedelta:
        if self.clock is None:
            return datetime.timedelta()
        hour, minute, second, half, _ = self.clock.groups("")
        hours, minutes, seconds = int(hour), int(minute), float(second.replace(",", ".") or 0)
        if hours > (12 if half else 24) or minutes > 59 or seconds >= 61:
            raise ValueError("no such time of day")
        if half:
            hours = hours % 12 + 12 * (half == "pm")
        return datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)


def match_date(text: str) -> Spelling | None:
    """Split text that has the form of a date, whether or not that date exists."""
    if len(text) > _LONGEST:
        return None
    text = _WEEKDAY.sub("", " ".join(unicodedata.normalize("NFKC", text).lower().split()))
    if clock := _CLOCK.search(text):
        text = text[: clock.start()]
    for pattern in _SPELLINGS:
        if (match := pattern.fullmatch(text)) and (parts := match.groupdict()).get("name", "may") in _MONTHS:
            return Spelling(parts, clock)
    return None
