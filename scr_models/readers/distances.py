"""Read distances from a plain table, from Distance's flat file, or from detections beside their segments."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.distances import Distances
from scr_models.data.layout import ONE_SESSION
from scr_models.data.observers import DESIGNS, Observers
from scr_models.data.plane import METRES, length_unit
from scr_models.errors import DataError, choose, listing, positive, warn
from scr_models.readers.observers import Paired, one_row_for_each_object, refuse_two_observers
from scr_models.readers.segments import Design, read_segments, segments_table
from scr_models.readers.transects import (
    read_strata,
    read_transects,
    stated_multipliers,
    transect_covariates,
    walks_in,
)
from scr_models.readers.visits import read_visits, take_visits
from scr_models.tables import meanings
from scr_models.tables.covariates import read_covariates
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader, reading_of
from scr_models.tables.table import Columns, Table

MOST_BANDS = 10


class _Intervals(NamedTuple):
    """Each row's least and greatest distance, and the range and cut points that they are read within."""

    low: np.ndarray
    high: np.ndarray
    left: float
    width: float
    cuts: np.ndarray


def _snapped(values: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Values within rounding of a cut point are that cut point: 3 * 0.1 is 0.3."""
    if not len(cuts):
        return values
    nearest = cuts[np.searchsorted((cuts[1:] + cuts[:-1]) / 2, values)]
    return np.where(np.isclose(values, nearest, rtol=1e-7, atol=0), nearest, values)


def _cut_points(cuts: np.ndarray, left: float, width: float) -> np.ndarray:
    for name, limit in (("left truncation", left), ("width", width)):
        if not np.isclose(cuts, limit).any():
            raise DataError(f"The {name}, {limit:g}, must be an edge of the bins, which are {listing(cuts)}.")
    cuts = np.concatenate([[left], cuts[(cuts > left * (1 + 1e-5)) & (cuts < width * (1 - 1e-5))], [width]])
    if len(cuts) < 3:
        raise DataError("A single distance bin says nothing of how detection falls with distance. Use two or more.")
    return cuts


def _from_angles(table: Table, radial: np.ndarray) -> np.ndarray:
    column = table.find("angle")
    if column is None:
        raise DataError(
            f"{table.name} has the radial distance {table.roles['radial']}, but a line needs perpendicular ones. "
            "Add a column named angle, in degrees from the line."
        )
    angle = table.numbers(column, gaps=True)
    table.refuse(np.isnan(angle) & (radial > 0), f"{column} is missing, so there is no perpendicular distance.")
    table.refuse(np.abs(angle) > 360, f"{column} is {{}}, which is no angle. Correct it.", angle)
    if table.unit("angle") is None and np.nanmax(np.abs(angle), initial=0) <= 2 * np.pi and (angle % 1 > 0).any():
        raise DataError(f"{table.name}: the radial {column} may be in radians. Name it angle_rad or angle_deg.")
    radians = angle if table.unit("angle") == "radians" else np.radians(angle)
    return np.round(radial * np.abs(np.sin(np.nan_to_num(radians))), 10)


def _exact_distances(table: Table, points: bool) -> np.ndarray | None:
    """From the transect: perpendicular to a line, and radial from a point."""
    prefers_radial = points and "distance" not in table.roles and table.candidates("radial")
    if not prefers_radial and (column := table.find("distance")):
        if not points and not table.candidates("radial") and "perp" not in column.casefold():
            meanings.judge(table, *meanings.unused("angle"))
        return table.numbers(column, gaps=True, least=0)
    if column := table.find("radial"):
        radial = table.numbers(column, gaps=True, least=0)
        return radial if points else _from_angles(table, radial)
    return None


def _recorded_bins(table: Table, exact: np.ndarray, cuts: np.ndarray, left: float, width: float) -> _Intervals:
    low, high = (table.numbers(table.need(role), gaps=True, least=0) for role in ("distbegin", "distend"))
    table.refuse(
        ~(low < high) & ~np.isnan([low, high, exact]).all(axis=0), "a bin needs a distbegin below its distend."
    )
    table.refuse((exact < low) | (exact > high), "the distance {} disagrees with its bin. Correct one of them.", exact)
    if not len(cuts):
        cuts = np.unique(_snapped(np.concatenate([low[low < high], high[low < high]]), np.array([left, width])))
        if not len(cuts):
            raise DataError(f"{table.name} has no detections. An estimate needs at least one; check the file.")
        cuts = cuts[np.append(True, ~np.isclose(cuts[1:], cuts[:-1], rtol=1e-7, atol=0))]
        if left < cuts[0] or width > cuts[-1]:
            left, width = max(left, cuts[0]), min(width, cuts[-1])
            warn(
                f"{table.name} has bins only from {cuts[0]:g} to {cuts[-1]:g}, so the survey is read from {left:g} to "
                f"{width:g}. If other bins were searched and found empty, give all the cut points as bins=."
            )
    edges = _snapped(cuts, np.array([left, width]))
    low, high = _snapped(low, edges), _snapped(high, edges)
    steps = np.searchsorted(edges, high) - np.searchsorted(edges, low)
    wrong = (low < high) & (low < width) & ((steps != 1) | ~np.isin(low, edges) | ~np.isin(high, edges))
    table.refuse(wrong, f"the bin from {{}} overlaps or disagrees with the bins {listing(edges)}. Use one set.", low)
    return _Intervals(low, high, left, width, _cut_points(edges, left, width))


def _intervals(table: Table, points: bool, bins: Sequence[float] | None, left: float, width: float) -> _Intervals:
    stated = np.ravel([] if bins is None else bins)
    cuts = np.array([positive("Each of bins=", cut, zero=True) for cut in stated])
    if (np.diff(cuts) <= 0).any():
        raise DataError(f"bins= must be cut points in rising order, not {listing(cuts)}.")
    exact = _exact_distances(table, points)
    if table.find("distbegin") or table.find("distend"):
        return _recorded_bins(table, np.full(len(table), np.nan) if exact is None else exact, cuts, left, width)
    if exact is None:
        exact = table.numbers(table.need("distance"))
    if bins is None:
        exact = _snapped(exact, np.array([left, width]))
        return _Intervals(exact, exact, left, width, cuts)
    cuts = _cut_points(cuts, left, width)
    exact = _snapped(exact, cuts)
    place = np.clip(np.searchsorted(cuts, exact) - 1, 0, len(cuts) - 2)
    inside = (exact >= left) & (exact <= width)
    return _Intervals(np.where(inside, cuts[place], exact), np.where(inside, cuts[place + 1], exact), left, width, cuts)


def _within_range(table: Table, intervals: _Intervals, detected: np.ndarray, units: str) -> np.ndarray:
    low, high, left, width, _ = intervals
    total = np.sum(detected & ~np.isnan(low))
    for outside, where in ((high > width, f"beyond the width of {width:g}"), (low < left, f"nearer than {left:g}")):
        if number := np.sum(outside & detected):
            warn(f"{table.name}: {number} of {total} distances are {where} {units} and were set aside.")
    keep = (low >= left) & (high <= width) & detected
    if total and not keep.any():
        raise DataError(
            f"{table.name} has no detections between {left:g} and {width:g} {units}. Check the width and units."
        )
    return keep


def _sizes(table: Table, seen: np.ndarray) -> np.ndarray:
    meanings.judge(table, meanings.GROUP_SIZE)
    column = table.find("size")
    if column is None:
        return np.full(len(table), np.nan)
    sizes = table.numbers(column, gaps=True, least=0)
    table.refuse(seen & (sizes == 0), "a group's size is 0. Correct it, or write NA if it is unknown.")
    return sizes


def _point_out_bands(name: str, intervals: _Intervals, keep: np.ndarray) -> None:
    distinct = np.unique(intervals.low[keep])
    values = listing(f"{one:g}" for one in distinct[:MOST_BANDS])
    if not len(intervals.cuts) and 1 < len(distinct) <= MOST_BANDS and keep.sum() >= max(5 * len(distinct), 20):
        warn(
            f"{name}: its {keep.sum()} distances have only the distinct values {values}, "
            "but are read as exact. If each stands for a band, that biases density: pass the cut points as bins=."
        )


def _from_flat_file(
    rows: Table,
    measured: np.ndarray,
    detected: np.ndarray,
    points: bool,
    effort: float | None,
    effort_units: str | None,
    area_units: str | None,
) -> Design:
    strata = read_strata(rows, area_units)
    transects = read_transects(
        rows, strata.of_row, measured, missed=~detected, points=points, effort=effort, effort_units=effort_units
    )
    return Design(strata, transects, transect_covariates(rows, transects))


def _with_those_of_transects(name: str, groups: pd.DataFrame, design: Design, on: np.ndarray) -> pd.DataFrame:
    """Each group has its segment's covariates, as it has in a flat file. Those that clash become problems."""
    theirs = {column: values[on] for column, values in design.covariates.values.items()}
    clashes = [one for one in theirs if one in groups and (groups[one].notna() & (groups[one] != theirs[one])).any()]
    for column in clashes:
        del design.covariates.values[column]
        message = f"{name} and the transects both have {column}, with different values. Rename one."
        design.covariates.problems[column] = message
    return groups.assign(**theirs).drop(columns=clashes)


def _observers(
    design: str, paired: Paired, saw: np.ndarray, detections: pd.DataFrame, groups: pd.DataFrame
) -> Observers:
    """`saw` and the tables are of every group that either saw."""
    if design != "removal" and not saw.all(axis=1).any():
        raise DataError(
            "Within the width, no group was seen by both observers. Check the width and the objects' names."
        )
    if design != "trial":
        return Observers(design, paired.names, saw, pd.DataFrame())
    trials = {
        "distance": (detections["low"] + detections["high"]) / 2,
        "transect": detections["transect"],
        "seen": saw[:, 0],
    }
    table = pd.DataFrame(trials).join(groups.drop(columns=list(trials), errors="ignore"))
    return Observers(design, paired.names, saw[saw[:, 0]], table[saw[:, 1]].reset_index(drop=True))


@reader
def read_distances(
    table: object,
    *,
    width: float,
    transect: str = "line",
    effort: float | None = None,
    distance_units: str = "m",
    effort_units: str | None = None,
    area_units: str | None = None,
    left: float = 0,
    bins: Sequence[float] | None = None,
    observers: str | None = None,
    visits: str | None = None,
    transects: object = None,
    crs: object = None,
    units: str | None = None,
    columns: Columns = None,
) -> Distances:
    """Read a distance-sampling survey.

    Args:
        table: A row for each group: `distance` (or `distbegin` and `distend`, or `radial_distance` and `angle`),
            then optionally `size` and covariates. Distance's flat file adds `Region.Label`, `Area`,
            `Sample.Label` and `Effort`, with a row of no distance for each empty transect. In a cue count,
            `Search.time` is the effort. `Cue.rate` and `multiplier` are `data.multipliers`, which divide density.
        width: The right truncation, in `distance_units`. Groups beyond it are set aside.
        transect: `"line"` or `"point"`.
        effort: The total length of line, or of visits to points, where the table has no `Effort`.
        distance_units: The unit of distances, and so of sigma.
        effort_units: The unit of a line's length; km unless this or the column's header says otherwise.
        area_units: The unit of `Area`, such as `"km2"` or `"ha"`, if its header has none; stratum totals need it.
            An area of 0 is unknown.
        left: The left truncation.
        bins: Cut points, from `left` to `width`, to group the distances by. A bin includes its upper edge.
        observers: For two observers, `"independent"`; `"removal"`, where the second adds what the first missed; or
            `"trial"`, where the second sets trials for the first. The table then has a row for each `object` and
            `observer`, with `detected` as 1 or 0.
        visits: The column that numbers each transect's repeat visits. `Effort` is then that of one visit. A visit
            that saw nothing has a row with no distance, and one with no row was not made.
        transects: The transects or segments as a table of their own: `Sample.Label` and `Effort`, then optionally
            `Region.Label`, `Area`, `x`, `y` and covariates. It may be a GIS file or a GeoDataFrame, whose lines give
            the effort where no column does. Each detection names its segment, or has coordinates beside its line.
        crs: The CRS of the coordinates in `transects`.
        units: The unit of those coordinates.
        columns: Your names for the columns, as in `{"distance": "perp"}`.

    Returns:
        The survey. Print it to see what was understood.

    Examples:
        >>> scr.read_distances({"distance": [4, 11, 25], "size": [1, 3, 1]}, width=50, effort=10).n
        3
    """
    points = choose("transect", transect, ("line", "point")) == "point"
    width, left, unit = positive("width", width), positive("left", left, zero=True), length_unit(distance_units)
    if left >= width:
        raise DataError(f"The left truncation, {left:g}, must be below the width, {width:g}.")
    if transects is None and (crs or units):
        raise DataError(
            "crs= and units= are of the coordinates in transects=. For the distances, pass distance_units=."
        )
    if transects is not None and effort is not None:
        raise DataError("Effort is given twice: as effort=, and in transects=. Keep one.")
    rows = read_table(table, columns=columns, name="distances")
    segments = None if transects is None else segments_table(transects, points, crs, units, columns)
    check_columns(columns, rows, segments.table if segments else None)
    if not len(rows) and segments is None and effort is None:
        raise DataError(f"{rows.name} has no rows. If nothing was seen, give each transect a row with no distance.")
    if visits is not None:
        take_visits(rows, visits)
    paired = None if observers is None else one_row_for_each_object(rows, choose("observers", observers, DESIGNS))
    rows = paired.table if paired else rows
    intervals = _intervals(rows, points, bins, left, width)
    for role in ("distance", "radial", "distbegin", "distend"):
        if rows.unit(role) not in (None, unit):
            raise DataError(
                f"{rows.name} has the column {rows.roles[role]}, but distance_units is {unit!r}. Match them."
            )
    detected, measured = paired.saw.any(axis=1) if paired else meanings.detected_rows(rows), ~np.isnan(intervals.low)
    sizes, label = _sizes(rows, measured & detected), rows.find("object")
    objects = rows.cells(label) if label else pd.Series(np.nan, index=range(len(rows)))
    claimed = detected & (objects.notna().to_numpy() | (sizes > 0) | (effort is not None))
    rows.refuse(
        ~measured & claimed, "a detection has no distance. Fill it in; an empty transect has no object and no size."
    )
    multipliers = stated_multipliers(rows) | (stated_multipliers(segments.table) if segments else {})
    if segments:
        message = "it has no distance, so it is left out. If it is a sighting, fill that in."
        rows.warn(~measured & detected & (visits is None), message)
        stated = {"effort_units": effort_units, "area_units": area_units, "units": units}
        design = read_segments(rows, segments, points=points, reach=2 * width * METRES[unit], crs=crs, **stated)
    else:
        design = _from_flat_file(rows, measured, detected, points, effort, effort_units, area_units)
    on = design.transects.of_row
    refuse_two_observers(rows, on, detected & measured)
    twice = pd.MultiIndex.from_arrays([on, walks_in(rows), objects]).duplicated() & objects.notna()
    rows.refuse(twice, "object {} is listed twice on its transect. Keep one row for each group.", objects)
    is_repeated = rows.roles.pop("session", None) is not None and not segments and effort is None
    meanings.judge(rows, *meanings.unused("species", "search time", *["repeated surveys"] * (not is_repeated)))

    made = None if visits is None else read_visits(rows, design.transects, measured | ~detected)
    keep = _within_range(rows, intervals, detected, unit)
    _point_out_bands(rows.name, intervals, keep)
    fix = "No area lies at exactly 0 from a point; enter the measured distance, or use bins=."
    rows.refuse(keep & (intervals.high == 0) & points, f"the distance is 0. {fix}")
    covariates = read_covariates(
        rows.subset(keep), reserved=("session", "individual", "size"), gaps=True, may_be_unknown=True
    )
    recorded = {"size": sizes[keep]} if np.isfinite(sizes[keep]).any() else {}
    if len(design.strata.groups) > 1:
        recorded[(segments.table if segments else rows).roles["stratum"]] = design.strata.of_row[keep]
    groups = pd.DataFrame(recorded | covariates.values, index=range(keep.sum()))
    groups = _with_those_of_transects(rows.name, groups, design, on[keep]) if segments else groups
    detections = pd.DataFrame({"low": intervals.low, "high": intervals.high, "transect": on})
    detections = (detections.assign(visit=made.of_row) if made else detections)[keep]
    # Groups are numbered by distance, so that two readings of one survey pair them whatever the row order.
    saw = paired.saw[keep] if paired else np.ones((keep.sum(), 2), dtype=bool)
    order = np.lexsort((*saw.T, sizes[keep], on[keep], intervals.low[keep]))
    detections, groups = (part.iloc[order].reset_index(drop=True) for part in (detections, groups))
    two = _observers(observers, paired, saw[order], detections, groups) if observers and paired else None
    counted = saw[order, 0] | (observers != "trial")
    names = pd.DataFrame({"session": ONE_SESSION, "individual": np.arange(1, counted.sum() + 1).astype(str)})
    return Distances(
        detections[counted].reset_index(drop=True),
        names.join(groups[counted].reset_index(drop=True)),
        design.transects.groups.assign(**design.covariates.values),
        design.strata.groups,
        transect,
        intervals.left,
        intervals.width,
        intervals.cuts,
        unit,
        (design.covariates.problems if segments else {}) | covariates.problems | (paired.problems if paired else {}),
        reading=reading_of(rows, segments.table if segments else None),
        uneven=design.covariates.problems,
        stated_multipliers=multipliers,
        observers=two,
        plane=design.plane,
        paths=design.paths,
        visits=made.groups if made else None,
    )
