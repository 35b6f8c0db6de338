"""Random lives in space, in plain NumPy: for the simulator, and for replicates of a survey."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.layout import Layout
from scr_models.families.open.dispersal import next_cells
from scr_models.families.open.support import Fates
from scr_models.likelihood.encounters import BETWEEN_SESSIONS, lasting_flags
from scr_models.likelihood.kernel.passes import SURFACE
from scr_models.likelihood.problem import Inputs
from scr_models.likelihood.sampling import MOST_VALUES, Cohort, cohort, draw_histories, pick
from scr_models.parameters.algebra import Values

MOST_AT_ONCE, MOST_ROUNDS = 50_000, 200


def trap_numbers(layouts: Sequence[Layout]) -> list[np.ndarray]:
    """For each session's traps, a number that those of one name share."""
    names = pd.Index(pd.unique(np.concatenate([layout.traps["trap"] for layout in layouts])))
    return [names.get_indexer(layout.traps["trap"]) for layout in layouts]


def draw_lives(
    support: Any, values: Values, kinds: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each animal's cell in each session, or -1; and whether it dies in the interval after and would be reported."""
    n_sessions = len(support.sessions)
    lives = support.lives
    entry, log_dispersal, survival, reported = support.turnover(values, np)
    settling = np.exp(support.habitat.cell_weights(values, np)).reshape(n_sessions, -1)
    cells = np.full((len(kinds), n_sessions), -1)
    entries = np.sum(rng.random((len(kinds), 1)) > entry[kinds, :-1].cumsum(axis=1), axis=1)
    luck = np.zeros(cells.shape)
    for session in range(n_sessions):
        luck[:, session - 1], earlier = rng.random(len(kinds)), cells[:, session - 1]
        survivors = (earlier >= 0) & (luck[:, session - 1] < survival[kinds, session - 1, earlier * lives.by_cell])
        cells[survivors, session] = next_cells(
            lives, earlier[survivors], log_dispersal[kinds[survivors], session - 1], rng
        )
        afresh = (entries == session) | (survivors & (lives.movement == "independent"))
        cells[afresh, session] = pick(settling[session], rng, afresh.sum())
    return cells, (cells >= 0) & (1 - luck < reported[kinds[:, None], np.arange(n_sessions), cells * lives.by_cell])


def follow(
    support: Any,
    inputs: Inputs,
    kinds: np.ndarray,
    cells: np.ndarray,
    catch: Callable[[Cohort, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Whether each animal is caught in each session. `catch` gives some captures as rows of animal and trap."""
    survey = support.survey
    numbers = trap_numbers(support.layouts)
    caught = np.zeros(cells.shape, dtype=bool)
    by_trap = "marked_here" in survey.behaviours
    caught_at = np.zeros((len(kinds), max(map(max, numbers)) + 1 if by_trap else 1), dtype=bool)
    for session, traps in enumerate(numbers):
        alive = np.flatnonzero(cells[:, session] >= 0)
        for some in np.array_split(alive, len(alive) * len(traps) // MOST_VALUES + 1):
            earlier = caught[some, :session, None, None]
            here = caught_at[some][:, traps * by_trap, None]
            flags = lasting_flags(earlier.any(axis=1), earlier[:, -1:].any(axis=1), here)
            animals = cohort(survey, inputs.distances, session, kinds[some], cells[some, session])
            animal, trap = catch(animals._replace(earlier=flags), some).T
            caught[animal, session], caught_at[animal, traps[trap] * by_trap] = True, by_trap
    return caught


def _with_responses(
    support: Any, inputs: Inputs, kinds: np.ndarray, cells: np.ndarray, first: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The captures of animals that are first caught in these sessions, where that changes their later chances."""

    def catch(animals: Cohort, numbers: np.ndarray) -> np.ndarray:
        parts = []
        for is_new in (True, False):
            some = (first[numbers] == animals.session) == is_new
            group = Cohort(animals.session, *(part[some] for part in animals[1:]))
            rows = draw_histories(support.survey, inputs.theta, group, rng, detected=is_new)
            parts.append(np.column_stack([numbers[some][rows[:, 0]], rows[:, 1]]))
        return np.concatenate(parts)

    return follow(support, inputs, kinds, np.where(np.arange(cells.shape[1]) >= first[:, None], cells, -1), catch)


def _chances(support: Any, inputs: Inputs, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance of capture: overall by class, and by session and cell, with a last cell for absent animals."""
    runner = support.runner
    result = support.runner.forward(inputs, SURFACE)
    hazards = [[runner.hazard(result, session, kind) for session in range(len(support.sessions))] for kind in kinds]
    return runner.detectable(result)[0], np.pad(-np.expm1(-np.array(hazards)), [(0, 0), (0, 0), (0, 1)])


def replicate_lives(support: Any, values: Values, rng: np.random.Generator) -> Fates:
    """New animals are drawn until as many have been caught or found as the survey had."""
    data = support.data
    survey = support.survey
    options = support.description.kinds.of_animal
    inputs = support.inputs(values)
    possible = np.unique(np.concatenate(options))
    sessions = np.arange(len(data.times))
    ever, chances = _chances(support, inputs, possible)
    weights = ever * np.exp(inputs.kind_weights) + 1e-300
    kinds = np.array([some[pick(weights[some], rng, 1)[0]] if len(some) > 1 else some[0] for some in options])
    caught, found = np.zeros((2, *data.caught.shape), dtype=bool)
    cells = np.full(data.caught.shape, -1)
    waiting = np.arange(data.n)
    for _ in range(MOST_ROUNDS):
        tries = np.repeat(
            waiting, np.clip(2 / ever[kinds[waiting]] - 1, 1, MOST_AT_ONCE // len(waiting) + 1).astype(int)
        )
        where, dead = draw_lives(support, values, kinds[tries], rng)
        seen = rng.random(where.shape) < chances[np.searchsorted(possible, kinds[tries])[:, None], sessions, where]
        known = np.flatnonzero((seen | (dead & data.finds_unmarked)).any(axis=1))
        caught[tries[known]], found[tries[known]], cells[tries[known]] = seen[known], dead[known], where[known]
        if not len(waiting := np.setdiff1d(waiting, tries[known])):
            break
    if BETWEEN_SESSIONS.keys() & survey.behaviours:
        first = np.where(caught.any(axis=1), caught.argmax(axis=1), len(sessions))
        caught = _with_responses(support, inputs, kinds, cells, first, rng)
    caught[waiting, rng.integers(len(sessions), size=len(waiting))] = True  # so rarely caught that once is all
    return Fates(caught - 1, found).with_removals(data, rng)
