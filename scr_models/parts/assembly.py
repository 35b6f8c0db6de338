"""From the public parts to a specification."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.survey import Roster
from scr_models.engines.choice import Setting, engine_for, with_engines
from scr_models.errors import DataError, figure, warn
from scr_models.formulas.cells import cell_predictor, classes_in
from scr_models.formulas.parsing import Formula, Formulas
from scr_models.formulas.profiles import Profiles
from scr_models.likelihood.arrays import Array
from scr_models.limits import within_limit
from scr_models.model.classes import Classes
from scr_models.model.habitat import Habitat
from scr_models.model.joining import check_links, in_survey
from scr_models.model.protocols import PopulationModel, SurveyModel
from scr_models.model.sited import Sited
from scr_models.model.size import Size
from scr_models.model.specification import SameAnimals, Specification
from scr_models.model.states import States
from scr_models.parameters.covariates import CHANGING, Covariates
from scr_models.parameters.dependence import with_dependence
from scr_models.parts.counts import Unmarked
from scr_models.parts.declaration import Context, Declaration, Spaces
from scr_models.parts.gathering import Gathered, gathered
from scr_models.parts.given import Lender
from scr_models.parts.naming import Roles, roles_of, shared_predictors
from scr_models.parts.others import Census
from scr_models.parts.transects import Transects
from scr_models.parts.traps import Traps
from scr_models.populations.closed import ClosedPopulation
from scr_models.space.statespace import StateSpace, plane_of, session_spaces
from scr_models.surveys.counts.survey import CountSurvey
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.surveys.transects.sightings import Sightings
from scr_models.surveys.traps.survey import TrapSurvey
from scr_models.tables.reading import Reading


class Request(NamedTuple):
    """A model as the user states it."""

    surveys: Mapping[str, Declaration]  # by name; a factory's one survey has none
    space: Spaces | None = None
    formula: Formulas = None  # under the model's names, with that of density
    covariates: Covariates = None
    linked: bool = True
    log_density: Array = None
    continuous: bool = False  # whether a centre lies anywhere in its cell
    is_stated: bool = False  # whether it has a bound or priors
    scope: str = ""
    life: Any = None  # the `LifeOptions` of an open population


def profiles_of(
    names: Sequence[str],
    data: Gathered,
    roles: Mapping[str, Roles],
    covariates: Covariates,
    classes: Mapping[str, str | None],
) -> dict[str, Profiles]:
    """Of some surveys. An animal's covariate that the formulas of one name has a distribution in all of them."""

    def each(named: Mapping[str, str | None]) -> dict[str, Profiles]:
        found = {}
        for name in names:
            with in_survey(name):
                found[name] = data.surveys[name].profiles(data.roster, roles[name].formulas, covariates, named)
        return {name: profiles for name, profiles in found.items() if profiles}

    profiles = each(classes)
    traits = {trait.name: trait.distribution for one in profiles.values() for trait in one.traits}
    if all(len(one.traits) == len(traits) for one in profiles.values()):
        return profiles
    return each({name: distribution for name, distribution in traits.items() if distribution != CHANGING})


def _circles(data: Gathered, covariates: Covariates) -> list[tuple[list[str], Covariates]]:
    """The surveys that tell the same classes apart, each with the distributions that are stated of those.

    Those of uncertain identity have classes of their own, since their sampler draws the class of every animal.
    """
    lead, *others = data.surveys
    if data.together in (None, data.data) or not isinstance(covariates, Mapping | None):
        return [([lead, *others], covariates)]
    laws = dict(covariates or {})
    of_others = {name: law for name, law in laws.items() if name in data.together.animals}
    of_lead = {name: law for name, law in laws.items() if name in data.data.animals or name not in of_others}
    pooled = [name for name in others if data.surveys[name].is_uncertain]
    others = [name for name in others if name not in pooled]
    return [([lead, *pooled], of_lead), *([(others, of_others)] if others else [])]


def _pooled_sigma(parts: Iterable[Declaration], fallback: float) -> float:
    """0 where none of the parts has identified animals."""
    guesses = [part.first_sigma(fallback) for part in parts if part.shared and not isinstance(part.data, Counts)]
    return float(np.average([one[0] for one in guesses], weights=[one[1] + 1e-3 for one in guesses])) if guesses else 0


def _check_places(request: Request, data: Gathered, spaces: Sequence[StateSpace], sigma: float) -> None:
    """Refuse surveys that are far from the state-space, and IDs that match only by accident."""
    sited = [
        Sited(name, part.data, data.sessions[0], tuple(data.sessions))
        for name, part in data.surveys.items()
        if not part.is_uncertain
    ]
    marked = [part for part in sited if part.has_ids]
    for part in marked:
        for session, space in enumerate(spaces):
            places = part.detectors(session)[["x", "y"]].to_numpy()
            if len(places) and (gap := KDTree(space.xy).query(places)[0].min()) > 5 * sigma + space.spacing:
                raise DataError(
                    f"In the survey {part.name}: Its detectors are {figure(gap)} {space.plane.unit} from the "
                    "state-space. All the surveys must lie in its area: check their coordinates, CRS and units."
                )
        removed = part.data.detections["removed"].sum() if isinstance(part.data, Captures) else 0
        if removed and request.linked and len(marked) > 1:
            warn(
                f"The survey {part.name} removed {removed} animals. Nothing says when the other surveys ran, so those "
                "are taken to have been there throughout them. If they were not, density is somewhat too high."
            )
    if request.linked and data.together:
        widest = max([sigma, *(part.first_sigma(0)[0] for part in data.surveys.values())])
        check_links(marked, data.together, widest)


def _population(
    states: States, parts: Sequence[Declaration], surveys: list[SurveyModel], animals: pd.DataFrame
) -> PopulationModel:
    first = parts[0]
    if states.habitat:
        return ClosedPopulation(states, things="points" if isinstance(first, Census) else "animals")
    if isinstance(first, Transects):
        area = first.study_area(cast(Sightings, surveys[0]))
        surveys[0] = area.survey
        return area
    caught = np.bincount(states.sessions_of(animals), minlength=len(states.sessions))
    return ClosedPopulation(states, tuple(caught.tolist()))


def _states(
    request: Request,
    data: Gathered,
    spaces: tuple[StateSpace, ...],
    roles: Mapping[str, Roles],
    density: Formula | None,
    lender: Lender | None,
    *,
    is_simulated: bool,
) -> tuple[dict[str, States], dict[str, Profiles]]:
    """For each survey: the states of the whole roster as it tells them apart, and its profiles if it has any."""
    for part in data.surveys.values():
        if isinstance(part, Traps):  # whose `y`, in a closed model, has each animal's total at each trap
            size = part.data.n * len(part.data.traps)
            within_limit("animal-traps", size, "Fit fewer sessions together, or merge detectors.")
    animals = data.roster.animals
    layered = classes_in(density, data.data, spaces, animals.columns[2:]) if spaces else {}
    states: dict[str, States] = {}
    profiles: dict[str, Profiles] = {}
    predictor = None
    for names, covariates in _circles(data, request.covariates):
        profiles |= (own := profiles_of(names, data, roles, covariates, layered))
        traits = next((one.traits for one in own.values()), ())
        if (layered or covariates) and not profiles:
            raise DataError("Covariates of the animals need a survey of captures or searches. Leave them out.")
        measured = [trait.name for trait in traits if trait.distribution != "categorical"]
        if measured and sum(bool(set(same) & set(names)) for same in data.sets) > 1:
            raise DataError(
                f"With linked=False, formulas can name classes of animal, but {measured[0]} is a measurement. Group it."
            )
        if spaces and predictor is None:
            predictor = cell_predictor("D", density, data.data, spaces, traits)
            if lender and request.log_density is not None:
                predictor = lender.of_density(request.log_density, spaces)
        classes = predictor.classes if predictor else ()
        traits = traits if is_simulated else with_dependence(traits, classes)
        continuous = request.continuous or isinstance(data.surveys[names[0]], Unmarked)
        habitat = Habitat(spaces, predictor, continuous) if predictor else None
        if layered and not own:  # transects beside a survey that has the classes
            traits = next(iter(states.values())).classes.listed
        states |= dict.fromkeys(names, States(tuple(data.sessions), Classes(traits, len(animals), classes), habitat))
    return states, profiles


def for_rows(states: States, rows: np.ndarray) -> States:
    return states if np.array_equal(rows, np.arange(states.classes.n_listed)) else states.of(rows)


def designed_surveys(
    request: Request,
    data: Gathered,
    states: Mapping[str, States],
    roles: Mapping[str, Roles],
    density: Formula | None,
    profiles: Mapping[str, Profiles],
    lender: Lender | None,
    simulated: pd.DataFrame | None,
) -> tuple[list[SurveyModel], float]:
    """Each survey with its design, and a first guess of how far animals range."""
    spaces = next(iter(states.values())).spaces
    parts = list(data.surveys.values())
    predictors = shared_predictors(roles, profiles)
    fallback = 3 * spaces[0].spacing if spaces else 1.0
    sharing = [part for name, part in data.surveys.items() if roles[name].names.get("sigma") == "sigma"]
    shared_sigma = _pooled_sigma(sharing, fallback) if data.together else 0
    typical_sigma = shared_sigma or (_pooled_sigma(parts, fallback) if data.together else 0) or fallback
    if data.together and simulated is None:
        _check_places(request, data, spaces, typical_sigma)

    surveys = list[SurveyModel]()
    for name, part in data.surveys.items():
        context = Context(
            name=name,
            states=for_rows(states[name], data.rows.get(name, np.zeros(0, dtype=int))),
            population=data.data,
            formulas=roles[name].formulas | ({"D": density} if density else {}),
            names=roles[name].names,
            profiles=profiles.get(name),
            predictors={},
            shared_sigma=shared_sigma,
            is_stated=request.is_stated,
            lender=lender,
            simulated=simulated,
        )
        anchored = {role: context.anchored(one) for role, one in predictors.get(name, {}).items()}
        with in_survey(name):
            surveys.append(part.designed(context._replace(predictors=anchored)))

    return surveys, typical_sigma


def assembled(request: Request, lender: Lender | None = None, simulated: pd.DataFrame | None = None) -> Specification:
    """The model with its designs and engines, but with no bound and no priors yet.

    Without a `lender`, the parameters that the user wrote are left to their defaults. In a simulation the design is
    made for the `simulated` animals, whose covariates are all known.
    """
    setting = Setting(request.space is not None, scope=request.scope)
    engine_for(setting, {name: part.records for name, part in request.surveys.items()})
    data = gathered(request.surveys, request.space, linked=request.linked)
    spaces = (
        ()
        if request.space is None
        else session_spaces(request.space, data.sessions, data.data.plane or plane_of(request.space))
    )
    parts = list(data.surveys.values())
    if simulated is not None and not isinstance(parts[0], Transects):
        data = data._replace(roster=Roster(simulated, {}, Reading()))
    has_density = bool(spaces) or isinstance(parts[0], Transects)
    roles, of_population = roles_of(data.surveys, request.formula, ["D"] * has_density)
    density = of_population.get("D")
    states, profiles = _states(request, data, spaces, roles, density, lender, is_simulated=simulated is not None)
    surveys, typical_sigma = designed_surveys(request, data, states, roles, density, profiles, lender, simulated)
    by_name = {survey.name: survey for survey in surveys}
    linked = [
        SameAnimals(
            names, animals, by_name[names[0]].states if data.together is None else for_rows(states[names[0]], rows)
        )
        for names, (animals, rows) in data.sets.items()
        if not isinstance(by_name[names[0]], TransectCounts)
    ]
    followed = linked[0].states if linked and simulated is None else states[surveys[0].name]
    population = _population(followed, parts, surveys, data.data.animals)
    first = surveys[0]
    if data.together is not data.data and isinstance(first, TrapSurvey | CountSurvey):
        typical_sigma = first.array.prior_sigma or first.array.typical_sigma
    unbounded = (
        "E_N_counted" if population.extent.bounded == "N_counted" else "E_N" if len(data.sessions) == 1 else "E_N_total"
    )
    spec = Specification(
        name="custom",
        data=data.data if data.together is data.data else first.data,
        population=population,
        surveys=tuple(surveys),
        linked=tuple(linked),
        size=Size(data.data.n if linked or not spaces else 0, unbounded),
        typical_sigma=typical_sigma,
        together=data.together,
        scope=request.scope,
        borrowed=lender.borrowed if lender else {},
    )
    return with_engines(spec)
