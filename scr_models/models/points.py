"""The inhomogeneous Poisson process, for locations that were observed directly."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from scr_models.data.layout import ONE_SESSION
from scr_models.data.plane import Plane
from scr_models.data.points import Points
from scr_models.errors import expect, listing
from scr_models.models.build import build
from scr_models.models.description import Description
from scr_models.models.design import cell_predictor
from scr_models.models.formulas import Formulas, parse_formulas
from scr_models.models.priors import Priors
from scr_models.readers.coordinates import coordinate_roles, read_coordinates
from scr_models.space.statespace import StateSpace
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.table import Columns


def describe_points(data: Points, space: StateSpace, formula: Formulas) -> Description:
    density = cell_predictor("D", parse_formulas(formula, ["D"]).get("D"), data, [space])
    return Description(
        "point_process", data, "logistic", {"D": density}, (np.zeros((1, 1), dtype=int),), spaces=(space,)
    )


def point_process(
    points: Any,
    space: StateSpace,
    formula: Formulas = None,
    *,
    crs: Any = None,
    units: str | None = None,
    columns: Columns = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Every point in the state-space was found, and log density (per km²) is linear in the cells' covariates.

    Args:
        points: A table or an array of `x` and `y`, in the state-space's coordinates unless it has its own CRS.
        space: The area that was searched.
        formula: Such as `"D ~ forest"`.
        crs: The points' CRS.
        units: The points' units.
        columns: Your names for the columns.
        M: By default `math.inf`, the Poisson process.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for `D_coef` or `E_N`.

    Examples:
        >>> [variable.name for variable in scr.point_process(space.xy[::40], space, "D ~ forest").free_RVs]
        ['D_coef', 'E_N']
    """
    expect("The state-space", space, StateSpace, "a StateSpace.from_ method")
    table = read_table(
        pd.DataFrame(points, columns=["x", "y"]) if isinstance(points, np.ndarray) else points,
        columns=columns,
        name="points",
    )
    check_columns(columns, table)
    own = crs or units or table.crs or coordinate_roles(table) == ("longitude", "latitude") or table.unit("x")
    xy, plane = read_coordinates(table, crs, units if own else space.plane.unit)
    target = Plane(space.crs or plane.crs, space.plane.units or plane.unit)
    xy, space = plane.convert(xy, target), space.in_plane(target)
    outside = space.locate(xy) < 0
    rows = listing(table.frame.index[outside])
    places = [f"({x:.7g}, {y:.7g})" for x, y in xy]
    table.refuse(
        outside,
        f"the point {{}} is outside the state-space (rows {rows}). Extend the space, or correct the points.",
        places,
    )
    animals = pd.DataFrame({"session": ONE_SESSION, "individual": np.arange(1, len(xy) + 1).astype(str)})
    data = Points(animals, xy[np.lexsort(xy.T)], target)
    return build(describe_points(data, space, formula), math.inf if M is None else M, priors)
