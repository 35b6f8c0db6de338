"""SPACECAP's three files."""

from typing import Any

import numpy as np

from scr_models.data.capture_tables import read_captures
from scr_models.data.captures import Captures
from scr_models.data.names import key
from scr_models.data.table import read_table
from scr_models.errors import DataError
from scr_models.space.statespace import StateSpace


def read_spacecap(
    captures: Any,
    traps: Any,
    habitat: Any = None,
    *,
    spacing: float | None = None,
    crs: Any = None,
    units: str | None = None,
) -> Captures | tuple[Captures, StateSpace]:
    """Read SPACECAP's files, of proximity detectors. Given the third, it returns the survey and its state-space.

    Args:
        captures: `LOC_ID`, `ANIMAL_ID` and `SO`.
        traps: `LOC_ID`, `X_COORD`, `Y_COORD`, and a 0/1 column for each occasion.
        habitat: `X_COORD`, `Y_COORD` and `HABITAT`, whose cells of 0 are left out.
        spacing: The side of a cell, the square root of SPACECAP's pixel area; by default from the grid.
        crs: As for `read_captures`.
        units: As for `read_captures`.

    Examples:
        >>> traps = {"LOC_ID": [1, 2], "X_COORD": [0, 900], "Y_COORD": [0, 0], "1": [1, 1], "2": [0, 1]}
        >>> scr.read_spacecap({"LOC_ID": [2], "ANIMAL_ID": [1], "SO": [2]}, traps).n
        1
    """
    data = read_captures(captures, traps, crs=crs, units=units)
    if habitat is None:
        return data
    table = read_table(habitat, name="habitat")
    column = next((title for title in table.frame.columns if key(title).startswith("habitat")), None)
    if column is None:
        raise DataError(f"{table.name} has no HABITAT column of 0 and 1. Add one, or use StateSpace.from_points.")
    suitable: np.ndarray = table.flags(column)
    table.labels(column)
    return data, StateSpace.from_points(table.subset(suitable), spacing=spacing, crs=crs, units=units)
