"""GIS files of points or polygons, which may hold several layers."""

from pathlib import Path
from typing import TYPE_CHECKING

from scr_models.errors import DataError, listing

if TYPE_CHECKING:
    import geopandas

VECTOR_FILES = (".shp", ".gpkg", ".geojson", ".kml", ".fgb")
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


def read_layer(path: Path, shape: str, layer: str | None = None) -> "geopandas.GeoDataFrame":
    """The layer named, or the only one that can hold this `shape`: "Point", "LineString" or "Polygon"."""
    import geopandas

    try:
        frame = geopandas.read_file(path, layer=_choose_layer(path, shape, layer))
        if not isinstance(frame, geopandas.GeoDataFrame):
            raise DataError(f"{path.name} has no geometry. Save a table of coordinates as CSV.")
        return frame
    except DataError:
        raise
    except Exception as error:  # GDAL, GEOS and PROJ each raise their own
        raise DataError(f"{path.name} is not a readable GIS file ({error}). Use a whole copy.") from None
