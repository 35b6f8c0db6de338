"""Dates and times. Day-first and month-first are told apart by proof or by the user, never by a guess."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.table import Table
from scr_models.errors import DataError

_YEAR_LAST = r"^(\d{1,2})[-/. ](\d{1,2})[-/. ](\d{4}|\d{2})(?!\d)"
_YEAR_FIRST = r"^(\d{4})[-/.:](\d{1,2})[-/.:](\d{1,2})"
_CLOCK = r"\d:\d\d|T\d{4}"


class Moments(NamedTuple):
    times: pd.Series  # NaT where missing; in UTC where `offsets` is known
    whole_day: np.ndarray  # where only the date is given
    offsets: pd.Series  # from UTC, or NaT


def _day_first(table: Table, cells: Sequence[pd.Series], stated: bool | None) -> bool:
    parts = [own.str.extract(_YEAR_LAST).astype(float) for own in cells]
    joined = pd.concat(parts).dropna()
    proofs = {first for first, part in ((True, 0), (False, 1)) if (joined[part] > 12).any()}
    if stated is not None or (len(proofs) == 1 and (joined[2] > 99).all()):
        return proofs.pop() if stated is None else stated
    for own, part in zip(cells, parts, strict=True):
        unclear = part[0].notna() & ((part[0] != part[1]) | (part[2] < 100))
        table.refuse(
            unclear,
            "the date {} could be day-first or month-first. Pass dayfirst=True or False, or write 2024-01-31.",
            own,
        )
    return True


def _parse(text: str, day_first: bool) -> pd.Timestamp:
    if match := re.match(_YEAR_LAST, text):
        day, month = match.group(1, 2) if day_first else match.group(2, 1)
        year = match[3] if len(match[3]) == 4 else str(1969 + (int(match[3]) - 69) % 100)
        text = f"{year}-{month:0>2}-{day:0>2}{text[match.end() :]}"
    elif match := re.match(_YEAR_FIRST, text):
        text = f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}{text[match.end() :]}"
    elif not re.match(
        r"(19|20)\d{6}(T|$)|\d{1,2}[- ]?[A-Za-z]{3,9}\.?[-, ]*\d{4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}", text
    ):
        return pd.NaT
    try:
        # pandas would read an impossible month as the day.
        if re.match(r"\d{4}-", text):
            pd.to_datetime(text[:10], format="%Y-%m-%d")
        return pd.Timestamp(text)
    except ValueError:
        return pd.NaT


def read_moments(
    table: Table, columns: Sequence[str], dayfirst: bool | None, clock: str | None = None
) -> list[Moments]:
    """Date columns of one table, which share their order of day and month. `clock` adds a time to the first."""
    cells = [table.cells(column) for column in columns]
    for index, column in enumerate(columns):
        # A datetime column that is all midnights holds dates.
        if (
            pd.api.types.is_datetime64_dtype(table.frame[column])
            and cells[index].dropna().str.endswith("00:00:00").all()
        ):
            cells[index] = cells[index].str[:10]
    if clock:
        cells[0] = cells[0] + (" " + table.cells(clock)).fillna("")
    day_first, found = _day_first(table, cells, dayfirst), []
    for column, own in zip(columns, cells, strict=True):
        parsed = {text: _parse(text, day_first) for text in own.dropna().unique()}
        stamps = [parsed.get(text, pd.NaT) for text in own]
        table.refuse(
            own.notna() & pd.isna(stamps), f"{column} is {{}}, which is not a date. Write it as 2024-01-31 14:05.", own
        )
        offsets = pd.Series(
            [stamp.utcoffset() if stamp is not pd.NaT else None for stamp in stamps], dtype="timedelta64[ns]"
        )
        times = pd.Series(
            [stamp.tz_convert(None) if stamp.tzinfo else stamp for stamp in stamps], dtype="datetime64[ns]"
        )
        found.append(
            Moments(
                times,
                ~own.fillna("").str[6:].str.contains(_CLOCK).to_numpy()
                | own.fillna("").str.fullmatch(r"\d{4}:\d\d:\d\d").to_numpy(),
                offsets,
            )
        )
    return found


def on_one_clock(moments: Sequence[Moments]) -> list[Moments]:
    """Times with zones, as the local time of the earliest, so that days begin at its midnight."""
    joined = pd.concat([pd.DataFrame({"time": own.times, "offset": own.offsets}) for own in moments[:1]]).dropna()
    zoned = [own.offsets.notna().any() for own in moments]
    if any(zoned) and any((own.times.notna() & own.offsets.isna() & ~own.whole_day).any() for own in moments):
        raise DataError("Some times have a time zone and others have none. Give all of them one, or none.")
    offsets = (
        joined.sort_values("time")["offset"] if len(joined) else pd.concat([own.offsets for own in moments]).dropna()
    )
    shift = offsets.iloc[0] if len(offsets) else pd.Timedelta(0)
    return [own._replace(times=own.times.where(own.offsets.isna(), own.times + shift)) for own in moments]
