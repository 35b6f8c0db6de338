"""The inhomogeneous Poisson process, for locations that were observed directly."""

import math
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm

from scr_models.data.layout import ONE_SESSION
from scr_models.data.plane import Plane
from scr_models.data.points import Points
from scr_models.errors import expect, listing
from scr_models.formulas.cells import cell_predictor
from scr_models.formulas.parsing import Formulas, parse_formulas
from scr_models.modelling.build import build
from scr_models.modelling.changes import factory
from scr_models.modelling.defaults import Default, slopes_only
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draws
from scr_models.modelling.family import Family, FitTest
from scr_models.parameters.priors import Priors
from scr_models.readers.points import read_points
from scr_models.results.tallies import clustering
from scr_models.space.statespace import StateSpace
from scr_models.tables.table import Columns
from scr_models.zoo.points.support import SeenDirectly


class PointProcess(Family):
    names = ("point_process",)
    support_type = SeenDirectly
    title = "Poisson point process"
    likelihood_name = "Locations"
    things = "points"
    assumption = "The model assumes that every point was recorded, and that points lie independently of each other."

    def defaults(self) -> dict[str, Default]:
        return {"D": slopes_only(2)}

    @classmethod
    def of(cls, data: Points, space: StateSpace, formula: Formulas) -> Self:
        density = cell_predictor("D", parse_formulas(formula, ["D"]).get("D"), data, [space])
        settings = (np.zeros((1, 1), dtype=int),)
        return cls(Description("point_process", data, "logistic", {"D": density}, settings, spaces=(space,)))

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [clustering(draws)]


@factory
def point_process(
    points: object,
    space: StateSpace,
    formula: Formulas = None,
    *,
    crs: object = None,
    units: str | None = None,
    columns: Columns = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Every point in the state-space was found, and log density (per km²) is linear in the cells' covariates.

        count[cell] ~ Poisson(area of the cell * D[cell])
        log D[cell] = log D0 + (the formula's terms) @ D_coef

    Args:
        points: A table or an array of `x` and `y`, in the state-space's coordinates unless it has its own CRS.
        space: The area that was searched.
        formula: Such as `"D ~ forest"`.
        crs: The points' CRS.
        units: The points' units.
        columns: Your names for the columns.
        M: By default `math.inf`, the Poisson process.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for `D_coef` or `E_N`.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> [variable.name for variable in scr.point_process(space.xy[::40], space, "D ~ forest").free_RVs]
        ['D_coef', 'E_N']
    """
    expect("The state-space", space, StateSpace, "a StateSpace.from_ method")
    table, (xy, plane) = read_points(points, space.plane, crs, units, columns)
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
    return build(PointProcess.of(data, space, formula), math.inf if M is None else M, priors)
