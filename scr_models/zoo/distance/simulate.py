"""The simulator of distance sampling. It uses no quadrature."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.distances import Distances
from scr_models.likelihood.sampling import pick
from scr_models.modelling.family import simulates
from scr_models.modelling.formulas import Formulas, parse_formulas
from scr_models.modelling.population import (
    Parameters,
    as_recorded,
    design_for,
    draw_covariates,
    draw_kinds,
    population_size,
    settle,
)
from scr_models.modelling.support import one_trap
from scr_models.modelling.traits import Covariates
from scr_models.readers.distances import read_distances
from scr_models.seeds import Seed, as_generator
from scr_models.zoo.distance.model import WORDS, DistanceSampling


@simulates(DistanceSampling)
def simulate_distances(
    parameters: Parameters,
    *,
    width: float,
    effort: float | Sequence[float],
    transect: str = "line",
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    seed: Seed = None,
    **reading: Any,
) -> Distances:
    """Simulate a survey for `distance_sampling`. One that sees nothing raises `DataError`.

    Args:
        parameters: `sigma` and any `shape` and slopes, and the groups in the covered area: `N`, `E_N`, or `D` per km².
        width: The right truncation.
        effort: Each transect's length or number of visits.
        transect: `"line"` or `"point"`.
        detection: As for `distance_sampling`.
        formula: As for `distance_sampling`.
        covariates: As for `simulate_captures`; one named `size` is the group's size.
        seed: For the random numbers.
        **reading: `left`, `bins` and the units, as for `read_distances`.

    Examples:
        >>> scr.simulate_distances({"D": 20, "sigma": 40}, width=100, effort=[5, 5, 10], seed=1).covered_area
        4.0
    """
    rng, efforts = as_generator(seed), np.atleast_1d(effort)
    transects = pd.DataFrame({"transect": np.arange(1, len(efforts) + 1), "effort": efforts})
    plan = read_distances(transects.assign(distance=width), width=width, transect=transect, **reading)
    size, plain = population_size(parameters, plan.covered_area, rng), DistanceSampling.of(plan, detection).description
    animals, names = draw_covariates(covariates, size, rng), list(plain.predictors)
    design = design_for(animals, [one_trap()], parse_formulas(formula, names), names, WORDS)
    family, values = settle(DistanceSampling(replace(plain, **design._asdict())), parameters, rng)
    power = 1 if transect == "line" else 2
    away = rng.uniform(plan.left**power, plan.width**power, size) ** (1 / power)
    theta = family.support.theta(values)[:, draw_kinds(family.description, values, size, rng)]
    seen = rng.random(size) < np.exp(plain.rule.predictor(away, theta))
    groups = transects.iloc[pick(efforts, rng, size)].reset_index(drop=True).assign(distance=away)
    groups = groups.join(as_recorded(animals.iloc[:size, 2:]))[seen]
    empty = transects[~transects["transect"].isin(groups["transect"])]
    return read_distances(pd.concat([groups, empty]), width=width, transect=transect, **reading)
