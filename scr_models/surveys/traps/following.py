"""Captures at traps from one session to the next, where an animal may respond to its earlier ones."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from scr_models.data.layout import Layout
from scr_models.likelihood.encounters import Encounters, lasting_flags
from scr_models.likelihood.sampling import Cohort, cohort, draw_histories
from scr_models.surveys.traps.replicates import in_runs
from scr_models.surveys.traps.survey import TrapSurvey

type Catch = Callable[[Cohort, np.ndarray], np.ndarray]  # for some animals and their numbers, rows of animal and trap


def trap_numbers(layouts: Sequence[Layout]) -> list[np.ndarray]:
    """For each session's traps, a number that those of one name share."""
    names = pd.Index(pd.unique(np.concatenate([layout.traps["trap"] for layout in layouts])))
    return [names.get_indexer(layout.traps["trap"]) for layout in layouts]


def follow(survey: TrapSurvey, guises: np.ndarray, cells: np.ndarray, catch: Catch) -> np.ndarray:
    """Whether each animal is caught in each session. The arrays are of that shape, with a guise of -1 where absent."""
    encounters = survey.array.encounters
    numbers = trap_numbers(survey.array.layouts)
    caught = np.zeros(cells.shape, dtype=bool)
    by_trap = "marked_here" in encounters.behaviours
    caught_at = np.zeros((len(cells), max(map(max, numbers)) + 1 if by_trap else 1), dtype=bool)
    for session, traps in enumerate(numbers):
        present = np.flatnonzero(guises[:, session] >= 0)
        for some in in_runs(present, encounters.sessions[session].effort, survey.data.detector):
            earlier = caught[some, :session, None, None]
            here = caught_at[some][:, traps * by_trap, None]
            flags = lasting_flags(earlier.any(axis=1), earlier[:, -1:].any(axis=1), here)
            animals = cohort(encounters, np.zeros(0), session, guises[some, session], cells[some, session])
            animal, trap = catch(animals._replace(earlier=flags), some).T
            caught[animal, session] = True
            caught_at[animal, traps[trap] * by_trap] = by_trap
    return caught


def once_marked(encounters: Encounters, theta: np.ndarray, first: np.ndarray, rng: np.random.Generator) -> Catch:
    """The captures of animals that are certain to be caught in these sessions, which are their first."""

    def catch(animals: Cohort, numbers: np.ndarray) -> np.ndarray:
        parts = [np.zeros((0, 2), dtype=int)]
        for is_new in (True, False):
            if (some := (first[numbers] == animals.session) == is_new).any():
                group = Cohort(animals.session, *(part[some] for part in animals[1:]))
                rows = draw_histories(encounters, theta, group, rng, detected=is_new)
                parts.append(np.column_stack([numbers[some][rows[:, 0]], rows[:, 1]]))
        return np.concatenate(parts)

    return catch
