"""The simulator of several surveys of one closed population."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.observation import Observation, ObservationSeries
from scr_models.engines.choice import Setting, engine_for
from scr_models.errors import DataError, listing
from scr_models.formulas.parsing import Formulas
from scr_models.model.facts import habitat_of
from scr_models.model.simulation import Parameters
from scr_models.parameters.covariates import Covariates, Trait
from scr_models.parts.assembly import Request
from scr_models.parts.counts import Resighted, Unmarked
from scr_models.parts.declaration import Declaration, Spaces, changed, require_space
from scr_models.parts.gathering import gathered
from scr_models.parts.naming import Roles, roles_of
from scr_models.parts.others import with_counts
from scr_models.parts.simulating import simulated_population
from scr_models.parts.simulating_counts import Marking, of_sighting, planned_counts, resighted, watched
from scr_models.parts.transects import Transects
from scr_models.parts.traps import Traps
from scr_models.progress import shows_progress
from scr_models.seeds import Seed, as_generator
from scr_models.surveys.counts.simulate import Watched
from scr_models.surveys.counts.visits import Centres
from scr_models.surveys.transects.adjustments import SERIES
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.surveys.transects.simulate import simulate_in_habitat
from scr_models.surveys.traps.simulate import Planned, as_captures, catch, empty_survey
from scr_models.surveys.traps.survey import TrapSurvey
from scr_models.surveys.user import UserSurvey, default_priors
from scr_models.zoo.integrated import Detections, survey_parts
from scr_models.zoo.simulate_scr import simulate_captures

OF_IDENTITY = ("p_identified", "both_share", "both_flanks_known", "marked_share", "lam0_marking")


def _is_of(parameter: str, survey: str) -> bool:
    return f"_{survey}_" in f"{parameter}_"


def _split(parameters: Parameters, lead: str, others: list[str], share_sigma: bool) -> tuple[Parameters, Parameters]:
    """The parameters of the survey of uncertain identity, under its own factory's names; and those of the others."""
    ours = dict[str, Any]()
    theirs = dict[str, Any]()
    for name, value in parameters.items():
        is_theirs = any(_is_of(name, other) for other in others)
        is_ours = _is_of(name, lead) or name.startswith(OF_IDENTITY)
        is_ours |= name.startswith(("sigma", "shape")) and not share_sigma and not is_theirs
        ours |= {} if is_theirs else {name.replace(f"_{lead}", "", 1): value}
        theirs |= {} if is_ours else {name: value}
    return ours, theirs


def _without_records(data: Observation) -> Observation:
    starts = {role: default.start for role, default in default_priors(data).items()}
    return data.simulate(starts, np.zeros((0, 2)), np.random.default_rng(0))


def as_plan(part: Declaration) -> Declaration:
    """The survey without its records."""
    data = part.data
    if isinstance(data, Captures):
        return changed(part, data=empty_survey(Planned(data.layouts, data.plane, data.totals), data.detector))
    if isinstance(data, ObservationSeries):
        return changed(part, data=ObservationSeries({name: _without_records(one) for name, one in data.parts.items()}))
    if isinstance(data, Observation):
        return changed(part, data=_without_records(data))
    return part


def _of_uncertain(
    part: Declaration,
    space: Spaces,
    parameters: Parameters,
    formula: Formulas,
    covariates: Covariates,
    rng: np.random.Generator,
) -> tuple[object, Centres, Sequence[Trait]]:
    """A new survey, as the simulator of its own factory makes one; all its animals; and the traits of their kinds."""
    if isinstance(part, Traps):
        data, table = simulate_captures(
            part.data,
            space,
            parameters,
            flanks=bool(part.data.flanks),
            detection=part.function,
            formula=formula,
            covariates=covariates,
            seed=rng,
            population=True,
        )
        sessions = pd.Index(data.sessions).get_indexer(table["session"])
        return data, Centres(table[["x", "y"]].to_numpy(), sessions, 0 * sessions), ()
    assert isinstance(part, Unmarked)
    own = of_sighting(parameters, formula) if isinstance(part, Resighted) else parameters
    everyone = watched(*planned_counts(part.cameras, space, own, part.detection, formula, rng), parameters, rng)
    traits = everyone.survey.states.classes.traits
    if not isinstance(part, Resighted):
        return everyone.all_counted(rng), everyone.animals, traits
    cages = part.data.marking
    how = Marking(None, cages.layouts, cages.detector) if cages else Marking(part.marked)
    return {"marked": part.marked} | resighted(everyone, parameters, how, rng)._asdict(), everyone.animals, traits


def _unnamed(roles: Roles) -> list[str]:
    """A survey's formulas, as its own factory would take them."""
    return [f"{role} ~{formula.text.partition('~')[2]}" for role, formula in roles.formulas.items()]


def _beside_uncertain(request: Request, parameters: Parameters, rng: np.random.Generator) -> dict[str, object]:
    assert request.space is not None
    engine_for(Setting(has_space=True), {name: part.records for name, part in request.surveys.items()})
    (lead, part), *rest = gathered(request.surveys, request.space, linked=False).surveys.items()
    others = {name: one for name, one in rest if not one.is_uncertain}
    pooled = {name: one for name, one in rest if isinstance(one, Unmarked)}
    roles, of_population = roles_of({lead: part} | dict(rest), request.formula, ["D"])
    of_density = [formula.text for formula in of_population.values()]
    of_others = {formula.text for name in others for formula in roles[name].formulas.values()}
    common = {name: value for name, value in parameters.items() if not any(_is_of(name, one) for one in pooled)}
    ours, theirs = _split(common, lead, list(others), any(one.shared for one in others.values()))
    simulated: dict[str, object] = {}
    if others:
        have_classes = any(isinstance(one, Traps) for one in others.values())
        rest_of = request._replace(
            surveys=others,
            formula=[*of_density, *sorted(of_others)],
            covariates=request.covariates if have_classes else None,
        )
        simulated, _ = of_one_population(rest_of, theirs, rng)
    formula = [*of_density, *_unnamed(roles[lead])]
    first, animals, traits = _of_uncertain(part, request.space, ours, formula, request.covariates, rng)
    for name, counts in pooled.items():
        own = {one.replace(f"_{name}", "", 1): value for one, value in parameters.items() if _is_of(one, name)}
        shared = [role for role, in_model in roles[name].names.items() if role == in_model]
        own |= {
            one: value for one, value in ours.items() if one.startswith((*shared, *(trait.name for trait in traits)))
        }
        own_formula = _unnamed(roles[name])
        if any(re.search(r"\bh2\b", text) for text in own_formula) != bool(traits):
            raise DataError(
                f"The simulated animals of {lead} and {name} need the same classes. Name h2 in both, or neither."
            )
        survey, values = planned_counts(counts.cameras, request.space, own, counts.detection, own_formula, rng)
        simulated[name] = Watched(survey, values, animals).all_counted(rng)
    return {lead: first, **simulated}


def of_one_population(
    request: Request, parameters: Parameters, rng: np.random.Generator
) -> tuple[dict[str, object], pd.DataFrame]:
    plans = {name: as_plan(part) for name, part in request.surveys.items()}
    given = dict(parameters) if isinstance(parameters, Mapping) else parameters
    of_series = {
        name: parameters[name] for name in parameters if name.startswith(tuple(f"{one}_coef" for one in SERIES))
    }
    for name, part in plans.items():  # a multiplier is at its mean, unless the parameters state it
        given = (
            {one: mean for one, (mean, _) in part.stated_multipliers(name).items()} | given
            if isinstance(part, Transects)
            else given
        )
    given = {name: value for name, value in given.items() if name not in of_series}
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
            if (series := survey.strip.adjusting) and series.name in of_series:
                values[series.name] = series.stated(of_series.pop(series.name), survey.strip.curve.theta(values)[:, 0])
            simulated[survey.name] = simulate_in_habitat(survey, total, values, rng)
        else:
            simulated[survey.name] = cast(UserSurvey, survey).simulate(values, animals, known_as, rng)
    if of_series:
        raise DataError(f"{listing(of_series)} is of no survey with adjustments. Leave it out.")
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
        simulated, table = of_one_population(request, parameters, rng)
        return (simulated, table) if population else simulated
    if population or len(parts) == 1:
        raise DataError(
            f"The animals of {uncertain[0]} are drawn apart from the others'. "
            "Use its own simulator, or leave out population=."
        )
    return _beside_uncertain(request, parameters, rng)
