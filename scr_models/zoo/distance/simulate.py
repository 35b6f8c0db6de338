"""The simulator of distance sampling. It uses no quadrature."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.data.distances import Distances
from scr_models.errors import DataError, choose
from scr_models.formulas.parsing import Formula, Formulas, parse_formulas
from scr_models.likelihood.sampling import pick
from scr_models.modelling.simulation import (
    SIZES,
    Parameters,
    as_recorded,
    design_for,
    draw_covariates,
    draw_kinds,
    population_size,
    settle,
)
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Covariates
from scr_models.readers.distances import read_distances
from scr_models.seeds import Seed, as_generator
from scr_models.zoo.distance.adjustments import conditions
from scr_models.zoo.distance.density import TRANSECT_WORDS, DensityOnTransects
from scr_models.zoo.distance.family import COUNTS, DistanceSampling, Key
from scr_models.zoo.distance.transects import transect_layout


def _transect_of_groups(
    plan: Distances,
    formula: Formula | None,
    counts: str,
    of_density: Parameters,
    parameters: Parameters,
    rng: np.random.Generator,
) -> np.ndarray:
    flat = DensityOnTransects.with_counts(plan, Key("uniform", ()), {"D": formula} if formula else {}, None, counts)
    family, values = settle(flat, of_density, rng)
    weights = np.exp(family.support.log_mass(values, np))
    luck = rng.gamma(values["dispersion"], 1 / values["dispersion"], len(weights)) if "dispersion" in values else 1.0
    scale = np.sum(weights * luck) / weights.sum()
    size = {name: value * (1 if name == "N" else scale) for name, value in parameters.items() if name in SIZES}
    return pick(weights * luck, rng, population_size(size, plan.covered_area, rng))


def _falling(family: DistanceSampling, values: Values, given: ArrayLike) -> np.ndarray:
    rows, bounds = conditions(family.description, family.support.theta(values)[:, 0], np)
    cosines = np.atleast_1d(np.asarray(given, dtype=float))
    if cosines.shape != rows.shape[1:] or (rows @ cosines > bounds).any():
        raise DataError("cosine_coef needs one value for each order, such that the curve is positive and falling.")
    return cosines


def simulate_distances(
    parameters: Parameters,
    *,
    width: float,
    effort: float | Sequence[float],
    transect: str = "line",
    detection: str | None = None,
    adjustments: Sequence[int] | None = None,
    counts: str = "poisson",
    sites: Mapping[str, ArrayLike] | None = None,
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
        adjustments: As for `distance_sampling`. The parameters may give `cosine_coef`; or it is drawn from its prior.
        counts: As for `distance_sampling`.
        sites: The transects' covariates, each with a value for each.
        formula: As for `distance_sampling`.
        covariates: As for `simulate_captures`; one named `size` is the group's size.
        seed: For the random numbers.
        **reading: `left`, `bins` and the units, as for `read_distances`.

    Examples:
        >>> scr.simulate_distances({"D": 20, "sigma": 40}, width=100, effort=[5, 5, 10], seed=1).covered_area
        4.0
    """
    rng, efforts, key = as_generator(seed), np.atleast_1d(effort), Key.chosen(detection, adjustments)
    transects = pd.DataFrame({"transect": np.arange(1, len(efforts) + 1), "effort": efforts, **(sites or {})})
    plan = read_distances(transects.assign(distance=width), width=width, transect=transect, **reading)
    formulas, given = parse_formulas(formula, [*key.parameters, "D"]), dict(parameters)
    of_density = {name: given.pop(name) for name in parameters if name.startswith("D_") or name == "dispersion"}
    on = _transect_of_groups(plan, formulas.get("D"), choose("counts", counts, COUNTS), of_density, parameters, rng)
    animals, size, cosines = draw_covariates(covariates, len(on), rng), len(on), given.pop("cosine_coef", None)
    design = design_for(animals, [transect_layout(plan)], formulas, key.parameters, TRANSECT_WORDS)
    family, values = settle(DistanceSampling(DistanceSampling.described(plan, key, design)), given, rng)
    values |= {} if cosines is None else {"cosine_coef": _falling(family, values, cosines)}
    power = 1 if transect == "line" else 2
    away = rng.uniform(plan.left**power, plan.width**power, size) ** (1 / power)
    profiles = draw_kinds(family.description, values, size, rng) * family.support.n_settings + design.settings[0][on, 0]
    seen = rng.random(size) < np.exp(family.support.log_seen(values, away, np, profiles))
    groups = transects.iloc[on].reset_index(drop=True).assign(distance=away)
    groups = groups.join(as_recorded(animals.iloc[:size, 2:]))[seen]
    empty = transects[~transects["transect"].isin(groups["transect"])]
    return read_distances(pd.concat([groups, empty]), width=width, transect=transect, **reading)
