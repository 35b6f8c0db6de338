"""Which row of each parameter's design holds for which animals, when, and in which state.

A *cohort* is the animals that have the same rates throughout: one class, one course of age and of changing covariates,
and one value of each random effect of the animal.
"""

import itertools
import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.seasons import Seasons
from scr_models.errors import chose, figure
from scr_models.families.description import Description
from scr_models.families.lives.terms import STATE, TO, animal_terms
from scr_models.families.open.family import LIFE_TERMS
from scr_models.families.open.intervals import n_intervals
from scr_models.formulas.matrices import Rows
from scr_models.formulas.parsing import as_column
from scr_models.likelihood.encounters import BETWEEN_SESSIONS, behaviour_states, lasting_flags
from scr_models.likelihood.runs import distinct_rows
from scr_models.limits import within_limit

UNMARKED, MARKED, CAUGHT_LAST = range(3)  # what an animal has been through when a session opens
STATUS_FLAGS = lasting_flags(np.array([0, 1, 1]), np.array([0, 0, 1]))
BY_STEP = ("phi", "recovery", "transition", "leave", "stay_away")  # the rates whose tables have steps for sessions
WIDEST = 5.2  # the reach of a random effect's nodes, in sds


class Table(NamedTuple):
    """A parameter's design, entry by entry."""

    row: np.ndarray  # as (cohort, session, state), with further axes for p and for transition
    is_needed: np.ndarray  # whether any animal can meet the entry
    plain_row: np.ndarray | None  # for each row, that of the design without life terms; None if they are the same
    columns: dict[str, np.ndarray | pd.Categorical]  # the life terms, for each row

    def rows(self, plain: Rows) -> Rows:
        if self.plain_row is None:
            return plain
        frame = plain.frame.iloc[self.plain_row].reset_index(drop=True).assign(**self.columns)
        factors = {name: one.cat.remove_unused_categories() for name, one in frame.select_dtypes("category").items()}
        is_move = np.ones(len(frame), dtype=bool)
        if self.row.ndim == 4:  # the terms of transition act on the moves, and not on staying
            is_move[self.row.diagonal(axis1=2, axis2=3)[self.is_needed.diagonal(axis1=2, axis2=3)]] = False
        return Rows(frame.assign(**factors), possible=is_move)


def _nodes(trials: int, n_effects: int) -> np.ndarray:
    """Even steps integrate a smooth bell almost exactly, if they are about as wide as the bell is at an sd of 2."""
    step = np.clip(1.4 / np.sqrt(trials), 0.1, 0.45) * (1.4 if n_effects > 1 else 1)
    return step * np.arange(-(WIDEST // step), WIDEST // step + 1)


class LifeDesign:
    def __init__(self, description: Description, conditional: bool) -> None:
        self.description = description
        self.conditional = conditional
        self.options = description.options
        self.data: Seasons = description.data
        self.n_sessions = len(self.data.times)
        self.n_states = max(len(self.data.states), 1)
        behaviours, self.behaviour_of_flags = behaviour_states(description.behaviours)
        self.n_behaviours = len(behaviours)
        self._terms = animal_terms(self.data, self.options.life_terms)
        self._tables = dict[str, Table]()
        self._lay_out_steps()
        self._sort_animals()
        self._add_random_effects()

    def _lay_out_steps(self) -> None:
        """Split an interval that holds unsurveyed years, where an animal's rates or its place can change within it."""
        data = self.data
        spare = (0, self.n_sessions - len(self.data.intervals))
        of_lives = {meaning for rate in BY_STEP for meaning in self.options.life_terms.get(rate, {}).values()}
        changes = data.states or "leave" in self.description.predictors or of_lives & set(LIFE_TERMS)
        self.steps = np.pad(data.steps if changes else 1 + 0 * data.steps, spare, constant_values=1)
        self.session_of_step = np.repeat(np.arange(self.n_sessions), self.steps)
        self.first_step = self.steps.cumsum() - self.steps
        # After the last session the length is 0, if nobody looked.
        self.step_lengths = (np.pad(data.intervals, spare) / self.steps)[self.session_of_step]
        self.is_stepped = len(self.step_lengths) > self.n_sessions
        if self.is_stepped:
            chose(f"Animals aged and could move in each {figure(data.step or 1)} units of time, surveyed or not.")

    def _sort_animals(self) -> None:
        """Give each animal its `sort`, and each sort the cohorts that it may be in, before any random effect."""
        kinds = self.description.kinds
        first = self.data.caught.argmax(axis=1)
        codes = [pd.factorize(term.ravel())[0].reshape(term.shape).T for term in self._terms.values()]
        _, course = distinct_rows(first * bool(codes), *(row for table in codes for row in table))
        examples, self.sort = distinct_rows(course, *(trait.code + 1 for trait in self.description.traits))
        sort = np.repeat(np.arange(len(examples)), [len(kinds.of_animal[animal]) for animal in examples])
        kind = np.concatenate([kinds.of_animal[animal] for animal in examples])
        if self.conditional:
            chosen, cohort = distinct_rows(kind, course[examples[sort]])
            earliest = pd.Series(first).groupby(self.sort).min().to_numpy()[sort]
            self._kind, self._example = kind[chosen], examples[sort[chosen]]
            self._first = pd.Series(earliest).groupby(cohort).min().to_numpy()
        else:
            self._kind, cohort = np.arange(len(kinds.table)), kind
            self._example = self._first = np.zeros(len(kinds.table), dtype=int)
        self._options = sort, cohort

    def _add_random_effects(self) -> None:
        trials = {"p": int(np.count_nonzero(self.surveyed)), "phi": len(self.data.intervals)}
        names = list(self.options.individual_effects)
        grid = np.array(list(itertools.product(*(_nodes(trials[name], len(names)) for name in names))))
        grid = grid[(grid**2).sum(axis=1) <= WIDEST**2]
        weights, self.n_nodes = np.exp(-(grid**2).sum(axis=1) / 2), len(grid)
        within_limit(
            "detection profiles",
            len(self._kind) * self.n_nodes * self.surveyed.size,
            "Use fewer continuous covariates of the animal, or drop (1 | individual).",
        )
        self.kind, self.n_cohorts = np.repeat(self._kind, self.n_nodes), len(self._kind) * self.n_nodes
        self.log_weight = np.tile(np.log(weights / weights.sum()), len(self._kind))  # within its class
        self.effects = {name: np.tile(nodes, len(self._kind)) for name, nodes in zip(names, grid.T, strict=True)}
        sort, cohort = self._options
        self.option_sort = np.repeat(sort, self.n_nodes)
        self.option_cohort = (cohort[:, None] * self.n_nodes + np.arange(self.n_nodes)).ravel()

    def options_of(self, sorts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every cohort that each of these sorts may be in: its place among them, and the cohort."""
        counts = np.bincount(self.option_sort)
        owner = np.repeat(np.arange(len(sorts)), counts[sorts])
        within = np.arange(len(owner)) - np.searchsorted(owner, owner)
        return owner, self.option_cohort[(counts.cumsum() - counts)[sorts[owner]] + within]

    def by_occasion(self, by_layout: list[np.ndarray]) -> np.ndarray:
        """As (session, occasion), with 0 after a session's last."""
        longest = max(row.shape[1] for row in by_layout)
        return np.array([np.pad(row[0], (0, longest - row.shape[1])) for row in by_layout])

    @cached_property
    def surveyed(self) -> np.ndarray:
        return self.by_occasion([layout.effort for layout in self.data.layouts]) > 0

    def _detection_entries(self) -> tuple[np.ndarray, np.ndarray]:
        """As (cohort, session, state, occasion, behaviour)."""
        setting = self.by_occasion(list(self.description.settings))[:, None, :, None]
        kind = self._kind[:, None, None, None, None]
        behaviour = np.arange(self.n_behaviours)
        plain = (kind * self.n_behaviours + behaviour) * (setting.max() + 1) + setting
        since = (np.arange(self.n_sessions) - self._first[:, None])[:, :, None, None]
        is_repeat = (self.surveyed.cumsum(axis=1) > 1)[:, None, :]
        needed = np.zeros(plain.shape, dtype=bool)
        can_be = {
            UNMARKED: (since >= 0) & (is_repeat | (not self.conditional)),
            MARKED: since > 1,
            CAUGHT_LAST: since > 0,
        }
        for (status, possible), flags in itertools.product(can_be.items(), (0, 1, 3)):
            place = self.behaviour_of_flags[STATUS_FLAGS[status] + flags]
            needed[..., place] |= possible & self.surveyed[:, None, :] & (is_repeat | (not flags))
        return plain, needed

    def _rate_entries(self, rate: str) -> tuple[np.ndarray, np.ndarray]:
        """As (cohort, session, state), and by the next state too for transition."""
        size = n_intervals(self.data, rate)
        session = self.session_of_step if rate in BY_STEP else np.arange(self.n_sessions)
        plain = self._kind[:, None] * size + np.minimum(session, size - 1)
        needed = (session >= self._first[:, None]) & (session < size)
        if rate == "transient" and self._terms:
            needed &= session == self._first[:, None]
        more = (2, 3) if rate == "transition" else (2,)
        return np.expand_dims(plain, more), np.expand_dims(needed, more)

    def _term(self, name: str, meaning: str, entries: tuple[np.ndarray, ...]) -> np.ndarray | pd.Categorical:
        if meaning in (STATE, TO):
            return pd.Categorical.from_codes(entries[2 if meaning == STATE else 3], self.data.states)
        session = self.session_of_step[entries[1]] if name in BY_STEP else entries[1]
        values = self._terms[meaning][self._example[entries[0]], session]
        if name in BY_STEP and meaning in LIFE_TERMS:
            since = (entries[1] - self.first_step[session]) * self.step_lengths[entries[1]]
            values = values * (since == 0) if meaning == "newly_marked" else (values + since).round(9)
        return as_column(values)

    def _table(self, name: str, terms: Mapping[str, str]) -> Table:
        plain, needed = self._detection_entries() if name == "p" else self._rate_entries(name)
        shape = (
            *plain.shape[:2],
            *[self.n_states] * (2 if name == "transition" else 1),
            *plain.shape[3:][: 2 * (name == "p")],
        )
        within_limit("detection profiles", math.prod(shape), "Use fewer states, or fewer covariates of the animal.")
        plain = np.broadcast_to(plain, shape)
        needed = np.broadcast_to(needed, shape)
        responds = name == "p" and BETWEEN_SESSIONS.keys() & self.description.behaviours
        if not (terms or responds or name == "transition"):
            return Table(plain, needed, None, {})
        entries = np.nonzero(needed)
        columns = {variable: self._term(name, meaning, entries) for variable, meaning in terms.items()}
        codes = [pd.factorize(column, sort=True)[0] for column in columns.values()]
        first, place = distinct_rows(plain[entries], *codes, *(entries[2:] if name == "transition" else ()))
        row = np.zeros(shape, dtype=int)
        row[entries] = place
        return Table(row, needed, plain[entries][first], {name: column[first] for name, column in columns.items()})

    def table(self, name: str) -> Table:
        if name not in self._tables:
            table = self._table(name, self.options.life_terms.get(name, {}))
            row, needed = (np.repeat(part, self.n_nodes, axis=0) for part in table[:2])
            self._tables[name] = table._replace(row=row, is_needed=needed)
        return self._tables[name]
