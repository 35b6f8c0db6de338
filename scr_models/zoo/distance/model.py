"""The factory of distance sampling."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pymc as pm

from scr_models.data.distances import Distances
from scr_models.errors import DataError, choose, chose, expect
from scr_models.formulas.parsing import Formula, Formulas, parse_formulas
from scr_models.likelihood.bursts import COUNTS
from scr_models.modelling.build import build
from scr_models.modelling.changes import factory
from scr_models.modelling.description import Description
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors, is_given
from scr_models.space.statespace import StateSpace, plane_of, session_spaces
from scr_models.zoo.distance import allowances
from scr_models.zoo.distance.density import DensityOnTransects
from scr_models.zoo.distance.family import DistanceSampling, Key
from scr_models.zoo.distance.landscape import with_covariates_of
from scr_models.zoo.distance.multipliers import Multipliers, means_and_errors
from scr_models.zoo.distance.observers import checked_independence
from scr_models.zoo.distance.options import DistanceOptions
from scr_models.zoo.distance.strata import has_whole_area, with_named_strata
from scr_models.zoo.distance.two_observers import MarkRecaptureDistanceSampling


def _allowing(description: Description, formulas: Mapping[str, Formula], *, between: bool) -> DistanceOptions:
    """The options, with what the survey shows of sizes, and if asked of the differences `between` transects."""
    data, options = description.data, DistanceOptions.of(description)
    factors, leading = {allowances.SIZE_BIAS: allowances.size_bias(description, formulas)}, None
    if between and data.n:
        modelled = options.counts is not None
        uneven = options.counts == "negative_binomial" if modelled else allowances.is_uneven(data)
        factors[allowances.BETWEEN] = allowances.between_transects(data, uneven=uneven, modelled=modelled)
    if factors.get(allowances.BETWEEN):
        leading = "_robust" * bool(uneven and not modelled) + "_all_strata" * has_whole_area(data)
        if "_robust" in leading:
            chose("The transects differed more than chance allows, so the intervals use the variance between them.")
        if "_all_strata" in leading:
            chose("N and D are of the whole study area, with each stratum weighed by its area.")
    return replace(options, factors={name: tuple(one) for name, one in factors.items() if one}, leading=leading)


@factory
def distance_sampling(
    data: Distances,
    *,
    space: StateSpace | None = None,
    detection: str | None = None,
    adjustments: Sequence[int] | None = None,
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
        the key is times 1 + the sum of cosine_coef[j] cos(j pi x / width), scaled to 1 at 0

    With two observers, who saw each group is Bernoulli, given that somebody did:

        logit P(observer j sees group i) = logit p0 + (the formula's terms) @ p0_coef
        under point independence, the chance that either sees a group at distance 0 multiplies the key
        under full independence, the chance that either sees it is the detection function

    With a formula on density or size, a `space`, or negative binomial counts, a transect's count is modelled, and it is
    LOO's unit:

        count[t] has the mean D[t] * its covered area * its chance of detection
        log D[t] = log D0 + (the formula's terms) @ D_coef
        size - 1 ~ NegativeBinomial, with the log mean log companions + (the formula's terms) @ size_coef

    `N` and `D` (per km²) count groups: in the whole study area where several strata have areas, and otherwise in the
    area covered. Sigma is in the distances' units. The model allows for uneven transects, for observers of unequal
    skill, and for large groups being seen further, where the survey shows them.

    Args:
        data: The survey.
        space: The land to map. Transects take from its cells any covariate that a formula names and they lack.
        detection: `"halfnormal"` (the default), `"hazard_rate"`, `"exponential"` or `"uniform"`.
        adjustments: The orders of the cosines, such as `[2, 3]`. The curve is kept positive and falling.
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
    expect("The data", data, Distances, "read_distances")
    key = Key.chosen(detection, adjustments, checked_independence(data, independence))
    multipliers = data.multipliers if multipliers is None else multipliers  # type: ignore[assignment]
    known = means_and_errors(multipliers)
    formulas = allowances.with_observers_skill(data, parse_formulas(formula, [*key.parameters, "D", "size"]))
    is_stated = any(one is not None for one in (detection, adjustments, independence, counts, covariates, M, priors))
    if not (is_stated or "size" in formulas):
        formulas = allowances.with_size_effect(data, formulas)
    is_overdispersed = counts is not None and choose("counts", counts, COUNTS) != "poisson"
    if counts is None and is_given("dispersion"):
        counts, is_overdispersed = "negative_binomial", True
    of_counts = is_overdispersed or bool({"D", "size"} & set(formulas)) or space is not None
    if space is not None:
        (space,) = session_spaces(space, data.sessions, data.plane or plane_of(space))
        data = with_covariates_of(data, space, [name for one in formulas.values() for name in one.variables])
    data = with_named_strata(data, formulas, of_transects=of_counts)
    if not of_counts:
        kind = MarkRecaptureDistanceSampling if data.observers else DistanceSampling
        family = kind.of(data, key, formulas, covariates)
    elif M not in (None, math.inf) or len(data.transects) < 2:
        raise DataError(
            "A model of the transects' counts needs two or more, each with its Sample.Label and Effort, and takes no M."
        )
    else:
        family, M = DensityOnTransects.with_counts(data, key, formulas, covariates, counts), math.inf
    # A prior on the population's size is of the covered area.
    between = counts is None and not (is_given("psi") or is_given("E_N"))
    options = replace(_allowing(family.description, formulas, between=between), multipliers=known, landscape=space)
    priors = {**(priors or {}), **multipliers} if multipliers else priors
    return build(type(family)(replace(family.description, options=options)), M, priors)
