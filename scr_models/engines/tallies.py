"""Fit tests of the animals that were detected, whatever their surveys."""

import itertools
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from scr_models.model.draws import Draw, Draws
from scr_models.model.notes import Tally
from scr_models.model.replicates import detected_places
from scr_models.parameters.covariates import Trait


def _multinomial(name: str, observed: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> Tally:
    """Each row of counts against its own shares, given its total."""
    shares = shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300)
    totals = observed.sum(axis=-1)
    return Tally(name, observed, rng.multinomial(totals, shares), totals[..., None] * shares)


def _detected_shares(draw: Draw) -> np.ndarray:
    """The chance that an animal is of each kind, is in each session and is detected, as (session, kind)."""
    return draw.exposure.detectable * draw.draws.states.classes.layer_shares(draw.values)


def session_totals(sessions: np.ndarray, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    """The number of animals detected in each session."""
    observed = np.bincount(sessions, minlength=len(draw.draws.states.sessions))
    yield _multinomial("session_totals", observed, _detected_shares(draw).sum(axis=1), rng)


def _groups(trait: Trait) -> np.ndarray:
    """A group for each of a trait's values: its level, or a bin whose edges fall between nodes."""
    if trait.distribution == "categorical":
        return np.arange(len(trait.values))
    nodes = trait.values[: trait.n_nodes]
    measured = trait.values[trait.code[trait.code >= 0]]
    between = (nodes[1:] + nodes[:-1]) / 2
    wanted = np.linspace(measured.min(), measured.max(), int(np.clip(np.sqrt(len(measured)), 4, 12)) + 1)
    return np.searchsorted(np.unique(between[np.abs(between[:, None] - wanted).argmin(axis=0)]), trait.values)


def covariate_totals(sessions: np.ndarray, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    """Each session's recorded covariates, against the distribution that the model gives to detected animals."""
    classes = draw.draws.states.classes
    by_kind = _detected_shares(draw)
    for trait, value_of_kind in zip(classes.traits, classes.kinds.table.T, strict=True):
        if trait in classes.recorded_traits:
            group = _groups(trait)
            known = trait.code >= 0
            shares = np.array([np.bincount(group[value_of_kind], row, group.max() + 1) for row in by_kind])
            observed = np.zeros(shares.shape, dtype=int)
            np.add.at(observed, (sessions[known], group[trait.code[known]]), 1)
            yield _multinomial(f"covariate_{trait.name}", observed, shares, rng)


def _quadrats(sessions: np.ndarray, draws: Draws) -> np.ndarray:
    """Each cell's square. Squares hold about three detected animals, and are no smaller than a centre is certain."""
    spaces = draws.states.spaces
    labels = []
    centres = np.concatenate([space.xy for space in spaces])[draws.latent("cell")[draws.thinned(50)]]
    blur = np.sqrt(np.median(centres.var(axis=0).sum(axis=1)))
    for session, space in enumerate(spaces):
        here = centres[:, sessions == session]
        area_each = space.cell_size * len(space)
        if here.size:
            area_each = np.prod(np.subtract(*np.quantile(here, [0.99, 0.01], axis=(0, 1)))) / here.shape[1]
        side = max(np.sqrt(3 * area_each), 2 * blur, space.spacing)
        labels.append(np.column_stack([np.full(len(space), session), (space.xy - space.xy.min(axis=0)) // side]))
    return np.unique(np.concatenate(labels), axis=0, return_inverse=True)[1].ravel()


class Clustering:
    """Detected animals' centres in quadrats. Those of the undetected come from the model, and could only dilute it."""

    def __init__(self, sessions: np.ndarray) -> None:
        self._sessions = sessions
        self._quadrats: WeakKeyDictionary[Draws, np.ndarray] = WeakKeyDictionary()

    def __call__(self, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
        if draw.draws not in self._quadrats:
            self._quadrats[draw.draws] = _quadrats(self._sessions, draw.draws)
        quadrat = self._quadrats[draw.draws]
        states = draw.draws.states
        log_weights = states.place_weights(draw.values, np)
        kind_shares = states.classes.layer_shares(draw.values)
        weights = np.zeros(len(quadrat))
        for session, kind in itertools.product(range(len(states.sessions)), np.flatnonzero(kind_shares).tolist()):
            places = detected_places(states, log_weights, draw.exposure, session, kind)
            weights[states.starts[session] : states.starts[session + 1]] += kind_shares[kind] * places
        shares = np.bincount(quadrat, weights)
        yield _multinomial("clustering", np.bincount(quadrat[draw.cells], minlength=len(shares)), shares, rng)

    def __reduce__(self) -> tuple[type, tuple[np.ndarray]]:
        return Clustering, (self._sessions,)
