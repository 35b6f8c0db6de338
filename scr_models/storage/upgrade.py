"""The migrations of earlier formats. No other code knows their names.

Formats 1 to 3 stored a model as one flat record, and format 4 still did so for an open one.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from scr_models.data.captures import Captures
from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.data.layout import ONE_SESSION
from scr_models.data.observation import Observation
from scr_models.data.points import Points
from scr_models.data.seasons import Seasons
from scr_models.data.surveys import Surveys
from scr_models.engines.augmented.size import SPREAD_OF_N
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.detection import RULES
from scr_models.model.classes import Classes
from scr_models.model.cohorts import Cohorts
from scr_models.model.habitat import Habitat
from scr_models.model.joining import rows_among
from scr_models.model.protocols import PopulationModel, SurveyModel, ended
from scr_models.model.sited import Sited
from scr_models.model.size import Size
from scr_models.model.specification import SameAnimals, Specification
from scr_models.model.states import States
from scr_models.populations.closed import ClosedPopulation
from scr_models.populations.open.population import DynamicPopulation
from scr_models.storage.codec import ContentWriter, Writer, Written, group_checksum, is_empty
from scr_models.surveys.census import CensusSurvey
from scr_models.surveys.counts.survey import CountSurvey, fitted_detector
from scr_models.surveys.occasions import OccasionSurvey
from scr_models.surveys.recaptures import RecaptureSurvey
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.surveys.transects.landscape import covariates_in
from scr_models.surveys.transects.sightings import OnTransects, Sightings
from scr_models.surveys.transects.strip import Strip
from scr_models.surveys.transects.study_area import StudyArea
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.shifts import typical_move
from scr_models.surveys.traps.survey import TrapSurvey
from scr_models.surveys.user import UserSurvey

# The record's fields in their stored order: those of version 1, and then those that are left out where empty.
FIRST = (
    "model data detection predictors settings typical_sigma spaces traits behaviours "
    "mixture distances M automatic_M fixed start notes"
)
ADDED = (
    "movement known adjustments multipliers counts surveys warnings life_terms individual_effects "
    "natural pairs independence landscape beside survey choices factors leading availability"
)
EMPTY: dict[str, Any] = dict.fromkeys(["adjustments", "warnings", "choices", "availability"], ())
EMPTY |= {name: {} for name in ("multipliers", "surveys", "life_terms", "individual_effects", "factors")}


def _flat(record: Written) -> Any:
    return SimpleNamespace(**dict.fromkeys(ADDED.split()) | EMPTY | record.fields)


def _states(old: Any, sessions: Sequence[str], *, continuous: bool = False) -> States:
    density = old.predictors["D"] if old.spaces else None
    classes = Classes(old.traits, old.data.n, density.classes if density else ())
    return States(tuple(sessions), classes, Habitat(old.spaces, density, continuous) if density else None)


def _at_traps(old: Any) -> TrapSurvey | CountSurvey:
    data = old.data
    name = old.survey or ""
    is_anonymous = not isinstance(data, Captures) or data.unidentified is not None
    continuous = old.model.startswith("scr0") or not isinstance(data, Captures)
    roles = [RULES[old.detection].baseline, "sigma", *["shape"] * (old.detection == "hazard_rate"), "cost", "use"]
    own = {role: old.predictors.get(ended(role, name), old.predictors.get(role)) for role in roles}
    array = TrapArray(
        name=name,
        data=data,
        states=_states(old, data.sessions, continuous=continuous),
        detector=fitted_detector(data) if is_anonymous else data.fitted_as,
        detection=old.detection,
        predictors={role: predictor for role, predictor in own.items() if predictor},
        settings=old.settings,
        behaviours=old.behaviours,
        typical_sigma=old.typical_sigma,
        counts=old.counts,
        availability=old.availability,
        distances=old.distances,
    )
    return CountSurvey(array, bool(old.natural)) if is_anonymous else TrapSurvey(array, old.pairs)


def _one_of_several(old: Any, name: str, states: States, predictors: Mapping[str, Predictor]) -> SurveyModel:
    """`predictors` are the whole model's, which hold the anchors."""
    data = old.data.parts[name]
    design = _flat(old.surveys[name])
    own = {
        role: replace(predictors[one.name], matrix=one.matrix, index=one.index)
        for role, one in design.predictors.items()
    }
    counts = design.counts or old.counts
    if isinstance(data, Distances):
        assert states.habitat is not None
        of_groups = replace(states, classes=Classes(design.traits, data.n))
        strip = Strip(name, data, of_groups, design.detection, own, design.settings[0], factors=design.factors)
        return TransectCounts(strip, counts or "poisson", covariates_in(data, states.habitat, old.data))
    animals = Sited(name, data, states.sessions[0]).animals
    if name in old.data.members:
        states = states.of(rows_among(animals, old.data.animals))
    else:
        states = replace(states, classes=Classes(design.traits, len(animals), states.classes.layered))
    if isinstance(data, Observation):
        return UserSurvey(name, data, states)
    array = TrapArray(
        name,
        data,
        states,
        data.fitted_as,
        design.detection,
        own,
        design.settings,
        design.behaviours,
        design.typical_sigma,
    )
    prior_sigma = old.typical_sigma if own["sigma"].name == "sigma" else None
    return TrapSurvey(replace(array, prior_sigma=prior_sigma, counts=counts, availability=design.availability))


def _several(old: Any, predictors: Mapping[str, Predictor]) -> tuple[States, list[SurveyModel], list[SameAnimals]]:
    states = _states(old, old.data.sessions)
    surveys = [_one_of_several(old, name, states, predictors) for name in old.data.parts]
    linked = [SameAnimals(old.data.members, old.data.animals, states)] if old.data.members else []
    for survey in surveys:
        if isinstance(survey, TrapSurvey | UserSurvey) and survey.name not in old.data.members:
            linked.append(SameAnimals((survey.name,), survey.animals, survey.states))
    return states, surveys, linked


def _alone(old: Any) -> tuple[PopulationModel, SurveyModel]:
    data = old.data
    if isinstance(data, Distances):
        strip = Strip(
            "",
            data,
            _states(old, data.sessions),
            old.detection,
            old.predictors,
            old.settings[0],
            old.adjustments,
            old.independence,
            old.multipliers,
            old.factors,
        )
        of_groups = TransectCounts(strip, old.counts) if "D" in old.predictors else Sightings(strip)
        return StudyArea(of_groups, old.leading, old.landscape), of_groups
    if isinstance(data, Histories):
        states = _states(old, list(dict.fromkeys(data.occasions["session"])) if old.settings[1:] else [ONE_SESSION])
        (p,) = old.predictors.values()
        caught = np.bincount(states.sessions_of(data.animals), minlength=len(states.sessions))
        survey = OccasionSurvey("", data, states, p, old.settings, old.behaviours, old.mixture, old.availability)
        return ClosedPopulation(states, tuple(caught.tolist())), survey
    if isinstance(data, Points):
        states = _states(old, [ONE_SESSION])
        return ClosedPopulation(states, things="points"), CensusSurvey("", data, states)
    at_traps = _at_traps(old)
    return ClosedPopulation(at_traps.states), at_traps


def _open(old: Any) -> tuple[PopulationModel, SurveyModel, SameAnimals]:
    data = old.data
    plain = _states(old, data.sessions)
    of_detection = {name: one for name, one in old.predictors.items() if name in ("p", "p0", "lam0", "sigma", "shape")}
    rates = {name: one for name, one in old.predictors.items() if name not in (*of_detection, "D")}
    cohorts = Cohorts(data, plain.classes, old.model == "cjs", "leave" in rates, old.life_terms, old.individual_effects)
    states = replace(plain, cohorts=cohorts)
    move = typical_move(data, old.typical_sigma) if "dispersal" in rates else 1.0
    survey: SurveyModel
    if old.spaces:
        array = TrapArray(
            name="",
            data=data.captures,
            states=states.of(data.animal_of_record),
            detector=data.captures.fitted_as,
            detection=old.detection,
            predictors=of_detection,
            settings=old.settings,
            behaviours=old.behaviours,
            typical_sigma=old.typical_sigma,
            counts=old.counts,
            availability=old.availability,
        )
        survey = TrapSurvey(array)
    else:
        survey = RecaptureSurvey("", data, states, of_detection["p"], old.settings, old.behaviours)
    return DynamicPopulation(states, rates, old.movement, move), survey, SameAnimals(("",), data.animals, plain, data)


def upgraded(stored: Any) -> Any:
    """The specification of a model that any format stored."""
    if isinstance(stored, Written):
        return _from_flat(stored)
    if not isinstance(getattr(stored, "population", None), Written):
        return stored
    description = stored.population.fields["description"].fields
    population, survey, same = _open(SimpleNamespace(**description | description["options"].fields))
    return replace(stored, population=population, surveys=(survey,), linked=(same,))


def _from_flat(record: Written) -> Specification:
    old = _flat(record)
    data = old.data
    unbounded = (
        "E_N_counted" if old.leading is not None or old.multipliers else "E_N_total" if old.settings[1:] else "E_N"
    )
    size = Size(data.n, unbounded, old.M, old.automatic_M, old.known or 0)
    together = None
    population: PopulationModel
    surveys: list[SurveyModel]
    if isinstance(data, Surveys):
        states, surveys, linked = _several(old, old.predictors)
        population = ClosedPopulation(states)
        together = data
    elif isinstance(data, Seasons):
        population, survey, same = _open(old)
        surveys = [survey]
        linked = [same]
    else:
        population, survey = _alone(old)
        surveys = [survey]
        linked = (
            [] if isinstance(survey, TransectCounts) else [SameAnimals((survey.name,), data.animals, survey.states)]
        )
        size = replace(size, spread=SPREAD_OF_N) if isinstance(survey, CountSurvey) else size
    if old.beside:
        _, others, of_others = _several(_flat(old.beside), old.predictors)
        surveys += others
        linked += of_others
        together = old.beside.fields["data"]
    anchors = [one.anchor for one in old.predictors.values() if old.model in ("custom", "own_surveys") and one.anchor]
    return Specification(
        name=old.model,
        data=data,
        population=population,
        surveys=tuple(surveys),
        linked=tuple(linked),
        size=size,
        typical_sigma=old.typical_sigma,
        together=together,
        fixed=old.fixed,
        start=old.start,
        borrowed={name: name for name in anchors if name not in old.start and name not in old.fixed},
        doubts=old.notes,
        warnings=old.warnings,
        choices=old.choices,
    )


def _of_traps(spec: Specification, survey: TrapSurvey | CountSurvey) -> dict[str, Any]:
    array = survey.array
    own = {
        name: getattr(array, name)
        for name in ["detection", "settings", "behaviours", "counts", "availability", "distances", "typical_sigma"]
    }
    kind = "scr0" if array.habitat.continuous else "scr"
    if isinstance(survey, TrapSurvey):
        return own | ({} if survey.pairs is None else {"model": f"{kind}_flanks", "pairs": survey.pairs})
    own |= {"model": f"{kind}_unidentified"} if survey.all_have_marks else {}
    return own | {"known": survey.n_certain or None, "natural": survey.natural or None}


def _of_open(population: DynamicPopulation, survey: Any) -> dict[str, Any]:
    cohorts = population.design.cohorts
    names = ["detection", "settings", "behaviours", "counts", "availability", "typical_sigma"]
    plain = {"detection": "logistic", "counts": None, "availability": (), "typical_sigma": 1.0}
    own = vars(survey.array) if isinstance(survey, TrapSurvey) else plain | vars(survey)
    options = {
        "movement": population.movement,
        "life_terms": cohorts.life_terms,
        "individual_effects": cohorts.individual_effects,
    }
    return {name: own[name] for name in names} | options


def _of_survey(spec: Specification, survey: SurveyModel) -> dict[str, Any]:
    if isinstance(spec.population, DynamicPopulation):
        return _of_open(spec.population, survey)
    if isinstance(survey, TrapSurvey | CountSurvey):
        return _of_traps(spec, survey)
    if isinstance(survey, OccasionSurvey):
        return {name: getattr(survey, name) for name in ("settings", "behaviours", "mixture", "availability")}
    if not isinstance(survey, OnTransects):
        return {"settings": (np.zeros((1, 1), dtype=int),)}
    strip = survey.strip
    area = cast(StudyArea, spec.population)
    counts = survey.distribution if isinstance(survey, TransectCounts) else None
    model = "distance_density" if counts else "distance_observers" if strip.observers else "distance_sampling"
    own = {
        name: getattr(strip, name) for name in ("detection", "adjustments", "independence", "multipliers", "factors")
    }
    return own | {
        "model": model,
        "settings": (strip.settings,),
        "typical_sigma": strip.data.width / 2,
        "counts": counts,
        "leading": area.leading,
        "landscape": area.landscape,
    }


def _of_landscape(name: str) -> bool:
    return name.partition("_")[0] in ("cost", "use")


def _as_format_4(spec: Specification, population: DynamicPopulation) -> Specification:
    own = _of_open(population, spec.surveys[0])
    options = {name: own[name] for name in ("movement", "life_terms", "individual_effects", "counts")}
    own |= {
        "model": spec.name,
        "data": spec.data,
        "predictors": spec.predictors,
        "options": Written("OpenOptions", options),
    }
    own |= {"spaces": spec.states.spaces, "traits": spec.states.classes.traits, "size": spec.size}
    names = "model data detection predictors settings options typical_sigma spaces traits behaviours availability size"
    part: Any = Written("OpenPart", {"description": Written("OpenModel", {name: own[name] for name in names.split()})})
    same = SameAnimals(("",), spec.data.animals, replace(spec.states, cohorts=None))
    return replace(spec, population=part, surveys=(part,), linked=(same,))


def earlier_identities(
    spec: Specification, variables: Sequence[str], leave_out: Collection[str]
) -> Iterator[tuple[str, list[str]]]:
    """The checksums by which earlier releases knew a factory's model of one survey, each with its variables."""
    if spec.together or spec.borrowed or spec.surveys[0].name:
        return
    variables = [name for name in variables if name != "E_N_present"]
    if isinstance(spec.population, DynamicPopulation):
        yield group_checksum(ContentWriter(leave_out).group(_as_format_4(spec, spec.population))), variables
    yield _flat_identity(spec, variables, leave_out)


def _flat_identity(spec: Specification, variables: Sequence[str], leave_out: Collection[str]) -> tuple[str, list[str]]:
    common = {
        "model": spec.name,
        "data": spec.data,
        "detection": "logistic",
        "predictors": {name: spec.predictors[name] for name in sorted(spec.predictors, key=_of_landscape)},
        "typical_sigma": 1.0,
        "spaces": spec.states.spaces,
        "traits": spec.states.classes.traits,
        "behaviours": (),
        "M": spec.size.M,
        "automatic_M": spec.size.automatic,
        "fixed": spec.fixed,
        "start": {},
        "notes": spec.doubts,
    }
    own = common | _of_survey(spec, spec.surveys[0])
    fields = {name: own.get(name) for name in FIRST.split()}
    fields |= {name: own[name] for name in ADDED.split() if not is_empty(own.get(name))}
    order = list(variables)
    of_cells = [
        place
        for place, name in enumerate(order)
        if name.partition("_")[0] in ("cost", "use", "D") and name.endswith(("_coef", "_sd", "_z", "_rho"))
    ]
    for place, name in zip(of_cells, sorted((order[place] for place in of_cells), key=_of_landscape), strict=True):
        order[place] = name
    return group_checksum(Writer(leave_out).group(Written("Description", fields))), order
