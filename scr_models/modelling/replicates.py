"""New detected animals in place of the observed, from which each family makes its replicate surveys."""

from typing import NamedTuple

import numpy as np

from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.engine import Evaluation
from scr_models.likelihood.sampling import draw_histories, neighbourhoods, pick
from scr_models.modelling.support import Support


class Strata(NamedTuple):
    """Each animal's session and class."""

    session: np.ndarray
    kind: np.ndarray


class Detections(NamedTuple):
    """A row for each animal, trap and occasion with a capture."""

    animal: np.ndarray
    trap: np.ndarray  # among those of all sessions
    occasion: np.ndarray
    count: np.ndarray  # type: ignore[assignment]


def detected_strata(support: Support, inputs: Inputs, result: Evaluation, rng: np.random.Generator) -> Strata:
    """Given that each animal is detected, and given its recorded covariates."""
    shares = support.engine.detectable(result) * np.exp(inputs.kind_weights - inputs.kind_weights.max())
    strata = Strata(*np.zeros((2, support.description.n), dtype=int))
    for animal, kinds in enumerate(support.description.kinds.of_animal):
        strata.session[animal], place = divmod(pick(shares[:, kinds].ravel() + 1e-300, rng, 1)[0], len(kinds))
        strata.kind[animal] = kinds[place]
    return strata


def detected_cells(support: Support, inputs: Inputs, result: Evaluation, session: int, kind: int) -> np.ndarray:
    """Weights for where a detected animal is, over its session's cells."""
    weights = np.exp(inputs.cell_weights[support.survey.weights_of(session, kind)])
    return weights * -np.expm1(-support.engine.hazard(result, session, kind)) + 1e-300


def _with_removals(rows: np.ndarray, fatal: np.ndarray, n_animals: int, rng: np.random.Generator) -> np.ndarray:
    animal, _, occasion, _ = rows.T
    last = np.full(n_animals, len(fatal))
    removed = (rng.random((n_animals, len(fatal))) < fatal)[animal, occasion]
    np.minimum.at(last, animal[removed], occasion[removed])
    return rows[occasion <= last[animal]]


def detections_of(
    support: Support, inputs: Inputs, strata: Strata, cells: np.ndarray, rng: np.random.Generator
) -> Detections:
    """Histories of animals at these cells of their sessions. A capture is fatal as often as it was in the survey."""
    survey, parts = support.survey, []
    starts = np.cumsum([0, *(len(layout.traps) for layout in support.layouts)])
    for session in np.unique(strata.session):
        who = np.flatnonzero(strata.session == session)
        each = []
        for near in neighbourhoods(survey, inputs, session, strata.kind[who], cells[who]):
            each.append(rows := draw_histories(near.survey, inputs.theta, near.animals, rng, detected=True))
            rows[:, 0], rows[:, 1] = near.who[rows[:, 0]], near.traps[rows[:, 1]]
        rows = np.concatenate(each)
        if (fatal := survey.fatal_shares[session]).any():
            rows = _with_removals(rows, fatal, len(who), rng)
        animal, trap, occasion, count = rows.T
        parts.append([who[animal], trap + starts[session], occasion, count])
    return Detections(*np.concatenate(parts, axis=1))


def detected_places(support: Support, inputs: Inputs, rng: np.random.Generator) -> tuple[Strata, np.ndarray]:
    """The strata and cells of new detected animals."""
    result = support.engine.fields(inputs)
    strata, cells = detected_strata(support, inputs, result, rng), np.zeros(support.description.n, dtype=int)
    for session, kind in np.unique(np.column_stack(strata), axis=0):
        alike = (strata.session == session) & (strata.kind == kind)
        cells[alike] = pick(detected_cells(support, inputs, result, session, kind), rng, alike.sum())
    return strata, cells


def replicate_detections(support: Support, inputs: Inputs, rng: np.random.Generator) -> Detections:
    return detections_of(support, inputs, *detected_places(support, inputs, rng), rng)
