"""Animals differ by something that was measured on those caught."""

import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.errors import expect
from scr_models.likelihood.arrays import Tensor
from scr_models.modelling.build import build
from scr_models.modelling.changes import factory
from scr_models.modelling.defaults import Default, beta
from scr_models.parameters.covariates import MEASURED
from scr_models.parameters.priors import Priors
from scr_models.zoo.closed.family import Closed


class IndividualCovariate(Closed):
    names = ("individual_covariate",)

    def defaults(self) -> dict[str, Default]:
        return {"p0": beta(1, 1, start=self.typical_p, slope_sd=2.5)}


@factory
def individual_covariate(
    data: Histories | Captures,
    covariate: str,
    *,
    distribution: str | Tensor | None = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Logit capture probability is linear in a covariate of the animal; missing values are integrated over.

        N ~ Binomial(M, psi)
        x[i] ~ distribution, for every animal, caught or not
        y[i, k] ~ Bernoulli(p[i]), with logit p[i] = logit p0 + p0_coef * x[i]

    Args:
        data: The capture histories.
        covariate: The column's name. `p0` is the probability where it is 0, and `p0_coef` is per unit of it.
        distribution: Its distribution over all animals: `"normal"`, `"lognormal"`, `"empirical"` or `"categorical"` to
            estimate it, or any `pm.X.dist(...)` to give it. By default it is normal, or empirical if the values are
            not. Text is always categorical.
        M: The upper bound on N.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> [variable.name for variable in scr.individual_covariate(data, "sex").free_RVs]
        ['p0', 'p0_coef', 'sex_share', 'psi']
    """
    expect("The covariate", covariate, str, "a column's name")
    term = f"`{covariate}`"
    distribution = MEASURED if distribution is None else distribution
    if isinstance(distribution, str):
        column = getattr(data, "animals", {}).get(covariate)
        text = column is not None and column.dtype.kind not in "biuf"
        if text and distribution in ("normal", MEASURED):
            distribution = "categorical"
        term = f"C({term})" if distribution == "categorical" and not text else term
    family = IndividualCovariate.of("individual_covariate", data, "p0", f"p0 ~ {term}", {covariate: distribution})
    return build(family, M, priors)
