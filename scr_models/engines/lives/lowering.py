"""From an open population in space to what the kernel takes.

The kernel's kinds are each cohort in each condition. Transients are further conditions, one for each state, in which
nothing survives.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from scr_models.data.seasons import Seasons
from scr_models.engines.lives.ends import classified_in, ends_of
from scr_models.engines.lowering import NO_CAPTURES, Lowering
from scr_models.engines.summed import SharedAnimals
from scr_models.likelihood.arrays import Array, as_data, take
from scr_models.likelihood.encounters import BETWEEN_SESSIONS, Animal, lasting_flags
from scr_models.likelihood.kernel.lives import REMOVED, UNSEEN
from scr_models.likelihood.problem import Life, Lives, Problem, Turnover
from scr_models.model.guises import guises_of
from scr_models.model.protocols import IndividualSurvey
from scr_models.model.specification import SameAnimals
from scr_models.populations.open.dispersal import cell_moves
from scr_models.populations.open.numbers import entering
from scr_models.populations.open.population import DynamicPopulation
from scr_models.populations.open.process import Process, cells_last
from scr_models.surveys.traps.following import trap_numbers


def records_of(same: SameAnimals, surveys: Sequence[IndividualSurvey]) -> SharedAnimals:
    """Each animal in each session with a detection, as an animal of a closed population."""
    assert same.lives is not None
    states = surveys[0].states
    rows = same.states.classes.rows
    animals = same.lives.animal_of_record if rows is None else rows[same.lives.animal_of_record]
    states = replace(states, classes=replace(states.classes, rows=animals))
    return SharedAnimals(SameAnimals(same.surveys, same.lives.captures.animals, states), surveys)


def _with_responses(problem: Problem, data: Seasons, missable: Sequence[np.ndarray]) -> tuple[Problem, np.ndarray]:
    """With a record too where an animal that responds to its earlier captures was missed, and `data.records` then."""
    places = data.records.copy()
    if not any(BETWEEN_SESSIONS.keys() & survey.behaviours for survey in problem.at_traps):
        return problem, places
    (survey,) = problem.at_traps
    histories = list(survey.animals)
    animals = list(problem.animals)
    traps = trap_numbers(data.layouts)
    ended = data.removed | data.found | (data.survived == 0)
    was_caught_last = np.pad(data.caught[:, :-1], [(0, 0), (1, 0)])
    only_last = BETWEEN_SESSIONS.keys() & survey.behaviours == {"caught_last"}
    responds = was_caught_last if only_last else was_caught_last.cumsum(axis=1) > 0
    for animal, session in np.argwhere((responds | data.caught) & (ended.cumsum(axis=1) == ended)).tolist():
        earlier = [histories[place] for place in data.records[animal, :session] if place >= 0]
        met = np.concatenate([NO_CAPTURES, *(traps[one.session][one.trap] for one in earlier)])
        here = np.isin(traps[session], met)[:, None]
        flags = lasting_flags(np.array(bool(earlier)), was_caught_last[animal, session], here)
        if places[animal, session] < 0:
            n_occasions = survey.sessions[session].effort.shape[1]
            xy = np.zeros((0, 2)) if survey.sessions[session].searched else None
            places[animal, session] = len(histories)
            animals.append(Animal(session, NO_CAPTURES, NO_CAPTURES, np.zeros(0), n_occasions, missable[animal], xy))
            histories.append(animals[-1])
        histories[places[animal, session]] = replace(histories[places[animal, session]], earlier=flags)
    return replace(problem, animals=animals, at_traps=(replace(survey, animals=histories),)), places


class LifeLowering:
    def __init__(self, population: DynamicPopulation, same: SameAnimals, surveys: Sequence[IndividualSurvey]) -> None:
        assert same.lives is not None
        self._design = population.design
        self._cohorts = cohorts = self._design.cohorts
        self._data = same.lives
        self._movement = cast(str, population.movement)
        n_states, state, _ = cohorts.conditions
        # The process's condition that each of the kernel's stands for, and whether its animals stay.
        self.condition = np.append(np.arange(len(state)), np.arange(n_states * ("transient" in population.rates)))
        self._stays = 1.0 * (np.arange(len(self.condition)) < len(state))
        self.linked = records_of(same, surveys)
        self.guises = guises_of(cohorts, self.linked.states.classes)
        self.cohorts_of = same.states.classes.kinds.of_animal
        if cohorts.is_conditional:
            animal, cohort = cohorts.listed.options_of(cohorts.listed.sort)
            self.cohorts_of = np.split(cohort, np.flatnonzero(np.diff(animal)) + 1)
        self._ends = ends_of(self._data)
        by_session = self.guises[:, :, self.condition].transpose(1, 0, 2).reshape(len(self._data.times), -1)
        self.closed = Lowering(self.linked, self._options(), by_session)
        self._by_cell = max(map(self._design.n_cells, ("phi", "recovery"))) > 1

    def _kinds(self, animal: int, conditions: np.ndarray) -> np.ndarray:
        return (self.cohorts_of[animal][:, None] * len(self.condition) + conditions).ravel()

    def _options(self) -> list[np.ndarray]:
        """The kinds that each record allows."""
        data = self._data
        n_states, state, _ = self._cohorts.conditions
        known, ending = self._ends
        may_have_left = (known == data.caught.argmax(axis=1)) & np.isin(ending, (UNSEEN, REMOVED))
        has_transients = len(self.condition) > len(state)
        recorded = np.zeros(data.captures.n, dtype=int) if data.state is None else data.state
        options = []
        for animal, own in zip(data.animal_of_record, recorded, strict=True):
            states = np.arange(n_states) if own == n_states else np.array([own])
            as_transient = len(state) + states if has_transients and may_have_left[animal] else NO_CAPTURES
            options.append(self._kinds(animal, np.append(states, as_transient)))
        return options

    def problem(self, typical_sigma: float) -> Problem:
        data = self._data
        cohorts = self._cohorts
        missable = [self._kinds(animal, np.arange(cohorts.conditions.n_states)) for animal in range(data.n)]
        problem, places = _with_responses(self.closed.problem(typical_sigma), data, missable)
        classified = classified_in(data)
        animals = []
        for animal, (row, known, ending) in enumerate(zip(places.tolist(), *self._ends, strict=True)):
            records = {session: record for session, record in enumerate(row) if record >= 0}
            kinds = self._kinds(animal, np.zeros(1, dtype=int))
            animals.append(Life(records, data.caught[animal], classified[animal], kinds, int(known), int(ending)))
        _, grid, spacing = cell_moves(self.linked.states.spaces[0], self._movement)
        lives = Lives(
            animals,
            len(self.condition),
            cohorts.is_conditional,
            self._movement,
            self._by_cell,
            data.finds_unmarked,
            grid,
            spacing,
        )
        is_counted = cohorts.classes.kinds.in_population[cohorts.listed.kind] & (not cohorts.is_conditional)
        in_population = np.outer(is_counted, np.arange(len(self.condition)) == 0).ravel()
        return replace(problem, in_population=in_population, layer_of_kind=0 * in_population, lives=lives)

    def kind_weights(self, process: Process) -> Array:
        xp = process.rates.xp
        shares = self._cohorts.log_shares(process.rates.given["log_kinds"], xp)
        return take(shares, np.arange(len(self.guises)).repeat(len(self.condition)), xp)

    def turnover(self, process: Process) -> Turnover:
        rates = process.rates
        xp = rates.xp
        shape = *self.guises.shape[:2], len(self.condition)
        zeros = np.zeros(shape)
        n_cells = len(self.linked.states.spaces[0]) if self._by_cell else 1

        def of_kinds(rate: Array) -> Array:
            return rate if self._stays.all() else rate[:, :, self.condition]

        def fate(rate: Array) -> Array:
            return of_kinds(cells_last(rate, xp)) * np.outer(self._stays, np.ones(n_cells))

        entry = of_kinds(entering(process))
        switching = of_kinds(process.switching)
        if "transient" in rates.given:
            entry = entry * (self._stays + (1 - 2 * self._stays) * of_kinds(rates.chance("transient")))
            switching = switching[..., self.condition] * self._stays
        return Turnover(
            entry,
            of_kinds(rates.log_dispersal) if "dispersal" in rates.given else as_data(zeros, xp),
            of_kinds(rates.log_classified) if "p_classified" in rates.given else as_data(np.zeros((*shape, 2)), xp),
            switching,
            fate(process.survival),
            fate(process.found),
        )
