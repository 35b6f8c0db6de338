"""How covariates of the animal go together.

The traits are put in an order, and each may follow those before it: the shares of a class by a logit, and a
measurement by its mean and spread. A term is kept where the detected animals show it.

A trait's `follows` has a row for each term: the place of another trait; that of a second one that multiplies it,
or -1; and 1 where the term moves the mean, or 2 where it moves the spread.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import orth
from scipy.stats import chi2

from scr_models.errors import chose, listing
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.parameters.algebra import Values, distinct_rows, logsumexp
from scr_models.parameters.covariates import HIDDEN_CLASSES, Trait, compressed, has_prior

type Term = tuple[int, int, int]

# The p-values below which a term is kept. Leaving out a real one biases N, and a needless one costs little.
MAIN, FURTHER = 0.1, 0.02
MOST_UNORDERED = 4  # levels of a number, past which it enters by its value and not by its class
ANIMALS_EACH = 5  # for each coefficient
FURTHEST = 5.0  # standard deviations, past which a product of measurements grows no more
MOMENTS = {1: "mean", 2: "spread"}
ORDER = ("given", "empirical", "categorical", "lognormal", "normal")


def _is_unordered(trait: Trait) -> bool:
    return trait.distribution == "categorical" and (trait.values.dtype == object or trait.n_nodes <= MOST_UNORDERED)


def _scores(trait: Trait) -> np.ndarray:
    """As (value, column), with a mean of 0 over the detected animals."""
    known = trait.code[trait.code >= 0]
    if _is_unordered(trait):
        scores = np.eye(trait.n_nodes)[:, 1:]
        return scores - scores[known].mean(axis=0)
    measured = trait.measured
    if trait.is_normal:
        return ((measured - measured[known].mean()) / measured[known].std())[:, None]
    return compressed(measured, measured[known])[:, None]


def _columns(traits: Sequence[Trait], term: Term, codes: np.ndarray) -> np.ndarray:
    """A term's design, at rows of places in each trait's values."""
    first, second = (np.asarray(traits[place].scores)[codes[:, place]] if place >= 0 else None for place in term[:2])
    assert first is not None
    if second is None:
        return first
    first, second = np.clip(first, -FURTHEST, FURTHEST), np.clip(second, -FURTHEST, FURTHEST)
    return (first[:, :, None] * second[:, None, :]).reshape(len(codes), -1)


def _p_value(traits: Sequence[Trait], child: int, kept: Sequence[Term], term: Term, codes: np.ndarray) -> float:
    """The score test of one more term, among the animals for which all that it needs was recorded."""
    needed = {child, *(place for one in (*kept, term) for place in one[:2])} - {-1}
    codes = codes[(codes[:, sorted(needed)] >= 0).all(axis=1)]
    if len(codes) < 2 * ANIMALS_EACH:
        return 1.0

    def beyond(columns: np.ndarray, moment: int) -> np.ndarray:
        """What the terms that are kept for this moment leave of some columns, as an orthonormal basis."""
        earlier = [_columns(traits, one, codes) for one in kept if one[2] == moment]
        basis = orth(np.hstack([np.ones((len(codes), 1)), *earlier]))
        left, lengths, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
        return left[:, lengths > 1e-8]

    response = beyond(np.asarray(traits[child].scores)[codes[:, child]], 1)
    response = response if term[2] == 1 else beyond(np.abs(response), 2)
    columns = beyond(_columns(traits, term, codes), term[2])
    freedom = response.shape[1] * columns.shape[1]
    if not 0 < freedom <= len(codes) / ANIMALS_EACH:
        return 1.0
    return float(chi2.sf(len(codes) * np.sum((response.T @ columns) ** 2), freedom))


def _terms(traits: Sequence[Trait], child: int, earlier: Sequence[int]) -> list[Term]:
    """Forward selection: the other traits first, and then their products and the spread."""
    codes, kept = np.column_stack([trait.code for trait in traits]), list[Term]()

    def select(candidates: list[Term], level: float) -> None:
        while tests := {term: _p_value(traits, child, kept, term, codes) for term in candidates if term not in kept}:
            best = min(tests, key=tests.__getitem__)
            if tests[best] >= level:
                return
            kept.append(best)

    select([(place, -1, 1) for place in earlier], MAIN)
    pairs = itertools.combinations_with_replacement(earlier, 2)
    products = [(a, b, 1) for a, b in pairs if a != b or not _is_unordered(traits[a])]
    select(products + [(place, -1, 2) for place in earlier if not _is_unordered(traits[child])], FURTHER)
    return kept


def joined(traits: Sequence[Trait], first: Collection[str] = (), apart: Collection[str] = ()) -> tuple[Trait, ...]:
    """The traits with the dependence that they show. Those `first` follow no other, and those `apart` take no part."""
    traits = [replace(trait, follows=None, scores=None) for trait in traits]
    places = [k for k, one in enumerate(traits) if one.name not in apart and len(set(one.code) - {-1}) > 1]
    scored = [replace(trait, scores=_scores(trait)) if k in places else trait for k, trait in enumerate(traits)]
    places.sort(key=lambda place: (traits[place].name not in first, ORDER.index(traits[place].distribution)))
    for number, child in enumerate(places):
        if traits[child].name in first or traits[child].distribution == "given":
            continue
        if terms := _terms(scored, child, places[:number]):
            parents = sorted({place for term in terms for place in term[:2]} - {-1})
            scored[child] = replace(scored[child], follows=np.array(terms))
            for place in (child, *parents):
                traits[place] = scored[place]
            names = listing(traits[place].name for place in parents)
            chose(f"Among those detected, {traits[child].name} went with {names}, so they were modelled together.")
    return tuple(traits)


class Follower:
    """The distribution of one trait given those that it follows, over some kinds of animal."""

    def __init__(self, traits: Sequence[Trait], trait: Trait, table: np.ndarray) -> None:
        assert trait.follows is not None and trait.scores is not None
        self.trait, self.codes = trait, table[:, traits.index(trait)]
        examples, self.case = distinct_rows(table[:, np.setdiff1d(trait.follows[:, :2], [-1])].T)
        # What the terms move: each class's logit, or a measurement's mean and its spread.
        self.moved = trait.scores if _is_unordered(trait) else np.hstack([trait.scores, trait.scores**2 / 2])
        self.labels, columns, targets = list[str](), [], []
        for term in trait.follows.tolist():
            design = _columns(traits, term, table[examples])
            names = itertools.product(*(_labels(traits[place]) for place in term[:2] if place >= 0))
            moved = dict(enumerate(trait.levels[1:])) if _is_unordered(trait) else {term[2] - 1: MOMENTS[term[2]]}
            for (column, name), (target, what) in itertools.product(zip(design.T, names, strict=True), moved.items()):
                columns.append(column)
                targets.append(target)
                self.labels.append(f"{what}: {' x '.join(name)}")
        self.design, self.targets = np.column_stack(columns), np.eye(self.moved.shape[1])[targets]

    def log_weights(self, values: Values, xp: Backend) -> Array:
        """For each kind."""
        trait, case, codes = self.trait, as_data(self.case, xp), as_data(self.codes, xp)
        shifts = as_data(self.design, xp) @ (as_data(self.targets, xp) * values[trait.parameter("given")][:, None])
        if trait.is_normal:
            return self._normal(values, shifts, xp)
        plain = trait.log_weights(values, xp)
        at_nodes = plain[: trait.n_nodes] + shifts @ as_data(self.moved[: trait.n_nodes].T, xp)
        own = plain[codes] + (shifts[case] * as_data(self.moved[self.codes], xp)).sum(axis=1)
        return own - logsumexp(at_nodes, xp, axis=1)[case]

    def _normal(self, values: Values, shifts: Array, xp: Backend) -> Array:
        """A measurement has its exact density, and only the nodes are scaled to sum to 1."""
        trait, scores = self.trait, np.asarray(self.trait.scores)[:, 0]
        mu = values[trait.sampled("mu")] + shifts[:, 0] * (np.ptp(trait.measured) / np.ptp(scores))
        log_sd = xp.log(values[trait.sampled("sd")]) + shifts[:, 1]

        def log_density(case: np.ndarray, codes: np.ndarray) -> Array:
            at = as_data(case, xp)
            steps = (as_data(trait.measured[codes], xp) - mu[at]) * xp.exp(-log_sd[at])
            return as_data(trait.log_base[codes] - np.log(2 * np.pi) / 2, xp) - log_sd[at] - steps**2 / 2

        is_node = self.codes < trait.n_nodes
        cases = np.unique(self.case[is_node])
        totals = logsumexp(log_density(cases[:, None], np.arange(trait.n_nodes)[None]), xp, axis=1)
        of_kind = totals[as_data(np.searchsorted(cases, self.case) * is_node, xp)]
        return log_density(self.case, self.codes) - of_kind * as_data(1.0 * is_node, xp)


def _labels(trait: Trait) -> list[str]:
    return [f"{trait.name}={level}" for level in trait.levels[1:]] if _is_unordered(trait) else [trait.name]


def with_dependence(
    traits: Sequence[Trait], layered: Collection[str] = (), apart: Collection[str] = ()
) -> tuple[Trait, ...]:
    """The traits, going together as they were seen to. One that is layered, or has a prior, follows no other."""
    if len(traits) < 2:
        return tuple(traits)
    first = [trait.name for trait in traits if trait.name in layered or has_prior(trait.name)]
    return joined(traits, first, [HIDDEN_CLASSES, *apart])
