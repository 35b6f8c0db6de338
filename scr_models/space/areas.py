"""Cells that differ in area: by a column that says so, or on a grid of degrees."""

import numpy as np

from scr_models.data.distances import square_kilometres
from scr_models.data.plane import LONLAT, Plane, transform
from scr_models.errors import DataError, figure
from scr_models.space.lattice import Lattice, find_lattice, usual_cell_area
from scr_models.tables.table import Table

ALIKE = 0.01  # cells that differ by less are taken to be equal


def _in_unit_of_grid(values: np.ndarray, plane: Plane, cell: float, slack: float) -> np.ndarray | None:
    """In km², if some usual unit makes the largest of them as large as a `cell`, which is in km² too."""
    for unit in ((plane.metres / 1000) ** 2, 1, 1e-2, 1e-6):
        if abs(np.log(np.quantile(values, 0.9) * unit / cell)) < slack:
            return values * unit
    return None


def stated_areas(
    table: Table, xy: np.ndarray, plane: Plane, lattice: Lattice | None, area_units: str | None
) -> np.ndarray | None:
    """Each cell's area in km². A column `area` whose values are far from those of the cells is only a covariate."""
    is_asked = area_units is not None or "area" in table.roles
    column = table.need("area") if is_asked else next(iter(table.candidates("area")), None)
    if column is None or (not is_asked and (len(xy) < 4 or not (table.parsed(column)[0] > 0).any())):
        return None
    values = np.nan_to_num(table.parsed(column)[0])
    cell = (lattice.cell_area if lattice else usual_cell_area(xy) if len(xy) > 1 else 1) * (plane.metres / 1000) ** 2
    if unit := area_units or (table.unit("area") if is_asked else None):
        areas = values * square_kilometres(unit)
        if len(xy) > 3 and np.quantile(areas, 0.9) > 2 * cell:
            raise DataError(
                f"In {unit}, the {column} of {table.name} is about {figure(np.median(areas))} km², but its points "
                f"leave room for only {figure(cell)} km² each. Check area_units= and units=."
            )
    elif (found := _in_unit_of_grid(values, plane, cell, 0.02 if lattice else 0.35)) is not None:
        areas = found
    elif is_asked:
        raise DataError(f"The {column} of {table.name} fits its grid in no usual unit. Pass area_units=.")
    else:
        return None
    table.refuse(
        areas <= 0, f"{column} is {{}}, which is no cell's area. Fill it in, or delete the row.", table.frame[column]
    )
    if is_asked:
        return areas
    # A formula that an earlier release took may name the column.
    table.doubts[column] = f"{table.name}: {column} gives the cells their areas already, so it needs no offset."
    return areas


def areas_of_degrees(xy: np.ndarray, plane: Plane) -> np.ndarray | None:
    """Each cell's area in km², if the points stand on a grid of longitude and latitude."""
    import pyproj

    if plane.crs is None or len(xy) < 4 or pyproj.CRS(plane.crs).is_engineering:
        return None
    degrees = transform(xy * plane.to_crs_units, plane.crs, LONLAT)
    degrees[:, 0] = (degrees[:, 0] - degrees[0, 0] + 180) % 360  # in one piece across the date line
    lattice = find_lattice(degrees, None)
    if (
        lattice is None
        or lattice.stray(degrees) > 0.02
        or abs(lattice.basis[0, 1]) + abs(lattice.basis[1, 0]) > 1e-3 * lattice.basis[1, 1]
    ):
        return None
    (width, height), rows, globe = (
        np.diag(lattice.basis),
        lattice.index[:, 1] - lattice.index[:, 1].min(),
        pyproj.Geod(ellps="WGS84"),
    )
    middles = degrees[:, 1].min() + height * np.arange(rows.max() + 1)
    sides = np.clip(middles[:, None] + height * np.array([-0.5, -0.5, 0.5, 0.5]), -90, 90)
    return np.array([abs(globe.polygon_area_perimeter([0, width, width, 0], side)[0]) for side in sides])[rows] / 1e6
