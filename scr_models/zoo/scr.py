"""Spatial capture-recapture in a closed population."""

import pymc as pm

from scr_models.data.captures import Captures
from scr_models.errors import DataError, listing
from scr_models.formulas.parsing import Formulas, split_formulas
from scr_models.likelihood.arrays import Array
from scr_models.model.changes import factory
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.parts.declaration import Spaces, require_space
from scr_models.parts.population import Population
from scr_models.parts.traps import Traps
from scr_models.surveys.traps.stretching import STRETCHED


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
    density, of_traps = split_formulas(formula, "D")
    population = Population(require_space(space), density=density, covariates=covariates, M=M, priors=priors)
    traps = Traps(data, detection=detection, formula=of_traps, cost=cost, distances=distances, counts=counts)
    return population.model(traps)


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
    density, of_traps = split_formulas(formula, "D")
    population = Population(require_space(space), density=density, covariates=covariates, M=M, priors=priors)
    traps = Traps(data, detection=detection, formula=of_traps, cost=cost, distances=distances, counts=counts)
    return population.model(traps)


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

    The grid is refined until a finer one changes density by under 0.04%. Each session has its own box. Where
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
    density, of_traps = split_formulas(formula, "D")
    population = Population(buffer=buffer, density=density, covariates=covariates, M=M, priors=priors)
    traps = Traps(data, detection=detection, formula=of_traps, counts=counts)
    return population.model(traps)


def observe_captures(
    data: Captures,
    space: Spaces,
    *,
    sigma: Array,
    p0: Array = None,
    lam0: Array = None,
    shape: Array = None,
    log_density: Array = None,
    detection: str | None = None,
    cost: object = None,
    distances: object = None,
    M: float | None = None,
    priors: Priors = None,
) -> None:
    """Add the SCR likelihood, with `psi`, `E_N`, `E_D`, `n` and `y`, to your own `with pm.Model():`.

    Each detection parameter is a number or any PyTensor expression on its natural scale: a scalar, or
    a vector with a value for each row of `data.traps`. `fit`, `compare` and the maps work on the result.

    Args:
        data: The survey.
        space: The habitat, or a dict with one for each session.
        sigma: In the data's units.
        p0: The baseline probability; or give `lam0`.
        lam0: The baseline hazard, for a unit of effort.
        shape: For `"hazard_rate"`.
        log_density: A value for each cell, up to a constant; for several sessions, each one's cells in turn.
        detection: One of `"halfnormal"`, `"exponential"`, `"hazard_rate"`, `"logistic"`, `"halfnormal_hazard"` or
            `"exponential_hazard"`. By default it is half-normal in whichever baseline is given.
        cost: Fixed costs of movement: a covariate's name, or anything that `with_covariates` takes.
        distances: Your own distances, as (cell, trap); `inf` where there is no path.
        M: The upper bound on N.
        priors: For `psi`, or for `E_N` when M is infinite.

    Examples:
        >>> import pymc as pm
        >>> with pm.Model() as mine:
        ...     scr.observe_captures(data, space, p0=pm.Beta("p0", 1, 9), sigma=pm.Gamma("sigma", mu=800, sigma=300))
        >>> [variable.name for variable in mine.observed_RVs]
        ['n', 'y']
    """
    traps = Traps(
        data,
        p0=p0,
        lam0=lam0,
        sigma=sigma,
        shape=shape,
        detection=detection,
        cost=cost,
        distances=distances,
        counts="poisson",
    )
    if missing := [role for role in traps.roles(with_use=False) if role not in (*traps.given, *STRETCHED)]:
        raise DataError(
            f"{traps.function or 'halfnormal'!r} takes {listing(missing)} too, but it was given {listing(traps.given)}."
        )
    Population(require_space(space), log_density=log_density, M=M, priors=priors).observe(traps)
