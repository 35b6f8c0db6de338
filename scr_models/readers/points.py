"""Read locations that were observed directly."""

import numpy as np
import pandas as pd

from scr_models.data.coordinates import Placed, coordinate_roles, read_coordinates
from scr_models.data.plane import Plane
from scr_models.tables import meanings
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.table import Columns, Table


def read_points(
    source: object, assumed: Plane, crs: object, units: str | None, columns: Columns
) -> tuple[Table, Placed]:
    """Points that say nothing of their plane have the `assumed` one's units."""
    source = pd.DataFrame(source, columns=["x", "y"]) if isinstance(source, np.ndarray) else source
    table = read_table(source, columns=columns, name="points")
    check_columns(columns, table)
    stated = crs or units or table.crs or coordinate_roles(table) == ("longitude", "latitude") or table.unit("x")
    placed = read_coordinates(table, crs, units if stated else assumed.unit)
    meanings.judge(table, *meanings.unused("species"), meanings.SESSIONS)
    return table, placed
