"""Simulators for the non-spatial models and for distance sampling. They use no quadrature."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.errors import choose, whole
from scr_models.likelihood.sampling import Cohort, draw_histories, pick
from scr_models.limits import within_limit
from scr_models.models import closed, distance
from scr_models.models.description import Description
from scr_models.models.formulas import Formulas, parse_formulas
from scr_models.models.supports.base import one_trap
from scr_models.models.supports.closed import MIXTURES, history_layout
from scr_models.readers.distances import read_distances
from scr_models.simulation.population import (
    Parameters,
    as_recorded,
    design_for,
    draw_covariates,
    draw_kinds,
    population_size,
    settle,
)


def _random_effects(mixture: str | None, values: Mapping[str, Any], size: int, rng: np.random.Generator) -> np.ndarray:
    """What each animal adds to logit p."""
    if mixture is None:
        return np.zeros(size)
    sigma, mean = values["sigma_p"], values["p0"]
    if mixture == "beta":
        odds = [
            np.log(np.maximum(rng.standard_gamma(1 / (sigma**2 * other), size), 1e-300)) for other in (1 - mean, mean)
        ]
        return odds[0] - odds[1] - logit(mean)
    return (
        rng.normal(0, sigma, size)
        if mixture == "logit_normal"
        else np.where(rng.random(size) < values["share"], sigma, -sigma)
    )


def simulate_histories(
    parameters: Parameters,
    *,
    occasions: int,
    formula: Formulas = None,
    mixture: str | None = None,
    covariates: Mapping[str, Any] | None = None,
    seed: Any = None,
) -> Histories:
    """Simulate histories for `m0`, `mt`, `mb`, `mh` or `individual_covariate`.

    Args:
        parameters: `N` or `E_N`, and the model's own: `p`, or `p0` with `sigma_p`, and any slopes.
        occasions: Their number.
        formula: Such as `"p ~ b"` or `"p0 ~ mass"`.
        mixture: As for `mh`; logit-normal if the parameters have `sigma_p`.
        covariates: As for `simulate_captures`.
        seed: For the random numbers.

    Examples:
        >>> truth = {"N": 80, "p": 0.2, "p_coef": 1.0}
        >>> scr.simulate_histories(truth, occasions=6, formula="p ~ b", seed=1).matrix.shape[1]
        6
    """
    rng, occasions = np.random.default_rng(seed), whole("occasions", occasions)
    within_limit("occasions", occasions, "Use longer occasions.")
    size = population_size(parameters, None, rng)
    mixture = choose("mixture", mixture or "logit_normal", MIXTURES) if mixture or "sigma_p" in parameters else None
    baseline, animals = "p0" if mixture or "p0" in parameters else "p", draw_covariates(covariates, size, rng)
    empty = Histories(
        animals.iloc[:0],
        np.zeros((0, occasions), dtype=int),
        np.zeros(0, dtype=bool),
        pd.DataFrame({"effort": np.ones(occasions)}),
    )
    design = design_for(animals, [history_layout(empty)], parse_formulas(formula, [baseline]), [baseline], closed.WORDS)
    description, values = settle(Description("simulation", empty, "logistic", mixture=mixture, **design), parameters)
    group = Cohort(0, draw_kinds(description, values, size, rng), -_random_effects(mixture, values, size, rng)[:, None])
    rows, matrix = (
        draw_histories(description.survey, description.theta(values, np), group, rng),
        np.zeros((size, occasions), dtype=int),
    )
    matrix[rows[:, 0], rows[:, 2]] = 1
    seen = np.flatnonzero(matrix.any(axis=1))
    return replace(
        empty, animals=as_recorded(animals.iloc[seen]), matrix=matrix[seen], removed=np.zeros(len(seen), dtype=bool)
    )


def simulate_distances(
    parameters: Parameters,
    *,
    width: float,
    effort: float | Sequence[float],
    transect: str = "line",
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Mapping[str, Any] | None = None,
    seed: Any = None,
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
    rng, efforts = np.random.default_rng(seed), np.atleast_1d(effort)
    transects = pd.DataFrame({"transect": np.arange(1, len(efforts) + 1), "effort": efforts})
    plan = read_distances(transects.assign(distance=width), width=width, transect=transect, **reading)
    size, plain = (
        population_size(parameters, plan.covered_area, rng),
        distance.describe_distances(plan, detection, None, None),
    )
    animals, names = draw_covariates(covariates, size, rng), list(plain.predictors)
    description, values = settle(
        replace(plain, **design_for(animals, [one_trap()], parse_formulas(formula, names), names, distance.WORDS)),
        parameters,
    )
    power = 1 if transect == "line" else 2
    away = rng.uniform(plan.left**power, plan.width**power, size) ** (1 / power)
    theta = description.theta(values, np)[:, draw_kinds(description, values, size, rng)]
    seen = rng.random(size) < np.exp(description.rule.predictor(away, theta))
    groups = (
        transects.iloc[pick(efforts, rng, size)]
        .reset_index(drop=True)
        .assign(distance=away)
        .join(as_recorded(animals.iloc[:size, 2:]))
    )
    empty = transects[~transects["transect"].isin(groups.loc[seen, "transect"])]
    return read_distances(pd.concat([groups[seen], empty]), width=width, transect=transect, **reading)
