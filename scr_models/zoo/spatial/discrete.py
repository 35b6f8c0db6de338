"""Spatial capture-recapture on a state-space of cells."""

from typing import ClassVar

import pymc as pm

from scr_models.data.captures import Captures
from scr_models.formulas.parsing import Formulas
from scr_models.modelling.build import build
from scr_models.modelling.changes import factory
from scr_models.modelling.defaults import Default, beta, log_normal, slopes_only
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.zoo.spatial.family import Spaces, Spatial


def detection_defaults(rate: float, sigma: float) -> dict[str, Default]:
    """The default priors of detection at traps, about first guesses of the baseline rate and of sigma."""
    return {
        "p0": beta(1, 1, start=min(rate, 0.3), slope_sd=2.5),
        "lam0": log_normal(rate, 2.5, slope_sd=2.5),
        "sigma": log_normal(sigma, 1.25, slope_sd=1),
        "shape": log_normal(3.0, 0.75, slope_sd=1),
    }


class SCR(Spatial):
    names: ClassVar[tuple[str, ...]] = ("scr_discrete", "scr_inhomogeneous")

    def defaults(self) -> dict[str, Default]:
        of_cells = {"D": slopes_only(2), "cost": slopes_only(1), "use": slopes_only(1)}
        return detection_defaults(self.support.typical_rate, self.description.typical_sigma) | of_cells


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
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Activity centres lie at the cells of a state-space. `D` is per km², and sigma in the data's units.

        N ~ Binomial(M, psi), and each animal's centre s[i] is a cell of the state-space
        p[i, j, k] = p0 * exp(-distance(s[i], trap j)² / 2 sigma²), or another detection function
        y[i, j, k] ~ Bernoulli(1 - (1 - p[i, j, k]) ** effort[j, k]), at a proximity detector
        logit p0, log lam0, log sigma and log cost are linear in their formulas' terms

    Args:
        data: The survey: captures or searches, with or without telemetry.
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
        M: The upper bound on N; by default about 100 times the plausible N. `math.inf` is the Poisson limit.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> [variable.name for variable in scr.scr_discrete(data, space, formula="sigma ~ sex").free_RVs]
        ['p0', 'sigma', 'sigma_coef', 'sex_share', 'psi']
    """
    return build(SCR.of("scr_discrete", data, space, detection, formula, covariates, cost, distances), M, priors)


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
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """As `scr_discrete`, with log density linear in the cells' covariates: `formula="D ~ forest"`.

        log D[cell] = log D0 + (the formula's terms) @ D_coef
        P(s[i] = cell) is in proportion to D[cell]

    `D_coef` is per unit of each covariate, and `D0` is the expected density per km² where all are 0.

    Examples:
        >>> scr.scr_inhomogeneous(data, space, "D ~ forest").coords["D_term"]
        ('forest',)
    """
    return build(SCR.of("scr_inhomogeneous", data, space, detection, formula, covariates, cost, distances), M, priors)
