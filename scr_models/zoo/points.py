"""The inhomogeneous Poisson process, for locations that were observed directly."""

import math

import numpy as np
import pandas as pd
import pymc as pm

from scr_models.data.layout import ONE_SESSION
from scr_models.data.plane import Plane
from scr_models.data.points import Points
from scr_models.errors import expect, listing
from scr_models.formulas.parsing import Formulas
from scr_models.likelihood.sampling import pick
from scr_models.model.changes import factory
from scr_models.model.simulation import NO_ANIMALS, Parameters, population_size
from scr_models.parameters.priors import Priors
from scr_models.parts.assembly import Request
from scr_models.parts.others import Census
from scr_models.parts.population import Population
from scr_models.parts.simulating import at_values
from scr_models.progress import shows_progress
from scr_models.readers.points import read_points
from scr_models.seeds import Seed, as_generator
from scr_models.space.statespace import StateSpace, plane_of, session_spaces
from scr_models.tables.table import Columns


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
    xy = plane.convert(xy, target)
    space = space.in_plane(target)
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
    population = Population(space, density=formula, M=math.inf if M is None else M, priors=priors)
    return population.model(Census(data))


@shows_progress
def simulate_points(
    space: StateSpace, parameters: Parameters, *, formula: Formulas = None, seed: Seed = None
) -> pd.DataFrame:
    """Simulate a table of `x` and `y` for `point_process`, from a size (`D` is per km²) and any `D_coef`.

    Args:
        space: The habitat.
        parameters: `N`, its expectation `E_N`, or the density `D`; and any `D_coef`.
        formula: Of density, such as `"D ~ forest"`.
        seed: For the random numbers.

    Returns:
        A DataFrame with a row for each point.

    Examples:
        >>> len(scr.simulate_points(space, {"N": 40, "D_coef": 1.0}, formula="D ~ forest", seed=1))
        40
    """
    rng = as_generator(seed)
    (space,) = session_spaces(space, [ONE_SESSION], plane_of(space))
    request = Request({"": Census(Points(NO_ANIMALS, np.zeros((0, 2)), space.plane))}, space, formula)
    spec, values = at_values(request, NO_ANIMALS, parameters, rng)
    cells = pick(np.exp(spec.states.place_weights(values, np)), rng, population_size(parameters, space.area, rng))
    return pd.DataFrame(space.scatter(cells, rng), columns=["x", "y"])
