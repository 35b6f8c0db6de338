"""When each session of an open population was."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.errors import DataError, choose, listing, warn
from scr_models.formulas.cells import session_covariates
from scr_models.tables.labels import find_label, natural
from scr_models.tables.read import read_table
from scr_models.tables.roles import key

MOST_UNEVEN = 8  # the longest interval over the shortest, past which numbers may be codes and not times
DATE_CODES = 10_000  # as 202406 is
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


def _default_times(data: Captures) -> np.ndarray:
    """The sessions' labels, unless a column of years shows that those are not evenly spaced, or not in order."""
    calendars = {name: values for name, values in session_covariates(data).items() if key(name) in CALENDAR}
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
    sessions, of_sessions = data.sessions, session_covariates(data)
    if times is None:
        values: object = _default_times(data)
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
