"""Tables of places for traps: the candidates, a regular grid, and a file for the field."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scr_models.data.captures import Captures
from scr_models.data.coordinates import placed_in
from scr_models.data.plane import LONLAT, Plane
from scr_models.errors import DataError, expect, figure, listing, positive, whole
from scr_models.space.statespace import StateSpace
from scr_models.surveys.traps.simulate import placed_traps
from scr_models.tables import labels
from scr_models.tables.files import replacing, write_csv
from scr_models.tables.read import read_table
from scr_models.tables.table import Table

DRIVERS = {".gpx": "GPX", ".kml": "KML", ".geojson": "GeoJSON", ".gpkg": "GPKG", ".shp": "ESRI Shapefile"}
WRITTEN = (*DRIVERS, ".csv")


def named_sites(sites: object) -> tuple[Table, bool]:
    """The table with a name for each site, and whether it had those. By default they are numbered from 1."""
    if isinstance(sites, StateSpace):
        sites = pd.DataFrame(sites.xy, columns=["x", "y"]).assign(**sites.covariates)
    table = read_table(sites.traps if isinstance(sites, Captures) else sites, name="sites")
    if table.find("trap", also=["id", "name"]):
        return table, True
    table.frame = table.frame.assign(trap=np.arange(1, len(table) + 1))
    table.roles["trap"] = "trap"
    return table, False


def rows_to_return(sites: object, table: Table, survey: Captures, space: StateSpace) -> pd.DataFrame:
    """A DataFrame's own rows; or the sites as they were read, with their CRS unless that is the state-space's."""
    import geopandas

    traps = survey.layouts[0].traps
    if isinstance(sites, pd.DataFrame):
        rows = sites.iloc[table.frame.index - 1]
        return rows if table.roles["trap"] in map(str, sites.reset_index()) else rows.assign(trap=traps["trap"].array)
    of_effort = [*table.occasion_columns(), *table.candidates("effort")]
    rows = traps.assign(**{name: table.frame[name].array for name in of_effort})
    plane = survey.plane
    if plane.crs in (None, space.plane.crs) and plane.unit == space.plane.unit:
        return rows
    if plane.crs is None:
        return rows.rename(columns={axis: f"{axis} ({plane.unit})" for axis in "xy"})
    points = geopandas.points_from_xy(*survey.layouts[0].xy.T * plane.to_crs_units)
    return geopandas.GeoDataFrame(rows, geometry=points, crs=plane.crs)


def kept_sites(keep: Any, rows: pd.DataFrame, traps: pd.DataFrame, space: StateSpace, *, by_name: bool) -> np.ndarray:
    """The places among the sites of those that must have a trap."""
    if keep is None:
        return np.zeros(0, dtype=int)
    if isinstance(keep, pd.DataFrame | dict | Captures | Table | os.PathLike) or Path(str(keep)).suffix in WRITTEN:
        table = named_sites(keep)[0]
        gaps, places = KDTree(traps[["x", "y"]]).query(placed_in(table, space.plane, space.plane))
        table.refuse(gaps > 0.01 * space.spacing, "this trap to keep is at none of the sites. Add it to them.")
        return np.unique(places)
    wanted = np.atleast_1d(list(keep) if isinstance(keep, set) else keep)
    if wanted.dtype == bool:
        if len(wanted) != len(traps):
            raise DataError(f"keep= has {len(wanted)} flags for {len(traps)} sites. Give one for each, or their names.")
        return np.flatnonzero(wanted)
    known = traps["trap"] if by_name else map(labels.as_label, rows.index)
    places, _ = labels.match(np.array([labels.as_label(one) for one in wanted], dtype=object), list(known))
    if (places < 0).any():
        kind = "names" if by_name else "row labels"
        raise DataError(f"keep= has {listing(wanted[places < 0])}, which is not among the {kind} of the sites.")
    return np.unique(places)


def trap_grid(space: StateSpace, n: int, spacing: float) -> pd.DataFrame:
    """A compact square grid of traps in the middle of the habitat.

    Args:
        space: The habitat, in which every trap lies.
        n: The number of traps.
        spacing: The distance between them, in the state-space's units.

    Returns:
        A table of `trap`, `x` and `y`.

    Examples:
        >>> len(scr.trap_grid(space, 36, spacing=1200))
        36
    """
    expect("The habitat", space, StateSpace, "scr.StateSpace")
    n = whole("n", n)
    spacing = positive("spacing", spacing)
    middle = space.xy[KDTree(space.xy).query(space.xy.mean(axis=0))[1]]
    half = int(min(np.ptp(space.xy, axis=0).max() / spacing + 2, 500))
    # An even side has its middle between four traps.
    steps = np.indices((2 * half + 1,) * 2).reshape(2, -1).T - half + (1 - int(np.ceil(np.sqrt(n))) % 2) / 2
    steps = steps[space.locate(middle + spacing * steps) >= 0]
    if len(steps) < n:
        raise DataError(
            f"The habitat holds only {len(steps)} traps that are {figure(spacing)} {space.plane.unit} apart, and not "
            f"{n}. Use fewer, or a closer spacing."
        )
    nearest = np.lexsort([np.hypot(*steps.T), np.abs(steps).max(axis=1)])[:n]
    x, y = (middle + spacing * steps[np.sort(nearest)]).T
    return pd.DataFrame({"trap": np.arange(1, n + 1), "x": x, "y": y})


def write_traps(traps: object, path: str | os.PathLike[str], space: StateSpace | None = None) -> None:
    """Write a layout for a GPS unit, a GIS or a spreadsheet.

    Args:
        traps: A table of traps, as from `place_traps` or `trap_grid`.
        path: A file that ends in `.gpx`, `.kml`, `.geojson`, `.gpkg`, `.shp` or `.csv`. The first three are in
            degrees, with each trap's name.
        space: The state-space whose CRS and units the traps are in, unless their table states its own.

    Examples:
        >>> scr.write_traps(scr.trap_grid(space, 9, 1000), scratch / "planned.gpx", space)
        >>> len(scr.read_table(scratch / "planned.gpx"))
        9
    """
    import geopandas

    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in WRITTEN:
        raise DataError(f"Cannot tell the format of {path.name}. End its name in one of {listing(WRITTEN)}.")
    table, _ = named_sites(traps)
    names = table.labels(table.need("trap", also=["id", "name"]), labels.same)
    if suffix == ".csv":
        write_csv(table.frame.set_index(table.roles["trap"]), path)
        return
    xy, plane = placed_traps(table, space.plane if space else Plane())[:2]
    if plane.crs is None and suffix not in (".gpkg", ".shp"):
        raise DataError(
            f"A {suffix} file is in degrees, and these traps have no CRS. Pass a state-space that has one, as from "
            "StateSpace.from_points(..., crs='EPSG:32608')."
        )
    points = geopandas.GeoDataFrame(
        {"name": names}, geometry=geopandas.points_from_xy(*xy.T * plane.to_crs_units), crs=plane.crs
    )
    points = points.to_crs(LONLAT) if suffix in (".gpx", ".kml", ".geojson") else points
    if suffix not in (".gpx", ".kml"):
        points = points.assign(**{name: table.frame[name].to_numpy() for name in table.spare if name != "name"})
    # A shapefile is several files.
    with tempfile.TemporaryDirectory() as folder:
        points.to_file(Path(folder, path.name), driver=DRIVERS[suffix])
        for file in Path(folder).iterdir():
            with replacing(path.with_name(file.name)) as partial:
                partial.write_bytes(file.read_bytes())
