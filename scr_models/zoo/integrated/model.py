"""The factory of integrated models, and a map of their surveys."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pymc as pm
import xarray as xr

from scr_models.data.plane import Plane
from scr_models.data.plotting import Axes
from scr_models.data.surveys import Surveys
from scr_models.errors import DataError, warn
from scr_models.formulas.parsing import Formulas
from scr_models.modelling.build import build
from scr_models.modelling.changes import factory
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.progress import shows_progress
from scr_models.results.fitted import Result, any_result
from scr_models.sampling.mle import MLE, AveragedMLE
from scr_models.space.statespace import plane_of, session_spaces
from scr_models.zoo.integrated.design import Detections, Everyone, described, detecting
from scr_models.zoo.integrated.family import Integrated
from scr_models.zoo.integrated.joining import all_animals, check_links, in_one_order, in_survey, joined, parts_of
from scr_models.zoo.integrated.options import IntegratedOptions
from scr_models.zoo.integrated.part import Marked
from scr_models.zoo.integrated.uncertain import check_ids, joined_to, shared_out, uncertain_among, with_others
from scr_models.zoo.spatial.family import Spaces


def _roster(marked: Sequence[Marked], data: Surveys) -> Everyone:
    """Where IDs are not linked, each survey's animals are listed apart."""
    if len(data.members) == len(marked):
        return Everyone(data.animals, {part.name: part.rows_in(data.animals) for part in marked}, np.arange(data.n))
    animals = all_animals(marked, {})
    surveys = animals.pop("(survey)")
    rows = {part.name: np.flatnonzero(surveys == part.name) for part in marked}
    lead = next(part for part in marked if part.name in data.members)
    return Everyone(animals, rows, rows[lead.name][np.argsort(lead.rows_in(data.animals))])


def integrated_family(
    surveys: Mapping[str, object],
    space: Spaces,
    linked: bool,
    detection: Detections,
    formula: Formulas,
    covariates: Covariates,
    counts: str | None,
) -> Integrated:
    """The surveys, joined and checked, with their designs."""
    parts, data = joined(parts_of(surveys), plane_of(space), linked=bool(linked))
    spaces, marked = (
        session_spaces(space, data.sessions, data.plane),
        [part for part in parts if isinstance(part, Marked)],
    )
    plans, density = detecting(parts, detection, formula)
    description = described(parts, data, spaces, _roster(marked, data), plans, density, covariates, counts)
    for part in marked:
        with in_survey(part.name):
            part.check_against(spaces, description.typical_sigma, is_linked=len(data.members) > 1)
    if linked:
        check_links(
            marked,
            data,
            max(
                [
                    description.typical_sigma,
                    *(IntegratedOptions.of(description).surveys[one.name].typical_sigma for one in marked),
                ]
            ),
        )
    family = Integrated(description)
    if overstated := family.overstated():
        warn(overstated)
    return family


def bound_for(family: Integrated, M: float | None) -> float | None:
    """Without marked animals there is no pilot fit to choose M, and the number of animals is Poisson."""
    return math.inf if M is None and not family.data.members else M


@factory
def integrated(
    surveys: Mapping[str, object],
    space: Spaces,
    *,
    linked: bool = True,
    detection: Detections = None,
    formula: Formulas = None,
    covariates: Covariates = None,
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

    One survey may have animals of uncertain identity: counts, flanks, unidentified detections or mark-resight. It
    keeps the likelihood and the sampler of its own factory, and shares density and `sigma` but no IDs with the rest.
    Such a model has no `mle` and no LOO.

    Args:
        surveys: By name: captures or searches, with or without telemetry; distances; counts; an `Observation` of your
            own; or for mark-resight, a dict of `mark_resight`'s `sightings`, `counts`, and `marking` or `marked`. They
            need the same sessions, and are converted to the CRS of the first that has one.
        space: The habitat, or a dict with one for each session.
        linked: Whether an ID in two surveys is one animal. If not, each survey has its own sum over centres.
        detection: One function for the surveys of marked animals, or a dict by survey: `"halfnormal"`, `"exponential"`,
            `"hazard_rate"`, `"logistic"`, `"halfnormal_hazard"` or `"exponential_hazard"`.
        formula: Such as `["D ~ forest", "lam0_cameras ~ bk", "sigma ~ sex"]`. A transect's density is at its own
            covariates, or else at those of the cell that its `x` and `y` fall in.
        covariates: For each covariate of the animals, its distribution: `"categorical"`, `"normal"`, `"lognormal"` or a
            `pm.X.dist(...)`.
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
    lead, surveys = uncertain_among(in_one_order(surveys))
    if lead is None:
        family = integrated_family(surveys, space, linked, detection, formula, covariates, counts)
        return build(family, bound_for(family, M), priors)
    own, of_others = shared_out(lead, parts_of(surveys), detection, formula, covariates, counts)
    others = integrated_family(surveys, space, linked, *of_others)
    check_ids(lead, others, linked=linked)
    return with_others(lead.model(space, own, partial(joined_to, name=lead.name, others=others), M, priors))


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
    if not isinstance(surveys, xr.DataTree | MLE | AveragedMLE):
        lead, surveys = uncertain_among(surveys)
        return joined(parts_of(surveys), Plane(), linked=True)[1].plot(ax, {lead.name: lead.cameras} if lead else {})
    description = any_result(surveys).description
    if not isinstance(data := (description.beside or description).data, Surveys):
        raise DataError("This fit is of one survey. Draw it with data.plot().")
    return data.plot(ax, {description.survey: description.data} if description.survey else {})
