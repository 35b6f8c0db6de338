"""Transects or segments that have a table of their own, apart from the detections."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.coordinates import coordinate_roles, placed_in, read_coordinates
from scr_models.data.plane import Plane, agreed_crs, stated_plane
from scr_models.errors import DataError, listing, warn
from scr_models.readers.shapes import Shapes, in_true_plane
from scr_models.readers.transects import TransectGroups, read_strata, read_transects, transect_covariates
from scr_models.tables.covariates import ColumnValues
from scr_models.tables.gis import GIS_FILES, read_layer
from scr_models.tables.labels import match
from scr_models.tables.read import read_table
from scr_models.tables.roles import key
from scr_models.tables.table import Columns, Table
from scr_models.tables.text import existing

SEGMENT_NAMES = ("segment", "segmentid", "segmentlabel", "segid")
OTHER_NAMES = ("site", "siteid", "name", "id", "label", "transectlabel")
POINTS_ALONG = 9  # at which a line takes its covariates from a state-space
LENGTH = "length_km"


class Design(NamedTuple):
    """Where a survey searched. The groupings' `of_row` are of the table of detections."""

    strata: TransectGroups
    transects: TransectGroups
    covariates: ColumnValues
    plane: Plane | None = None
    paths: np.ndarray | None = None


class SegmentTable(NamedTuple):
    table: Table
    lines: Shapes | None


def segments_table(source: Any, points: bool, crs: object, units: str | None, columns: Columns) -> SegmentTable:
    """Lines with no effort of their own are given their lengths."""
    import shapely

    name = Path(source).name if isinstance(source, str | Path) else "the transects table"
    if not points and isinstance(source, str | Path) and Path(source).suffix.lower() in GIS_FILES:
        source = read_layer(existing(source), "LineString")
    if not (hasattr(source, "geom_type") and source.geom_type.str.endswith("LineString").any()):
        return SegmentTable(read_table(source, columns=columns, name="transects"), None)
    if points:
        raise DataError(f"{name} holds lines, but transect='point'. Give points, or leave transect= out.")
    attributes, geometry = pd.DataFrame(source.drop(columns=source.geometry.name)), source.geometry.to_numpy()
    table = replace(read_table(attributes.assign(**{LENGTH: 0.0}), columns=columns), name=name)
    table.take([LENGTH], "from the lines")
    table.refuse(~source.geom_type.str.endswith("LineString", na=False), "it has no line. Draw one, or delete the row.")
    stated = stated_plane(agreed_crs(source.crs, crs, name), units)
    lines = in_true_plane(Shapes(table, shapely.force_2d(geometry), stated), Plane())
    table.frame[LENGTH] = shapely.length(lines.geometry) * lines.plane.metres / 1000
    if not (table.candidates("effort") or table.candidates("length") or {"effort", "length"} & set(table.roles)):
        table.roles["length"] = LENGTH
    return SegmentTable(table, lines)


def _label(table: Table) -> str | None:
    """A segment's name comes before that of the line which it was cut from."""
    segments = [column for column in table.spare if key(column) in SEGMENT_NAMES]
    if segments and "transect" not in table.roles and "samplelabel" not in map(key, table.spare):
        return table.choose("transect", segments)
    return table.find("transect", also=OTHER_NAMES)


def _places(segments: SegmentTable, crs: object, units: str | None) -> tuple[np.ndarray, Plane] | None:
    """Points along each row's transect, as (row, point, 2)."""
    import shapely

    table, lines = segments
    if lines is not None:
        shares = (np.arange(POINTS_ALONG) + 0.5) / POINTS_ALONG
        along = shapely.line_interpolate_point(lines.geometry[:, None], shares, normalized=True)
        table.take([column for column in table.spare if key(column) in ("x", "y")], "unused beside the lines")
        return shapely.get_coordinates(along).reshape(len(table), -1, 2), lines.plane
    if coordinate_roles(table, crs or table.crs) is None:
        if crs or units:
            raise DataError(
                f"crs= and units= are of the transects' x and y, but {table.name} has none. Leave them out."
            )
        return None
    xy, plane = read_coordinates(table, crs, units)
    return xy[:, None], plane


def _nearest_lines(rows: Table, lines: Shapes, reach: float) -> np.ndarray:
    import shapely

    places = shapely.points(placed_in(rows, lines.plane, lines.plane))
    (_, nearest), gaps = shapely.STRtree(lines.geometry).query_nearest(places, return_distance=True, all_matches=False)
    message = (
        "it lies {} m from the nearest line, so it is on no segment. Correct its coordinates, or name its segment."
    )
    rows.refuse(gaps * lines.plane.metres > reach, message, (gaps * lines.plane.metres).round())
    return nearest


def _segment_rows(rows: Table, segments: SegmentTable, strata: np.ndarray, reach: float) -> np.ndarray:
    """Each detection's row among the segments."""
    table, lines = segments
    names = table.labels(table.roles["transect"])
    if (label := _label(rows)) is None:
        if lines is not None and coordinate_roles(rows, lines.plane.crs):
            return _nearest_lines(rows, lines, reach)
        label = rows.need("transect", also=[key(table.roles["transect"])])
    given, distinct = rows.names(label), pd.unique(names)
    rows.refuse(pd.isna(given), f"{label} is missing, so this detection is on no segment. Fill it in.")
    places = match(given, list(distinct)).places
    rows.refuse(places < 0, f"its {label}, {{}}, is not in {table.name}. Add that segment, or correct the name.", given)
    if column := rows.find("stratum"):
        own = np.array([*pd.unique(strata), None], dtype=object)[
            match(rows.labels(column), list(pd.unique(strata))).places
        ]
        found = pd.MultiIndex.from_arrays([strata, names]).get_indexer(
            pd.MultiIndex.from_arrays([own, distinct[places]])
        )
        rows.refuse(found < 0, f"{table.name} has no segment {{}} in this {column}. Correct one of the tables.", given)
        return found
    if len(distinct) < len(names):
        raise DataError(f"The strata of {table.name} share names of transects, so {rows.name} needs the stratum too.")
    return places


def read_segments(
    rows: Table,
    segments: SegmentTable,
    *,
    points: bool,
    reach: float,
    effort_units: str | None,
    area_units: str | None,
    crs: object,
    units: str | None,
) -> Design:
    """`rows` are the detections. `reach` is how far from its line one may lie, in metres."""
    table, nothing = segments.table, np.zeros(len(segments.table), dtype=bool)
    if not len(table):
        raise DataError(f"{table.name} has no rows. It needs one for each transect or segment, the empty ones too.")
    strata, names = read_strata(table, area_units), table.labels(_label(table) or table.need("transect"))
    twice = pd.MultiIndex.from_arrays([strata.of_row, names]).duplicated()
    table.refuse(twice, "segment {} is listed twice. Give it one row, with the sum of its efforts.", names)
    by_lines, placed = table.roles.get("length") == LENGTH, _places(segments, crs, units)
    transects = read_transects(
        table,
        strata.of_row,
        nothing,
        missed=~nothing,
        points=points,
        effort=None,
        effort_units=None if by_lines else effort_units,
    )
    covariates, row = transect_covariates(table, transects), _segment_rows(rows, segments, strata.of_row, reach)
    table.take([column for column in table.spare if column in covariates.values], "covariates")
    rows.refuse(transects.of_row[row] < 0, f"its segment, {{}}, has no effort in {table.name}. Fill it in.", names[row])
    if given := [column for role in ("effort", "area") for column in rows.candidates(role)]:
        rows.take(given, "unused beside transects=")
        warn(f"{rows.name}: {listing(given)} is not used, since {table.name} gives the effort and the areas.")
    design = Design(
        strata._replace(of_row=strata.of_row[row]), transects._replace(of_row=transects.of_row[row]), covariates
    )
    if placed is None:
        return design
    (along, plane), in_order = placed, np.argsort(transects.of_row)[np.sum(transects.of_row < 0) :]
    covariates.values.update(zip("xy", along[in_order, along.shape[1] // 2].T, strict=True))
    if coordinate_roles(rows):
        rows.take(
            [rows.roles.pop(role) for role in ("x", "y", "longitude", "latitude") if role in rows.roles], "places"
        )
    return design._replace(
        plane=plane if plane.crs or plane.units else None, paths=along[in_order] if segments.lines else None
    )
