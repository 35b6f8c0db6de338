"""Several surveys of one closed population: the factory, its simulator, and a map of the surveys."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from scr_models.data.captures import Captures
from scr_models.data.observation import Observation
from scr_models.data.plotting import Axes
from scr_models.errors import DataError, listing, unknown
from scr_models.formulas.parsing import Formulas, split_formulas
from scr_models.model.changes import factory
from scr_models.model.facts import habitat_of
from scr_models.model.joining import check_name
from scr_models.model.simulation import Parameters
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.parts.assembly import Request
from scr_models.parts.counts import Resighted
from scr_models.parts.declaration import Declaration, Spaces, require_space
from scr_models.parts.gathering import gathered
from scr_models.parts.naming import roles_of
from scr_models.parts.others import changed, declared, with_counts
from scr_models.parts.population import Population
from scr_models.parts.simulating import simulated_population
from scr_models.parts.transects import Transects
from scr_models.parts.traps import Traps
from scr_models.progress import shows_progress
from scr_models.results.fitted import any_result
from scr_models.results.populations import Result
from scr_models.sampling.mle import MLE, AveragedMLE
from scr_models.seeds import Seed, as_generator
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.surveys.transects.simulate import simulate_in_habitat
from scr_models.surveys.traps.simulate import Planned, as_captures, catch, empty_survey
from scr_models.surveys.traps.survey import TrapSurvey
from scr_models.surveys.user import UserSurvey, default_priors
from scr_models.zoo.simulate_scr import simulate_captures
from scr_models.zoo.simulate_unmarked import simulate_counts, simulate_mark_resight

type Detections = str | Mapping[str, str] | None
OF_IDENTITY = ("p_identified", "both_share", "both_flanks_known", "marked_share", "lam0_marking")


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
        raise DataError("integrated takes a dict of named surveys, as in {'cameras': captures, 'lines': distances}.")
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

    One survey may have animals of uncertain identity: counts, flanks, unidentified detections or mark-resight. It
    keeps the likelihood and the sampler of its own factory, and shares density and `sigma` but no IDs with the rest.
    Such a model has no `mle` and no LOO.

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
        adjustments: The orders of cosines, for the transects or as a dict by survey.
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


def _split(parameters: Parameters, lead: str, others: list[str], share_sigma: bool) -> tuple[Parameters, Parameters]:
    """The parameters of the survey of uncertain identity, under its own factory's names; and those of the others."""
    ours = dict[str, Any]()
    theirs = dict[str, Any]()
    for name, value in parameters.items():
        is_theirs = any(f"_{other}_" in f"{name}_" for other in others)
        is_ours = f"_{lead}_" in f"{name}_" or name in OF_IDENTITY
        is_ours |= name.startswith(("sigma", "shape")) and not share_sigma and not is_theirs
        ours |= {} if is_theirs else {name.replace(f"_{lead}", "", 1): value}
        theirs |= {} if is_ours else {name: value}
    return ours, theirs


def _as_plan(part: Declaration) -> Declaration:
    """The survey without its records."""
    data = part.data
    if isinstance(data, Captures):
        return changed(part, data=empty_survey(Planned(data.layouts, data.plane, data.totals), data.detector))
    if isinstance(data, Observation):
        starts = {role: default.start for role, default in default_priors(data).items()}
        return changed(part, data=data.simulate(starts, np.zeros((0, 2)), np.random.default_rng(0)))
    return part


def _of_uncertain(part: Declaration, space: Spaces, parameters: Parameters, **options: Any) -> object:
    """A new survey from the simulator of its own factory."""
    options["detection"] = part.function if isinstance(part, Traps) else vars(part)["detection"]
    if isinstance(part, Traps):
        return simulate_captures(part.data, space, parameters, flanks=bool(part.data.flanks), **options)
    del options["covariates"]
    if not isinstance(part, Resighted):
        return simulate_counts(part.data, space, parameters, **options)
    if marking := part.marking:
        options |= {"marking_traps": marking.traps, "marking_detector": marking.detector}
        options["marking_occasions"] = marking.layouts[0].effort.shape[1]
    simulated = simulate_mark_resight(part.cameras, space, parameters, marked=cast(Any, part.marked), **options)
    return {"marked": part.marked} | simulated._asdict()


def _beside_uncertain(request: Request, parameters: Parameters, rng: np.random.Generator) -> dict[str, object]:
    assert request.space is not None
    (lead, part), *rest = gathered(request.surveys, request.space, linked=False).surveys.items()
    others = dict(rest)
    roles, density = roles_of({lead: part} | others, request.formula, has_density=True)
    of_density = [density.text] if density else []
    own = [f"{role} ~{formula.text.partition('~')[2]}" for role, formula in roles[lead].formulas.items()]
    of_others = {formula.text for name in others for formula in roles[name].formulas.values()}
    ours, theirs = _split(parameters, lead, list(others), any(one.shared for one in others.values()))
    have_classes = any(isinstance(one, Traps) for one in others.values())
    rest_of = request._replace(
        surveys=others,
        formula=[*of_density, *sorted(of_others)],
        covariates=request.covariates if have_classes else None,
    )
    simulated, _ = _of_one_population(rest_of, theirs, rng)
    options = {"formula": [*of_density, *own], "covariates": request.covariates, "seed": rng}
    return {lead: _of_uncertain(part, request.space, ours, **options), **simulated}


def _of_one_population(
    request: Request, parameters: Parameters, rng: np.random.Generator
) -> tuple[dict[str, object], pd.DataFrame]:
    plans = {name: _as_plan(part) for name, part in request.surveys.items()}
    given = dict(parameters) if isinstance(parameters, Mapping) else parameters
    cosines = {name: parameters[name] for name in parameters if name.startswith("cosine_coef")}
    for name, part in plans.items():  # a multiplier is at its mean, unless the parameters state it
        given = (
            {one: mean for one, (mean, _) in part.stated_multipliers(name).items()} | given
            if isinstance(part, Transects)
            else given
        )
    given = {name: value for name, value in given.items() if name not in cosines}
    spec, values, table, animals = simulated_population(request._replace(surveys=plans, linked=True), given, rng)
    habitat = habitat_of(spec)
    sizes = (
        parameters[name] * (habitat.areas.sum() if "D" in name else 1)
        for name in ("E_N", "D", "E_D")
        if name in parameters
    )
    total = float(next(sizes, len(table)))
    simulated: dict[str, object] = {}
    for survey in spec.surveys:
        known_as = table if request.linked else table.assign(individual=f"{survey.name} " + table["individual"])
        if isinstance(survey, TrapSurvey):
            _, rows = catch(survey.array, values, animals, rng)
            simulated[survey.name], _ = as_captures(survey.data, known_as, rows.assign(removed=False))
        elif isinstance(survey, TransectCounts):
            if (series := survey.strip.cosines) and series.name in cosines:
                values[series.name] = series.stated(cosines.pop(series.name), survey.strip.theta(values)[:, 0])
            simulated[survey.name] = simulate_in_habitat(survey, total, values, rng)
        else:
            simulated[survey.name] = cast(UserSurvey, survey).simulate(values, animals, known_as, rng)
    if cosines:
        raise DataError(f"{listing(cosines)} is of no survey with adjustments. Leave it out.")
    x, y = np.concatenate([space.xy for space in habitat.spaces])[habitat.starts[animals.session] + animals.place].T
    return simulated, table.assign(x=x, y=y)


@shows_progress
def simulate_integrated(
    surveys: Mapping[str, object],
    space: Spaces,
    parameters: Parameters,
    *,
    linked: bool = True,
    detection: Detections = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    counts: str = "poisson",
    seed: Seed = None,
    population: bool = False,
) -> Any:
    """Simulate one population, and each of several surveys of it.

    Args:
        surveys: By name, surveys whose detectors, transects and effort to use. Their records, telemetry and removals
            are left out. To plan one, simulate it on its own first. A survey of uncertain identity gets animals of its
            own, at the same density, as the model has it.
        space: The habitat, or a dict with one for each session.
        parameters: The model's, by the names that a fit gives them, and the population's size: `N`, its expectation
            `E_N`, or the expected density `D` per km².
        linked: Whether an animal has one ID in all surveys, or another in each.
        detection: One function for the surveys of marked animals, or a dict by survey: `"halfnormal"`, `"exponential"`,
            `"hazard_rate"`, `"logistic"`, `"halfnormal_hazard"` or `"exponential_hazard"`.
        formula: Such as `["D ~ forest", "lam0_cameras ~ bk", "sigma ~ sex"]`. A transect's density is at its own
            covariates, or else at those of the cell that its `x` and `y` fall in.
        covariates: The animals' own: shares as in `{"sex": {"female": 0.6, "male": 0.4}}`, or a `pm.X.dist(...)`.
        counts: `"poisson"` or `"negative_binomial"`, for the transects and the count detectors. Each survey then has a
            dispersion of its own.
        seed: For the random numbers.
        population: Whether also to return a table of all animals, with their centres.

    Returns:
        A dict of surveys, as `integrated` takes it.

    Examples:
        >>> lines = scr.simulate_distances({"D": 1, "sigma": 40}, width=100, effort=[50] * 8, seed=1)
        >>> truth = {"D": 0.6, "p0_cameras": 0.2, "sigma": 700, "sigma_lines": 40}
        >>> list(scr.simulate_integrated({"cameras": data, "lines": lines}, space, truth, seed=1))
        ['cameras', 'lines']
    """
    rng = as_generator(seed)
    parts = with_counts(survey_parts(surveys, detection), counts)
    request = Request(parts, require_space(space), formula, covariates, linked)
    if not (uncertain := [name for name, part in parts.items() if part.is_uncertain]):
        simulated, table = _of_one_population(request, parameters, rng)
        return (simulated, table) if population else simulated
    if population or len(parts) == 1:
        raise DataError(
            f"The animals of {uncertain[0]} are drawn apart from the others'. "
            "Use its own simulator, or leave out population=."
        )
    return _beside_uncertain(request, parameters, rng)
