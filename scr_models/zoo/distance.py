"""Distance sampling, and its simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike

from scr_models.data.distances import Distances
from scr_models.data.observers import DESIGNS, Observers
from scr_models.errors import DataError, choose, whole
from scr_models.formulas.parsing import Formulas, split_formulas
from scr_models.likelihood.bursts import COUNTS
from scr_models.likelihood.sampling import pick
from scr_models.model.changes import factory
from scr_models.model.simulation import SIZES, Parameters, as_recorded, draw_covariates, draw_kinds, population_size
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.parts.assembly import Request
from scr_models.parts.population import Population
from scr_models.parts.simulating import at_values, named_laws
from scr_models.parts.transects import Transects
from scr_models.progress import shows_progress
from scr_models.readers.distances import read_distances
from scr_models.seeds import Seed, as_generator
from scr_models.space.statespace import StateSpace
from scr_models.surveys.transects.adjustments import SERIES
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.surveys.transects.multipliers import Multipliers
from scr_models.surveys.transects.simulate import draw_distances, search


@factory
def distance_sampling(
    data: Distances,
    *,
    space: StateSpace | None = None,
    detection: str | None = None,
    adjustments: Sequence[int] | str | None = None,
    series: str | None = None,
    independence: str | None = None,
    multipliers: Multipliers = None,
    counts: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Detection falls with distance. It is certain on the transect, unless two observers show how often it fails.

        N ~ Binomial(M, psi)
        x[i] is the distance to a place that is uniform over the covered area
        P(group i is seen) = exp(-x[i]² / 2 sigma[i]²), or another detection function
        log sigma[i] = log sigma + (the formula's terms) @ sigma_coef
        the key is times 1 + the sum of cosine_coef[j] cos(j pi x / width), or another series, scaled to 1 at 0

    With two observers, who saw each group is Bernoulli, given that somebody did:

        logit P(observer j sees group i) = logit p0 + (the formula's terms) @ p0_coef
        under point independence, the chance that either sees a group at distance 0 multiplies the key
        under full independence, the chance that either sees it is the detection function

    With a formula on density or size, a `space`, or negative binomial counts, a transect's count is modelled, and it is
    LOO's unit:

        count[t] has the mean D[t] * its covered area * its chance of detection
        log D[t] = log D0 + (the formula's terms) @ D_coef
        size - 1 ~ NegativeBinomial, with the log mean log companions + (the formula's terms) @ size_coef

    With repeat visits, a transect's groups stay through them all:

        count[t, v] ~ Binomial(its groups, available[t, v] * its chance of detection)

    `N` and `D` (per km²) count groups: in the whole study area where several strata have areas, and otherwise in the
    area covered. Sigma is in the distances' units. The model allows for uneven transects, for observers of unequal
    skill, and for large groups being seen further, where the survey shows them.

    Args:
        data: The survey.
        space: The land to map. Transects take from its cells any covariate that a formula names and they lack.
        detection: `"halfnormal"` (the default), `"hazard_rate"`, `"exponential"` or `"uniform"`.
        adjustments: The orders of the series, such as `[2, 3]`; or `"aic"`, to add orders while AIC falls. The curve is
            kept positive and falling.
        series: `"cosine"` (the default), `"polynomial"` or `"hermite"`.
        independence: Of two observers: `"point"` (the default), on the transect only, or `"full"`, at every distance.
        multipliers: What divides every density and abundance, as in `{"cue_rate": 1.46}`. A `pm.X.dist(...)` propagates
            its uncertainty to them. By default they are a flat file's own, and `{}` applies none.
        counts: `"poisson"`, or `"negative_binomial"` with the variance `mean + mean² / dispersion`. With either, `N`
            and `D` are of the covered area. By default the survey chooses.
        formula: Such as `["sigma ~ size", "D ~ s(elevation)", "size ~ depth"]`. Density and size follow the transects'
            covariates. With two observers, `p0` takes `distance` and `observer` too, and by default
            follows `distance`, and `observer` if they differ. `"sigma ~ 1"` states that size has no effect.
        covariates: For the groups' covariates, their distribution over all groups: `"categorical"`, `"normal"`,
            `"lognormal"` or a `pm.X.dist(...)`.
        M: The upper bound on N, with a uniform prior up to it. By default the prior is on the scale of log N.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> lines = scr.read_distances({"distance": [4, 11, 25, 2, 9]}, width=50, effort=10)
        >>> [variable.name for variable in scr.distance_sampling(lines).free_RVs]
        ['sigma', 'psi']
    """
    density, of_transects = split_formulas(formula, "D")
    population = Population(density=density, M=M, priors=priors)
    transects = Transects(
        data,
        detection=detection,
        adjustments=adjustments,
        series=series,
        independence=independence,
        multipliers=multipliers,
        counts=counts,
        formula=of_transects,
        covariates=covariates,
        landscape=space,
    )
    return population.model(transects)


def _planned(
    part: Transects, density: Formulas, table: pd.DataFrame, parameters: Parameters, rng: np.random.Generator
) -> tuple[TransectCounts, dict[str, np.ndarray]]:
    spec, values = at_values(Request({"": part}, formula=density or "D ~ 1"), table, parameters, rng)
    return cast(TransectCounts, spec.surveys[0]), values


def _transect_of_groups(
    plan: Distances,
    density: Formulas,
    counts: str,
    of_density: Parameters,
    parameters: Parameters,
    rng: np.random.Generator,
) -> np.ndarray:
    part = Transects(replace(plan, observers=None, visits=None), detection="uniform", counts=counts, multipliers={})
    survey, values = _planned(part, density, plan.animals, of_density, rng)
    weights = np.exp(survey.log_mass(values, np))
    luck = rng.gamma(values["dispersion"], 1 / values["dispersion"], len(weights)) if "dispersion" in values else 1.0
    scale = np.sum(weights * luck) / weights.sum()
    size = {name: value * (1 if name == "N" else scale) for name, value in parameters.items() if name in SIZES}
    return pick(weights * luck, rng, population_size(size, plan.covered_area, rng))


def _sizes(
    plan: Distances, formula: Formulas, given: Parameters, on: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    some = plan.animals.reindex(range(2)).assign(size=[1.0, 2.0])  # a formula on size is refused where none varies
    two = replace(plan, animals=some, detections=plan.detections.iloc[[0, 0]], observers=None, visits=None)
    part = Transects(two, detection="uniform", counts="poisson", formula=formula, multipliers={})
    survey, values = _planned(part, None, some, given, rng)
    assert survey.strip.sizes is not None
    return 1.0 * survey.strip.sizes.draw(values, on, rng)


@shows_progress
def simulate_distances(
    parameters: Parameters,
    *,
    width: float,
    effort: float | Sequence[float],
    transect: str = "line",
    detection: str | None = None,
    adjustments: Sequence[int] | None = None,
    series: str | None = None,
    observers: str | None = None,
    visits: int | None = None,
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
        adjustments: The orders of the series. The parameters may give its `cosine_coef`, `polynomial_coef` or
            `hermite_coef`; or that is drawn from its prior.
        series: `"cosine"` (the default), `"polynomial"` or `"hermite"`.
        observers: For two observers, `"independent"`, `"removal"` or `"trial"`.
        visits: The number of repeat visits to each transect, for which the parameters give `available`.
        independence: Of two observers: `"point"` (the default) or `"full"`.
        counts: `"poisson"`, or `"negative_binomial"`, for which the parameters give `dispersion`.
        sites: The transects' covariates, each with a value for each.
        formula: One or a list, of `sigma`, `shape`, `p0`, `available`, `D` or `size`.
        covariates: For each covariate of the groups, its levels' shares or a `pm.X.dist(...)`. One may be `size`.
        seed: For the random numbers.
        **reading: `left`, the left truncation; `bins`, the cut points; and `distance_units` and `effort_units`.

    Returns:
        The survey.

    Examples:
        >>> scr.simulate_distances({"D": 20, "sigma": 40}, width=100, effort=[5, 5, 10], seed=1).covered_area
        4.0
    """
    rng = as_generator(seed)
    efforts = np.atleast_1d(effort)
    transects = pd.DataFrame({"transect": np.arange(1, len(efforts) + 1), "effort": efforts, **(sites or {})})
    plan = read_distances(transects.assign(distance=width), width=width, transect=transect, **reading)
    if observers is not None:
        no_trials = pd.DataFrame({"distance": [0.0], "transect": [0], "seen": [True]}).iloc[:0]
        two = Observers(
            choose("observers", observers, DESIGNS), ("1", "2"), np.ones((plan.n, 2), dtype=bool), no_trials
        )
        plan = replace(plan, observers=two)
    if visits is not None:
        site, visit = np.indices((len(transects), whole("visits", visits))).reshape(2, -1)
        made = pd.DataFrame({"transect": site, "visit": (visit + 1).astype(str).astype(object)})
        plan = replace(plan, visits=made, detections=plan.detections.assign(visit=plan.detections["transect"] * visits))
    density, others = split_formulas(formula, "D")
    of_sizes, of_detection = split_formulas(others, "size")
    given = dict(parameters)
    of_density = {name: given.pop(name) for name in parameters if name.startswith("D_") or name == "dispersion"}
    on = _transect_of_groups(plan, density, choose("counts", counts, COUNTS), of_density, parameters, rng)
    animals = draw_covariates(covariates, len(on), rng)
    of_series = {name: given.pop(name) for name in parameters if name.removesuffix("_coef") in SERIES}
    if of_sizes:
        of_size = {name: given.pop(name) for name in parameters if name.startswith(("size_", "companions"))}
        animals["size"] = _sizes(plan, of_sizes, of_size, np.resize(np.append(on, 0), len(animals)), rng)
    part = Transects(
        plan,
        detection=detection,
        adjustments=adjustments,
        series=series,
        independence=independence,
        formula=of_detection,
        covariates=named_laws(animals, of_detection),
        counts="poisson",
        multipliers={},
    )
    survey, values = _planned(part, None, animals, given, rng)
    strip = survey.strip
    for name, coefficients in of_series.items():
        if not strip.adjusting or name != strip.adjusting.name:
            raise DataError(f"{name} needs one value for each order of its series. Give adjustments= and series=.")
        values[name] = strip.adjusting.stated(coefficients, strip.curve.theta(values)[:, 0])
    group, walk = strip.revisits.met(values, on, rng) if strip.revisits else (np.arange(len(on)), on)
    away = draw_distances(plan, len(group), rng)
    kinds = draw_kinds(strip.classes, values, len(on), rng)
    _, seen, saw = search(strip, values, on[group], kinds[group], away, rng)
    walks = transects if plan.visits is None else transects.iloc[site].assign(visit=visit + 1)
    groups = walks.iloc[walk].reset_index(drop=True).assign(distance=away).join(as_recorded(animals.iloc[group, 2:]))
    is_empty = ~np.isin(np.arange(len(walks)), walk[seen if saw is None else saw.any(axis=1)])
    if saw is None:
        groups = groups[seen]
    else:
        each = [groups.assign(object=groups.index + 1, observer=k + 1, detected=1 * saw[:, k]) for k in (0, 1)]
        groups = pd.concat([rows[saw.any(axis=1)] for rows in each])
    options: dict[str, Any] = {"observers": observers, "visits": None if visits is None else "visit"} | reading
    return read_distances(pd.concat([groups, walks[is_empty]]), width=width, transect=transect, **options)
