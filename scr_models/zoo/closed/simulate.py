"""The simulator of the non-spatial models. It uses no quadrature."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logit

from scr_models.data.histories import Histories
from scr_models.errors import choose, whole
from scr_models.formulas.parsing import Formulas, parse_formulas
from scr_models.likelihood.sampling import Cohort, draw_histories
from scr_models.limits import within_limit
from scr_models.modelling.description import Description
from scr_models.modelling.simulation import (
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
from scr_models.progress import shows_progress
from scr_models.seeds import Seed, as_generator
from scr_models.zoo.closed.covariate import IndividualCovariate
from scr_models.zoo.closed.family import WORDS
from scr_models.zoo.closed.m0 import M0
from scr_models.zoo.closed.mh import Mh
from scr_models.zoo.closed.options import ClosedOptions
from scr_models.zoo.closed.support import MIXTURES, history_layout


def _random_effects(mixture: str | None, values: Values, size: int, rng: np.random.Generator) -> np.ndarray:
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
    rng, occasions = as_generator(seed), whole("occasions", occasions)
    within_limit("occasions", occasions, "Use longer occasions.")
    size = population_size(parameters, None, rng)
    within_limit("animal-occasions", size * occasions, "Simulate fewer animals, or use longer occasions.")
    mixture = choose("mixture", mixture or "logit_normal", MIXTURES) if mixture or "sigma_p" in parameters else None
    baseline, animals = "p0" if mixture or "p0" in parameters else "p", draw_covariates(covariates, size, rng)
    empty = Histories(
        animals.iloc[:0],
        np.zeros((0, occasions), dtype=int),
        np.zeros(0, dtype=bool),
        pd.DataFrame({"effort": np.ones(occasions)}),
    )
    design = design_for(animals, [history_layout(empty)], parse_formulas(formula, [baseline]), [baseline], WORDS)
    kind_of_model = Mh if mixture else IndividualCovariate if baseline == "p0" else M0
    description = Description("simulation", empty, "logistic", options=ClosedOptions(mixture), **design._asdict())
    family, values = settle(kind_of_model(description), parameters, rng)
    kinds = draw_kinds(family.description, values, size, rng)
    group = Cohort(0, kinds, -_random_effects(mixture, values, size, rng)[:, None])
    rows = draw_histories(family.support.survey, family.support.theta(values), group, rng)
    matrix = np.zeros((size, occasions), dtype=int)
    matrix[rows[:, 0], rows[:, 2]] = 1
    seen = np.flatnonzero(matrix.any(axis=1))
    return replace(
        empty, animals=as_recorded(animals.iloc[seen]), matrix=matrix[seen], removed=np.zeros(len(seen), dtype=bool)
    )
