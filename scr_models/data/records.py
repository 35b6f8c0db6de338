"""From dated records and deployment periods to occasions and effort."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.capture_tables import read_captures
from scr_models.data.captures import Captures
from scr_models.data.counts import Counts, read_counts
from scr_models.data.dates import Moments, on_one_clock, read_moments
from scr_models.data.layout import ONE_SESSION, constant_effort, session_labels, trap_places
from scr_models.data.names import in_order, key
from scr_models.data.table import Columns, Table, check_columns, read_table
from scr_models.errors import DataError, choose, listing, positive, warn
from scr_models.limits import within_limit

DAY = pd.Timedelta(days=1)
type Period = tuple[float, float]  # in days


def _days(moments: Moments, share: float) -> np.ndarray:
    """Days since 1970. A bare date stands for the moment this share of the way through its day."""
    return ((moments.times - pd.Timestamp(0)) / DAY).to_numpy() + share * moments.whole_day


def _running(start: float, end: float, gaps: list[Period]) -> list[Period]:
    periods = []
    for low, high in sorted(gap for gap in gaps if not np.isnan(gap[0])):
        periods.append((start, min(low, end)))
        start = max(start, high)
    return [(low, high) for low, high in [*periods, (start, end)] if high > low]


def _effort(periods: list[Period], edges: np.ndarray) -> np.ndarray:
    """The share of each occasion that any of the periods covers; two cameras at a station count once."""
    covered, reached = np.zeros(len(edges) - 1), -np.inf
    for low, high in sorted(periods):
        if high > reached:
            covered += np.diff(np.clip(edges, max(low, reached), high))
            reached = high
    return (covered / np.diff(edges)).round(9)


def _periods(table: Table, moments: list[Moments], noon: bool) -> tuple[list[list[Period]], list[list[Period]]]:
    """For each deployment, when it ran, and when a record from it is believable."""
    table.refuse(
        moments[0].times.isna() | moments[1].times.isna(), "a deployment needs its start and its end. Fill them in."
    )
    for low, high in zip(moments[::2], moments[1::2], strict=True):
        table.refuse(
            low.times.isna() != high.times.isna(), "a period has only one of its two dates. Fill in the other."
        )
        table.refuse(
            _days(high, 1) <= _days(low, 0), "a period ends before it starts. Correct the dates, or check dayfirst=."
        )
    found = []
    for on, off in (((0.5, 0.5), (0.5, 0.5)), ((0, 1), (1, 0))) if noon else (((0, 1), (0, 1)),) * 2:
        days = np.column_stack([_days(own, (off if index > 1 else on)[index % 2]) for index, own in enumerate(moments)])
        found.append(
            [
                _running(row[0], row[1], [gap for gap in zip(row[2::2], row[3::2], strict=True) if not gap[1] < gap[0]])
                for row in days
            ]
        )
    return found[0], found[1]


def _chosen(table: Table, species: str | None, marked: bool | None) -> tuple[Table, bool]:
    """The records to use, and whether they name their animals."""
    column = table.find("individual")
    if marked and (column is None or table.cells(column).isna().all()):
        raise DataError(f"{table.name} names no individuals, so it has no captures. For counts, pass marked=False.")
    if column := table.need("species") if species else table.find("species"):
        names = table.cells(column)
        if species is None and names.nunique() > 1:
            raise DataError(
                f"{table.name} has several species. Choose with species= among {listing(in_order(names.dropna()), 40)}."
            )
        table = (
            table if species is None else table.subset(names == choose("species", species, in_order(names.dropna())))
        )
    column = table.find("individual")
    named = np.zeros(len(table), dtype=bool) if column is None else table.cells(column).notna().to_numpy()
    if marked and not named.any():
        raise DataError(f"{table.name} names no individuals of {species}. For counts, pass marked=False.")
    if marked is None and not named.any():
        warn(f"{table.name} names no individuals, so it gives counts of unmarked animals, for spatial_counts.")
    if marked is False or not named.any():
        return table, False
    if not named.all():
        warn(f"{table.where(int(np.argmin(named)))} names no individual. {np.sum(~named)} such records were set aside.")
    return table.subset(named), True


def _stations(table: Table, names: np.ndarray, sessions: np.ndarray) -> Table:
    """One row for each trap and session, with the columns that its deployments agree on."""
    groups, keep = pd.MultiIndex.from_arrays([sessions, names]), []
    place = [table.roles[role] for role in ("x", "y", "longitude", "latitude") if table.find(role)]
    for column in table.frame.columns:
        cells = table.cells_unmarked(column).fillna("")
        differs = cells != cells.groupby(groups.factorize()[0]).transform("first")
        table.refuse(
            differs & (column in place), "trap {} has other coordinates above. Give each place its own name.", names
        )
        keep += [column] * (not differs.any() and column != table.find("effort"))
    roles = {role: column for role, column in table.roles.items() if column in keep}
    return replace(table, frame=table.frame.loc[~groups.duplicated(), keep], roles=roles)


def from_dated(
    table: Table,
    deployments: Table,
    *,
    occasion_length: float,
    start: Any,
    dayfirst: bool | None,
    species: str | None,
    marked: bool | None,
    detector: str,
    noon: bool = False,
    **plane: Any,
) -> Captures | Counts:
    length = positive("occasion_length", occasion_length)
    table, marked = _chosen(table, species, marked)
    stations = deployments.labels(deployments.need("trap", also=["id"]))
    titles = {key(column): column for column in deployments.frame.columns}
    gaps = [
        titles.get(f"{match[1]}{end}")
        for title in titles
        if (match := re.fullmatch(r"(problem\d*)from", title))
        for end in ("from", "to")
    ]
    if None in gaps:
        raise DataError(f"{deployments.name} has a Problem_from column with no matching Problem_to. Add it.")
    stamp, date = table.find("time"), table.find("date")
    apart = date is not None and (stamp is None or key(stamp) == "time")
    when = read_moments(table, [date if apart and date else table.need("time")], dayfirst, stamp if apart else None)
    *bounds, seen = on_one_clock(
        [
            *read_moments(deployments, [deployments.need("start"), deployments.need("end"), *map(str, gaps)], dayfirst),
            *when,
        ]
    )
    table.refuse(seen.times.isna(), "the record has no date. Fill it in.")
    running, believable = _periods(deployments, bounds, noon)
    traps, day, labels = table.labels(table.need("trap")), _days(seen, 0), session_labels(deployments)
    trap_places(table, traps, list(dict.fromkeys(stations)), deployments.name)
    sessions = np.full(len(deployments), ONE_SESSION, dtype=object) if labels is None else labels

    own_session = np.full(len(table), "", dtype=object)
    for station, session, periods in zip(stations, sessions, believable, strict=True):
        here = np.flatnonzero(traps == station)
        for low, high in periods:
            own_session[
                here[
                    (day[here] >= np.where(seen.whole_day[here], np.floor(low), low))
                    & (day[here] <= high - 1e-9 * seen.whole_day[here])
                ]
            ] = session
    table.refuse(
        own_session == "",
        "the record is from a time when trap {} was off. Correct its date, or the deployment's.",
        traps,
    )
    if start is not None and len(set(sessions)) > 1:
        raise DataError("start= is for a single session. With several, each begins on the day of its first deployment.")
    occasion, efforts = np.zeros(len(table), dtype=int), []
    for session in in_order(sessions):
        rows, here = np.flatnonzero(sessions == session), own_session == session
        first = np.floor(_days(bounds[0], 0)[rows].min())
        if start is not None:
            first = _days(read_moments(read_table({"start": [start]}, name="start="), ["start"], dayfirst)[0], 0)[0]
        number = int(np.ceil((max(_days(bounds[1], 1)[rows].max(), first + length) - first) / length - 1e-9))
        within_limit("occasions", number, f"Check the dates in {deployments.name}, or use a longer occasion_length.")
        names = list(dict.fromkeys(stations[rows]))
        effort, edges = constant_effort(len(names), number), first + length * np.arange(number + 1)
        for place, name in enumerate(names):
            effort[place] = _effort([period for row in rows[stations[rows] == name] for period in running[row]], edges)
        table.refuse(here & (day < first), "the record is from before start=. Delete it, or start earlier.")
        occasion[here] = np.minimum(np.floor((day[here] - first) / length + 1e-9), number - 1)
        # A record at the very moment of retrieval belongs to the occasion that then ends.
        off = effort[pd.Index(names).get_indexer(traps[here]), occasion[here]] == 0
        occasion[here] -= off & (occasion[here] > 0) & np.isclose(day[here], edges[occasion[here]], rtol=0, atol=1e-7)
        trap, index = np.indices(effort.shape).reshape(2, -1)
        efforts.append(
            pd.DataFrame(
                {"session": session, "trap": np.array(names)[trap], "occasion": index + 1, "effort": effort.ravel()}
            )
        )

    layout, keys = (
        _stations(deployments, stations, sessions),
        {"session": own_session, "trap": traps, "occasion": occasion + 1},
    )
    if not marked:
        column = table.find("count")
        counts = pd.DataFrame(
            keys | {"count": 1 if column is None else np.nan_to_num(table.numbers(column, gaps=True, least=0), nan=1)}
        )
        return read_counts(counts.groupby(list(keys), as_index=False).sum(), layout, effort=pd.concat(efforts), **plane)
    for role in ("session", "occasion", "count"):
        table.find(role)
    kept = {"individual": table.roles["individual"]}
    frame = table.frame.drop(columns=list(table.used - set(kept.values()))).assign(**keys)
    if detector == "proximity":
        # Several pictures on one occasion are what a camera survey expects.
        frame = frame.assign(count=(~frame.duplicated([*keys, kept["individual"]])).astype(int))
    return read_captures(
        Table(frame, table.name, table.delimiter, roles=kept),
        layout,
        effort=pd.concat(efforts),
        detector=detector,
        **plane,
    )


def read_records(
    records: Any,
    deployments: Any,
    *,
    occasion_length: float = 1,
    start: Any = None,
    dayfirst: bool | None = None,
    species: str | None = None,
    marked: bool | None = None,
    detector: str = "proximity",
    crs: Any = None,
    units: str | None = None,
    columns: Columns = None,
) -> Captures | Counts:
    """Read dated records, and cut the deployments into occasions. Effort is the share of an occasion that a trap ran.

    Args:
        records: `individual`, `trap`, and `datetime` (or `date`, and optionally `time`), then covariates.
        deployments: `trap`, `x`, `y`, `start` and `end`, a row for each period that a trap ran; optionally
            `session`, and gaps as `Problem1_from`, `Problem1_to`. A bare date means that whole day.
        occasion_length: In days.
        start: When the first occasion begins; by default, midnight before the first deployment.
        dayfirst: The order of dates such as 01/02/2024, where no date in the table proves it.
        species: The one to keep, if there is a `species` column.
        marked: `True` for `Captures`, `False` for `Counts`; by default, captures if any record names its animal.
        detector: `"proximity"` counts an animal once for each trap and occasion; `"count"` counts every record.
        crs: As for `read_captures`.
        units: As for `read_captures`.
        columns: Your names for the columns.

    Examples:
        >>> cameras = {"trap": ["A"], "x": [0], "y": [0], "start": ["2024-03-01 12:00"], "end": ["2024-03-03"]}
        >>> photos = {"individual": ["F1"], "trap": ["A"], "datetime": ["2024-03-02 04:10"]}
        >>> scr.read_records(photos, cameras).effort["effort"].tolist()
        [0.5, 1.0, 1.0]
    """
    tables = (
        read_table(records, columns=columns, name="records"),
        read_table(deployments, columns=columns, name="deployments"),
    )
    check_columns(columns, *tables)
    options = {
        "occasion_length": occasion_length,
        "start": start,
        "dayfirst": dayfirst,
        "species": species,
        "marked": marked,
    }
    return from_dated(*tables, detector=detector, crs=crs, units=units, **options)  # type: ignore[arg-type]
