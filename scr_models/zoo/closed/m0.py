"""M0, and its variants by occasion and by behaviour."""

import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.formulas.parsing import Formulas
from scr_models.modelling.build import build
from scr_models.modelling.changes import factory
from scr_models.modelling.defaults import Default, beta
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.zoo.closed.family import Closed


class M0(Closed):
    names = ("m0", "mt", "mb")

    def defaults(self) -> dict[str, Default]:
        return {"p": beta(1, 1, start=self.typical_p, slope_sd=2.5)}


@factory
def m0(
    data: Histories | Captures,
    *,
    formula: Formulas = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Every animal has the same probability `p` of capture on an occasion, unless a formula varies it.

        N ~ Binomial(M, psi)
        y[i, k] ~ Bernoulli(p[i, k]), for animal i on occasion k
        logit p[i, k] = logit p + (the formula's terms) @ p_coef

    Args:
        data: The capture histories, or spatial captures whose locations are then ignored. Each session has its own N.
        formula: Such as `"p ~ t + b"`, with `t`, `T`, `b`, `B`, `h2`, `session`, and covariates of animals and
            occasions.
        covariates: For each covariate of the animals, its distribution: `"categorical"`, `"normal"`, `"lognormal"` or a
            `pm.X.dist(...)`.
        M: The upper bound on N, with a uniform prior up to it; `math.inf` for none. By default it never binds.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> [variable.name for variable in scr.m0(data).free_RVs]
        ['p', 'psi']
    """
    return build(M0.of("m0", data, "p", formula, covariates), M, priors)


@factory
def mt(data: Histories | Captures, *, M: float | None = None, priors: Priors = None) -> pm.Model:
    """A capture probability for each occasion: `m0` with `"p ~ t"`. `p` is that of the first.

        logit p[k] = logit p + p_coef[k]

    Args:
        data: The capture histories, or spatial captures whose locations are then ignored. Each session has its own N.
        M: The upper bound on N, with a uniform prior up to it; `math.inf` for none. By default it never binds.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> scr.mt(data).coords["p_term"][0]
        't[T.2]'
    """
    return build(M0.of("mt", data, "p", "p ~ t"), M, priors)


@factory
def mb(data: Histories | Captures, *, M: float | None = None, priors: Priors = None) -> pm.Model:
    """A lasting response to the first capture: `m0` with `"p ~ b"`. `p` is that of a first capture.

        logit p[i, k] = logit p + p_coef * (animal i was caught before occasion k)

    Args:
        data: The capture histories, or spatial captures whose locations are then ignored. Each session has its own N.
        M: The upper bound on N, with a uniform prior up to it; `math.inf` for none. By default it never binds.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> scr.mb(data).coords["p_term"]
        ('b',)
    """
    return build(M0.of("mb", data, "p", "p ~ b"), M, priors)
