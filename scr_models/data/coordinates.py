"""The columns that place a table's rows, and the plane that they are in."""

from typing import NamedTuple

import numpy as np

from scr_models.data.plane import LONLAT, Plane, agreed_crs, length_unit, parse_crs, stated_plane, strays, true_plane
from scr_models.errors import DataError, warn
from scr_models.tables.roles import are_partners
from scr_models.tables.table import Table


class Placed(NamedTuple):
    xy: np.ndarray
    plane: Plane


def _find_axes(table: Table) -> bool:
    """Settle x and y together, so that R's column of row numbers, X, is never paired with a northing."""
    if not {"x", "y"} & set(table.roles):
        easts, norths = table.candidates("x"), table.candidates("y")
        if len(easts) > 1:
            easts = [column for column in easts if not table.holds_row_numbers(column)]
        pairs = [(east, north) for east in easts for north in norths if are_partners(east, north)]
        if pairs:
            easts, norths = (list(dict.fromkeys(columns)) for columns in zip(*pairs, strict=True))
        if not (easts and norths):
            return False
        table.choose("x", easts)
        table.choose("y", norths)
    return bool(table.find("x") and table.find("y"))


def coordinate_roles(table: Table, crs: object = None) -> tuple[str, str] | None:
    """Longitude and latitude where they are the only coordinates or the CRS is in degrees; otherwise x and y."""
    stated = {"longitude", "latitude"} <= set(table.roles)
    has_degrees = all(role in table.roles or table.candidates(role) for role in ("longitude", "latitude"))
    wants_degrees = stated or (crs is not None and parse_crs(crs).is_geographic)
    if not (has_degrees and wants_degrees) and _find_axes(table):
        return "x", "y"
    return ("longitude", "latitude") if has_degrees and table.need("longitude") and table.need("latitude") else None


def _header_units(table: Table, crs: object, units: str | None) -> str | None:
    named = {length_unit(unit) for unit in (table.unit("x"), table.unit("y"), units) if unit}
    if len(named) > 1 and named != {"ft", "us-ft"}:
        raise DataError(f"{table.name}: its headers and units= name different units, {sorted(named)}. Use one.")
    if units is None and named and not (named == {"ft"} and stated_plane(crs, None).units == "us-ft"):
        return named.pop()
    return units


def stated_coordinates(table: Table, crs: object, units: str | None) -> Placed:
    """A table's points in the plane that it, `crs` and `units` state, which may be in degrees."""
    if not len(table):
        raise DataError(f"{table.name} has no rows. It needs at least one point.")
    crs = agreed_crs(table.crs, crs, table.name)
    roles = coordinate_roles(table, crs) or ("x", "y")
    xy = np.column_stack([table.numbers(table.need(role)) for role in roles])
    if roles == ("x", "y"):
        if len(table) > 2 and table.holds_row_numbers(table.roles["x"]) and np.abs(xy[:, 1]).min() > 1e4:
            warn(f"{table.name}: {table.roles['x']} was taken for x, but it looks like row numbers. Pass columns=.")
        return Placed(xy, stated_plane(crs, _header_units(table, crs, units)))
    fix = "Longitude and latitude may be swapped; if they are not degrees, name them x and y."
    table.refuse(np.abs(xy[:, 1]) > 90, f"latitude is {{}}, outside -90 to 90. {fix}", xy[:, 1])
    table.refuse(np.abs(xy[:, 0]) > 360, f"longitude is {{}}, outside -180 to 360. {fix}", xy[:, 0])
    plane = stated_plane(LONLAT if crs is None else crs, units)
    if plane.units:
        warn(f"{table.name}: longitude and latitude were projected to {parse_crs(crs).name}.")
        xy = Plane(LONLAT).convert(xy, plane)
    return Placed(xy, plane)


def read_coordinates(table: Table, crs: object, units: str | None) -> Placed:
    """A table's points, in a plane that keeps distances true."""
    xy, stated = stated_coordinates(table, crs, units)
    message = "the coordinates lie outside their CRS. Correct them, or check crs=."
    table.refuse(~np.isfinite(xy).all(axis=1), message)
    # A slip in one row must not choose the projection of all the others.
    plane = true_plane(xy[~strays(xy)], stated, table.name)
    xy = stated.convert(xy, plane)
    table.refuse(~np.isfinite(xy).all(axis=1), message)
    return Placed(xy, plane)


def placed_in(table: Table, target: Plane, assumed: Plane) -> np.ndarray:
    """A table's points in a survey's plane. Where the table says nothing of its own, it is the `assumed` one."""
    has_crs = table.crs is not None or coordinate_roles(table, assumed.crs) == ("longitude", "latitude")
    xy, stated = stated_coordinates(
        table, None if has_crs else assumed.crs, None if has_crs or table.unit("x") else assumed.units
    )
    if stated.crs and not stated.units:
        if target.crs is None:
            raise DataError(
                f"{table.name} is in degrees, but the survey has no CRS to convert to. Give the survey's crs=."
            )
        table.refuse(
            np.abs(xy[:, 1]) > 90, "y is {}, which is no latitude. State the CRS of these points with crs=.", xy[:, 1]
        )
    xy = stated.convert(xy, target)
    table.refuse(~np.isfinite(xy).all(axis=1), "the coordinates lie outside their CRS. Correct them, or check crs=.")
    return xy
