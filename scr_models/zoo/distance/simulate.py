"""The simulator of distance sampling. It uses no quadrature."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.data.distances import Distances
from scr_models.data.observers import DESIGNS, Observers
from scr_models.data.survey import Roster
from scr_models.errors import DataError, FitWarning, choose
from scr_models.formulas.parsing import Formula, Formulas, parse_formulas
from scr_models.likelihood.sampling import pick
from scr_models.modelling.simulation import (
    SIZES,
    Parameters,
    as_recorded,
    draw_covariates,
    draw_kinds,
    laws_for,
    population_size,
    settle,
)
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Covariates
from scr_models.progress import shows_progress
from scr_models.readers.distances import read_distances
from scr_models.seeds import Seed, as_generator
from scr_models.tables.reading import Reading
from scr_models.zoo.distance.adjustments import conditions
from scr_models.zoo.distance.density import TRANSECT_WORDS, DensityOnTransects
from scr_models.zoo.distance.family import COUNTS, DistanceSampling, Key
from scr_models.zoo.distance.observers import TwoObservers, checked_independence
from scr_models.zoo.distance.transects import transect_layout

NO_KEY = Key("uniform", ())
TRIAL_SHARE = 0.6  # of the groups on the transect


def _transect_of_groups(
    plan: Distances,
    formula: Formula | None,
    counts: str,
    of_density: Parameters,
    parameters: Parameters,
    rng: np.random.Generator,
) -> np.ndarray:
    flat = DensityOnTransects.with_counts(
        replace(plan, observers=None), NO_KEY, {"D": formula} if formula else {}, None, counts
    )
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


def _sizes(
    plan: Distances, formula: Formula, given: Parameters, on: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    some = plan.animals.reindex(range(2)).assign(size=[1.0, 2.0])  # a formula on size is refused where none varies
    two = replace(plan, animals=some, detections=plan.detections.iloc[[0, 0]], observers=None)
    family, values = settle(DensityOnTransects.with_counts(two, NO_KEY, {"size": formula}, None, "poisson"), given, rng)
    assert family.support.sizes is not None
    return 1.0 * family.support.sizes.draw(values, on, rng)


def _who_saw(
    two: TwoObservers,
    values: Values,
    away: np.ndarray,
    profiles: np.ndarray,
    chance: np.ndarray,
    seen: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """As (group, observer). `seen` is whether each group was counted, which it was with this `chance`."""
    if not two.observers.are_trials:
        outcome = rng.multinomial(1, np.column_stack(two.outcomes(values, away, profiles, np)) / (1 + 1e-12))
        return seen[:, None] & (outcome[:, :2] + outcome[:, 2:] > 0)
    # The first must see the share p0 of the trials, and the share `chance` of all groups.
    hit, miss = two.chances(values, away, profiles, 0, np)
    given_first = np.array([hit / np.maximum(chance, 1e-300), miss / np.maximum(1 - chance, 1e-300)])
    is_set = TRIAL_SHARE * np.where(seen, *given_first) / given_first.max(axis=0)
    return np.column_stack([seen, rng.random(len(seen)) < is_set])


@shows_progress
def simulate_distances(
    parameters: Parameters,
    *,
    width: float,
    effort: float | Sequence[float],
    transect: str = "line",
    detection: str | None = None,
    adjustments: Sequence[int] | None = None,
    observers: str | None = None,
    independence: str | None = None,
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
            Two observers need `p0` and `p0_coef`. A formula on size needs `companions`, the mean size less 1 where its
            terms are 0, with `size_coef` and `size_dispersion`.
        width: The right truncation.
        effort: Each transect's length or number of visits.
        transect: `"line"` or `"point"`.
        detection: `"halfnormal"` (the default), `"hazard_rate"`, `"exponential"` or `"uniform"`.
        adjustments: The orders of the cosines. The parameters may give `cosine_coef`; or it is drawn from its prior.
        observers: For two observers, `"independent"` or `"trial"`.
        independence: Of two observers: `"point"` (the default) or `"full"`.
        counts: `"poisson"`, or `"negative_binomial"`, for which the parameters give `dispersion`.
        sites: The transects' covariates, each with a value for each.
        formula: One or a list, of `sigma`, `shape`, `p0`, `D` or `size`.
        covariates: For each covariate of the groups, its levels' shares or a `pm.X.dist(...)`. One may be `size`.
        seed: For the random numbers.
        **reading: `left`, the left truncation; `bins`, the cut points; and `distance_units` and `effort_units`.

    Returns:
        The survey.

    Examples:
        >>> scr.simulate_distances({"D": 20, "sigma": 40}, width=100, effort=[5, 5, 10], seed=1).covered_area
        4.0
    """
    rng, efforts = as_generator(seed), np.atleast_1d(effort)
    transects = pd.DataFrame({"transect": np.arange(1, len(efforts) + 1), "effort": efforts, **(sites or {})})
    plan = read_distances(transects.assign(distance=width), width=width, transect=transect, **reading)
    if observers is not None:
        no_trials = pd.DataFrame({"distance": [0.0], "transect": [0], "seen": [True]}).iloc[:0]
        plan = replace(
            plan,
            observers=Observers(
                choose("observers", observers, DESIGNS), ("1", "2"), np.ones((plan.n, 2), dtype=bool), no_trials
            ),
        )
    key = Key.chosen(detection, adjustments, checked_independence(plan, independence))
    formulas, given = parse_formulas(formula, [*key.parameters, "D", "size"]), dict(parameters)
    of_density = {name: given.pop(name) for name in parameters if name.startswith("D_") or name == "dispersion"}
    on = _transect_of_groups(plan, formulas.get("D"), choose("counts", counts, COUNTS), of_density, parameters, rng)
    animals, size, cosines = draw_covariates(covariates, len(on), rng), len(on), given.pop("cosine_coef", None)
    if "size" in formulas:
        of_size = {name: given.pop(name) for name in parameters if name.startswith(("size_", "companions"))}
        animals["size"] = _sizes(plan, formulas["size"], of_size, np.resize(np.append(on, 0), len(animals)), rng)
    # Every group's covariates are known here, so it does not matter how well those distributions suit them.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        laws, roster = (
            laws_for(animals, {name: formulas[name] for name in key.parameters if name in formulas}),
            Roster(animals, {}, Reading()),
        )
        design = key.design(plan, roster, transect_layout(plan), formulas, laws, TRANSECT_WORDS)
    family, values = settle(DistanceSampling(DistanceSampling.described(plan, key, design)), given, rng)
    values |= {} if cosines is None else {"cosine_coef": _falling(family, values, cosines)}
    power, support = 1 if transect == "line" else 2, family.support
    away = rng.uniform(plan.left**power, plan.width**power, size) ** (1 / power)
    profiles = draw_kinds(family.description, values, size, rng) * support.n_settings + design.settings[0][on, 0]
    chance = np.exp(support.log_seen(values, away, np, profiles))
    seen = rng.random(size) < chance
    groups = transects.iloc[on].reset_index(drop=True).assign(distance=away).join(as_recorded(animals.iloc[:size, 2:]))
    if support.observers:
        saw = _who_saw(support.observers, values, away, profiles, chance, seen, rng)
        each = [groups.assign(object=groups.index + 1, observer=k + 1, detected=1 * saw[:, k]) for k in (0, 1)]
        groups = pd.concat([rows[saw.any(axis=1)] for rows in each])
    else:
        groups = groups[seen]
    empty = transects[~transects["transect"].isin(groups["transect"])]
    return read_distances(pd.concat([groups, empty]), width=width, transect=transect, observers=observers, **reading)
