"""When each trap ran, and so its effort on each occasion."""

import re
from typing import NamedTuple

import numpy as np

from scr_models.errors import DataError
from scr_models.tables.dates import Moments, holds_clocks, read_moments
from scr_models.tables.roles import key
from scr_models.tables.table import Table

_CLOCK_TITLES = {
    "start": r"(?:start|setup|set|deploy|deployment|deployed)(?:time|hour)|time(?:start|set|setup|deployed)",
    "end": r"(?:end|retrieval|retrieved|pull|pickup)(?:time|hour)|time(?:end|retrieval|retrieved|pulled)",
}


class Period(NamedTuple):
    """In days."""

    start: float
    end: float


class Deployments(NamedTuple):
    """For each row of the table."""

    span: list[Period]  # from the first possible moment to the last
    running: list[list[Period]]
    believable: list[list[Period]]  # when a record from it may be dated


def clock_column(table: Table, role: str, titles: str) -> str | None:
    """The column with the time of day that goes with a role's date."""
    spare = [] if table.by_position else table.spare
    clocks = [column for column in spare if re.fullmatch(titles, key(column)) and holds_clocks(table, column)]
    table.take(clocks[:1], f"time of {role}")
    return next(iter(clocks), None)


def read_bounds(table: Table, dayfirst: bool | None) -> list[Moments]:
    """The start and the end of each deployment, and then those of each of its problems."""
    columns: dict[str, str | None] = {}
    for role, titles in _CLOCK_TITLES.items():
        clock = clock_column(table, role, titles)
        columns[table.need(role)] = clock
    by_key = {key(column): column for column in table.spare}
    for problem in [title.removesuffix("from") for title in by_key if re.fullmatch(r"problem\d*from", title)]:
        if f"{problem}to" not in by_key:
            raise DataError(f"{table.name} has a Problem_from column with no matching Problem_to. Add it.")
        for title in (f"{problem}from", f"{problem}to"):
            table.take([by_key[title]], "problems")
            columns[by_key[title]] = clock_column(table, "a problem", f"{title}time")
    if len(columns) % 2:
        raise DataError(f"{table.name} needs one column for the start and another for the end.")
    return read_moments(table, columns, dayfirst)


def _without(whole: Period, gaps: list[Period]) -> list[Period]:
    periods, start = [], whole.start
    for gap in sorted(gap for gap in gaps if gap.end >= gap.start):
        periods.append(Period(start, min(gap.start, whole.end)))
        start = max(start, gap.end)
    return [period for period in [*periods, Period(start, whole.end)] if period.end > period.start]


def _periods(bounds: list[Moments], whole: Period, gap: Period) -> list[list[Period]]:
    """`whole` and `gap` say how far through its day a bare date stands, at each end of a deployment or a problem."""
    shares = [whole, *[gap] * (len(bounds) // 2 - 1)]
    pairs = zip(bounds[::2], bounds[1::2], shares, strict=True)
    columns = [map(Period, start.at(share.start), end.at(share.end)) for start, end, share in pairs]
    return [_without(deployment, problems) for deployment, *problems in zip(*columns, strict=True)]


def read_deployments(table: Table, bounds: list[Moments], *, at_noon: bool) -> Deployments:
    """A bare date is that whole day. With `at_noon`, as in camtrapR, a setup or a retrieval is half of it."""
    if not len(table):
        raise DataError(f"{table.name} has no deployments. Check the file.")
    starts, ends = bounds[0].at(0), bounds[1].at(1)
    table.refuse(np.isnan(starts + ends), "a deployment needs its start and its end. Fill them in.")
    for start, end in zip(bounds[::2], bounds[1::2], strict=True):
        table.refuse(np.isnan(start.days) != np.isnan(end.days), "a period has only one of its dates. Add the other.")
        table.refuse(end.at(1) <= start.at(0), "a period ends before it starts. Correct the dates, or check dayfirst=.")
    lengths = ends - starts
    table.warn(
        (lengths > 365) & (lengths > 4 * np.quantile(lengths, 0.9, method="lower")),
        "this deployment lasts {} days, far longer than the others. Check the years of its dates.",
        lengths.round(),
    )
    whole_day, noon, within = Period(0, 1), Period(0.5, 0.5), Period(1, 0)
    running = _periods(bounds, noon if at_noon else whole_day, whole_day)
    # A camera may still take a picture on the day that it fails, or on the day that it is mended.
    believable = _periods(bounds, whole_day, within) if at_noon else running
    return Deployments(list(map(Period, starts, ends)), running, believable)


def effort_over(periods: list[Period], edges: np.ndarray) -> np.ndarray:
    """The share of each occasion that any of the periods covers; two cameras at a station count once."""
    covered, reached = np.zeros(len(edges) - 1), -np.inf
    for start, end in sorted(periods):
        if end > reached:
            covered += np.diff(np.clip(edges, max(start, reached), end))
            reached = end
    return (covered / np.diff(edges)).round(9)
