"""Which row of a parameter's design holds for which cohort, when, and in which state."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.formulas.intervals import in_every_cell, n_intervals, rate_columns, rate_rows
from scr_models.formulas.life_terms import COHORT, OF_AGE, STATE, TO
from scr_models.formulas.matrices import Rows
from scr_models.formulas.parsing import as_column
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.likelihood.runs import distinct_rows
from scr_models.limits import within_limit
from scr_models.model.cohorts import BY_STEP, Cohorts
from scr_models.parameters.algebra import Values
from scr_models.space.statespace import StateSpace


class LifeTable(NamedTuple):
    row: np.ndarray  # as (cohort, session or step, state), with further axes for p and for transition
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
        # No move leads to its own state, and no cohort is at large before its marking.
        names = set(map(str.casefold, self.columns))
        has_gaps = COHORT in names or (self.row.ndim == 4 and bool(names & {STATE, TO}))
        return Rows(frame.assign(**factors), possible=is_move, has_gaps=has_gaps)


def _term(cohorts: Cohorts, name: str, meaning: str, entries: tuple[np.ndarray, ...]) -> np.ndarray | pd.Categorical:
    if meaning in (STATE, TO):
        return pd.Categorical.from_codes(entries[2 if meaning == STATE else 3], cohorts.data.states)
    calendar = cohorts.calendar
    session = calendar.session[entries[1]] if name in BY_STEP else entries[1]
    values = cohorts.terms[meaning][cohorts.listed.example[:: cohorts.listed.n_nodes][entries[0]], session]
    if name in BY_STEP and meaning in OF_AGE:
        since = (entries[1] - calendar.first[session]) * calendar.lengths[entries[1]]
        values = values * (since == 0) if meaning == "newly_marked" else (values + since).round(9)
    return as_column(values, cohorts.data.sessions if meaning == COHORT else None)


def life_table(cohorts: Cohorts, name: str, plain: np.ndarray, needed: np.ndarray, *, is_split: bool) -> LifeTable:
    """From the `plain` row of each entry, without the random effects' nodes, and whether it is `needed`.

    The design has rows of its own if it has life terms, or where it `is_split` into those that are needed.
    """
    terms = cohorts.life_terms.get(name, {})
    n_axes = 2 if name == "transition" else 1
    shape = (*plain.shape[:2], *[cohorts.conditions.n_states] * n_axes, *plain.shape[2 + n_axes :])
    within_limit("detection profiles", math.prod(shape), "Use fewer states, or fewer covariates of the animal.")
    row = np.broadcast_to(plain, shape)
    needed = np.broadcast_to(needed, shape)
    plain_row = None
    columns = {}
    if terms or is_split:
        entries = np.nonzero(needed)
        columns = {variable: _term(cohorts, name, meaning, entries) for variable, meaning in terms.items()}
        codes = [pd.factorize(column, sort=True)[0] for column in columns.values()]
        first, place = distinct_rows(row[entries], *codes, *(entries[2:] if name == "transition" else ()))
        plain_row = row[entries][first]
        columns = {variable: column[first] for variable, column in columns.items()}
        row = np.zeros(shape, dtype=int)
        row[entries] = place
    n_nodes = cohorts.listed.n_nodes
    return LifeTable(np.repeat(row, n_nodes, axis=0), np.repeat(needed, n_nodes, axis=0), plain_row, columns)


def rate_table(cohorts: Cohorts, rate: str) -> LifeTable:
    """That of a parameter of the population."""
    listed = cohorts.listed
    first = listed.first[:: listed.n_nodes, None]
    size = n_intervals(cohorts.data, rate)
    session = cohorts.calendar.session if rate in BY_STEP else np.arange(len(cohorts.data.times))
    plain = listed.kind[:: listed.n_nodes, None] * size + np.minimum(session, size - 1)
    needed = (session >= first) & (session < size)
    if rate == "transient" and cohorts.terms:
        needed &= session == first
    more = (2, 3) if rate == "transition" else (2,)
    plain, needed = (np.expand_dims(part, more) for part in (plain, needed))
    return life_table(cohorts, rate, plain, needed, is_split=rate == "transition")


def rate_design(cohorts: Cohorts, rate: str, variables: Collection[str], text: str, space: StateSpace | None) -> Rows:
    """The rows that a formula with these variables is evaluated on."""
    plain = [name for name in variables if name not in cohorts.life_terms.get(rate, {})]
    columns = rate_columns(cohorts.data, rate, plain, text, space)
    rows = rate_table(cohorts, rate).rows(rate_rows(cohorts.data, rate, columns, cohorts.classes.traits))
    return in_every_cell(rows, columns, space)


def linked_values(
    cohorts: Cohorts, predictors: Mapping[str, Predictor], values: Values, xp: Backend
) -> dict[str, Array]:
    """Each predictor on its link scale, with the sd of any random effect of the animal."""
    sds = {f"sd of {name}": values[sd] for name, sd in cohorts.individual_effects.items() if name in predictors}
    return {name: predictor.linked(values, xp) for name, predictor in predictors.items()} | sds


def looked_up(cohorts: Cohorts, name: str, predictor: Predictor, row: np.ndarray, given: Values, xp: Backend) -> Array:
    """A parameter on its link scale at a table of its rows, whose last axes begin with that of the cohorts."""
    result = take(given[name], row, xp)
    if name not in cohorts.individual_effects:
        return result
    axes = (None,) * (4 if name == "p" else 2)
    is_free = np.isnan(predictor.fixed_at(predictor.matrix))[row]
    effects = as_data(cohorts.listed.effects[name][:, *axes] * is_free, xp)
    return result + given[f"sd of {name}"][..., *(None,) * row.ndim] * effects
