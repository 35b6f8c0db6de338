"""The simulator of the point process."""

import numpy as np
import pandas as pd

from scr_models.data.layout import ONE_SESSION
from scr_models.data.points import Points
from scr_models.formulas.parsing import Formulas
from scr_models.likelihood.sampling import pick
from scr_models.modelling.simulation import NO_ANIMALS, Parameters, population_size, settle
from scr_models.progress import shows_progress
from scr_models.seeds import Seed, as_generator
from scr_models.space.statespace import StateSpace, plane_of, session_spaces
from scr_models.zoo.points.model import PointProcess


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
    rng, (space,) = as_generator(seed), session_spaces(space, [ONE_SESSION], plane_of(space))
    family, values = settle(
        PointProcess.of(Points(NO_ANIMALS, np.zeros((0, 2)), space.plane), space, formula), parameters, rng
    )
    shares = np.exp(family.support.habitat.cell_weights(values, np))
    cells = pick(shares, rng, population_size(parameters, space.area, rng))
    return pd.DataFrame(space.scatter(cells, rng), columns=["x", "y"])
