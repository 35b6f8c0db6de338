"""What an open population tells apart among its animals, and among the times in their lives.

A *cohort* is the animals that have the same rates throughout: one kind, one course of age and of changing covariates,
and one value of each random effect of the animal. A living animal is in a *condition*: one of the states, and either
present or away. An interval that holds unsurveyed years may have a *step* for each.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.seasons import Seasons
from scr_models.formulas.life_terms import OF_AGE, term_values
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.likelihood.encounters import lasting_flags
from scr_models.likelihood.runs import distinct_rows
from scr_models.limits import within_limit
from scr_models.model.classes import Classes

UNMARKED, MARKED, CAUGHT_LAST = range(3)  # what an animal has been through when a session opens
STATUS_FLAGS = lasting_flags(np.array([0, 1, 1]), np.array([0, 0, 1]))
BY_STEP = ("phi", "recovery", "transition", "leave", "stay_away")  # the rates whose tables have steps for sessions
WIDEST = 5.2  # the reach of a random effect's nodes, in sds


class Calendar(NamedTuple):
    steps: np.ndarray  # how many follow each session
    session: np.ndarray  # of each step
    first: np.ndarray  # each session's first step
    lengths: np.ndarray  # of the steps; 0 after the last session, if nobody looked

    @property
    def is_stepped(self) -> bool:
        return len(self.lengths) > len(self.steps)


class Conditions(NamedTuple):
    n_states: int
    state: np.ndarray  # of each condition
    is_away: np.ndarray


class CohortList(NamedTuple):
    """The cohorts. Those that differ only in their random effects, at so many nodes, follow one another."""

    kind: np.ndarray
    example: np.ndarray  # an animal with its course of life
    first: np.ndarray  # the earliest session in which any of its animals is followed
    log_weight: np.ndarray  # its share of its kind and course
    effects: dict[str, np.ndarray]  # by parameter, in sds
    n_nodes: int
    sort: np.ndarray  # of each animal; those of one sort may be in the same cohorts
    option_sort: np.ndarray  # every pair of a sort and a cohort that it may be in
    option_cohort: np.ndarray

    def options_of(self, sorts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every cohort that each of these sorts may be in: its place among them, and the cohort."""
        counts = np.bincount(self.option_sort)
        owner = np.repeat(np.arange(len(sorts)), counts[sorts])
        within = np.arange(len(owner)) - np.searchsorted(owner, owner)
        return owner, self.option_cohort[(counts.cumsum() - counts)[sorts[owner]] + within]

    def draw(self, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each animal, one of the cohorts that it may be in, in proportion to their weights."""
        options = weights[self.option_cohort] + 1e-300
        shares = options / np.bincount(self.option_sort, options)[self.option_sort]
        chosen = np.searchsorted(shares.cumsum(), self.sort + rng.random(len(self.sort)))
        ends = np.searchsorted(self.option_sort, [self.sort, self.sort + 1])
        return self.option_cohort[np.clip(chosen, ends[0], ends[1] - 1)]


def _nodes(trials: int, n_effects: int) -> np.ndarray:
    """Even steps integrate a smooth bell almost exactly, if they are about as wide as the bell is at an sd of 2."""
    step = np.clip(1.4 / np.sqrt(trials), 0.1, 0.45) * (1.4 if n_effects > 1 else 1)
    return step * np.arange(-(WIDEST // step), WIDEST // step + 1)


def _random_effects(data: Seasons, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, as (node, effect), and the logs of their weights."""
    occasions = sum(np.count_nonzero(layout.effort.any(axis=0)) for layout in data.layouts)
    trials = {"p": int(occasions), "phi": len(data.intervals)}
    grid = np.array(list(itertools.product(*(_nodes(trials[name], len(names)) for name in names))))
    grid = grid[(grid**2).sum(axis=1) <= WIDEST**2]
    weights = np.exp(-(grid**2).sum(axis=1) / 2)
    return grid, np.log(weights / weights.sum())


@dataclass(frozen=True, eq=False)
class Cohorts:
    data: Seasons
    classes: Classes
    is_conditional: bool  # on each animal's first capture
    has_emigration: bool = False
    # For each parameter, the variables of its formula that change through an animal's life, and what each stands for.
    life_terms: dict[str, dict[str, str]] = field(default_factory=dict)
    individual_effects: dict[str, str] = field(default_factory=dict)  # the sd of each parameter that has one

    @cached_property
    def calendar(self) -> Calendar:
        """An interval is split only where an animal's rates or its condition can change within it."""
        data = self.data
        spare = (0, len(data.times) - len(data.intervals))
        meanings = {meaning for rate in BY_STEP for meaning in self.life_terms.get(rate, {}).values()}
        changes = data.states or self.has_emigration or meanings & set(OF_AGE)
        steps = np.pad(data.steps if changes else 1 + 0 * data.steps, spare, constant_values=1)
        session = np.repeat(np.arange(len(steps)), steps)
        return Calendar(steps, session, steps.cumsum() - steps, (np.pad(data.intervals, spare) / steps)[session])

    @cached_property
    def conditions(self) -> Conditions:
        n_states = max(len(self.data.states), 1)
        is_away, state = np.divmod(np.arange(n_states * (1 + self.has_emigration)), n_states)
        return Conditions(n_states, state, is_away)

    @cached_property
    def terms(self) -> dict[str, np.ndarray]:
        """The value of each life term that differs between animals, as (animal, session), by its meaning."""
        return term_values(self.data, self.life_terms)

    def _without_effects(self) -> CohortList:
        kinds = self.classes.kinds
        first = self.data.caught.argmax(axis=1)
        codes = [pd.factorize(term.ravel())[0].reshape(term.shape).T for term in self.terms.values()]
        _, course = distinct_rows(first * bool(codes), *(row for table in codes for row in table))
        examples, sort = distinct_rows(course, *(trait.code + 1 for trait in self.classes.traits))
        option_sort = np.repeat(np.arange(len(examples)), [len(kinds.of_animal[animal]) for animal in examples])
        kind = np.concatenate([kinds.of_animal[animal] for animal in examples])
        if not self.is_conditional:
            zeros = np.zeros(len(kinds.table), dtype=int)
            return CohortList(np.arange(len(zeros)), zeros, zeros, zeros, {}, 1, sort, option_sort, kind)
        chosen, cohort = distinct_rows(kind, course[examples[option_sort]])
        earliest = pd.Series(first).groupby(sort).min().to_numpy()[option_sort]
        first = pd.Series(earliest).groupby(cohort).min().to_numpy()
        return CohortList(
            kind[chosen], examples[option_sort[chosen]], first, 0 * first, {}, 1, sort, option_sort, cohort
        )

    @cached_property
    def listed(self) -> CohortList:
        plain = self._without_effects()
        names = list(self.individual_effects)
        grid, log_weights = _random_effects(self.data, names)
        n_nodes = len(grid)
        within_limit(
            "detection profiles",
            len(plain.kind) * n_nodes * len(self.data.times) * max(one.effort.shape[1] for one in self.data.layouts),
            "Use fewer continuous covariates of the animal, or drop (1 | individual).",
        )
        return CohortList(
            kind=np.repeat(plain.kind, n_nodes),
            example=np.repeat(plain.example, n_nodes),
            first=np.repeat(plain.first, n_nodes),
            log_weight=np.tile(log_weights, len(plain.kind)),
            effects={name: np.tile(nodes, len(plain.kind)) for name, nodes in zip(names, grid.T, strict=True)},
            n_nodes=n_nodes,
            sort=plain.sort,
            option_sort=np.repeat(plain.option_sort, n_nodes),
            option_cohort=(plain.option_cohort[:, None] * n_nodes + np.arange(n_nodes)).ravel(),
        )

    def log_shares(self, log_kinds: Array, xp: Backend) -> Array:
        """Each cohort's share of the population, from that of each kind."""
        return take(log_kinds, self.listed.kind, xp) + as_data(self.listed.log_weight, xp)
