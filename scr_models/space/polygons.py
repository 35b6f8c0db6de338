"""Polygons in the many forms that users hold them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.coordinates import stated_coordinates
from scr_models.data.plane import Plane, agreed_crs, stated_plane
from scr_models.errors import DataError
from scr_models.tables.gis import GIS_FILES, read_layer
from scr_models.tables.read import read_table
from scr_models.tables.text import existing


@dataclass(frozen=True, eq=False)
class Polygons:
    name: str
    shapes: np.ndarray
    attributes: pd.DataFrame
    plane: Plane

    def within(self, plane: Plane) -> np.ndarray:
        """The shapes in another plane. Those that state none are taken to be in it already."""
        import shapely

        if not (self.plane.crs or self.plane.units):
            return self.shapes
        if self.plane.units is None and plane.crs is None:
            raise DataError(
                f"{self.name} is in degrees, but the survey has no CRS to convert to. Give the survey's crs=."
            )
        # A straight edge in one projection is a curve in another.
        west, south, east, north = shapely.total_bounds(self.shapes)
        dense = shapely.segmentize(self.shapes, max(east - west, north - south) / 200)
        return shapely.make_valid(shapely.transform(dense, lambda xy: self.plane.convert(xy, plane)))


def is_polygons(source: object) -> bool:
    if isinstance(source, str | Path):
        return Path(source).suffix.lower() in (*GIS_FILES, ".json", ".zip")
    return hasattr(source, "geom_type") or hasattr(source, "total_bounds")


def read_polygons(source: Any, name: str, crs: object = None, units: str | None = None) -> Polygons:
    """From a GIS file, a GeoDataFrame, shapely polygons (one, a list or a dict) or a table of vertices."""
    import geopandas
    import shapely

    if isinstance(source, str | Path) and is_polygons(source):
        name, source = Path(source).name, read_layer(existing(source), "Polygon")
    elif isinstance(source, shapely.Geometry):
        source = geopandas.GeoSeries([source])
    elif isinstance(source, dict) and source and all(map(is_polygons, source.values())):
        parts = [read_polygons(part, name, crs, units) for part in source.values()]
        shapes = np.array([shapely.union_all(part.within(parts[0].plane)) for part in parts])
        return Polygons(name, shapes, pd.DataFrame(index=list(source)), parts[0].plane)
    elif isinstance(source, list | tuple | np.ndarray):
        of_vertices = len(source) > 0 and not isinstance(source[0], shapely.Geometry)
        source = pd.DataFrame(source, columns=["x", "y"]) if of_vertices else geopandas.GeoSeries(list(source))
    if not is_polygons(source):
        table = read_table(source, name=name)
        if len(table) < 3:
            raise DataError(f"{table.name} has {len(table)} vertices, but an outline needs at least three.")
        vertices, plane = stated_coordinates(table, crs, units)
        outline = shapely.make_valid(np.array([shapely.Polygon(vertices)]))
        return Polygons(table.name, outline, pd.DataFrame(index=[0]), plane)

    shapes = source.geometry
    if not len(shapes) or not shapes.geom_type.isin(["Polygon", "MultiPolygon"]).all() or shapes.is_empty.any():
        raise DataError(
            f"{name} must hold polygons and nothing else, but it has {sorted(set(map(str, shapes.geom_type)))}."
        )
    attributes = source.drop(columns=shapes.name) if source.ndim == 2 else pd.DataFrame(index=source.index)
    plane = stated_plane(agreed_crs(shapes.crs, crs, name), units)
    return Polygons(name, shapely.make_valid(shapely.force_2d(shapes.to_numpy())), pd.DataFrame(attributes), plane)
