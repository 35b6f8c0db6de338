"""How much of an unmarked fit is its prior, and whether its counts are Poisson."""

from collections.abc import Iterator, Mapping

import numpy as np

from scr_models.modelling.draws import Draw, Draws
from scr_models.modelling.family import Tally
from scr_models.modelling.findings import Finding
from scr_models.results.checks import MOSTLY_PRIOR
from scr_models.zoo.unmarked.support import expected_at_traps


def check_sigma_prior(draws: Draws, from_prior: Mapping[str, float]) -> Iterator[Finding]:
    problem = "Sigma is fixed, and N stands or falls with its value."
    if "sigma" in from_prior:
        explained = np.nan_to_num(np.corrcoef(np.log(draws.draws("sigma")), np.log(draws.draws("N")))[0, 1] ** 2)
        problem = (
            f"The prior supplies about {from_prior['sigma']:.0%} of what is known of sigma, "
            f"and sigma accounts for {explained:.0%} of the variance of log N."
        )
    remedy = "Unmarked counts identify N weakly: refit with other priors and another M, and report how it moves."
    yield Finding("prior", problem, remedy, serious=from_prior.get("sigma", 0) > MOSTLY_PRIOR)


def counts_at_traps(draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    observed, expected = draw.draws.support.observed(), expected_at_traps(draw, rng)
    replicated = rng.poisson(expected)
    yield Tally("trap_by_occasion", observed, replicated, expected)
    yield Tally("trap_totals", observed.sum(axis=1), replicated.sum(axis=1), expected.sum(axis=1))
