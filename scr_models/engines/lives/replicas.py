"""New lives in space, and the sessions in which they are caught, in place of those observed."""

import itertools
from typing import NamedTuple

import numpy as np

from scr_models.data.seasons import Seasons
from scr_models.engines.lives.lowering import LifeLowering
from scr_models.likelihood.encounters import BETWEEN_SESSIONS
from scr_models.likelihood.problem import Inputs
from scr_models.likelihood.runner import Runner
from scr_models.likelihood.sampling import pick
from scr_models.populations.open.numbers import entering
from scr_models.populations.open.paths import Beginnings, Paths, draw_entries, draw_paths, one_of_each
from scr_models.populations.open.process import Process
from scr_models.surveys.traps.following import follow, once_marked
from scr_models.surveys.traps.survey import TrapSurvey

MOST_AT_ONCE, MOST_ROUNDS = 50_000, 200


class Replica(NamedTuple):
    cohort: np.ndarray
    paths: Paths
    caught: np.ndarray  # (animal, session)


class Replicas:
    def __init__(self, process: Process, lowering: LifeLowering, runner: Runner, inputs: Inputs) -> None:
        self._process = process
        self._lowering = lowering
        self._theta = inputs.theta
        width = len(lowering.condition)
        _, n_sessions, n_conditions = lowering.guises.shape
        result = runner.fields(inputs)
        self._ever = runner.detectable(result)[0, ::width]
        self._weights = self._ever * np.exp(inputs.kind_weights[::width]) + 1e-300
        self._possible = np.unique(np.concatenate(lowering.cohorts_of))
        entries = itertools.product(self._possible, range(n_sessions), range(n_conditions))
        hazards = [runner.hazard(result, session, cohort * width + condition) for cohort, session, condition in entries]
        chances = -np.expm1(-np.reshape(hazards, (len(self._possible), n_sessions, n_conditions, -1)))
        self._chances = np.pad(chances, [(0, 0), (0, 0), (0, 1), (0, 0)])  # the last condition is of the absent

    def _cohorts(self, rng: np.random.Generator) -> np.ndarray:
        options = self._lowering.cohorts_of
        return np.array([some[pick(self._weights[some], rng, 1)[0]] if len(some) > 1 else some[0] for some in options])

    def _caught(self, cohort: np.ndarray, paths: Paths, rng: np.random.Generator) -> np.ndarray:
        rows = np.searchsorted(self._possible, cohort)[:, None]
        sessions = np.arange(paths.cell.shape[1])
        return rng.random(paths.cell.shape) < self._chances[rows, sessions, paths.condition, paths.cell]

    def from_first_captures(self, data: Seasons, conditions: np.ndarray, rng: np.random.Generator) -> Replica:
        assert self._process.ground is not None
        cohort = self._cohorts(rng)
        first = data.caught.argmax(axis=1)
        chances = self._chances[np.searchsorted(self._possible, cohort), first, conditions]
        cells = one_of_each(chances * self._process.ground.settling + 1e-300, rng)
        paths = draw_paths(self._process, cohort, Beginnings(first, conditions, cells), rng)
        return Replica(cohort, paths, self._caught(cohort, paths, rng) | (first[:, None] == np.arange(len(data.times))))

    def until_detected(self, data: Seasons, rng: np.random.Generator) -> Replica:
        """New animals are drawn until as many have been caught or found as the survey had."""
        cohort = self._cohorts(rng)
        shares = entering(self._process)
        caught = np.zeros(data.caught.shape, dtype=bool)
        paths = Paths(0 * caught, 0 * caught, caught.copy(), caught.copy())
        waiting = np.arange(data.n)
        for _ in range(MOST_ROUNDS):
            copies = np.clip(2 / self._ever[cohort[waiting]] - 1, 1, MOST_AT_ONCE // len(waiting) + 1)
            tries = np.repeat(waiting, copies.astype(int))
            entries = draw_entries(self._process, shares, cohort[tries], rng)
            drawn = draw_paths(self._process, cohort[tries], entries, rng)
            seen = self._caught(cohort[tries], drawn, rng)
            known = np.flatnonzero((seen | (drawn.found & data.finds_unmarked)).any(axis=1))
            for kept, new in zip((caught, *paths), (seen, *drawn), strict=True):
                kept[tries[known]] = new[known]
            if not len(waiting := np.setdiff1d(waiting, tries[known])):
                break
        caught[waiting, rng.integers(len(data.times), size=len(waiting))] = True  # so rarely caught that once is all
        return Replica(cohort, paths, caught)

    def with_responses(
        self, cohort: np.ndarray, paths: Paths, caught: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The captures after each animal's first anew, where that one changes its chances."""
        (survey, *_) = self._lowering.linked.surveys
        if not (isinstance(survey, TrapSurvey) and BETWEEN_SESSIONS.keys() & survey.array.behaviours):
            return caught
        sessions = np.arange(caught.shape[1])
        first = np.where(caught.any(axis=1), caught.argmax(axis=1), len(sessions))
        guises = self._lowering.guises[cohort[:, None], sessions, paths.condition]
        guises[(paths.condition < 0) | (sessions < first[:, None])] = -1
        return follow(survey, guises, paths.cell, once_marked(survey.array.encounters, self._theta, first, rng))
