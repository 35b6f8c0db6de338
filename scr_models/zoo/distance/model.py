"""The factory of distance sampling."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pymc as pm

from scr_models.data.distances import Distances
from scr_models.errors import DataError, choose, expect
from scr_models.formulas.parsing import Formulas, parse_formulas
from scr_models.likelihood.bursts import COUNTS
from scr_models.modelling.build import build
from scr_models.modelling.changes import factory
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.zoo.distance.density import DensityOnTransects
from scr_models.zoo.distance.family import DistanceSampling, Key
from scr_models.zoo.distance.multipliers import Multipliers, means_and_errors
from scr_models.zoo.distance.options import DistanceOptions
from scr_models.zoo.distance.strata import with_named_strata


@factory
def distance_sampling(
    data: Distances,
    *,
    detection: str | None = None,
    adjustments: Sequence[int] | None = None,
    multipliers: Multipliers = None,
    counts: str = "poisson",
    formula: Formulas = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Detection is certain on the transect and falls with distance.

        N ~ Binomial(M, psi)
        x[i] is the distance to a place that is uniform over the covered area
        P(group i is seen) = exp(-x[i]² / 2 sigma[i]²), or another detection function
        log sigma[i] = log sigma + (the formula's terms) @ sigma_coef
        the key is times 1 + the sum of cosine_coef[j] cos(j pi x / width), scaled to 1 at 0

    With a density formula, or negative binomial counts, a transect's count is modelled, and it is LOO's unit:

        count[t] has the mean D[t] * its covered area * its chance of detection
        log D[t] = log D0 + (the formula's terms) @ D_coef

    `N` and `D` (per km²) count groups in the covered area, and sigma is in the distances' units.

    Args:
        data: The survey.
        detection: `"halfnormal"` (the default), `"hazard_rate"`, `"exponential"` or `"uniform"`.
        adjustments: The orders of the cosines, such as `[2, 3]`. The curve is kept positive and falling.
        multipliers: What divides every density and abundance, as in `{"cue_rate": 1.46}`. A `pm.X.dist(...)` propagates
            its uncertainty to them. `data.multipliers` has those of a flat file.
        counts: `"poisson"`, or `"negative_binomial"` with the variance `mean + mean² / dispersion`.
        formula: Such as `["sigma ~ observer + size", "D ~ s(elevation)"]`. Density follows the transects' covariates.
        covariates: The distributions of the groups' covariates, as for `scr_discrete`.
        M: The upper bound on N; by default about 100 times the plausible N.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> lines = scr.read_distances({"distance": [4, 11, 25, 2, 9]}, width=50, effort=10)
        >>> [variable.name for variable in scr.distance_sampling(lines).free_RVs]
        ['sigma', 'psi']
    """
    expect("The data", data, Distances, "read_distances")
    key, known = Key.chosen(detection, adjustments), means_and_errors(multipliers)
    formulas = parse_formulas(formula, [*key.parameters, "D"])
    of_counts = choose("counts", counts, COUNTS) != "poisson" or "D" in formulas
    data = with_named_strata(data, formulas, of_transects=of_counts)
    if not of_counts:
        family = DistanceSampling.of(data, key, formulas, covariates)
    elif M not in (None, math.inf) or len(data.transects) < 2:
        raise DataError(
            "A model of the transects' counts needs two or more, each with its Sample.Label and Effort, and takes no M."
        )
    else:
        family, M = DensityOnTransects.with_counts(data, key, formulas, covariates, counts), math.inf
    if multipliers:
        options = replace(DistanceOptions.of(family.description), multipliers=known)
        family, priors = type(family)(replace(family.description, options=options)), {**(priors or {}), **multipliers}
    return build(family, M, priors)
