"""When each session of an open population was."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.histories import SESSION_TIME
from scr_models.errors import DataError, choose, listing, warn
from scr_models.formulas.cells import session_covariates
from scr_models.tables.dates import YEARS, is_date, read_moments
from scr_models.tables.labels import find_label, natural
from scr_models.tables.read import read_table
from scr_models.tables.roles import key

MOST_UNEVEN = 8  # the longest interval over the shortest, past which numbers may be codes and not times
DATE_CODES = 10_000  # as 202406 is
SHORTEST_YEAR, DAYS_IN_A_YEAR = 300, 365.25
EVEN = 1.11  # the longest interval over the shortest, as with months
YEAR = ("year", "years", "yr")
CALENDAR = (*YEAR, "time", "times", "date", "month", "week", "day", "interval", "intervals", "timeinterval")

type Times = Sequence[float] | np.ndarray | Mapping[object, float] | pd.DataFrame | str | Path | None


def _by_label(given: Mapping[object, float], sessions: list[str]) -> list[float]:
    named = {find_label(name, sessions): time for name, time in given.items()}
    if lacking := [name for name in sessions if name not in named]:
        raise DataError(f"times has none for the session {listing(lacking)}. Give one for each.")
    return [named[name] for name in sessions]


def _count_up(sessions: list[str]) -> bool:
    """Labels such as year1 and year2 state their order and spacing. Autumn and spring do not, nor year1 and year3."""
    parts = [natural(name)[0] for name in sessions]
    if len({part[::2] for part in parts}) > 1:
        return False
    steps = np.diff(np.array([part[1::2] for part in parts], dtype=float), axis=0)
    return bool(np.isin(steps, (0, 1)).all() and (steps == steps[0]).all())


def _as_numbers(values: Sequence[object]) -> np.ndarray:
    return pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(dtype=float)


def _by_labels(sessions: list[str]) -> np.ndarray:
    numbers = _as_numbers(sessions)
    if np.isfinite(numbers).all():
        gaps = np.diff(np.sort(numbers))
        if gaps.max() > MOST_UNEVEN * gaps.min() or numbers.max() >= DATE_CODES:
            warn(
                "The sessions' labels are taken as their times, so the intervals are "
                f"{listing(f'{gap:g}' for gap in gaps)}. "
                "If the labels are codes or dates, pass times= as a dict."
            )
        return numbers
    if not _count_up(sessions):
        warn(
            f"The sessions are taken to be one unit of time apart, in the order {listing(sessions, 40)}. "
            "If they are not, pass times= as a dict."
        )
    return np.arange(len(numbers), dtype=float)


def _dates(data: Captures) -> dict[str, list[object]]:
    """Each session's first date, from every column of the sessions or of their occasions that holds dates."""
    columns = session_covariates(data)
    for name in data.layouts[0].covariates:
        columns.setdefault(name, [one.covariates[name][one.effort > 0][0] for one in data.layouts])
    columns["session"] = list(data.sessions)
    return {
        name: values
        for name, values in columns.items()
        if all(isinstance(one, str) and is_date(one) and not one.isdecimal() for one in values)
    }


def _days(name: str, dates: list[object]) -> np.ndarray:
    """Where the dates do not show whether the day or the month comes first, their order may."""
    table = read_table({name: dates}, name="sessions")
    readings = []
    for dayfirst in (True, False):
        with suppress(DataError):
            readings.append(read_moments(table, {name: None}, dayfirst)[0].days)
    readings = [days for days in readings if (np.diff(days) > 0).all()] or readings
    if len({tuple(days) for days in readings}) != 1:
        raise DataError(f"The sessions' {name}, {listing(dates, 4)}, is unclear. Write 2024-01-31, or pass times=.")
    return readings[0]


def _elapsed(days: np.ndarray) -> tuple[np.ndarray, str]:
    """The times since the first of these days, and their unit."""
    is_yearly = np.diff(np.sort(days)).min() >= SHORTEST_YEAR
    return (days - days.min()) / (DAYS_IN_A_YEAR if is_yearly else 1), "year" if is_yearly else "day"


def _by_dates(data: Captures) -> np.ndarray | None:
    """None where the dates say no more than the labels: those are years, or the dates are evenly spaced."""
    if all(label in YEARS for label in _as_numbers(data.sessions)):
        return None
    known = [_days(name, dates) for name, dates in list(_dates(data).items())[:1]]
    if all(layout.first_day is not None for layout in data.layouts):
        known.append(np.array([layout.first_day for layout in data.layouts]))
    for days in (days for days in known if len(set(days)) == len(days)):
        gaps = np.diff(days)
        if gaps.min() > 0 and gaps.max() <= EVEN * gaps.min():
            return None
        times, unit = _elapsed(days)
        warn(f"The sessions' times are taken from their dates, so rates are per {unit}. To choose others, pass times=.")
        return times
    return None


def _default_times(data: Captures) -> np.ndarray:
    """Those that the survey states; or else its labels, unless years or dates show that those are not the times."""
    of_sessions = session_covariates(data)
    if SESSION_TIME in of_sessions:
        return _as_numbers(of_sessions[SESSION_TIME])
    if (times := _by_dates(data)) is not None:
        return times
    calendars = {name: values for name, values in of_sessions.items() if key(name) in CALENDAR}
    calendars = {name: values for name, values in calendars.items() if name not in _dates(data)}
    labels = _as_numbers(data.sessions)
    labels = labels if np.isfinite(labels).all() else np.arange(len(labels))
    for name, values in calendars.items():
        years = _as_numbers(values)
        is_distinct = key(name) in YEAR and np.isfinite(years).all() and len(set(years)) == len(years)
        steps = np.diff(years[np.argsort(labels)])
        if is_distinct and np.ptp(np.diff(np.sort(labels))) == 0 and (np.ptp(steps) or steps[0] < 0):
            warn(f"The sessions' times are taken from their column {name}. To choose others, pass times=.")
            return years
    times = _by_labels(data.sessions)
    for name, values in calendars.items():
        if len(set(values)) > 1 and not np.allclose(np.diff(_as_numbers(values)), np.diff(times)):
            fix = (
                f"If it is, pass times={name!r}."
                if len(set(values)) == len(values)
                else "If those that share a value are occasions of one closed session, name the column session."
            )
            warn(f"The sessions have a column {name}, which is not used as their times. {fix}")
    return times


def session_times(data: Captures, times: Times) -> np.ndarray:
    """The sessions' times. Those given by label may come in any order, and a list must rise."""
    sessions = data.sessions
    of_sessions = session_covariates(data)
    if times is None:
        values: object = _default_times(data)
    elif isinstance(times, str) and times in _dates(data):
        values = _elapsed(_days(times, _dates(data)[times]))[0]
    elif isinstance(times, str) and not Path(times).suffix:
        values = of_sessions[choose("column of the sessions for times=", times, of_sessions)]
    elif isinstance(times, str | Path | pd.DataFrame):
        table = read_table(times, name="times")
        values = _by_label(
            dict(zip(table.labels(table.need("session")), table.numbers(table.need("time")), strict=True)), sessions
        )
    else:
        values = _by_label(times, sessions) if isinstance(times, Mapping) else times
    numbers = np.asarray(values)
    if numbers.dtype.kind not in "iuf" or numbers.shape != (len(sessions),) or not np.isfinite(numbers).all():
        raise DataError(
            f"times needs one number for each of the {len(sessions)} sessions, {listing(sessions)}: when it "
            "was, such as 2021.5, and not a date or an interval."
        )
    if not (np.diff(numbers if values is times else np.sort(numbers)) > 0).all():
        raise DataError(
            f"The sessions' times must rise, but those of {listing(sessions)} are "
            f"{listing(f'{time:g}' for time in numbers)}. "
            "Give when each took place, not the intervals between them; a dict may put them in another order."
        )
    return numbers.astype(float)
