"""Density from counts of unmarked animals, with or without some that are marked."""

import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.errors import DataError, FitWarning, warn
from scr_models.formulas.parsing import Formulas, split_formulas
from scr_models.model.changes import factory
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.parts.counts import Resighted, Unmarked
from scr_models.parts.declaration import Spaces, require_space
from scr_models.parts.marks import Marks
from scr_models.parts.population import Population


@factory
def spatial_counts(
    data: Counts,
    space: Spaces,
    *,
    detection: str | None = None,
    formula: Formulas = None,
    counts: str | None = None,
    M: int | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Animals cannot be told apart, and a trap counts them all.

        N ~ Binomial(M, psi), and s[i] is anywhere in the state-space, in proportion to density
        y[j, k] ~ Poisson(effort[j, k] * lam0 * the sum over i of exp(-distance(s[i], trap j)² / 2 sigma²))
        or, for presence, whether that count is above 0

    Counts say little about N, so give sigma an informative prior, in the data's units, or add collars with
    `data.with_telemetry`. `D` is per km².
    `fit` samples with `CountsStep`.

    Args:
        data: The counts.
        space: The habitat, or a dict with one for each session.
        detection: `"halfnormal_hazard"` (the default), or another of `scr_discrete`'s functions.
        formula: Of `D` and of the detection function's parameters, such as `["D ~ forest", "lam0 ~ trail"]`.
        counts: `"poisson"`, or for bursts of photographs `"negative_binomial"`, whose variance is
            `mean + mean / dispersion`. By default the survey chooses, if it has several occasions.
        M: The upper bound on N, with a uniform prior up to it. By default the prior is on the scale of log N.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit`.

    Examples:
        >>> counts = scr.simulate_counts(data.traps, space, {"N": 30, "lam0": 0.5, "sigma": 700}, occasions=5, seed=1)
        >>> "N" in scr.spatial_counts(counts, space, priors={"sigma": 700}).named_vars
        True
    """
    density, of_traps = split_formulas(formula, "D")
    population = Population(require_space(space), density=density, M=M, priors=priors)
    unmarked = Unmarked(data, detection=detection, formula=of_traps, counts=counts)
    if not data.matrix.any():
        raise DataError("The survey has no detections. A density needs at least one.")
    model = population.model(unmarked)
    if "sigma" not in (priors or {}) and not data.telemetry:
        warn(
            "Unmarked counts barely identify sigma, and density depends on it. Give sigma an informative prior, from "
            "telemetry or a marked study: priors={'sigma': pm.Gamma.dist(mu=..., sigma=...)}.",
            FitWarning,
        )
    return model


@factory
def mark_resight(
    sightings: Captures,
    counts: Counts,
    space: Spaces,
    *,
    marking: Captures | None = None,
    marked: Marks = None,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    distribution: str | None = None,
    M: int | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Marked animals are sighted, and the unmarked counted, at the same detectors and with one `lam0` and `sigma`.

        N ~ Binomial(M, psi), and s[i] is anywhere in the state-space, in proportion to density
        every animal meets the marking's traps at the hazard lam0_marking * exp(-distance² / 2 sigma²)
        those caught are sighted at the hazard lam0 * exp(-distance² / 2 sigma²), and the rest give `spatial_counts`

    Args:
        sightings: Of the marked animals. `with_unidentified` adds those that were seen to be marked and not identified,
            and `with_telemetry` adds collars.
        counts: Of the unmarked, or their presence.
        space: The habitat, or a dict with one for each session.
        marking: The captures in which the marks were put on.
        marked: Without those, the number of marks, seen again or not; or a dict with one for each session. They are
            taken to be a random sample of the state-space, and the unmarked number `Binomial(M - marked, psi)`.
            `"natural"` is for marks whose number is unknown: each animal has them with the chance `marked_share`.
        detection: `"halfnormal_hazard"` (the default), or another of `scr_discrete`'s functions.
        formula: Of `D` and of the detection function's parameters. They may name the marked animals' covariates.
        covariates: For each covariate of the animals, its distribution: `"categorical"`, `"normal"`, `"lognormal"` or a
            `pm.X.dist(...)`.
        distribution: `"poisson"`, or `"negative_binomial"` for bursts of photographs. The other factories call this
            `counts=`, which here is the survey. By default the survey chooses.
        M: The upper bound on N, with a uniform prior up to it. By default the prior is on the scale of log N.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit`.

    Examples:
        >>> truth = {"N": 60, "lam0": 0.4, "lam0_marking": 0.2, "sigma": 700}
        >>> survey = scr.simulate_mark_resight(data, space, truth, marking_traps=data.traps[::4], seed=1)
        >>> partly = scr.mark_resight(survey.sightings, survey.counts, space, marking=survey.marking)
        >>> "lam0_marking" in partly.named_vars
        True
    """
    density, of_traps = split_formulas(formula, "D")
    population = Population(require_space(space), density=density, covariates=covariates, M=M, priors=priors)
    resighted = Resighted(
        sightings, counts, marking, marked, detection=detection, formula=of_traps, distribution=distribution
    )
    return population.model(resighted)
