"""The three factories of spatial capture-recapture in a closed population."""

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm

from scr_models.data.captures import Captures
from scr_models.errors import positive
from scr_models.formulas.parsing import Formulas
from scr_models.likelihood.arrays import Tensor
from scr_models.modelling.build import build, to_model, with_automatic_M, with_priors
from scr_models.modelling.changes import factory
from scr_models.modelling.pilot import piloted
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.zoo.identity.choice import is_uncertain, suited_to_flanks, uncertain_model
from scr_models.zoo.spatial.discrete import SCR, SCR0
from scr_models.zoo.spatial.family import Spaces
from scr_models.zoo.spatial.quadrature import choose_grid


def _built(family: SCR, M: float | None, priors: Priors) -> pm.Model:
    if is_uncertain(family.data):
        return uncertain_model(family.data, lambda own: piloted(with_priors(family, None, own)[0]), M, priors)
    return build(family, M, priors)


@factory
def scr_discrete(
    data: Captures,
    space: Spaces,
    *,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    cost: object = None,
    distances: object = None,
    counts: str | None = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Activity centres lie at the cells of a state-space. `D` is per km², and sigma in the data's units.

        N ~ Binomial(M, psi), and each animal's centre s[i] is a cell of the state-space
        p[i, j, k] = p0 * exp(-distance(s[i], trap j)² / 2 sigma²), or another detection function
        y[i, j, k] ~ Bernoulli(1 - (1 - p[i, j, k]) ** effort[j, k]), at a proximity detector
        logit p0, log lam0, log sigma and log cost are linear in their formulas' terms

    Args:
        data: The survey: captures or searches, with any telemetry, flanks or unidentified detections.
        space: The habitat, or a dict with one for each session.
        detection: `"halfnormal"`, `"exponential"`, `"hazard_rate"` or `"logistic"`, with the baseline `p0`;
            `"halfnormal_hazard"` or `"exponential_hazard"`, with `lam0`. By default half-normal: in
            probability at proximity detectors, and in hazard at the others.
        formula: One or a list, such as `["p0 ~ bk + sex", "sigma ~ sex", "cost ~ elevation"]`. `"use ~ elevation"` is
            resource selection.
        covariates: For animals' covariates, their distribution over all animals: `"categorical"`, `"normal"`,
            `"lognormal"` or a `pm.X.dist(...)`. Naming one that no formula uses gives density by class.
        cost: Fixed costs of movement: a covariate's name, or anything that `with_covariates` takes.
        distances: Your own distances, as (cell, trap); `inf` where there is no path.
        counts: At count detectors, `"poisson"`, or for bursts of photographs `"negative_binomial"`, whose variance
            is `mean + mean / dispersion`. By default the survey chooses.
        M: The upper bound on N, with a uniform prior up to it; `math.inf` for none. By default it never binds.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> [variable.name for variable in scr.scr_discrete(data, space, formula="sigma ~ sex").free_RVs]
        ['p0', 'sigma', 'sigma_coef', 'sex_share', 'psi']
    """
    detection, covariates = suited_to_flanks(data, detection, covariates)
    return _built(
        SCR.of("scr_discrete", data, space, detection, formula, covariates, cost, distances, counts), M, priors
    )


@factory
def scr_inhomogeneous(
    data: Captures,
    space: Spaces,
    formula: Formulas,
    *,
    detection: str | None = None,
    covariates: Covariates = None,
    cost: object = None,
    distances: object = None,
    counts: str | None = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Spatial capture-recapture in which log density is linear in the cells' covariates.

        log D[cell] = log D0 + (the formula's terms) @ D_coef
        P(s[i] = cell) is in proportion to D[cell]

    `D_coef` is per unit of each covariate, and `D0` is the expected density per km² where all are 0.

    Args:
        data: The survey: captures or searches, with any telemetry, flanks or unidentified detections.
        space: The habitat, or a dict with one for each session.
        formula: That of density, or a list with those of detection too, such as `["D ~ forest", "sigma ~ sex"]`.
        detection: `"halfnormal"`, `"exponential"`, `"hazard_rate"` or `"logistic"`, with the baseline `p0`;
            `"halfnormal_hazard"` or `"exponential_hazard"`, with `lam0`. By default half-normal: in
            probability at proximity detectors, and in hazard at the others.
        covariates: For animals' covariates, their distribution over all animals: `"categorical"`, `"normal"`,
            `"lognormal"` or a `pm.X.dist(...)`. Naming one that no formula uses gives density by class.
        cost: Fixed costs of movement: a covariate's name, or anything that `with_covariates` takes.
        distances: Your own distances, as (cell, trap); `inf` where there is no path.
        counts: At count detectors, `"poisson"`, or for bursts of photographs `"negative_binomial"`, whose variance
            is `mean + mean / dispersion`. By default the survey chooses.
        M: The upper bound on N, with a uniform prior up to it; `math.inf` for none. By default it never binds.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> scr.scr_inhomogeneous(data, space, "D ~ forest").coords["D_term"]
        ('forest',)
    """
    detection, covariates = suited_to_flanks(data, detection, covariates)
    return _built(
        SCR.of("scr_inhomogeneous", data, space, detection, formula, covariates, cost, distances, counts), M, priors
    )


@factory
def scr0(
    data: Captures,
    *,
    buffer: float | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    counts: str | None = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Activity centres are uniform over the traps' bounding box plus a buffer. `D` is per km².

        N ~ Binomial(M, psi), and s[i] ~ Uniform(the box)
        p[i, j, k] = p0 * exp(-distance(s[i], trap j)² / 2 sigma²), or another detection function
        y[i, j, k] ~ Bernoulli(1 - (1 - p[i, j, k]) ** effort[j, k]), at a proximity detector

    The integral over centres is refined until density is right to 0.1%. Each session has its own box. Where
    arrays stand so far apart that the box is nearly all empty, it keeps only the land around the traps, and warns.

    Args:
        data: The survey: captures or searches, with any telemetry, flanks or unidentified detections.
        buffer: In the data's units; by default, wide enough to hold nearly every animal that could be caught.
        detection: `"halfnormal"`, `"exponential"`, `"hazard_rate"` or `"logistic"`, with the baseline `p0`;
            `"halfnormal_hazard"` or `"exponential_hazard"`, with `lam0`. By default half-normal: in
            probability at proximity detectors, and in hazard at the others.
        formula: One or a list, such as `["p0 ~ bk", "sigma ~ sex"]`. `"D ~ session"` gives each session its own
            density.
        covariates: For animals' covariates, their distribution over all animals: `"categorical"`, `"normal"`,
            `"lognormal"` or a `pm.X.dist(...)`. Naming one that no formula uses gives density by class.
        counts: At count detectors, `"poisson"`, or for bursts of photographs `"negative_binomial"`, whose variance
            is `mean + mean / dispersion`. By default the survey chooses.
        M: The upper bound on N, with a uniform prior up to it; `math.inf` for none. By default it never binds.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> [variable.name for variable in scr.scr0(data).free_RVs]
        ['p0', 'sigma', 'psi']
    """
    detection, covariates = suited_to_flanks(data, detection, covariates)
    free: dict[str, Tensor] = {}

    def on_its_grid(bound: float | None, given: Priors) -> SCR0:
        def fit_on(spaces: Spaces, start: dict[str, np.ndarray]) -> SCR0:
            family = SCR0.of("scr0", data, spaces, detection, formula, covariates, counts=counts)
            draft, chosen = with_priors(family, bound, given)
            free.update(chosen)
            return piloted(SCR0(replace(draft.description, start=start)))

        return choose_grid(data, None if buffer is None else positive("buffer", buffer), fit_on)

    if is_uncertain(data):
        return uncertain_model(data, partial(on_its_grid, None), M, priors)
    return to_model(with_automatic_M(on_its_grid(M, priors)), free)
