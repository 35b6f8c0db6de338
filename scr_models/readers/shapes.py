"""The plots or lines that were searched, from a GIS file or a table of vertices."""

from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.coordinates import Placed, stated_coordinates
from scr_models.data.plane import Plane, defined, stated_plane, true_plane
from scr_models.errors import DataError, listing, warn
from scr_models.limits import within_limit
from scr_models.readers.sessions import occasion_numbers
from scr_models.readers.traps import FEWER
from scr_models.tables.gis import GIS_FILES, read_layer
from scr_models.tables.labels import same
from scr_models.tables.read import read_table
from scr_models.tables.roles import key, naming
from scr_models.tables.several import parts_of, sessions_of
from scr_models.tables.table import Columns, Table
from scr_models.tables.text import existing

NAMES = ("id", "name", "plot", "plotid", "polyid", "polygon", "transect", "transectid", "line", "track", "trail")
RARER_NAMES = tuple(
    f"{thing}{ending}"
    for thing in ("plot", "polygon", "transect", "line", "track", "trail", "route", "path")
    for ending in ("", "id", "fid", "name", "label", "no", "number")
)
MOST_REPEATED = 0.3  # the share of a line's steps that are the very same as earlier ones
RINGS = ("hole", "ring", "part", "piece", "tracksegid", "l1", "l2", "l3")  # the last four from GDAL and sf
ORDERS = ("order", "vertex")
GEOMETRY = {"polygon": "Polygon", "line": "LineString"}
SHAPE = "(shape)"  # the column of each row's place in `geometry`


class Shapes(NamedTuple):
    table: Table  # a row for each
    geometry: np.ndarray
    plane: Plane

    def in_plane(self, target: Plane) -> "Shapes":
        import shapely

        return Shapes(self.table, shapely.transform(self.geometry, lambda xy: self.plane.convert(xy, target)), target)

    @property
    def placed(self) -> Placed:
        """A point on each, to label it by."""
        import shapely

        return Placed(shapely.get_coordinates(shapely.point_on_surface(self.geometry)), self.plane)


def _name_column(table: Table) -> str | None:
    if column := table.find("trap", also=NAMES):
        return column
    rarer = [column for column in table.spare if key(column) in RARER_NAMES]
    return table.choose("trap", [max(rarer, key=lambda one: len(table.coded(one).texts))]) if rarer else None


def _groups(table: Table) -> np.ndarray:
    """Rows with one name, in one session and on one occasion, are one plot or line."""
    if _name_column(table) is None:
        table.frame, table.roles["trap"] = table.frame.assign(**{"(number)": table.frame.get(SHAPE, 0) + 1}), "(number)"
    keys = {
        role: table.labels(column, same) for role in ("trap", "session", "occasion") if (column := table.find(role))
    }
    return pd.DataFrame(keys).groupby(list(keys), sort=False).ngroup().to_numpy()


def _one_row_each(table: Table, group: np.ndarray) -> Table:
    """A value may stand on any of a shape's rows. A column that differs between them cannot be the shape's."""
    efforts = [*table.candidates("effort"), *table.occasion_columns(), table.roles.get("effort")]
    frame = table.frame.assign(
        **{column: table.frame[column].where(table.coded(column).codes >= 0) for column in table.frame}
    )
    for column in dict.fromkeys([*table.spare, *filter(None, efforts)]):
        values = table.cells(column)
        differs = values.notna() & (values != values.groupby(group).transform("first"))
        table.refuse(
            differs & (column in efforts),
            f"{column} is {{}}, but another row of this shape has another. Give it one.",
            values,
        )
        table.take([column] if differs.any() else [], "unused")
    return replace(
        table, frame=frame.groupby(group).first().set_axis(table.frame.index[np.unique(group, return_index=True)[1]])
    )


def _check_valid(table: Table, rows: np.ndarray, geometry: np.ndarray) -> None:
    import shapely

    for row, shape in zip(rows, geometry, strict=True):
        if shape.is_empty or not shape.is_valid:
            name, is_line = table.cells(table.roles["trap"])[row], "Line" in shape.geom_type
            fault = (
                "has no length"
                if is_line or shape.is_empty
                else f"crosses itself or has no area ({shapely.is_valid_reason(shape)})"
            )
            raise DataError(
                f"{table.where(row)}: the {'line' if is_line else 'polygon'} {name!r} {fault}. Check its "
                "vertices and their order."
            )


def _plot_of(rings: list[Any]) -> Any:
    """A ring within another is a hole in it. Rings that only overlap are parts."""

    def with_ring(plot: Any, ring: Any) -> Any:
        return plot.difference(ring) if ring.difference(plot).area < 1e-3 * ring.area else plot.union(ring)

    return reduce(with_ring, sorted(rings, key=lambda ring: -ring.area))


def _point_out_joins(table: Table, xy: np.ndarray, paths: list[np.ndarray], shape: str) -> None:
    """A column that changes just where the vertices leap may name the shapes, under a header that we do not know."""
    start, end = np.concatenate([rows[:-1] for rows in paths]), np.concatenate([rows[1:] for rows in paths])
    steps = np.linalg.norm(xy[end] - xy[start], axis=1)
    for column in table.spare:
        codes = table.coded(column).codes
        changes = (codes[start] != codes[end]) & (codes[start] >= 0) & (codes[end] >= 0)
        if 0 < changes.mean() < 0.5 and np.median(steps[changes]) > 2 * np.median(steps[~changes]):
            warn(
                f"{table.name}: the vertices leap where {column} changes, but they are joined as one {shape}, and each "
                f"leap counts as searched. If {column} names the {shape}s, pass columns={{'trap': {column!r}}}; if it "
                "numbers their parts, name it part."
            )
            return


def _from_vertices(table: Table, shape: str, crs: object, units: str | None) -> Shapes:
    import shapely

    (xy, plane), group = stated_coordinates(table, crs, units), _groups(table)
    rings, orders = ([column for column in table.spare if key(column) in names] for names in (RINGS, ORDERS))
    table.take(rings, "rings and parts")
    table.take(orders[:1], "order of the vertices")
    keys = pd.DataFrame({"group": group} | {column: table.coded(column).codes for column in rings})
    order, parts = (
        table.numbers(orders[0]) if orders else np.arange(len(table)),
        [list[Any]() for _ in range(group.max() + 1)],
    )
    paths = []
    for rows in keys.groupby(list(keys), sort=False).indices.values():
        rows, least = rows[np.argsort(order[rows], kind="stable")], 3 if shape == "polygon" else 2
        if len(np.unique(xy[rows], axis=0)) < least:
            name = table.cells(table.roles["trap"])[rows[0]]
            raise DataError(
                f"{table.where(rows[0])}: {name!r} has too few vertices for a {shape}. For point traps, use "
                "read_captures."
            )
        steps = pd.DataFrame(np.hstack([xy[rows[:-1]], xy[rows[1:]]]))[(xy[rows[:-1]] != xy[rows[1:]]).any(axis=1)]
        if steps.duplicated().mean() > MOST_REPEATED:
            raise DataError(
                f"{table.where(rows[0])}: the vertices of {table.cells(table.roles['trap'])[rows[0]]!r} are listed "
                "twice. List them once; if it was searched twice, give it occasions or an effort of 2."
            )
        paths.append(rows)
        parts[group[rows[0]]].append((shapely.Polygon if shape == "polygon" else shapely.LineString)(xy[rows]))
        _check_valid(table, rows[:1], np.array(parts[group[rows[0]]][-1:]))
    geometry = [_plot_of(some) if shape == "polygon" else shapely.MultiLineString(some) for some in parts]
    _point_out_joins(table, xy, paths, shape)
    return Shapes(_one_row_each(table, group), np.array(geometry), plane)


def _from_features(features: Any, name: str, shape: str, assumed: Plane, columns: Columns) -> Shapes:
    import shapely

    geometry, wanted = shapely.force_2d(features.geometry.to_numpy()), GEOMETRY[shape]
    if not len(geometry) or (kinds := set(map(str, features.geom_type))) - {wanted, f"Multi{wanted}"}:
        held = listing(sorted(kinds)) if len(geometry) else "nothing"
        raise DataError(
            f"{name} holds {held}, but shape={shape!r} needs {wanted}s. Plots are 'polygon', and trails 'line'."
        )
    attributes = pd.DataFrame(features.drop(columns=features.geometry.name)).dropna(axis=1, how="all")
    table = replace(read_table(attributes.assign(**{SHAPE: range(len(geometry))}), columns=columns), name=name)
    table.take([SHAPE], "geometry")
    if _name_column(table) and table.cells(table.roles["trap"]).isna().any():
        table.take([table.roles.pop("trap")], "unused")
    group = _groups(table)
    _check_valid(table, np.arange(len(geometry)), geometry)
    join = shapely.union_all if shape == "polygon" else lambda some: shapely.multilinestrings(shapely.get_parts(some))
    joined = np.array([join(geometry[group == number]) for number in range(group.max() + 1)])
    return Shapes(
        _one_row_each(table, group),
        joined,
        assumed if defined(features.crs) is None else stated_plane(features.crs, None),
    )


def _is_gis_file(source: object) -> bool:
    return isinstance(source, str | Path) and Path(source).suffix.lower() in (*GIS_FILES, ".json", ".zip")


def _features_of_files(source: object, shape: str) -> Any:
    """The shapes in one file; or in several, such as a season's daily tracks, in the first one's CRS."""
    layers = [read_layer(existing(path), GEOMETRY[shape]) for path in parts_of(source) or [source]]
    if len(layers) == 1 and not isinstance(source, dict):
        return layers[0]
    if len({layer.crs is None for layer in layers}) > 1:
        raise DataError("Some of the files of what was searched state a CRS, and others none. Give each its own.")
    have_own = [any(naming(column, "session") for column in layer) for layer in layers]
    if sessions := sessions_of(source, have_own, "the files of what was searched"):
        layers = [layer.assign(session=session) for layer, session in zip(layers, sessions, strict=True)]
    return pd.concat([layer.to_crs(layers[0].crs) if layer.crs else layer for layer in layers], ignore_index=True)


def stated_shapes(source: Any, shape: str, crs: object, units: str | None, columns: Columns) -> Shapes:
    """In the plane that they state, or else in that of `crs` and `units`."""
    import geopandas
    import shapely

    name = Path(source).name if _is_gis_file(source) else "what was searched"
    if all(map(_is_gis_file, parts_of(source) or [source])):
        source = _features_of_files(source, shape)
    elif isinstance(source, dict) and source and all(isinstance(part, shapely.Geometry) for part in source.values()):
        source = geopandas.GeoDataFrame({"trap": list(source)}, geometry=list(source.values()))
    elif isinstance(source, shapely.Geometry | geopandas.GeoSeries) or (
        isinstance(source, list) and shapely.is_geometry(source).all()
    ):
        source = geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(source))
    if isinstance(source, geopandas.GeoDataFrame) and not (len(source) and (source.geom_type == "Point").all()):
        return _from_features(source, name, shape, stated_plane(crs, units), columns)
    return _from_vertices(read_table(source, columns=columns, name="searched"), shape, crs, units)


def in_true_plane(shapes: Shapes, given: Plane) -> Shapes:
    """In the plane that the user named if that is one of lengths, and in any case in one that keeps distances true."""
    import shapely

    if given.crs and given.units and shapes.plane.crs:
        shapes = shapes.in_plane(given)
    vertices = shapely.get_coordinates(shapes.geometry)
    if not np.isfinite(vertices).all() or np.abs(vertices).max() > 1e12:
        raise DataError(f"{shapes.table.name}: some coordinates lie outside their CRS. Correct them, or check crs=.")
    # Neighbouring vertices of a track are so close that any lengths would pass for degrees.
    sample = vertices if shapes.plane.crs else vertices[[*vertices.argmin(axis=0), *vertices.argmax(axis=0)]]
    return shapes.in_plane(true_plane(sample, shapes.plane, shapes.table.name))


def with_usage(shapes: Shapes, occasions: int) -> Shapes:
    """Shapes that each name an occasion, as a day's track does, were searched on that one alone."""
    table = shapes.table
    if "occasion" not in table.roles:
        return shapes
    if table.find("effort") or table.occasion_columns():
        raise DataError(f"{table.name} has both an occasion and effort for each shape. Give effort a table of its own.")
    numbers, names = occasion_numbers(table, table.roles["occasion"]), table.labels(table.roles["trap"], same)
    within_limit("occasions", occasions, FEWER)
    within_limit("trap-occasions", len(table) * max(numbers.max(), occasions), FEWER)
    table.take([table.roles.pop("occasion")], "the occasion when each was searched")
    usage = {f"({k})": 1 * (numbers == k) for k in range(1, max(numbers.max(), occasions) + 1)}
    again = pd.Series(numbers).groupby(names).transform("nunique").to_numpy() > 1
    usage[table.roles["trap"]] = np.where(again, names + " on " + numbers.astype(str), names)
    table.take(list(usage)[:-1], "occasions")
    return shapes._replace(table=replace(table, frame=table.frame.assign(**usage)))


def point_out_overlaps(names: np.ndarray, plots: np.ndarray, effort: np.ndarray) -> None:
    import shapely

    for first, second in shapely.STRtree(plots).query(plots, predicate="intersects").T:
        together = first < second and (effort[first] * effort[second]).any()
        if together and plots[first].intersection(plots[second]).area > 0.01 * min(
            plots[first].area, plots[second].area
        ):
            warn(
                f"The plots {names[first]!r} and {names[second]!r} overlap, so that ground counts as searched "
                "twice. If it was not, cut one."
            )
            return
