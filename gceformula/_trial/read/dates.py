"""Columns of dates, however they are stored, and the time between two of them."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from gceformula._durations import is_stored_duration
from gceformula._errors import DataError, listing
from gceformula._trial.read.columns import as_number, distinct
from gceformula._trial.read.date_text import Fault, WrittenDate, is_date_text, parse_date
from gceformula._trial.read.placeholders import refuse_placeholders
from gceformula._typing import Array

_HOUR, _DAY = np.timedelta64(1, "h"), np.timedelta64(1, "D")
_YYYY, _MM, _DD = r"(19|20)\d\d", r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_PLAIN_ISO = re.compile(r"(19|20)\d\d-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
# Other dates that are written as one number, by their format. A leading zero may be lost.
_DIGITS = {
    "%Y%m": (6, _YYYY + _MM),
    "%y%m%d": (6, r"\d\d" + _MM + _DD),
    "%d%m%Y": (8, _DD + _MM + _YYYY),
    "%m%d%Y": (8, _MM + _DD + _YYYY),
    "%Y%m%d%H%M": (12, _YYYY + _MM + _DD + r"\d{4}"),
    "%Y%m%d%H%M%S": (14, _YYYY + _MM + _DD + r"\d{6}"),
}


@dataclass(frozen=True)
class Dates:
    """Dates by row, in microseconds, with NaT where there is none."""

    local: Array  # the time on the local clock
    offset: Array  # of that clock from UTC, or NaT if it was not given
    zone: datetime.tzinfo | None = None  # if the column has just one

    @classmethod
    def of(cls, column: pd.Series) -> Dates:
        """From a column of pandas' own datetimes."""
        local = column.dt.tz_localize(None).to_numpy("M8[us]")
        if column.dt.tz is None:
            return cls(local, np.full(len(local), "NaT", "m8[us]"))
        return cls(local, local - column.dt.tz_convert(None).to_numpy("M8[us]"), column.dt.tz)

    def __getitem__(self, rows: Array) -> Dates:
        return replace(self, local=self.local[rows], offset=self.offset[rows])

    def instants(self) -> pd.Series:
        """As pandas' datetimes: in their zone if they have one, and in UTC if they have several."""
        if np.isnat(self.offset).all():
            return pd.Series(self.local)
        utc = pd.Series(np.where(np.isnat(self.offset), self.local, self.local - self.offset))
        return utc.dt.tz_localize("UTC").dt.tz_convert(self.zone or "UTC")


def holds_dates(raw: pd.Series, name: str) -> bool:
    """Whether a column holds dates, text that is meant as dates, or mostly numbers YYYYMMDD."""
    if raw.dtype.kind in "mM":
        return raw.dtype.kind == "M"
    if types.is_numeric_dtype(raw.dtype):
        return _is_yyyymmdd(raw.to_numpy(dtype=float, na_value=np.nan))
    if any(map(is_date_text, raw.head())):
        return True
    cells = distinct(raw, name)[1]
    if any(
        isinstance(c, datetime.date | np.datetime64 | pd.Period) or is_date_text(c) for c in cells
    ):
        return True
    return _is_yyyymmdd(np.array([as_number(cell) for cell in cells], dtype=float))


def _is_yyyymmdd(numbers: Array) -> bool:
    numbers = numbers[np.isfinite(numbers)]
    recent = numbers[(numbers > 19e6) & (numbers < 21e6)]
    is_date = (recent // 100 % 100 <= 12) & (recent % 100 <= 31) & (recent % 1 == 0)
    return bool(2 * is_date.sum() >= len(numbers) > 0)


def read_dates(columns: Mapping[str, pd.Series], whose: Callable[[Array], str]) -> dict[str, Dates]:
    """Columns of one file that hold dates. ``whose`` names the rows of a mask, for messages.

    If no date in a column shows whether the day or the month comes first, the others may.
    """
    dates, written = {}, {}
    for name, raw in columns.items():
        if raw.dtype.kind == "M" and not isinstance(raw.dtype, pd.ArrowDtype):
            refuse_placeholders(raw, name, whose)
            dates[name] = Dates.of(raw)
        elif (parsed := _plain_iso(raw)) is not None:
            dates[name] = Dates.of(parsed)
        else:
            written[name] = _WrittenColumn(raw, name, whose)
    shown = {name: column.shown_order() for name, column in written.items()}
    orders = set(shown.values()) - {None}
    shared = orders.pop() if len(orders) == 1 else None
    for name, column in written.items():
        dates[name] = column.dates(shared if shown[name] is None else shown[name])
    return dates


def _plain_iso(raw: pd.Series) -> pd.Series | None:
    """Text that is all whole ISO dates and times, which pandas reads ten times as fast as we do."""
    if types.infer_dtype(raw) != "string":
        return None
    codes, cells = pd.factorize(raw)
    if not all(map(_PLAIN_ISO.fullmatch, cells.tolist())):
        return None
    parsed = pd.to_datetime(cells, format="ISO8601", errors="coerce")
    return None if parsed.hasnans else pd.Series(parsed.array.take(codes, allow_fill=True))


class _WrittenColumn:
    """The distinct cells of a column, each parsed once."""

    def __init__(self, raw: pd.Series, name: str, whose: Callable[[Array], str]) -> None:
        self.name, self.whose = name, whose
        self.codes, self.cells = distinct(raw, name)
        self.cells = [pd.Timestamp(c) if isinstance(c, np.datetime64) else c for c in self.cells]
        used = np.unique(self.codes[self.codes >= 0]).tolist()
        parsed = {k: _parse(self.cells[k]) for k in used if self.cells[k] is not None}
        self._refuse_faults(parsed)
        self.parts = {k: each for k, each in parsed.items() if isinstance(each, WrittenDate)}

    def _refuse_faults(self, readings: Mapping[int, Any]) -> None:
        at_fault = {fault: [k for k, each in readings.items() if each is fault] for fault in Fault}
        if causes := [f"{self._holds(ks)}. {fault.value}" for fault, ks in at_fault.items() if ks]:
            raise DataError(" ".join(causes))

    def _holds(self, codes: list[int]) -> str:
        cells = listing([self.cells[k] for k in codes])
        return f"{self.name!r} holds {cells} for {self.whose(np.isin(self.codes, codes))}"

    def shown_order(self) -> bool | None:
        """True if a number above 12 shows that the day comes first, and False for the month."""
        unordered = {k: date for k, date in self.parts.items() if date.may_swap}
        day_first = [k for k, date in unordered.items() if date.month > 12 >= date.day]
        month_first = [k for k, date in unordered.items() if date.day > 12 >= date.month]
        if day_first and month_first:
            raise DataError(
                f"{self._holds(day_first[:2])}, with the day first, and "
                f"{self._holds(month_first[:2])}, with the month first. Write all in one order."
            )
        converted = [date for k, date in self.parts.items() if not isinstance(self.cells[k], str)]
        if unordered and converted and all(date.day <= 12 for date in converted):
            raise DataError(
                f"{self._holds(list(unordered))} as text, among dates whose days are all 12 or "
                "less. A spreadsheet leaves this when it swaps days and months wherever it can. "
                "Export the dates again as text."
            )
        return bool(day_first) if day_first or month_first else None

    def dates(self, day_first: bool | None) -> Dates:
        local = {k: date.local(bool(day_first)) for k, date in self.parts.items()}
        self._refuse_faults(local)
        doubtful = [k for k, date in self.parts.items() if date.is_ambiguous]
        if doubtful and day_first is None:
            raise DataError(
                f"{self._holds(doubtful)}, and no date shows whether the day or the month comes "
                f"first. Convert the column with pd.to_datetime(data[{self.name!r}], "
                "dayfirst=True), or with dayfirst=False if the month does."
            )
        # The last place stays empty, for the code -1.
        clock, offset = (np.full(len(self.cells) + 1, "NaT", kind) for kind in ("M8[us]", "m8[us]"))
        clock[list(local)] = list(local.values())
        offset[list(local)] = [date.offset for date in self.parts.values()]
        zones = [_zone(self.cells[k], date) for k, date in self.parts.items()]
        zone = zones[0] if len(set(map(str, zones))) == 1 else None
        return Dates(clock, offset, zone)[self.codes]


def _parse(cell: Any) -> WrittenDate | Fault:
    return parse_date(cell.isoformat() if isinstance(cell, datetime.date) else str(cell))


def _zone(cell: Any, date: WrittenDate) -> datetime.tzinfo | None:
    if date.offset is None:
        return None
    return getattr(cell, "tzinfo", None) or datetime.timezone(date.offset)


def time_between(start: Dates, stop: Dates) -> Array:
    """By the local clock, so that summer time does not break ties between whole days.

    Offsets that differ for another reason are two places' clocks, and give the time elapsed.
    """
    has_rules = start.zone is not None and start.zone.utcoffset(None) is None
    if has_rules and not np.isnat(stop.offset).any():
        return Dates.of(stop.instants().dt.tz_convert(start.zone)).local - start.local
    on_clock, shift = stop.local - start.local, stop.offset - start.offset
    shift[np.isnat(shift)] = np.timedelta64(0, "us")
    if not shift.any():
        return on_clock
    is_whole = not (on_clock[~np.isnat(on_clock)] % _DAY).any()
    if np.abs(shift).max() <= _HOUR and (is_whole or _share_a_zone(start, stop)):
        return on_clock
    return on_clock - shift


def _share_a_zone(*columns: Dates) -> bool:
    """Whether some place has all these offsets at these times. Text keeps no zone's name."""
    given = pd.concat(
        pd.DataFrame({"utc": each.local - each.offset, "offset": each.offset}) for each in columns
    )
    pairs = [
        (utc.to_pydatetime().replace(tzinfo=datetime.timezone.utc), offset)
        for utc, offset in given.dropna().drop_duplicates().itertuples(index=False)
    ]
    return any(
        all(utc.astimezone(zone).utcoffset() == offset for utc, offset in pairs)
        for zone in map(zoneinfo.ZoneInfo, zoneinfo.available_timezones())
    )


def stored_durations(raw: pd.Series) -> pd.Series | None:
    """The durations in a column of text such as "8 days", as ``to_csv`` writes them, or None."""
    if types.infer_dtype(raw) != "string":
        return None
    codes, cells = distinct(raw, str(raw.name))
    if not any(cells) or not all(cell is None or is_stored_duration(cell) for cell in cells):
        return None
    return pd.Series(pd.to_timedelta([*cells, None]).take(codes))


def calendar_doubt(numbers: Array, name: str) -> str | None:
    """Why numbers that should count from the start of follow-up look like dates, if they do.

    The first times in a trial are short beside the last. Dates that are counted from 1970 or
    earlier are over 7,000 days, or 6e8 seconds, and lie close together for their size.
    """
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers) or numbers.min() < 7000:
        return None
    least, most = numbers.min(), numbers.max()
    opening = f"{name} runs from {least:.14g} to {most:.14g}, which look like dates"
    if _is_yyyymmdd(numbers):
        return f"{opening} written as YYYYMMDD."
    if digits := digits_doubt(numbers, name):
        return digits
    if least < most < 1.5 * least and (most < 60_000 or least > 6e8):
        return (
            f"{opening} stored as numbers. SAS and Stata count from 1960, R from 1970 and Excel "
            "from 1900."
        )
    return None


def digits_doubt(numbers: Array, name: str) -> str | None:
    """Why the differences of these numbers may not be times: they spell dates, as 31012024 does."""
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers) or numbers.min() < 100_000 or (numbers % 1).any():
        return None
    values = np.unique(numbers)
    for form, (width, digits) in _DIGITS.items():
        # About one number in thirty passes by chance, so a few are needed.
        if len(values) > 2 and all(re.fullmatch(digits, f"{v:0{width}.0f}") for v in values):
            return (
                f"{name} holds numbers such as {values[0]:.0f}, which look like the digits of "
                "dates. If they are, convert each such column x with "
                f"pd.to_datetime(x.astype(str).str.zfill({width}), format={form!r})."
            )
    return None
