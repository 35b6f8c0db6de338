"""SPACECAP's three files."""

from scr_models.data.captures import Captures
from scr_models.data.layout import ONE_SESSION
from scr_models.errors import DataError
from scr_models.formats.oscr import read_tdf
from scr_models.formats.trap_files import captures_at
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import in_order
from scr_models.tables.read import read_table
from scr_models.tables.reading import reader
from scr_models.tables.roles import key
from scr_models.tables.table import Table

CAPTURE_ROLES = ("trap", "individual", "occasion")


def habitat_column(table: Table) -> str | None:
    return next((title for title in table.frame.columns if key(title).startswith("habitat")), None)


def suitable_cells(table: Table, column: str) -> Table:
    table.labels(column)  # a gap is neither 0 nor 1
    return table.subset(table.flags(column))


def _read_captures(source: object) -> Table:
    """The columns go by their headers, and by position where those are not known."""
    table = read_table(source, name="captures")
    named = [table.find(role) for role in CAPTURE_ROLES]
    titles = list(table.frame.columns[:3])
    if len(titles) == 3 and all(column in (None, title) for column, title in zip(named, titles, strict=True)):
        table.roles.update(zip(CAPTURE_ROLES, titles, strict=True))
    return table


@reader
def read_spacecap(
    captures: object,
    traps: object,
    habitat: object = None,
    *,
    spacing: float | None = None,
    crs: object = None,
    units: str | None = None,
) -> Captures | tuple[Captures, StateSpace]:
    """Read SPACECAP's files, of proximity detectors. Given the third, it returns the survey and its state-space.

    Args:
        captures: `LOC_ID`, `ANIMAL_ID` and `SO`.
        traps: `LOC_ID`, `X_COORD`, `Y_COORD`, and a 0/1 column for each occasion.
        habitat: `X_COORD`, `Y_COORD` and `HABITAT`, whose cells of 0 are left out.
        spacing: The side of a cell, the square root of SPACECAP's pixel area; by default from the grid.
        crs: The coordinates' CRS. Longitude and latitude are projected to metres.
        units: The coordinates' unit, such as `"km"`; metres unless this or the CRS says otherwise.

    Returns:
        The `Captures`; or with the file of centres, those and the `StateSpace`.

    Examples:
        >>> traps = {"LOC_ID": [1, 2], "X_COORD": [0, 900], "Y_COORD": [0, 0], "1": [1, 1], "2": [0, 1]}
        >>> scr.read_spacecap({"LOC_ID": [2], "ANIMAL_ID": [1], "SO": [2]}, traps).n
        1
    """
    table = _read_captures(captures)
    sessions = in_order(table.labels(column)) if (column := table.find("session")) else [ONE_SESSION]
    files = dict.fromkeys(sessions, read_tdf(traps, None, crs, name="traps"))
    data = captures_at(table, files, detector="proximity", occasions=None, crs=crs, units=units)
    if habitat is None:
        return data
    cells = read_table(habitat, name="habitat")
    column = habitat_column(cells)
    if column is None:
        raise DataError(f"{cells.name} has no HABITAT column of 0 and 1. Add one, or use StateSpace.from_points.")
    return data, StateSpace.from_points(suitable_cells(cells, column), spacing=spacing, crs=crs, units=units)
