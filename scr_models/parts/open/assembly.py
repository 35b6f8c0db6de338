"""From the public parts of an open model to a specification."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple, cast

import pandas as pd

from scr_models.data.seasons import Seasons
from scr_models.engines.choice import Setting, engine_for, with_engines
from scr_models.errors import DataError, chose, expect, figure
from scr_models.formulas.life_terms import life_terms, without_individual
from scr_models.formulas.parsing import Formula, formula_texts
from scr_models.model.classes import Classes
from scr_models.model.cohorts import Cohorts
from scr_models.model.guises import changing_traits
from scr_models.model.habitat import Habitat
from scr_models.model.size import Size
from scr_models.model.specification import SameAnimals, Specification
from scr_models.model.states import States
from scr_models.parameters.covariates import CHANGING
from scr_models.parameters.dependence import with_dependence
from scr_models.parts.assembly import Request, designed_surveys, for_rows, profiles_of
from scr_models.parts.declaration import changed
from scr_models.parts.gathering import Gathered
from scr_models.parts.given import Lender
from scr_models.parts.naming import Roles, roles_of
from scr_models.parts.open.gathering import followed, with_certain_ids
from scr_models.parts.open.options import LifeOptions
from scr_models.parts.open.rates import (
    classes_in_rates,
    individual_effects,
    limit_life_spans,
    problems_of_terms,
    rate_names,
    rate_predictor,
    settling_predictor,
    usual_movement,
    without_density,
)
from scr_models.populations.open.dispersal import cell_moves
from scr_models.populations.open.population import DynamicPopulation
from scr_models.space.statespace import StateSpace, session_spaces
from scr_models.surveys.recaptures import RecaptureSurvey
from scr_models.surveys.traps.shifts import check_jumps, typical_move
from scr_models.surveys.traps.survey import TrapSurvey


class _Stated(NamedTuple):
    """What the formulas of an open model say."""

    roles: dict[str, Roles]
    of_population: dict[str, Formula]
    rates: list[str]
    following_density: tuple[str, ...]
    cohorts: Cohorts  # with no classes yet


def _read_formulas(request: Request, data: Gathered, life: LifeOptions, space: StateSpace | None) -> _Stated:
    seasons: Seasons = data.data
    texts = formula_texts(request.formula)
    if space is None:
        texts += formula_texts(next(iter(request.surveys.values())).formula)
    rates = rate_names(seasons, life, texts)
    plain, following = without_density([*map(without_individual, texts)], seasons, space, life)
    roles, of_population = roles_of(data.surveys, plain, [*rates, *(["D"] if space else [])])
    formulas = {name: formula for name, formula in of_population.items() if name != "D"}
    for own in roles.values():
        formulas = {own.names[role] if space else role: one for role, one in own.formulas.items()} | formulas
    stated = [text.partition("~")[0].strip() for text in plain]
    formulas = {name: formulas[name] for name in (*stated, *formulas) if name in formulas}
    terms = {name: life_terms(seasons, name, formula, life.is_conditional) for name, formula in formulas.items()}
    allowed = (*["phi"] * life.is_conditional, *["p"] * (space is None))
    cohorts = Cohorts(
        replace(seasons, problems=problems_of_terms(seasons) | seasons.problems),
        Classes(),
        life.is_conditional,
        bool(life.emigration),
        {name: named for name, named in terms.items() if named},
        individual_effects(texts, formulas, allowed),
    )
    return _Stated(roles, of_population, rates, following, cohorts)


def _with_life_terms(data: Gathered, stated: _Stated) -> Gathered:
    """The roster, and a survey without places, with what their formulas of detection may name."""
    cohorts = stated.cohorts
    seasons = cohorts.data
    roster = data.roster._replace(
        problems=seasons.problems | data.roster.problems, times=seasons.times - seasons.times[0]
    )
    if not seasons.has_places:
        surveys = {name: changed(part, cohorts=cohorts) for name, part in data.surveys.items()}
        return data._replace(roster=roster, surveys=surveys)
    of_detection = {name: terms for name, terms in cohorts.life_terms.items() if name not in stated.rates}
    return data._replace(roster=roster._replace(changing=changing_traits(seasons, of_detection, roster.n)))


def _announce_steps(cohorts: Cohorts, rates: Collection[str]) -> None:
    step = cohorts.data.step
    if cohorts.calendar.is_stepped:
        chose(f"Animals aged and could move in each {figure(step or 1)} units of time, surveyed or not.")
    if "dispersal" in rates and step:
        chose(f"Animals moved once in each {figure(step)} units of time, whether or not that had a survey.")


def _spaces(request: Request, data: Gathered) -> tuple[StateSpace, ...]:
    if request.space is None:
        return ()
    expect("The one state-space of all the sessions", request.space, StateSpace, "a StateSpace.from_ method")
    return session_spaces(request.space, data.sessions, data.data.plane)


def assembled_open(
    request: Request, lender: Lender | None = None, simulated: pd.DataFrame | None = None
) -> Specification:
    """As `assembled`, for an open population."""
    life = cast(LifeOptions, request.life)
    setting = Setting(request.space is not None, True, life.is_conditional, request.scope)
    request = request._replace(surveys={name: with_certain_ids(part) for name, part in request.surveys.items()})
    engine_for(setting, {name: part.records for name, part in request.surveys.items()})
    data, lives = followed(request)
    seasons: Seasons = data.data
    spaces = _spaces(request, data)
    space = spaces[0] if spaces else None
    if space:
        life = life._replace(movement=life.movement or usual_movement(seasons, space, request.formula))
        cell_moves(space, cast(str, life.movement))
    stated = _read_formulas(request, data, life, space)
    data = _with_life_terms(data, stated)
    of_rates = {name: formula for name, formula in stated.of_population.items() if name != "D"}
    in_rates = classes_in_rates(stated.cohorts, of_rates, space)
    profiles = profiles_of(list(data.surveys), data, stated.roles, request.covariates, in_rates)
    if (in_rates or request.covariates) and not profiles:
        raise DataError("Covariates of the animals need a survey of captures or searches. Leave them out.")
    traits = next((one.traits for one in profiles.values()), ())
    traits = tuple(trait for trait in traits if trait.distribution != CHANGING)
    if simulated is None:
        traits = with_dependence(
            traits, apart=[*stated.rates, *(role for own in stated.roles.values() for role in own.names)]
        )
    classes = Classes(traits, data.roster.n)
    habitat = Habitat(spaces, settling_predictor(stated.of_population.get("D"), seasons, spaces)) if spaces else None
    everyone = States(tuple(data.sessions), classes, habitat)
    linked = [
        SameAnimals(names, animals, for_rows(everyone, rows), lives[names])
        for names, (animals, rows) in data.sets.items()
    ]
    draft = replace(stated.cohorts, classes=linked[0].states.classes)
    limit_life_spans(draft)
    available = next((one.available for one in profiles.values()), [])
    rates = {rate: rate_predictor(draft, rate, of_rates.get(rate), space, available) for rate in stated.rates}
    rates = {name: one.anchored() if simulated is None else one.at_zero() for name, one in rates.items()}
    cohorts = replace(draft, data=seasons)
    _announce_steps(draft, rates)
    seen_as = Classes(traits + data.roster.changing, data.roster.n) if data.roster.changing else classes
    of_surveys = dict.fromkeys(data.surveys, replace(everyone, classes=seen_as, cohorts=cohorts))
    surveys, sigma = designed_surveys(request, data, of_surveys, stated.roles, None, profiles, lender, simulated)
    first = surveys[0]
    sigma = first.array.typical_sigma if isinstance(first, TrapSurvey) and not data.together else sigma
    if life.movement and simulated is None:
        check_jumps(seasons, life.movement, sigma)
    population = DynamicPopulation(
        replace(linked[0].states, cohorts=cohorts),
        rates,
        life.movement,
        typical_move(seasons, sigma) if "dispersal" in rates else 1.0,
        stated.following_density,
    )
    if isinstance(first, RecaptureSurvey):
        seasons = first.data
        linked = [replace(linked[0], lives=seasons)]
    spec = Specification(
        name="custom",
        data=seasons,
        population=population,
        surveys=tuple(surveys),
        linked=tuple(linked),
        size=Size(seasons.n, "E_N_total"),
        typical_sigma=sigma,
        together=data.together,
        scope=request.scope,
        borrowed=lender.borrowed if lender else {},
    )
    return spec if simulated is not None else with_engines(spec)
