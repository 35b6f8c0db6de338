"""New detected animals in place of the observed, from which a survey makes its replicates."""

from collections.abc import Sequence

import numpy as np

from scr_models.likelihood.sampling import pick, pick_each
from scr_models.model.classes import Classes
from scr_models.model.graph import covariate_values
from scr_models.model.protocols import Exposure
from scr_models.model.states import Animals, States
from scr_models.parameters.algebra import Values


def detected_places(states: States, weights: np.ndarray, exposure: Exposure, session: int, kind: int) -> np.ndarray:
    """Where a detected animal of a session and kind is likely to be, given the population's log `weights`."""
    here = weights.reshape(-1, states.starts[-1])[states.classes.layer_of_kind[kind]]
    return (
        np.exp(here[states.starts[session] : states.starts[session + 1]]) * -np.expm1(-exposure.hazard(session, kind))
        + 1e-300
    )


def new_animals(states: States, values: Values, exposure: Exposure, rng: np.random.Generator) -> Animals:
    """As many animals as were detected, given that each is detected, and given its recorded covariates."""
    log_kinds = states.classes.kind_weights(values, np)
    shares = exposure.detectable * np.exp(log_kinds - log_kinds.max()) + 1e-300
    options = states.classes.kinds.of_animal
    sessions, kinds, places = np.zeros((3, len(options)), dtype=int)
    for who, own in by_length(options):
        chosen = pick_each(shares[:, own].transpose(1, 0, 2).reshape(len(who), -1), rng.random(len(who)))
        sessions[who], option = np.divmod(chosen, own.shape[1])
        kinds[who] = own[np.arange(len(who)), option]
    if states.habitat:
        weights = states.place_weights(values, np)
        for session, kind in np.unique(np.column_stack([sessions, kinds]), axis=0):
            alike = (sessions == session) & (kinds == kind)
            places[alike] = pick(detected_places(states, weights, exposure, session, kind), rng, alike.sum())
    return Animals(sessions, kinds, places)


def by_length(rows: Sequence[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Ragged rows as a matrix for each length, each with the numbers of its rows."""
    lengths = np.array([len(row) for row in rows], dtype=int)
    joined = np.concatenate([np.zeros(0, dtype=int), *rows])
    starts = np.cumsum(lengths) - lengths
    numbers = (np.flatnonzero(lengths == length) for length in np.unique(lengths))
    return [(who, joined[starts[who, None] + np.arange(lengths[who[0]])]) for who in numbers]


def new_covariates(classes: Classes, values: Values, exposure: Exposure, rng: np.random.Generator) -> np.ndarray:
    """Those of as many detected animals. Measurements fall on quadrature nodes."""
    shares = exposure.detectable.sum(axis=0) * classes.layer_shares(values)
    return covariate_values(classes, classes.kinds.table[pick(shares, rng, len(classes.kinds.of_animal))])
