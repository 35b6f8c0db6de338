"""Several surveys of one closed population: the factory, and a map of the surveys."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import xarray as xr

from scr_models.data.plotting import Axes
from scr_models.errors import DataError, listing, unknown
from scr_models.formulas.parsing import Formulas, split_formulas
from scr_models.model.changes import factory
from scr_models.model.joining import check_name
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.parts.declaration import Declaration, Spaces, changed, require_space
from scr_models.parts.gathering import gathered
from scr_models.parts.others import declared
from scr_models.parts.population import Population
from scr_models.progress import shows_progress
from scr_models.results.fitted import any_result
from scr_models.results.populations import Result
from scr_models.sampling.mle import MLE, AveragedMLE

type Detections = str | Mapping[str, str] | None


def _is_by_survey(option: str, value: object, parts: Mapping[str, Declaration]) -> bool:
    """Multipliers are a dict anyway, and costs or distances may be one by session."""
    if not isinstance(value, Mapping):
        return False
    strange = [name for name in value if name not in parts]
    if strange and (option not in ("multipliers", "cost", "distances") or len(strange) < len(value)):
        raise unknown(f"survey in {option}=", strange[0], list(parts))
    return not strange and bool(value)


def survey_parts(surveys: Mapping[str, object], detection: Detections, **options: Any) -> dict[str, Declaration]:
    """Each survey's part. An option is of all the surveys that take it, unless it is a dict by survey."""
    if not isinstance(surveys, Mapping) or not surveys:
        raise DataError("This takes a dict of named surveys, as in {'cameras': captures, 'lines': distances}.")
    for name in surveys:
        check_name(name)
    parts = {name: declared(name, survey) for name, survey in surveys.items()}
    for option, value in ({"detection": detection} | options).items():
        takers = [name for name, part in parts.items() if option in vars(part)]
        if option == "detection":  # one function is that of the marked animals, where there are any
            takers = [name for name in takers if parts[name].shared or _is_by_survey(option, value, parts)] or takers
        if option == "independence" and not isinstance(value, Mapping):
            takers = [name for name in takers if parts[name].data.observers] or takers
        if value is None:
            continue
        by_survey: Any = value if _is_by_survey(option, value, parts) else dict.fromkeys(takers or parts, value)
        for name, own in by_survey.items():
            if name not in takers:
                raise DataError(f"The survey {name} takes no {option}=. Leave it out, or give it in a dict by survey.")
            parts[name] = changed(parts[name], **{option: own})
    return parts


@factory
def integrated(
    surveys: Mapping[str, object],
    space: Spaces,
    *,
    linked: bool = True,
    detection: Detections = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    cost: object = None,
    distances: Mapping[str, object] | None = None,
    adjustments: object = None,
    series: object = None,
    independence: object = None,
    multipliers: Mapping[str, Any] | None = None,
    counts: str | None = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Several surveys of one closed population, which share its density over a state-space.

        N ~ Binomial(M, psi), and P(animal i's centre s[i] = cell) is in proportion to D[cell]
        log D[cell] = log D0 + (the formula's terms) @ D_coef
        P(all the records of animal i | s[i]) is the product over the surveys of P(its history there | s[i])
        a transect's count has the mean D * its covered area * its chance of detection / the mean size of a group

    Each survey has its own baseline, such as `lam0_cameras`. Those of marked animals share `sigma`, unless a formula
    names `sigma_cameras`. Distances have their own, such as `sigma_lines`.

    One survey may have flanks, unidentified detections or marks, and any number may be unmarked counts, though not
    beside flanks. Those detect the same animals, and share density and `sigma` but no IDs with the rest.
    Such a model has no LOO, and `mle` only with mark-resight.

    Args:
        surveys: By name: captures or searches, with or without telemetry; distances; counts; an `Observation` of your
            own; or for mark-resight, a dict of `mark_resight`'s `sightings`, `counts`, and `marking` or `marked`. Or a
            part, such as `Transects(lines, adjustments=[2])`. They need the same sessions, and are converted
            to the CRS of the first that has one.
        space: The habitat, or a dict with one for each session.
        linked: Whether an ID in two surveys is one animal. If not, each survey has its own sum over centres.
        detection: One function for the surveys of marked animals, or a dict by survey: `"halfnormal"`, `"exponential"`,
            `"hazard_rate"`, `"logistic"`, `"halfnormal_hazard"` or `"exponential_hazard"`.
        formula: Such as `["D ~ forest", "lam0_cameras ~ bk", "sigma ~ sex"]`. A transect's density is at its own
            covariates, or else at those of the cell that its `x` and `y` fall in.
        covariates: For each covariate of the animals, its distribution: `"categorical"`, `"normal"`, `"lognormal"` or a
            `pm.X.dist(...)`.
        cost: Fixed costs of movement, for the surveys at traps or as a dict by survey. `"cost ~ elevation"` estimates
            them, and `"use ~ elevation"` is resource selection; the surveys at traps share either.
        distances: Your own distances, as (cell, trap), in a dict by survey.
        adjustments: The orders of a series or `"aic"`, for the transects or as a dict by survey.
        series: The kind of that series, likewise.
        independence: Of two observers, `"point"` or `"full"`; or a dict by survey.
        multipliers: As `distance_sampling` takes them, or a dict of those by survey. By default each file's own.
        counts: `"poisson"` or `"negative_binomial"`, for the transects and the count detectors. Each survey then has a
            dispersion of its own. By default each survey chooses.
        M: The upper bound on N, with a uniform prior up to it. By default the prior is on the scale of log N.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> lines = scr.simulate_distances({"D": 0.6, "sigma": 40}, width=100, effort=[50] * 8, seed=1)
        >>> [variable.name for variable in scr.integrated({"cameras": data, "lines": lines}, space).free_RVs]
        ['p0_cameras', 'sigma', 'sigma_lines', 'psi']
    """
    parts = survey_parts(
        surveys,
        detection,
        cost=cost,
        distances=distances,
        adjustments=adjustments,
        series=series,
        independence=independence,
        multipliers=multipliers,
    )
    if len(parts) == 1 and next(iter(parts.values())).is_uncertain:
        raise DataError(
            f"{listing(parts)} is the only survey, and has animals of uncertain identity. Use its own factory."
        )
    density, of_surveys = split_formulas(formula, "D")
    population = Population(require_space(space), density=density, covariates=covariates, M=M, priors=priors)
    return population.model(parts, linked=linked, counts=counts, formula=of_surveys)


@shows_progress
def plot_surveys(surveys: Mapping[str, object] | Result, *, ax: Axes | None = None) -> Axes:
    """Map several surveys together: their detectors, and each animal joined to where it was detected.

    Args:
        surveys: A dict as `integrated` takes it, or a fit of that model.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> scr.plot_surveys({"cameras": data}).get_title()
        'Surveys: cameras'
    """
    if isinstance(surveys, xr.DataTree | MLE | AveragedMLE):
        spec = any_result(surveys).specification
        lead = spec.surveys[0].name
        data = spec.data
        together = spec.together
        if together is None:
            raise DataError("This fit is of one survey. Draw it with data.plot().")
    else:
        parts, data, together, *_ = gathered(survey_parts(surveys, None), {}, linked=True)
        lead = next(iter(parts))
        if together is None:
            return data.plot(ax)
    return together.plot(ax, {} if together is data else {lead: data})
