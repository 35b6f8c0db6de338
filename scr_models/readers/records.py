"""From dated records and deployment periods to occasions and effort."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.captures import DETECTORS, USE_THEM, Captures
from scr_models.data.coordinates import Placed, read_coordinates
from scr_models.data.counts import Counts
from scr_models.data.layout import ONE_SESSION
from scr_models.errors import DataError, choose, listing, positive, silenced, warn
from scr_models.limits import within_limit
from scr_models.readers.captures import captures_from
from scr_models.readers.counts import counts_from
from scr_models.readers.deployments import Deployments, clock_column, effort_over, read_bounds, read_deployments
from scr_models.readers.flanks import FLANK_ROLES, find_sides
from scr_models.readers.sessions import session_labels, settle_sessions
from scr_models.readers.traps import Usage, trap_names, trap_places
from scr_models.tables import labels, meanings
from scr_models.tables.dates import Moments, holds_clocks, on_one_clock, read_moments
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader, reading_of
from scr_models.tables.table import Columns, Table

MOMENT = 1e-8  # of a day; under a millisecond
LONGEST_PAUSE = 120  # days with no trap running, within one session


@dataclass(frozen=True)
class Dating:
    """As `read_records` describes them."""

    occasion_length: float
    start: object
    dayfirst: bool | None
    species: str | None
    marked: bool | None
    detector: str
    crs: object
    units: str | None
    at_noon: bool = False


def _of_species(table: Table, species: str | None) -> Table:
    column = table.need("species") if species else table.find("species")
    if column is None:
        return table
    names, _ = labels.unify(table.coded(column).each(str, None), labels.alike)
    blank, options = pd.isna(names), labels.in_order(pd.Series(names).dropna())
    if species is None and len(options) > 1:
        raise DataError(f"{table.name} has several species. Choose with species= among {listing(options, 40)}.")
    if not options and species is None:
        return table
    chosen = names == (
        options[0] if species is None else choose("species", labels.find_label(species, options), options)
    )
    individual = table.find("individual")
    ids = pd.Series(np.nan, range(len(table))) if individual is None else table.cells(individual)
    if species is None:
        # With one species named, a picture with no species and no ID is of nothing.
        table.warn(blank & ids.isna(), f"{column} is blank, so the record is set aside.")
        return table.subset(chosen | ids.notna())
    # A record with no species is of the species that its animal is.
    chosen |= blank & ids.isin(ids[chosen].dropna()) & ~ids.isin(ids[~chosen & ~blank])
    table.warn(blank & ~chosen & ids.notna(), f"{column} is blank for animal {{}}, so the record is set aside.", ids)
    return table.subset(chosen)


def _names_animals(table: Table) -> np.ndarray:
    column = table.find("individual")
    if column is None:
        return np.zeros(len(table), dtype=bool)
    return ~table.coded(column).each(labels.is_unidentified, True, bool)


def _chosen(table: Table, species: str | None, marked: bool | None) -> tuple[Table, Table | None]:
    """The records to use; and if they name their animals, the others of the species."""
    if marked is not False:
        meanings.judge(table, meanings.INDIVIDUALS)
    if marked and not _names_animals(table).any() and (len(table) or not table.find("individual")):
        raise DataError(f"{table.name} names no individuals, so it has no captures. For counts, pass marked=False.")
    table = _of_species(table.subset(meanings.detected_rows(table)), species)
    if not len(table):
        return table, None if marked is False or not table.find("individual") else table
    named = _names_animals(table)
    if marked and not named.any():
        raise DataError(f"{table.name} names no individuals of {species}. For counts, pass marked=False.")
    if marked is None and not named.any():
        warn(f"{table.name} names no individuals, so it gives counts of unmarked animals, for spatial_counts.")
    if marked is False or not named.any():
        return table, None
    table.warn(
        ~named,
        f"the ID {{}} names no individual, so the record is set aside. {USE_THEM}",
        table.cells(table.roles["individual"]).fillna(""),
    )
    return table.subset(named), table.subset(~named)


def _record_times(table: Table, dayfirst: bool | None) -> Moments:
    if not table.find("date"):
        meanings.judge(table, meanings.DATES)
    stated, date = table.roles.get("time"), table.find("date")
    columns: dict[str, str | None]
    if date and stated and holds_clocks(table, stated):
        columns = {date: stated}
    elif date and not stated and (clock := clock_column(table, "day", "time|timeofday|hour|hhmm|hhmmss")):
        columns = {date: clock}
    elif date and not table.find("time"):
        columns = {date: None}
    else:
        if not date and not stated and len(table.candidates("time")) > 1:
            clock_column(table, "day, unused", "time")
        columns = {table.need("time"): None}
    (moments,) = read_moments(table, columns, dayfirst)
    table.refuse(np.isnan(moments.days), "the record has no date. Fill it in.")
    return moments


class _Stations(NamedTuple):
    """A station is a trap in a session, and may have several deployments."""

    table: Table  # a row for each, with the columns that its deployments agree on
    placed: Placed
    names: np.ndarray
    sessions: np.ndarray
    of_deployment: np.ndarray


def _stations(table: Table, placed: Placed) -> _Stations:
    names, listed = trap_names(table, placed.xy), session_labels(table)
    sessions = np.full(len(table), ONE_SESSION, dtype=object) if listed is None else listed
    station = pd.MultiIndex.from_arrays([sessions, names]).factorize()[0]
    first = np.unique(station, return_index=True)[1]
    moved = (placed.xy != placed.xy[first[station]]).any(axis=1)
    table.refuse(moved, "trap {} has other coordinates above. Give each place its own name.", names)
    table.take(table.candidates("effort"), "unused, since the dates give the effort")
    table.take([column for column in table.spare if _differs(table.coded(column).codes, first[station])], "unused")
    frame = table.frame.assign(**{table.roles["trap"]: names}).iloc[first]
    stations = replace(table, frame=frame, by_position=True)
    return _Stations(stations, placed._replace(xy=placed.xy[first]), names[first], sessions[first], station)


def _differs(codes: np.ndarray, first: np.ndarray) -> bool:
    return bool((codes != codes[first]).any())


def _station_of_records(table: Table, seen: Moments, stations: _Stations, deployments: Deployments) -> np.ndarray:
    """The station that was running at each record's trap and time."""
    names, traps = list(dict.fromkeys(stations.names)), table.labels(table.need("trap"), labels.same)
    place = trap_places(table, traps, names, stations.table.name)
    at_trap = {
        names[trap]: rows[np.argsort(seen.days[rows])] for trap, rows in pd.Series(place).groupby(place).indices.items()
    }
    days = {name: seen.days[rows] for name, rows in at_trap.items()}
    of_record = np.full(len(table), -1)
    for station, periods in zip(stations.of_deployment, deployments.believable, strict=True):
        name = stations.names[station]
        for start, end in periods if name in at_trap else ():
            low, high = np.searchsorted(days[name], [np.floor(start), end + MOMENT])
            rows = at_trap[name][low:high]
            timely = np.where(seen.whole_day[rows], seen.days[rows] < end - MOMENT, seen.days[rows] >= start - MOMENT)
            of_record[rows[timely]] = station
    message = "the record is from a time when trap {} was off. Correct its date, or the deployment's."
    table.refuse(of_record < 0, message, traps)
    return of_record


def _occasion_edges(stations: _Stations, deployments: Deployments, options: Dating) -> dict[str, np.ndarray]:
    length, spans = positive("occasion_length", options.occasion_length), np.array(deployments.span)
    sessions, edges, size = labels.in_order(stations.sessions), {}, 0
    if options.start is not None and len(sessions) > 1:
        raise DataError("start= is for a single session. With several, each begins on the day of its first deployment.")
    fix = f"Check the dates in {stations.table.name}, or use a longer occasion_length."
    for session in sessions:
        here = spans[stations.sessions[stations.of_deployment] == session]
        first = np.floor(here.min())
        if options.start is not None:
            start = read_table({"start": [options.start]}, name="start=")
            first = read_moments(start, {"start": None}, options.dayfirst)[0].days[0]
        number = np.ceil((max(here.max(), first + length) - first) / length - 1e-9)
        size += number * np.sum(stations.sessions == session)
        within_limit("occasions", number, fix)
        within_limit("trap-occasions", size, fix)
        edges[session] = first + length * np.arange(number + 1)
    return edges


def _point_out_seasons(name: str, usage: dict[str, Usage], occasion_length: float) -> None:
    """Years of work in one session count every animal that ever lived there as one population."""
    idle = max(np.diff(np.flatnonzero(one.effort.any(axis=0))).max(initial=1) - 1 for one in usage.values())
    if (pause := idle * occasion_length) > LONGEST_PAUSE:
        warn(
            f"{name}: no trap ran for {pause:,.0f} days, but the work before and after is one session, in which the "
            "population must be closed. If these are seasons or years, give the deployments a session column."
        )


class _Timetable(NamedTuple):
    usage: dict[str, Usage]
    occasion: np.ndarray  # of each record, from 0
    effort: np.ndarray  # of each record's trap on that occasion
    first_days: dict[str, float]


def _timetable(
    table: Table,
    day: np.ndarray,
    of_record: np.ndarray,
    stations: _Stations,
    deployments: Deployments,
    options: Dating,
) -> _Timetable:
    running: list[list] = [[] for _ in stations.names]
    for station, periods in zip(stations.of_deployment, deployments.running, strict=True):
        running[station] += periods
    timetable = _Timetable({}, np.zeros(len(table), dtype=int), np.zeros(len(table)), {})
    for session, edges in _occasion_edges(stations, deployments, options).items():
        members = np.flatnonzero(stations.sessions == session)
        effort = np.empty((len(members), len(edges) - 1))
        for row, station in enumerate(members):
            effort[row] = effort_over(running[station], edges)
        here = np.isin(of_record, members)
        table.refuse(here & (day < edges[0]), "the record is from before start=. Delete it, or start earlier.")
        trap, occasion = np.searchsorted(members, of_record[here]), np.searchsorted(edges[:-1], day[here] + MOMENT) - 1
        # A record at the very moment of retrieval belongs to the occasion that then ends.
        occasion -= (effort[trap, occasion] == 0) & (occasion > 0) & (np.abs(day[here] - edges[occasion]) < MOMENT)
        timetable.usage[session], timetable.first_days[session] = Usage(effort, {}), float(edges[0])
        timetable.occasion[here], timetable.effort[here] = occasion, effort[trap, occasion]
    return timetable


def _counted(table: Table, cameras: Table, options: Dating) -> Counts | None:
    """The records that name no individual; None if there are none, or any cannot be placed."""
    with silenced(), suppress(DataError):
        counts = from_dated(table, cameras, replace(options, species=None, marked=False)) if len(table) else None
        return counts if isinstance(counts, Counts) else None
    return None


def from_dated(table: Table, cameras: Table, options: Dating) -> Captures | Counts:
    """The survey in these tables, which every reader of dated records ends with."""
    choose("detector", options.detector, DETECTORS)
    table, unnamed = _chosen(table, options.species, options.marked)
    cameras.need("trap", also=["id"])
    settle_sessions(cameras)
    *bounds, seen = on_one_clock([*read_bounds(cameras, options.dayfirst), _record_times(table, options.dayfirst)])
    deployments = read_deployments(cameras, bounds, at_noon=options.at_noon)
    placed = read_coordinates(cameras, options.crs, options.units)
    if "session" not in cameras.roles:
        meanings.judge(table, meanings.SESSIONS_OF_RECORDS)
        meanings.judge(cameras, meanings.SESSIONS)
    meanings.judge(cameras, *meanings.unused("downtime"))
    stations = _stations(cameras, placed)
    of_record = _station_of_records(table, seen, stations, deployments)
    timetable = _timetable(table, seen.days, of_record, stations, deployments, options)
    idle = timetable.effort == 0
    table.warn(
        idle, "the record is from an occasion that has no effort, as a problem's day has none, so it is set aside."
    )

    keys = {
        "session": stations.sessions[of_record],
        "trap": stations.names[of_record],
        "occasion": timetable.occasion + 1,
    }
    survey: Captures | Counts
    if unnamed is not None:
        _point_out_seasons(cameras.name, timetable.usage, options.occasion_length)
        find_sides(table)
        dated = replace(
            table, frame=table.frame.assign(**{"(day)": seen.days}), roles=table.roles | {"occasion": "(day)"}
        )
        meanings.judge(dated, meanings.REMOVAL)
        table.roles |= {role: column for role, column in dated.roles.items() if role == "removed"}
        roles = {role: column for role in ("individual", "removed", *FLANK_ROLES) if (column := table.find(role))}
        table.take([*table.candidates("session"), *table.candidates("occasion"), *table.candidates("count")], "unused")
        frame = table.frame[[*roles.values(), *table.spare]].assign(**{f"({role})": keys[role] for role in keys})
        rows = replace(table, frame=frame, roles=roles | {role: f"({role})" for role in keys}, by_position=True)
        survey = captures_from(
            rows.subset(~idle),
            stations.table,
            stations.placed,
            timetable.usage,
            detector=options.detector,
            expect_repeats=True,
        )
        survey = replace(survey, set_aside=_counted(unnamed, cameras, options))
    else:
        meanings.judge(table, meanings.COUNT_OF_RECORDS)
        count = table.find("count")
        frame = pd.DataFrame(keys | {"count": 1 if count is None else table.integers(count, gaps_as=1)})[~idle]
        rows = read_table(frame.groupby(list(keys), as_index=False).sum(), name="records")
        survey = counts_from(rows, stations.table, stations.placed, timetable.usage)
    layouts = tuple(replace(layout, first_day=timetable.first_days[layout.session]) for layout in survey.layouts)
    return replace(survey, layouts=layouts, reading=reading_of(table, cameras))


@reader
def read_records(
    records: object,
    deployments: object,
    *,
    occasion_length: float = 1,
    start: object = None,
    dayfirst: bool | None = None,
    species: str | None = None,
    marked: bool | None = None,
    detector: str = "proximity",
    crs: object = None,
    units: str | None = None,
    columns: Columns = None,
) -> Captures | Counts:
    """Read dated records, and cut the deployments into occasions. Effort is the share of an occasion that a trap ran.

    Args:
        records: `individual`, `trap`, and `datetime` (or `date`, and optionally `time`), then covariates.
        deployments: `trap`, `x`, `y`, `start` and `end`, a row for each period that a trap ran; optionally `session`,
            and gaps as `Problem1_from`, `Problem1_to`. A bare date means that whole day.
        occasion_length: In days.
        start: When the first occasion begins; by default, midnight before the first deployment.
        dayfirst: The order of dates such as 01/02/2024, where no date in the table proves it.
        species: The one to keep, if there is a `species` column.
        marked: `True` for `Captures`, `False` for `Counts`; by default, captures if any record names its animal.
        detector: `"proximity"` counts an animal once for each trap and occasion; `"count"` counts every record.
        crs: The coordinates' CRS. Longitude and latitude are projected to metres.
        units: The coordinates' unit, such as `"km"`; metres unless this or the CRS says otherwise.
        columns: Your names for the columns.

    Returns:
        `Captures` where the records name animals, and otherwise `Counts`.

    Examples:
        >>> cameras = {"trap": ["A"], "x": [0], "y": [0], "start": ["2024-03-01 12:00"], "end": ["2024-03-03"]}
        >>> photos = {"individual": ["F1"], "trap": ["A"], "datetime": ["2024-03-02 04:10"]}
        >>> scr.read_records(photos, cameras).effort["effort"].tolist()
        [0.5, 1.0, 1.0]
    """
    table = read_table(records, columns=columns, name="records")
    cameras = read_table(deployments, columns=columns, name="deployments")
    check_columns(columns, table, cameras)
    return from_dated(table, cameras, Dating(occasion_length, start, dayfirst, species, marked, detector, crs, units))
