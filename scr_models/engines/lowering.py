"""From linked surveys over a habitat to the compiled kernel's problem and inputs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add

import numpy as np
import pandas as pd

from scr_models.engines.summed import SharedAnimals
from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.encounters import Animal, Encounters
from scr_models.likelihood.problem import Problem
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.surveys.traps.survey import TrapSurvey

NO_CAPTURES = np.zeros(0, dtype=int)


def problem_of(states: States, animals: list[Animal], at_traps: Sequence[Encounters], typical_sigma: float) -> Problem:
    cells = [space.xy for space in states.spaces]
    classes = states.classes
    return Problem(cells, classes.kinds.in_population, classes.layer_of_kind, animals, tuple(at_traps), typical_sigma)


class Lowering:
    """Surveys at traps go to the kernel as they are. It takes any other survey, and fixes, as values computed here.

    By default the kernel's kinds are those that the surveys tell apart. Otherwise `options` has those that each
    animal may be, and `guises` has the surveys' kind that each is detected as, by session.
    """

    def __init__(
        self, linked: SharedAnimals, options: Sequence[np.ndarray] | None = None, guises: np.ndarray | None = None
    ) -> None:
        kinds = linked.states.classes.kinds
        self._linked = linked
        self._states = linked.states
        self._n_guises = len(kinds.table)
        self._options = kinds.of_animal if options is None else options
        self._guises = guises
        pairs = list(zip(linked.surveys, linked.rows, strict=True))
        self._at_traps = [(survey, rows) for survey, rows in pairs if isinstance(survey, TrapSurvey)]
        self._elsewhere = [(survey, rows) for survey, rows in pairs if not isinstance(survey, TrapSurvey)]

    def _guises_of(self, row: int) -> np.ndarray:
        options = self._options[row]
        return options if self._guises is None else self._guises[self._linked.sessions[row], options]

    @cached_property
    def _tracked(self) -> dict[int, np.ndarray]:
        """For each animal with records that are not at traps, the cells that all of them allow."""
        allowed = defaultdict(list)
        for _, rows in self._elsewhere:
            for row in rows.tolist():
                allowed[row].append(np.arange(len(self._states.spaces[self._linked.sessions[row]])))
        for tracks in self._linked.collars.values():
            for track in tracks.linked:
                allowed[int(track.caught)].append(track.cells)
        tracked = {row: reduce(np.intersect1d, allowed[row]) for row in sorted(allowed)}
        for row, cells in tracked.items():
            if not len(cells):
                name = self._linked.animals["individual"].iloc[row]
                raise DataError(f"The fixes of animal {name!r} in two surveys lie far apart. Correct the ID.")
        return tracked

    def problem(self, typical_sigma: float) -> Problem:
        kinds = self._options
        animals = [
            Animal(
                session, NO_CAPTURES, NO_CAPTURES, np.zeros(0), 0, kinds[row], np.zeros((0, 2)), self._tracked.get(row)
            )
            for row, session in enumerate(self._linked.sessions.tolist())
        ]
        at_traps = []
        for survey, rows in self._at_traps:
            # An animal that only other surveys detected has an empty history here.
            own = survey.encounters
            seen = dict(zip(rows.tolist(), own.animals, strict=True))
            histories = [
                seen.get(row) or replace(animal, present=own.sessions[animal.session].effort.shape[1])
                for row, animal in enumerate(animals)
            ]
            at_traps.append(replace(own, animals=histories))
        problem = problem_of(self._states, animals, at_traps, typical_sigma)
        return replace(problem, n_elsewhere=len(self._elsewhere), guises=self._guises, n_guises=self._n_guises)

    def theta(self, values: Values, xp: Backend) -> Array:
        n_kinds = self._n_guises
        each = [survey.array.theta(values, xp) for survey, _ in self._at_traps]
        if len(each) < 2:
            return each[0] if each else np.zeros((3, n_kinds))
        return xp.concatenate([theta.reshape((3, n_kinds, -1)) for theta in each], axis=2).reshape((3, -1))

    def distances(self, problem: Problem, values: Values, xp: Backend) -> Array:
        """Where the surveys measure distance in different ways, all are given as the kernel orders its cells."""
        each = []
        for survey, _ in self._at_traps if problem.distances != "straight" else ():
            array = survey.array
            if array.measure == problem.distances:
                each.append(array.cell_distances(values, xp))
                continue
            most = max(len(layout.traps) for layout in array.layouts)
            given = array.cell_distances(values)
            own = [array.encounters.cell_distances(k, given, order) for k, order in enumerate(problem.cell_orders)]
            each.append(as_data(np.hstack([np.pad(one, [(0, most - len(one)), (0, 0)]) for one in own]), xp))
        return xp.concatenate(each) if len(each) > 1 else each[0] if each else np.zeros(0)

    def others(self, values: Values, xp: Backend) -> tuple[Array, Array]:
        """The `hazards` and the `records` of the surveys that are not at traps, and of the collars."""
        hazards = []
        by_animal = defaultdict(list)
        for session, space in enumerate(self._states.spaces) if self._elsewhere else ():
            everywhere = as_data(np.zeros((self._n_guises, len(space))), xp)
            missed = [survey.log_missed(values, session, xp) + everywhere for survey, _ in self._elsewhere]
            hazard = -reduce(add, missed)
            if self._guises is not None:
                hazard = hazard[as_data(np.maximum(self._guises[session], 0), xp)]
            hazards.append(hazard.ravel())
            for (survey, rows), log_missed in zip(self._elsewhere, missed, strict=True):
                own = np.flatnonzero(self._linked.sessions[rows] == session)
                if not len(own):
                    continue
                options = [self._guises_of(row) for row in rows[own]]
                of_case = np.repeat(own, list(map(len, options)))
                kind = np.concatenate(options)
                ratios = survey.log_likelihood(values, session, of_case, kind, xp).log_p - log_missed[as_data(kind, xp)]
                for number, row in zip(own, rows[own].tolist(), strict=True):
                    cases = np.flatnonzero(of_case == number)
                    by_animal[row].append(ratios[cases[0] : cases[-1] + 1][:, as_data(self._tracked[row], xp)])
        for tracks in self._linked.collars.values():
            for track in tracks.linked:
                places = np.searchsorted(track.cells, self._tracked[track.caught])
                log_p = tracks.log_fixes(track, values, xp)[:, as_data(places, xp)]
                if self._guises is not None:
                    log_p = log_p[as_data(pd.Index(track.kinds).get_indexer(self._guises_of(track.caught)), xp)]
                by_animal[track.caught].append(log_p)
        records = [reduce(add, by_animal[row]).ravel() for row in self._tracked]
        return tuple(xp.concatenate(parts) if parts else np.zeros(0) for parts in (hazards, records))  # type: ignore[return-value]
