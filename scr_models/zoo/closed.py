"""Capture-recapture in a closed population, without places."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.errors import choose, expect, positive, whole
from scr_models.formulas.parsing import Formulas
from scr_models.likelihood.arrays import Tensor
from scr_models.limits import within_limit
from scr_models.model.changes import factory
from scr_models.model.simulation import NO_ANIMALS, Parameters, as_recorded
from scr_models.parameters.covariates import MEASURED, Covariates
from scr_models.parameters.priors import Priors
from scr_models.parts.assembly import Request
from scr_models.parts.occasions import Occasions
from scr_models.parts.population import Population
from scr_models.parts.simulating import simulated_population
from scr_models.progress import shows_progress
from scr_models.seeds import Seed, as_generator
from scr_models.surveys.mixtures import MIXTURES
from scr_models.surveys.occasions import OccasionSurvey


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
    population = Population(covariates=covariates, M=M, priors=priors)
    captures = Occasions(data, formula=formula)
    return population.model(captures)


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
    population = Population(M=M, priors=priors)
    captures = Occasions(data, formula="p ~ t")
    return population.model(captures)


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
    population = Population(M=M, priors=priors)
    captures = Occasions(data, formula="p ~ b")
    return population.model(captures)


@factory
def mh(
    data: Histories | Captures,
    *,
    mixture: str = "logit_normal",
    formula: Formulas = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Animals differ in capture probability. `p0` is its middle, and `sigma_p` its spread on the logit scale.

        N ~ Binomial(M, psi)
        y[i, k] ~ Bernoulli(p[i, k]), for animal i on occasion k
        logit p[i, k] = logit p0 + e[i] + (the formula's terms) @ p0_coef
        e[i] ~ Normal(0, sigma_p), or another mixture

    Args:
        data: The capture histories.
        mixture: `"logit_normal"`, with median `p0`; `"beta"`, with mean `p0` and `sigma_p**2 = 1/a + 1/b`; or
            `"finite"`, two classes at `logit(p0) ± sigma_p`, of which `share` is the higher one's.
        formula: Such as `"p0 ~ t"`; its terms add to each animal's logit.
        covariates: For each covariate of the animals, its distribution: `"categorical"`, `"normal"`, `"lognormal"` or a
            `pm.X.dist(...)`.
        M: The upper bound on N, which Mh's long tail may reach.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> [variable.name for variable in scr.mh(data, mixture="finite").free_RVs]
        ['p0', 'sigma_p', 'share', 'psi']
    """
    population = Population(covariates=covariates, M=M, priors=priors)
    captures = Occasions(data, mixture=choose("mixture", mixture, MIXTURES), formula=formula)
    return population.model(captures)


def _term_and_distribution(data: object, covariate: str, distribution: str | Tensor) -> tuple[str, str | Tensor]:
    """A column of text is of classes, whatever a measurement would be."""
    term = f"`{covariate}`"
    if not isinstance(distribution, str):
        return term, distribution
    column = getattr(data, "animals", {}).get(covariate)
    if column is not None and column.dtype.kind not in "biuf":
        return term, "categorical" if distribution in ("normal", MEASURED) else distribution
    return f"C({term})" if distribution == "categorical" else term, distribution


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
    term, distribution = _term_and_distribution(data, covariate, MEASURED if distribution is None else distribution)
    population = Population(covariates={covariate: distribution}, M=M, priors=priors)
    captures = Occasions(data, formula=f"p0 ~ {term}")
    return population.model(captures)


@shows_progress
def simulate_histories(
    parameters: Parameters,
    *,
    occasions: int,
    formula: Formulas = None,
    mixture: str | None = None,
    covariates: Covariates = None,
    seed: Seed = None,
) -> Histories:
    """Simulate histories for `m0`, `mt`, `mb`, `mh` or `individual_covariate`.

    Args:
        parameters: `N` or `E_N`, and the model's own: `p`, or `p0` with `sigma_p`, and any slopes.
        occasions: Their number.
        formula: Such as `"p ~ b"` or `"p0 ~ mass"`.
        mixture: `"logit_normal"`, `"beta"` or `"finite"`; logit-normal if the parameters have `sigma_p`.
        covariates: The animals' own: shares as in `{"sex": {"female": 0.6, "male": 0.4}}`, or a `pm.X.dist(...)`.
        seed: For the random numbers.

    Returns:
        The `Histories`.

    Examples:
        >>> truth = {"N": 80, "p": 0.2, "p_coef": 1.0}
        >>> scr.simulate_histories(truth, occasions=6, formula="p ~ b", seed=1).matrix.shape[1]
        6
    """
    rng = as_generator(seed)
    occasions = whole("occasions", occasions)
    within_limit("occasions", occasions, "Use longer occasions.")
    for size in (parameters[name] for name in ("N", "E_N") if isinstance(parameters, Mapping) and name in parameters):
        within_limit(
            "animal-occasions",
            positive("N", size, zero=True) * occasions,
            "Simulate fewer animals, or use longer occasions.",
        )
    given = parameters if isinstance(parameters, Mapping) else {}
    mixture = mixture or ("logit_normal" if "sigma_p" in given else None)
    formula = formula or ("p0 ~ 1" if "p0" in given else None)
    nobody = np.zeros((0, occasions), dtype=int)
    empty = Histories(NO_ANIMALS, nobody, np.zeros(0, dtype=bool), pd.DataFrame({"effort": np.ones(occasions)}))
    request = Request({"": Occasions(empty, formula=formula, mixture=mixture)}, covariates=covariates)
    spec, values, table, animals = simulated_population(request, parameters, rng)
    matrix = cast(OccasionSurvey, spec.surveys[0]).simulate(values, animals, rng)
    seen = matrix.any(axis=1)
    return replace(
        empty, animals=as_recorded(table[seen]), matrix=matrix[seen], removed=np.zeros(seen.sum(), dtype=bool)
    )
