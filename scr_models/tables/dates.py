"""Dates and times. Day-first and month-first are told apart by proof or by the user, never by a guess."""

import datetime
import math
import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError
from scr_models.tables.table import Coded, Table

YEARS = range(1800, 2200)
_MONTHS = ["january", "february", "march", "april", "may", "june", "july"]
_MONTHS += ["august", "september", "october", "november", "december"]
_YEAR, _MONTH_NAME, _DAY = r"(?P<year>\d{4}|\d{2})", r"(?P<month>[A-Za-z]{3,9})\.?", r"(?P<day>\d{1,2})"
_FORMS = [
    re.compile(r"(?P<year>\d{4})[-/.:](?P<month>\d{1,2})[-/.:](?P<day>\d{1,2})"),
    re.compile(rf"(?P<first>\d{{1,2}})[-/. ](?P<second>\d{{1,2}})[-/. ]{_YEAR}"),
    re.compile(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)"),
    re.compile(rf"{_DAY}[-/. ]*{_MONTH_NAME}[-/, ]*{_YEAR}"),
    re.compile(rf"{_MONTH_NAME} {_DAY},? (?P<year>\d{{4}})"),
    re.compile(rf"(?P<year>\d{{4}})[-/ ]{_MONTH_NAME}[-/ ]{_DAY}"),
]
_ANY_DATE = "|".join(re.sub(r"\?P<\w+>", "?:", form.pattern) for form in _FORMS)
_MOMENT = re.compile(rf"({_ANY_DATE})(?:[T_, ]+(.*))?")
_CLOCK = re.compile(
    r"(?P<hour>\d{1,2}?)"
    r"(?:(?:[:h.]|(?=\d\d(?:\d\d)?(?!\d)))(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?|h|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)


class Moments(NamedTuple):
    days: np.ndarray  # since 1970, on the clock that was written; NaN where missing
    whole_day: np.ndarray  # where only the date is given
    offsets: np.ndarray  # of that clock from UTC, in days; NaN where it has no zone

    def at(self, share: float) -> np.ndarray:
        """The days, where a bare date stands for the moment this share of the way through its day."""
        return self.days + share * self.whole_day


class Clock(NamedTuple):
    time: float  # in days; NaN if the text is no time of day
    offset: float


def parse_clock(text: str) -> Clock:
    """A time of day such as 06:00, 0600, 6 AM, 06h00 or 06:00:00+02:00."""
    parts = _CLOCK.fullmatch(text)
    if parts is None:
        return Clock(math.nan, math.nan)
    hour, minute, second = (
        int(parts["hour"]),
        int(parts["minute"] or 0),
        float((parts["second"] or "0").replace(",", ".")),
    )
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p") if hour <= 12 else 99
    time = (3600 * hour + 60 * minute + second) / 86_400
    offset = 0.0 if parts["utc"] else math.nan
    if parts["sign"]:
        offset = int(f"{parts['sign']}1") * (60 * int(parts["hours"]) + int(parts["minutes"] or 0)) / 1440
    return Clock(time if minute < 60 and second < 61 and time <= 1 else math.nan, offset)


def holds_clocks(table: Table, column: str) -> bool:
    """Whether a column has times of day with no dates."""
    return not any(map(_MOMENT.fullmatch, table.coded(column).texts[:50]))


def _date_parts(text: str) -> dict[str, str]:
    return next(parts.groupdict() for form in _FORMS if (parts := form.fullmatch(text)))


def _parse_date(text: str, day_first: bool) -> float:
    """Days since 1970; NaN for no date, and infinite for an impossible year."""
    parts = _date_parts(text)
    if "first" in parts:
        parts["day"], parts["month"] = (parts["first"], parts["second"])[:: 1 if day_first else -1]
    year = int(parts["year"]) if len(parts["year"]) == 4 else 1969 + (int(parts["year"]) - 69) % 100
    named = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(parts["month"].lower())]
    if year not in YEARS:
        return math.inf
    try:
        date = datetime.date(year, named[0] if named else int(parts["month"]), int(parts["day"]))
    except ValueError:
        return math.nan
    return (date - datetime.date(1970, 1, 1)).days


class _Written(NamedTuple):
    """A column's texts, taken apart."""

    dates: Coded
    clocks: Coded


def is_date(text: str) -> bool:
    """Whether a text has the form of a date, with or without a time."""
    return bool(_MOMENT.fullmatch(text))


def _coded(texts: list[str | None], codes: np.ndarray) -> Coded:
    places, distinct = pd.factorize(np.array([*texts, None], dtype=object))
    return Coded(places[codes], list(distinct))


def _take_apart(table: Table, column: str) -> _Written:
    coded = table.coded(column)
    dates: list[str | None] = []
    clocks: list[str | None] = []
    shared: dict[str | None, str | None] = {}
    for text in coded.texts:
        parts = _MOMENT.fullmatch(text if text.isascii() else " ".join(text.split()))
        date, clock = parts.groups() if parts else (None, None)
        dates.append(shared.setdefault(date, date))
        clocks.append(shared.setdefault(clock, clock or None))
    written = _Written(_coded(dates, coded.codes), _coded(clocks, coded.codes))
    table.refuse(
        (coded.codes >= 0) & (written.dates.codes < 0),
        f"{column} is {{}}, which is not a date. Write it as 2024-01-31 14:05.",
        table.frame[column],
    )
    # A datetime column that is all midnights holds dates.
    if pd.api.types.is_datetime64_dtype(table.frame[column]) and written.clocks.texts == ["00:00:00"]:
        return written._replace(clocks=Coded(np.full(len(table), -1), []))
    return written


def _day_first(table: Table, dates: Sequence[Coded]) -> bool:
    """The order that the dates prove. Dates that need one, and prove none, are refused."""
    numeric = {text: parts for column in dates for text in column.texts if "first" in (parts := _date_parts(text))}
    proofs = {place for parts in numeric.values() for place in ("first", "second") if int(parts[place]) > 12}
    if len(proofs) == 1 and all(len(parts["year"]) == 4 for parts in numeric.values()):
        return proofs == {"first"}
    unclear = {
        text for text, parts in numeric.items() if int(parts["first"]) != int(parts["second"]) or len(parts["year"]) < 4
    }
    for column in dates:
        table.refuse(
            column.each(unclear.__contains__, False, bool),
            "the date {} could be day-first or month-first. Pass dayfirst=True or False, or write 2024-01-31.",
            column.each(str, None),
        )
    return True


def _separate_clocks(table: Table, column: str) -> Coded:
    coded = table.coded(column)
    # A spreadsheet takes 0600 for the number 600.
    return coded._replace(texts=[text.zfill(4) if re.fullmatch(r"\d{3}", text) else text for text in coded.texts])


def read_moments(table: Table, columns: dict[str, str | None], dayfirst: bool | None) -> list[Moments]:
    """Date columns of one table, which share their order of day and month, each with its column of times or None."""
    written = {column: _take_apart(table, column) for column in columns}
    if dayfirst is None:
        dayfirst = _day_first(table, [parts.dates for parts in written.values()])
    moments = []
    for column, (dates, clocks) in written.items():
        days = dates.each(lambda text: _parse_date(text, dayfirst), np.nan, float)
        fix = "Write it as 2024-01-31 14:05."
        table.refuse(
            np.isinf(days), f"{column} is {{}}, a date in an impossible year. Correct it.", table.frame[column]
        )
        table.refuse(
            np.isnan(days) & (dates.codes >= 0), f"{column} is {{}}, which is not a date. {fix}", table.frame[column]
        )
        source = column
        if (apart := columns[column]) and set(clocks.texts) <= {"00:00:00", "00:00", "0:00"}:
            source, clocks = apart, _separate_clocks(table, apart)
        parse = cache(parse_clock)
        times = clocks.each(lambda text, parse=parse: parse(text).time, 0, float)  # type: ignore[misc]
        table.refuse(np.isnan(times), f"{source} is {{}}, whose time of day is unclear. {fix}", table.frame[source])
        offsets = clocks.each(lambda text, parse=parse: parse(text).offset, np.nan, float)  # type: ignore[misc]
        moments.append(Moments(days + times, clocks.codes < 0, offsets))
    return moments


def on_one_clock(moments: Sequence[Moments]) -> list[Moments]:
    """Times with zones, as the local time of the earliest, so that days begin at its midnight."""
    zoned = [column for column in moments if np.isfinite(column.offsets).any()]
    if not zoned:
        return list(moments)
    if any((np.isfinite(column.days) & np.isnan(column.offsets) & ~column.whole_day).any() for column in moments):
        raise DataError("Some times have a time zone and others have none. Give all of them one, or none.")
    local = zoned[0].offsets[np.argmin(np.nan_to_num(zoned[0].days - zoned[0].offsets, nan=np.inf))]
    return [column._replace(days=column.days + np.nan_to_num(local - column.offsets)) for column in moments]
