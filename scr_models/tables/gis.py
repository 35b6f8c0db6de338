"""GIS files of points or polygons, which may hold several layers."""

import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from scr_models.errors import DataError, listing, warn

if TYPE_CHECKING:
    import geopandas

GIS_FILES = (".shp", ".gpkg", ".geojson", ".kml", ".kmz", ".gpx", ".fgb")
KML_DRAWING = ["altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon", "snippet"]
_HOW_TO_CHOOSE = dict.fromkeys(["Polygon", "LineString"], "geopandas.read_file(path, layer=...)")
_HOW_TO_CHOOSE["Point"] = "scr.read_table(path, sheet=...)"


def _choose_layer(path: Path, shape: str, layer: str | None) -> str:
    import geopandas

    shapes = geopandas.list_layers(path).set_index("name")["geometry_type"].fillna("")
    if layer is None:
        suitable = [name for name, kind in shapes.items() if shape in kind or kind.startswith("Unknown")]
        options = suitable or list(shapes.index)
    else:
        options = [layer] if layer in shapes.index else []
    if len(options) != 1:
        raise DataError(f"{path.name} has the layers {listing(shapes.index)}. Choose one: {_HOW_TO_CHOOSE[shape]}.")
    return str(options[0])


def _kml_in(path: Path) -> str:
    """A KMZ is a zip file, whose first KML is the document."""
    if path.suffix.lower() == ".kml":
        return str(path)
    with zipfile.ZipFile(path) as archive:
        if not (names := [name for name in archive.namelist() if name.lower().endswith(".kml")]):
            raise DataError(f"{path.name} holds no KML. Save it from Google Earth again.")
    return f"/vsizip/{{{path}}}/{names[0]}"


def _read_kml(path: Path, shape: str, layer: str | None) -> "geopandas.GeoDataFrame":
    """Each folder is a layer, and may mix pins, paths and polygons. A device puts each track in a folder."""
    import geopandas

    source = _kml_in(path)
    names = list(geopandas.list_layers(source)["name"])
    folders = [(name, geopandas.read_file(source, layer=k)) for k, name in enumerate(names) if layer in (None, name)]
    parts = [(name, frame[frame.geom_type.isin([shape, f"Multi{shape}"])]) for name, frame in folders]
    parts = [(name, frame) for name, frame in parts if len(frame)]
    if not folders or (len(parts) > 1 and shape != "LineString"):
        raise DataError(f"{path.name} has the layers {listing(names)}. Choose one: {_HOW_TO_CHOOSE[shape]}.")
    if len(parts) > 1:
        warn(f"{path.name}: the lines of all the folders {listing(name for name, _ in parts)} are read.")
    frame = pd.concat([frame for _, frame in parts or folders], ignore_index=True)
    if others := sum(len(one) for _, one in folders) - len(frame):
        warn(f"{path.name}: only its {len(frame)} {shape}s are read, and {others} other features are set aside.")
    has_names = "Name" in frame and all(frame["Name"].fillna(""))  # `id` is then only the XML's own
    return frame.drop(columns=[*KML_DRAWING, *["id"] * has_names], errors="ignore")


def _gpx_lines(path: Path, kind: str) -> "geopandas.GeoDataFrame":
    """Built from their points, since a device may write a track of none, or a segment of one."""
    import geopandas
    import shapely

    points = geopandas.read_file(path, layer=f"{kind}_points")
    names = geopandas.read_file(path, layer=f"{kind}s", ignore_geometry=True)["name"]
    segments: dict[int, list[object]] = {}
    for (number, *_), part in points.groupby([name for name in (f"{kind}_fid", "track_seg_id") if name in points]):
        if (xy := shapely.get_coordinates(part.geometry)).std(axis=0).any():
            segments.setdefault(number, []).append(xy)
    if segments and (idle := [name or number + 1 for number, name in enumerate(names) if number not in segments]):
        warn(f"{path.name}: the {kind} {listing(idle)} has no length, and is set aside.")
    lines = [shapely.MultiLineString(parts) for parts in segments.values()]
    return geopandas.GeoDataFrame({"name": names.iloc[list(segments)].to_numpy()}, geometry=lines, crs=points.crs)


def _read_gpx(path: Path, shape: str) -> "geopandas.GeoDataFrame":
    import geopandas

    if shape == "Point":
        return geopandas.read_file(path, layer="waypoints")[["name", "geometry"]]
    tracks = _gpx_lines(path, "track")
    return tracks if len(tracks) else _gpx_lines(path, "route")


def read_layer(path: Path, shape: str, layer: str | None = None) -> "geopandas.GeoDataFrame":
    """The layer named, or the only one that can hold this `shape`: "Point", "LineString" or "Polygon"."""
    import geopandas

    try:
        if path.suffix.lower() in (".kml", ".kmz"):
            return _read_kml(path, shape, layer)
        if path.suffix.lower() == ".gpx" and layer is None:
            return _read_gpx(path, shape)
        frame = geopandas.read_file(path, layer=_choose_layer(path, shape, layer))
        if not isinstance(frame, geopandas.GeoDataFrame):
            raise DataError(f"{path.name} has no geometry. Save a table of coordinates as CSV.")
        return frame
    except DataError:
        raise
    except Exception as error:  # GDAL, GEOS and PROJ each raise their own
        raise DataError(f"{path.name} is not a readable GIS file ({error}). Use a whole copy.") from None
