"""Fit tests that several families share."""

import itertools
from collections.abc import Iterator

import numpy as np

from scr_models.modelling.draws import Draw, Draws
from scr_models.modelling.family import FitTest, Tally
from scr_models.modelling.replicates import detected_cells
from scr_models.modelling.support import Support
from scr_models.parameters.covariates import Trait


def _multinomial(name: str, observed: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> Tally:
    """Each row of counts against its own shares, given its total."""
    shares, totals = shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300), observed.sum(axis=-1)
    return Tally(name, observed, rng.multinomial(totals, shares), totals[..., None] * shares)


def _detected_shares(draw: Draw) -> np.ndarray:
    """The chance that an animal is of each kind, is in each session and is detected, as (session, kind)."""
    return draw.detectable * draw.draws.description.layer_shares(draw.values)


def animal_sessions(support: Support) -> np.ndarray:
    """Each animal's row of `detectable`. One that spans sessions has the first."""
    if support.spans_sessions:
        return np.zeros(support.description.n, dtype=int)
    return support.for_each_animal(np.array([animal.session for animal in support.survey.animals], dtype=int))


def sessions(draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    """The number of animals detected in each session."""
    support = draw.draws.support
    observed = np.bincount(animal_sessions(support), minlength=len(support.sessions))
    yield _multinomial("session_totals", observed, _detected_shares(draw).sum(axis=1), rng)


def _groups(trait: Trait) -> np.ndarray:
    """A group for each of a trait's values: its level, or a bin whose edges fall between nodes."""
    if trait.distribution == "categorical":
        return np.arange(len(trait.values))
    nodes, measured = trait.values[: trait.n_nodes], trait.values[trait.code[trait.code >= 0]]
    between = (nodes[1:] + nodes[:-1]) / 2
    wanted = np.linspace(measured.min(), measured.max(), int(np.clip(np.sqrt(len(measured)), 4, 12)) + 1)
    return np.searchsorted(np.unique(between[np.abs(between[:, None] - wanted).argmin(axis=0)]), trait.values)


def covariates(draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    """Each session's recorded covariates, against the distribution that the model gives to detected animals."""
    description, session = draw.draws.description, animal_sessions(draw.draws.support)
    by_kind = _detected_shares(draw)
    for trait, value_of_kind in zip(description.traits, description.kinds.table.T, strict=True):
        if trait in description.recorded_traits:
            group, known = _groups(trait), trait.code >= 0
            shares = np.array([np.bincount(group[value_of_kind], row, group.max() + 1) for row in by_kind])
            observed = np.zeros(shares.shape, dtype=int)
            np.add.at(observed, (session[known], group[trait.code[known]]), 1)
            yield _multinomial(f"covariate_{trait.name}", observed, shares, rng)


def _quadrats(draws: Draws) -> np.ndarray:
    """Each cell's square. Squares hold about three detected animals, and are no smaller than a centre is certain."""
    spaces, labels = draws.description.spaces, []
    centres = np.concatenate([space.xy for space in spaces])[draws.latent("cell")[draws.thinned(50)]]
    blur = np.sqrt(np.median(centres.var(axis=0).sum(axis=1)))
    for session, space in enumerate(spaces):
        here = centres[:, animal_sessions(draws.support) == session]
        area_each = space.cell_size * len(space)
        if here.size:
            area_each = np.prod(np.subtract(*np.quantile(here, [0.99, 0.01], axis=(0, 1)))) / here.shape[1]
        side = max(np.sqrt(3 * area_each), 2 * blur, space.spacing)
        labels.append(np.column_stack([np.full(len(space), session), (space.xy - space.xy.min(axis=0)) // side]))
    return np.unique(np.concatenate(labels), axis=0, return_inverse=True)[1].ravel()


def clustering(draws: Draws) -> FitTest:
    """Detected animals' centres in quadrats. Those of the undetected come from the model, and could only dilute it."""
    support, quadrat = draws.support, _quadrats(draws)

    def test(draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
        weights, kind_shares = np.zeros(len(quadrat)), draws.description.layer_shares(draw.values)
        for session, kind in itertools.product(range(len(support.sessions)), np.flatnonzero(kind_shares).tolist()):
            cells = detected_cells(support, draw.inputs, draw.evaluation, session, kind)
            weights[support.habitat.cells_of(session)] += kind_shares[kind] * cells
        shares = np.bincount(quadrat, weights)
        yield _multinomial("clustering", np.bincount(quadrat[draw.cells], minlength=len(shares)), shares, rng)

    return test
