"""New detections at traps, of animals whose centres are known."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError
from scr_models.likelihood.encounters import Encounters
from scr_models.likelihood.sampling import MOST_VALUES, Cohort, draw_histories, neighbourhoods, with_places
from scr_models.model.states import Animals


class Detections(NamedTuple):
    """A row for each animal, trap and occasion with a capture."""

    animal: np.ndarray
    trap: np.ndarray  # among those of all sessions
    occasion: np.ndarray
    count: np.ndarray  # type: ignore[assignment]


def _with_removals(rows: np.ndarray, fatal: np.ndarray, n_animals: int, rng: np.random.Generator) -> np.ndarray:
    animal, _, occasion, _ = rows.T
    last = np.full(n_animals, len(fatal))
    removed = (rng.random((n_animals, len(fatal))) < fatal)[animal, occasion]
    np.minimum.at(last, animal[removed], occasion[removed])
    return rows[occasion <= last[animal]]


def detections_of(
    survey: Encounters, theta: np.ndarray, distances: np.ndarray, animals: Animals, rng: np.random.Generator
) -> Detections:
    """The histories of these animals, given that each is detected. A capture is fatal as often as in the survey."""
    parts = [np.zeros((4, 0), dtype=int)]
    starts = np.cumsum([0, *(len(session.traps) for session in survey.sessions)])
    for session in np.unique(animals.session):
        who = np.flatnonzero(animals.session == session)
        each = []
        for near in neighbourhoods(survey, theta, distances, session, animals.kind[who], animals.place[who]):
            each.append(rows := draw_histories(near.survey, theta, near.animals, rng, detected=True))
            rows[:, 0], rows[:, 1] = near.who[rows[:, 0]], near.traps[rows[:, 1]]
        rows = np.concatenate(each)
        if (fatal := survey.fatal_shares[session]).any():
            rows = _with_removals(rows, fatal, len(who), rng)
        animal, trap, occasion, count = rows.T
        parts.append(np.array([who[animal], trap + starts[session], occasion, count]))
    return Detections(*np.concatenate(parts, axis=1))


def with_removals(rows: pd.DataFrame, chance: float, rng: np.random.Generator) -> pd.DataFrame:
    """Each occasion with a capture is an animal's last with this chance."""
    visits = rows.groupby(["animal", "occasion"]).ngroup()
    fatal = (rng.random(len(rows)) < chance)[visits]
    last = rows["occasion"].where(fatal).groupby(rows["animal"]).transform("min")
    return rows.assign(removed=rows["occasion"] == last)[~(rows["occasion"] > last)]


def caught(
    survey: Encounters,
    detector: str,
    theta: np.ndarray,
    animals: Cohort,
    numbers: np.ndarray,
    rng: np.random.Generator,
    *,
    detected: bool = False,
) -> pd.DataFrame:
    """The detections of animals with these numbers. With `detected`, each has one at least."""
    rows = draw_histories(replace(survey, detector=detector), theta, animals, rng, detected=detected)
    places = {}
    if survey.sessions[animals.session].searched:
        rows, xy = with_places(survey, theta, animals, rows, rng)
        places = {"x": xy[:, 0], "y": xy[:, 1]}
    return pd.DataFrame(rows, columns=["animal", "trap", "occasion", "count"]).assign(
        animal=numbers[rows[:, 0]], **places
    )


def in_runs(who: np.ndarray, effort: np.ndarray, detector: str) -> list[np.ndarray]:
    """Some animals in runs small enough for memory."""
    size = max(MOST_VALUES // effort.size, 1)
    if detector == "single" and len(who) > size:
        raise DataError(
            "Animals compete for single-catch traps, and these are too many to simulate at once. Use fewer."
        )
    return np.split(who, range(size, len(who), size))
