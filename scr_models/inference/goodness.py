"""Goodness of fit, by comparing the survey with replicates from the posterior."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.errors import whole
from scr_models.inference.fitted import Fitted
from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.engine import Evaluation
from scr_models.likelihood.sampling import batches, cohort, draw_histories, expected_counts
from scr_models.models.description import Description

# A test's name, the observed and replicated counts, and their expectation (None for the replicates' mean).
type Tests = Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray | None]]


def freeman_tukey(counts: np.ndarray, expected: np.ndarray) -> float:
    return float(np.sum((np.sqrt(counts) - np.sqrt(expected)) ** 2))


def _at_traps(description: Description, inputs: Inputs, chosen: np.ndarray, rng: np.random.Generator) -> Tests:
    """Detections of the same animals, each given its centre and that it was detected."""
    survey, observed = description.survey, description.support.observed()
    replicated, expected = np.zeros(observed.shape), np.zeros(observed.shape)
    starts = np.cumsum([0, *(len(session.traps) for session in survey.sessions)])
    sessions, present = np.array([(animal.session, animal.present) for animal in survey.animals]).T
    for session in np.unique(sessions):
        rows = np.flatnonzero(sessions == session)
        animals = cohort(
            survey, inputs.distances, session, chosen[rows, 0], chosen[rows, 1] - survey.cell_starts[session]
        )
        animal, trap, occasion, count = draw_histories(survey, inputs.theta, animals, rng, detected=True).T
        np.add.at(replicated, (rows[animal], starts[session] + trap), count * (occasion < present[rows[animal]]))
        for at, batch in batches(survey, animals):
            counts, own = expected_counts(survey, inputs.theta, batch), rows[at : at + len(batch.kind)]
            alive = np.arange(counts.shape[2]) < present[own, None, None]
            expected[own, starts[session] : starts[session + 1]] = (counts * alive).sum(axis=2)
    yield "animal_by_trap", observed, replicated, expected
    yield "animal_totals", observed.sum(axis=1), replicated.sum(axis=1), expected.sum(axis=1)
    yield "trap_totals", observed.sum(axis=0), replicated.sum(axis=0), expected.sum(axis=0)


def _clustering(
    description: Description,
    inputs: Inputs,
    result: Evaluation,
    chosen: np.ndarray,
    quadrat: np.ndarray,
    rng: np.random.Generator,
) -> Tests:
    """Detected animals' centres in quadrats. Those of the undetected come from the model, and could only dilute it."""
    support, starts = description.support, description.survey.cell_starts
    weights = np.zeros(starts[-1])
    for session, kind in np.ndindex(len(starts) - 1, int(description.kinds.in_population.sum())):
        weights[starts[session] : starts[session + 1]] += np.exp(inputs.kind_weights[kind]) * support.detected_cells(
            inputs, result, session, kind
        )
    shares = np.bincount(quadrat, weights) / weights.sum()
    yield (
        "clustering",
        np.bincount(quadrat[chosen[:, 1]], minlength=len(shares)),
        rng.multinomial(len(chosen), shares),
        len(chosen) * shares,
    )


def _quadrats(fitted: Fitted) -> np.ndarray:
    """Squares that hold about three detected animals each, and are no smaller than a centre is certain."""
    description = fitted.description
    labels, cells = [], fitted.latent("cell")[fitted.thinned(50)]
    xy = np.concatenate([space.xy for space in description.spaces])
    blur = np.sqrt(np.median(xy[cells].var(axis=0).sum(axis=1)))
    for session, space in enumerate(description.spaces):
        own = xy[cells[:, [animal.session == session for animal in description.survey.animals]]]
        occupied = (
            np.prod(np.subtract(*np.quantile(own, [0.99, 0.01], axis=(0, 1)))) / own.shape[1]
            if own.size
            else space.cell_size * len(space)
        )
        side = max(np.sqrt(3 * occupied), 2 * blur, space.spacing)
        labels.append(np.column_stack([np.full(len(space), session), (space.xy - space.xy.min(axis=0)) // side]))
    return np.unique(np.concatenate(labels), axis=0, return_inverse=True)[1].ravel()


def _frequencies(description: Description, inputs: Inputs, rng: np.random.Generator) -> Tests:
    matrix = description.data.matrix
    alive = np.arange(matrix.shape[1]) < np.array([animal.present for animal in description.survey.animals])[:, None]
    totals = [(history * alive).sum(axis=1) for history in (matrix, description.support.replicate(inputs, rng))]
    observed, replicated = (np.bincount(total, minlength=matrix.shape[1] + 1)[1:] for total in totals)
    yield "capture_frequencies", observed, replicated, None


def _distances(description: Description, inputs: Inputs, chosen: np.ndarray, rng: np.random.Generator) -> Tests:
    data, support = description.data, description.support
    bins = data.histogram_bins
    edges = np.append(np.linspace(bins[:-1], bins[1:], 32, endpoint=False).T, bins[-1])
    kinds, sizes = np.unique(chosen[:, 0], return_counts=True)
    shares = np.array([support.seen_shares(inputs.theta, kind, edges).reshape(-1, 32).sum(axis=1) for kind in kinds])
    yield "distances", np.histogram(data.distance, bins)[0], rng.multinomial(sizes, shares).sum(axis=0), sizes @ shares


def _covariates(description: Description, inputs: Inputs, result: Evaluation, rng: np.random.Generator) -> Tests:
    """Recorded covariates against the distribution that the model gives to detected animals."""
    kinds = description.kinds
    weights = (description.engine.detectable(result).sum(axis=0) * np.exp(inputs.kind_weights))[kinds.in_population]
    for trait, node in zip(description.traits, kinds.table[kinds.in_population].T, strict=True):
        known, group = trait.code[trait.code >= 0], np.arange(len(trait.values))
        if not len(known):
            continue
        if trait.family != "categorical":
            between = (trait.values[1 : trait.n_nodes] + trait.values[: trait.n_nodes - 1]) / 2
            wanted = np.linspace(
                trait.values[known].min(), trait.values[known].max(), int(np.clip(np.sqrt(len(known)), 4, 12)) + 1
            )
            group = np.searchsorted(np.unique(between[np.abs(between[:, None] - wanted).argmin(axis=0)]), trait.values)
        shares = np.bincount(group[node], weights, group.max() + 1) / weights.sum()
        yield (
            f"covariate_{trait.name}",
            np.bincount(group[known], minlength=len(shares)),
            rng.multinomial(len(known), shares),
            len(known) * shares,
        )


def expected_unmarked(fitted: Fitted, draw: int, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The mean count at each trap and occasion, given one draw's centres."""
    description = fitted.description
    layout, centres = description.data.layouts[0], description.spaces[0].scatter(cells[cells >= 0], rng)
    distance, theta = np.linalg.norm(centres[:, None] - layout.xy, axis=2), description.theta(fitted.values(draw), np)
    return description.rule.hazard(distance, theta[:, 0]).sum(axis=0)[:, None] * layout.effort


def _unmarked(fitted: Fitted, draw: int, cells: np.ndarray, rng: np.random.Generator) -> Tests:
    description, expected = fitted.description, expected_unmarked(fitted, draw, cells, rng)
    replicated = rng.poisson(expected)
    yield "trap_by_occasion", description.data.matrix, replicated, expected
    yield "trap_totals", description.data.matrix.sum(axis=1), replicated.sum(axis=1), expected.sum(axis=1)


def _marked(
    description: Description, inputs: Inputs, chosen: np.ndarray, quadrat: Any, rng: np.random.Generator
) -> Tests:
    data, result = description.data, description.engine.forward(inputs)
    if isinstance(data, Captures):
        yield from _at_traps(description, inputs, chosen, rng)
    elif isinstance(data, Histories):
        yield from _frequencies(description, inputs, rng)
    elif isinstance(data, Distances):
        yield from _distances(description, inputs, chosen, rng)
    if description.spaces:
        yield from _clustering(description, inputs, result, chosen, quadrat, rng)
    yield from _covariates(description, inputs, result, rng)


def goodness_of_fit(idata: xr.DataTree, *, draws: int = 500, random_seed: Any = 0) -> pd.Series:
    """Bayesian p-values: how often a replicate survey strays further from the model than the real one.

    Each is of a Freeman-Tukey discrepancy. A value under 0.05 means that the model misses that feature,
    and one near 1 that the data vary less than it allows.

    Args:
        idata: A fit.
        draws: How many of its draws to use.
        random_seed: For the replicates.

    Examples:
        >>> list(scr.goodness_of_fit(idata, draws=50).index)
        ['animal_by_trap', 'animal_totals', 'trap_totals', 'clustering']
    """
    fitted, rng = Fitted(idata), np.random.default_rng(random_seed)
    description, cells = fitted.description, fitted.latent("cell")
    unmarked = isinstance(description.data, Counts)
    quadrat = _quadrats(fitted) if description.spaces and not unmarked else None
    chosen = cells if unmarked else np.stack([fitted.latent("kind"), cells], axis=2)
    gaps: dict[str, list[float]] = {}
    waiting: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for draw in fitted.thinned(whole("draws", draws)):
        tests = (
            _unmarked(fitted, draw, cells[draw], rng)
            if unmarked
            else _marked(description, fitted.inputs(draw), chosen[draw], quadrat, rng)
        )
        for name, observed, replicated, expected in tests:
            own = gaps.setdefault(name, [])
            if expected is None:
                waiting.setdefault(name, []).append((observed, replicated))
            else:
                own.append(freeman_tukey(replicated, expected) - freeman_tukey(observed, expected))
    for name, pairs in waiting.items():
        mean = np.mean([replicated for _, replicated in pairs], axis=0)
        gaps[name] = [freeman_tukey(replicated, mean) - freeman_tukey(observed, mean) for observed, replicated in pairs]
    return pd.Series({name: np.mean((np.sign(own) + 1) / 2) for name, own in gaps.items()}, name="p_value")
