"""The engine of each set of linked surveys. This is the one place that refuses a combination of parts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.engines.augmented.engine import Augmented
from scr_models.engines.dense import Dense
from scr_models.engines.gain import gain_notes
from scr_models.engines.kernel import Kernel
from scr_models.engines.lives.engine import OverLives
from scr_models.engines.lives.fates import LoneFates, lone_rows
from scr_models.engines.lives.forward import Forward
from scr_models.engines.lives.histories import Segments
from scr_models.engines.lives.kernel import KernelLives
from scr_models.engines.lives.segments import Stretches
from scr_models.engines.pairings.engine import Pairings
from scr_models.engines.summed import SharedAnimals
from scr_models.engines.together import notes_together
from scr_models.engines.unplaced import Unplaced
from scr_models.errors import DataError, listing
from scr_models.formulas.life_terms import STATE
from scr_models.likelihood.encounters import BETWEEN_SESSIONS
from scr_models.model.protocols import IndividualSurvey, Observable, SumsOut, SurveyModel
from scr_models.model.size import Size
from scr_models.model.specification import Engines, SameAnimals, Specification
from scr_models.parameters.covariates import CHANGING
from scr_models.populations.closed import ClosedPopulation
from scr_models.populations.open.population import DynamicPopulation
from scr_models.surveys.census import CensusSurvey
from scr_models.surveys.counts.survey import CountSurvey, pooled_surveys
from scr_models.surveys.occasions import OccasionSurvey
from scr_models.surveys.recaptures import RecaptureSurvey
from scr_models.surveys.transects.counts import CountsOverTime, TransectCounts
from scr_models.surveys.transects.observers import Trials
from scr_models.surveys.transects.sightings import OnTransects
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.collars import Tracks, unlinked_fixes
from scr_models.surveys.traps.survey import TrapSurvey

# The kinds of record. Marks are known animals beside anonymous detections.
HISTORIES, CAPTURES, DISTANCES, POINTS = "capture histories", "captures", "distances", "a census"
ANONYMOUS, MARKS, FLANKS = "unmarked counts", "marked and anonymous animals", "flanks"
UNCERTAIN = (ANONYMOUS, MARKS, FLANKS)


class Setting(NamedTuple):
    """As much of a population as decides its engine."""

    has_space: bool
    is_open: bool = False
    is_conditional: bool = False
    scope: str = ""


def engine_for(setting: Setting, records: Mapping[str, str]) -> type:
    """The engine of the first survey, given the kind of each one's records; or the refusal of that combination."""
    kinds = list(records.values())
    uncertain = [name for name, kind in records.items() if kind in UNCERTAIN]
    with_ids = [name for name in uncertain if records[name] != ANONYMOUS]
    stand_alone = (HISTORIES,) if setting.is_open or len(kinds) > 1 else (HISTORIES, DISTANCES)
    population = f"scr.{'Open' * setting.is_open}Population(space)"
    refusals = [
        (
            setting.has_space and HISTORIES in kinds,
            "Capture histories have no places, so they say nothing of a state-space. Leave it out, or use Traps.",
        ),
        (
            not setting.has_space and any(kind not in stand_alone for kind in kinds),
            f"These surveys need a population with a state-space, as in {population}.",
        ),
        (
            POINTS in kinds and (len(kinds) > 1 or setting.is_open),
            "A census found every animal, so no other survey or session can add to it. Fit it alone, as closed.",
        ),
        (
            setting.is_open and uncertain,
            f"An open population needs each animal's identity, which {listing(uncertain) or 'this survey'} leaves "
            "uncertain. Fit its sessions as closed.",
        ),
        (
            setting.is_open and set(kinds) == {DISTANCES},
            "Only marked animals show survival, so an open population needs a survey with IDs. Add one, or fit a "
            "closed population with 'D ~ session'.",
        ),
        (
            setting.is_open and kinds.count(HISTORIES) > 1,
            "An open population without places takes one set of histories. Join them, with a covariate of the "
            "occasions.",
        ),
        (
            setting.is_conditional and DISTANCES in kinds,
            "Transects show density, which a model given each first capture does not have. Leave one of the two out.",
        ),
        (
            len(with_ids) > 1 or (FLANKS in kinds and len(uncertain) > 1),
            f"The surveys {listing(uncertain)} all have animals of uncertain identity. A model takes any number of "
            "unmarked counts, with at most one survey of marked or unidentified animals; or one of flanks. If they are "
            "of one kind, read them as one survey, with a covariate of the traps.",
        ),
        (
            uncertain and setting.scope,
            "A survey with animals of uncertain identity has a sampler of its own, which takes one population. Observe "
            "it in a model with no name.",
        ),
    ]
    for holds, reason in refusals:
        if holds:
            raise DataError(reason)
    if setting.is_open:
        return KernelLives if setting.has_space else Segments
    if uncertain:
        return Pairings if FLANKS in kinds else Augmented
    return Kernel if CAPTURES in kinds else Dense


def _records_of(survey: SurveyModel) -> str:
    if isinstance(survey, CountSurvey):
        return ANONYMOUS if isinstance(survey.data, Counts) else MARKS
    if isinstance(survey, TrapSurvey) and survey.pairs is not None:
        return FLANKS
    kinds = {OccasionSurvey: HISTORIES, RecaptureSurvey: HISTORIES, OnTransects: DISTANCES, CensusSurvey: POINTS}
    return next((kind for known, kind in kinds.items() if isinstance(survey, known)), CAPTURES)


def _conflicts_of_lives(spec: Specification, population: DynamicPopulation) -> Iterator[tuple[object, str]]:
    """Whether each of some options of an open model meets another that no engine takes with it, and the reason."""
    design = population.design
    cohorts = design.cohorts
    data = cohorts.data
    arrays = [one.array for one in spec.surveys if isinstance(one, TrapSurvey)]
    changing = {trait.name for one in arrays for trait in one.states.classes.traits if trait.distribution == CHANGING}
    others = [one for same in spec.linked[1:] for one in spec.surveys if one.name in same.surveys]
    has_ends = any(
        isinstance(one.data, Captures)
        and (one.data.recoveries or one.data.fates or one.data.states or one.data.detections["removed"].any())
        for one in others
    )
    yield (
        any(array.measure != "straight" for array in arrays),
        "An open population takes straight-line distances. Leave out the costs or distances, or fit it as closed.",
    )
    yield (
        len(spec.linked[0].surveys + tuple(others)) > 1
        and any(BETWEEN_SESSIONS.keys() & one.behaviours for one in arrays),
        f"A response between sessions ({listing(BETWEEN_SESSIONS)}) takes one survey of marked animals. Leave it out.",
    )
    yield (
        others and (has_ends or cohorts.is_conditional or data.states or data.recoveries or data.fates),
        "With linked=False, an open model takes no given=, states, recoveries or fates, and removals only in its "
        "largest survey. Link the surveys, or leave those out.",
    )
    yield (
        any(one.data.telemetry and changing & set(one.predictors["sigma"].effects) for one in arrays),
        f"A fix has no {listing(sorted(changing))}, so with telemetry sigma cannot follow that. Leave one out.",
    )
    yield (
        data.states and design.n_cells("phi") > 1 and cohorts.calendar.is_stepped,
        "With states, survival can follow the habitat only if no year went unsurveyed. Leave the habitat out of phi.",
    )
    if not (data.fates and len(rows := lone_rows(data))):
        return
    terms = set(cohorts.life_terms.get("phi", {}).values())
    is_unmarked = (rows["(animal)"] < 0) | (rows["(session)"] < data.caught.argmax(axis=1)[rows["(animal)"]])
    measured = [one.name for one in cohorts.classes.traits if one.distribution != "categorical" and one.name in rows]
    unknown = (terms - {STATE} and is_unmarked.any()) or (
        cohorts.is_conditional and (STATE in terms or design.n_cells("phi") > 1)
    )
    unknown = unknown or (set(measured) & set(population.rates["phi"].effects) and (rows["(animal)"] < 0).any())
    yield (
        unknown,
        f"The fate of animal {rows['individual'].iloc[np.argmax(is_unmarked)]!r} joins no capture, so the model "
        f"cannot tell its survival under {population.rates['phi'].formula!r}. Leave such rows out, or simplify phi.",
    )


def _conflicts_of_pools(spec: Specification) -> Iterator[tuple[object, str]]:
    pooled = pooled_surveys(spec)
    functions = listing(f"{one.name} has {one.array.detection!r}" for one in pooled)
    yield (
        len({one.array.detection for one in pooled}) > 1,
        f"Surveys of anonymous animals need one detection function, but {functions}. Pass "
        "detection='halfnormal_hazard'.",
    )
    for survey in pooled:
        effects = survey.predictors["p_identified"].effects if "p_identified" in survey.predictors else {}
        of_animals = [trait.name for trait in survey.states.classes.traits if trait.name in effects]
        yield (
            of_animals,
            f"p_identified can follow the traps, occasions and sessions, but not the animal's {listing(of_animals)}, "
            "which an unidentified detection does not record. Leave it out of that formula.",
        )


def _refuse_conflicts(spec: Specification) -> None:
    """Those between the options of parts that are fine together."""
    conflicts = (
        list(_conflicts_of_lives(spec, spec.population)) if isinstance(spec.population, DynamicPopulation) else []
    )
    conflicts += _conflicts_of_pools(spec)
    for same in spec.linked:
        arrays = [one.array for one in spec.surveys if one.name in same.surveys and isinstance(one, TrapSurvey)]
        searches = [array.name for array in arrays if array.layouts[0].searched]
        reason = (
            f"Least-cost and given distances run to point traps, so they cannot be linked with the searches of "
            f"{listing(searches)}. Pass linked=False, or leave the costs out."
        )
        conflicts.append((searches and any(array.measure != "straight" for array in arrays), reason))
    for holds, reason in conflicts:
        if holds:
            raise DataError(reason)


def _summing(linked: SharedAnimals, typical_sigma: float, alone: Sequence[SumsOut] = ()) -> Kernel | Dense:
    has_many_places = linked.states.habitat and not isinstance(linked.surveys[0], CensusSurvey)
    return Kernel(linked, typical_sigma, alone) if has_many_places else Dense(linked, alone)


def _over_lives(spec: Specification, same: SameAnimals, members: Sequence[Any], sigma: float) -> OverLives:
    population = cast(DynamicPopulation, spec.population)
    if population.movement:
        return KernelLives(population, same, spec.size, members, sigma)
    are_all_known = spec.data.classified is None and not spec.data.fates
    return Segments(population, same, spec.size, members[0], Stretches if are_all_known else Forward)


def _beside(survey: SurveyModel, collars: Mapping[str, Tracks]) -> list[Observable]:
    """A survey's records that depend on the parameters alone."""
    if isinstance(survey, OnTransects):
        return [Trials(survey.strip.trials)] if survey.strip.trials else []
    return unlinked_fixes(collars.get(survey.name))


def engines_of(spec: Specification) -> Engines:
    cohorts = spec.states.cohorts
    setting = Setting(bool(spec.states.habitat), bool(cohorts), bool(cohorts and cohorts.is_conditional), spec.scope)
    leading = engine_for(setting, {survey.name: _records_of(survey) for survey in spec.surveys})
    _refuse_conflicts(spec)
    sigma = float(spec.start.get("table_sigma", spec.typical_sigma))
    surveys = {survey.name: survey for survey in spec.surveys}
    chosen: list[tuple[str, Any]] = []
    alone: dict[str, list[Observable]] = {}
    collars: dict[str, Tracks] = {}
    for same in spec.linked:
        members = [surveys[name] for name in same.surveys]
        first = members[0]
        if issubclass(leading, OverLives):
            chosen.append(("_".join(same.surveys), over_lives := _over_lives(spec, same, members, sigma)))
            collars |= over_lives.linked.collars if isinstance(over_lives, KernelLives) else {}
            alone |= {first.name: [over_lives]} if len(spec.surveys) == 1 else {}
            continue
        if isinstance(first, CountSurvey):
            chosen.append((first.name, Augmented(pooled_surveys(spec))))
            continue
        linked = SharedAnimals(same, cast(list[IndividualSurvey], members))
        collars |= linked.collars
        if isinstance(first, TrapSurvey) and first.pairs is not None:
            chosen.append((first.name, Pairings(first, sigma)))
            continue
        each = [SharedAnimals(SameAnimals((one.name,), one.animals, one.states), [one]) for one in linked.surveys]
        solos = [_summing(own, sigma) for own in each] if len(members) > 1 else []
        engine = _summing(linked, sigma, solos)
        chosen.append(("_".join(same.surveys), engine))
        for survey, solo in zip(members, solos or [engine], strict=True):
            alone[survey.name] = [solo, *_beside(survey, solo.linked.collars)]
    for survey in spec.surveys:
        if isinstance(survey, TransectCounts) and cohorts:
            chosen.append((survey.name, CountsOverTime(survey, spec.population, spec.data)))
        elif isinstance(survey, TransectCounts):
            chosen.append((survey.name, survey if chosen else Unplaced(survey)))
            alone[survey.name] = [survey, *_beside(survey, {})]
    (_, lead), *others = chosen
    others += [(survey.name, one) for survey in spec.surveys for one in _beside(survey, collars)]
    if cohorts and cohorts.data.fates and len(lone_rows(cohorts.data)):
        others.append(("", LoneFates(cast(DynamicPopulation, spec.population))))
    others.sort(key=lambda named: list(surveys).index(named[0]) if named[0] in surveys else 0)
    first = spec.surveys[0]
    has_certain_part = isinstance(lead, Pairings) or (isinstance(first, CountSurvey) and first.all_have_marks)
    of_gain = gain_notes(cast(TrapSurvey, first).array, of_one_survey) if has_certain_part else ()
    return Engines(lead, others, alone, [*notes_together(spec, lead, alone), *of_gain], engines_of)


def with_engines(spec: Specification) -> Specification:
    return replace(spec, engines=engines_of(spec))


def of_one_survey(array: TrapArray) -> Specification:
    """The model of these captures alone, with no bound on N."""
    array = replace(array, states=replace(array.states, cohorts=None))
    data = array.data
    same = SameAnimals((array.name,), data.animals, array.states)
    population = ClosedPopulation(array.states)
    spec = Specification("", data, population, (TrapSurvey(array),), (same,), Size(data.n), array.typical_sigma)
    return with_engines(spec)
