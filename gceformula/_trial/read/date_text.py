"""One date written as text: its parts, or the reason that it names no single day.

General parsers complete what is missing and guess the order of day and month, so none is used.
"""

from __future__ import annotations

import datetime
import enum
import re
from typing import NamedTuple


class Fault(enum.Enum):
    """Why a cell is not read, as the words that follow the cell in a message."""

    PARTIAL = (
        "The day, month or year is missing there. Complete such dates by the rule in your "
        "analysis plan."
    )
    RELATIVE = "That depends on when the program is run. Write the date itself."
    SHORT_YEAR = (
        "A year of two digits cannot be distinguished from a day, and has no century. Export the "
        "dates with four-digit years, or convert the column with pd.to_datetime(..., format=...), "
        "where %y means such a year."
    )
    IMPOSSIBLE = "There is no such day or time. Correct those cells."
    PLACEHOLDER = (
        "That year is a typing error, or a placeholder for an unknown date. Correct those cells. "
        "For an event that has not happened, give the date of the last contact."
    )
    UNKNOWN = (
        "That is not a date in a known format, such as 2024-01-31 or 31 Jan 2024. Correct those "
        "cells, or convert the column with pd.to_datetime(..., format=...). If they mean missing, "
        "list them in read_csv(..., na_values=[...])."
    )


class WrittenDate(NamedTuple):
    year: int
    month: int
    day: int
    may_swap: bool  # as in 03/04/2024, where the month and the day are given as written
    time: datetime.timedelta  # since midnight
    offset: datetime.timedelta | None  # from UTC

    @property
    def is_ambiguous(self) -> bool:
        return self.may_swap and self.day != self.month and max(self.day, self.month) <= 12

    def local(self, day_first: bool) -> datetime.datetime | Fault:
        """The time on the local clock."""
        swap = self.may_swap and day_first
        month, day = (self.day, self.month) if swap else (self.month, self.day)
        if self.year not in YEARS:
            return Fault.PLACEHOLDER
        try:
            return datetime.datetime(self.year, month, day) + self.time
        except ValueError:
            return Fault.IMPOSSIBLE


YEARS = range(1678, 2262)  # what every version of pandas can hold
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH_NAME = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|"
    r"sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_YEAR, _MONTH, _NAMED = r"(?P<year>\d{4})", r"(?P<month>\d\d?)", rf"(?P<month>{_MONTH_NAME})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_GAP = r"[-/., ]{1,2}"
_TIME = (
    r"(?:(?:t|:|,? )(?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[ap]m)?)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?)?"
)
_EITHER_ORDER = re.compile(rf"{_WEEKDAY}{_MONTH}{_GAP}{_DAY}{_GAP}{_YEAR}{_TIME}")
_SPELLINGS = [
    re.compile(_WEEKDAY + date + _TIME)
    for date in (
        rf"{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_DAY}(?:{_GAP})?{_NAMED}(?:{_GAP})?{_YEAR}",
        rf"{_NAMED}(?:{_GAP})?{_DAY}{_GAP}{_YEAR}",
        rf"{_YEAR}(?:{_GAP})?{_NAMED}(?:{_GAP})?{_DAY}",
    )
]
# Case report forms write an unknown part as UN, UNK, XX or the like, and CDISC as a hyphen.
_PART = rf"(?:\d\d?|{_MONTH_NAME}|unk?n?|[un]k|u{{2,4}}|x{{2,4}}|\?+|-)"
_WHOLE_YEAR = r"(?:19|20)\d\d"
_FAULTS = {
    Fault.RELATIVE: re.compile(r"today|now|yesterday|tomorrow"),
    Fault.SHORT_YEAR: re.compile(
        rf"(?:\d\d?[-/.]\d\d?[-/.]|\d\d?[-/. ]?{_MONTH_NAME}[-/. ]?|{_MONTH_NAME} \d\d?,? )"
        rf"\d\d{_TIME}"
    ),
    Fault.PARTIAL: re.compile(
        rf"{_WHOLE_YEAR}(?:[-/. ]?{_PART}){{0,2}}|(?:{_PART}[-/. ]?){{1,2}}{_WHOLE_YEAR}|"
        rf"--\d\d-\d\d|\d\d?[-/. ]?{_MONTH_NAME}|{_MONTH_NAME}[-/. ]?\d\d?"
    ),
}


def parse_date(text: str) -> WrittenDate | Fault:
    text = text.casefold()
    for spelling in (*_SPELLINGS, _EITHER_ORDER):
        if match := spelling.fullmatch(text):
            return _from_parts(match.groupdict(), may_swap=spelling is _EITHER_ORDER)
    return next((fault for fault, sign in _FAULTS.items() if sign.fullmatch(text)), Fault.UNKNOWN)


def _from_parts(parts: dict[str, str], may_swap: bool) -> WrittenDate | Fault:
    year, day = int(parts["year"]), int(parts["day"])
    month = (
        int(parts["month"]) if parts["month"].isdigit() else 1 + _MONTHS.index(parts["month"][:3])
    )
    if year <= YEARS[-1] and {month, day} & {0, 99}:  # the usual codes for an unknown part
        return Fault.PARTIAL
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if hour > (12 if parts["half"] else 24) or minute > 59 or second >= 61:
        return Fault.IMPOSSIBLE
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    offset = None
    if parts["utc"] or parts["sign"]:
        minutes = 60 * int(parts["hours"] or 0) + int(parts["minutes"] or 0)
        # After a bare date, "-05" is more likely a stray part than an offset.
        if minutes > 14 * 60 or (parts["sign"] and not (parts["hour"] or parts["minutes"])):
            return Fault.UNKNOWN
        offset = datetime.timedelta(minutes=-minutes if parts["sign"] == "-" else minutes)
    time = datetime.timedelta(seconds=3600 * hour + 60 * minute + second)
    return WrittenDate(year, month, day, may_swap, time, offset)


def is_date_text(cell: object) -> bool:
    """Whether a cell is text that is meant as a date, whole or not. A bare number is not."""
    if not isinstance(cell, str) or re.fullmatch(r"-?\d+(\.\d*)?", cell):
        return False
    return parse_date(cell) not in (Fault.UNKNOWN, Fault.RELATIVE)
