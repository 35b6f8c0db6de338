"""The moves between states.

Either each move has a share of its own, whose odds a formula may multiply; or the formula tells the moves apart
itself, as in MARK, and its intercept is the parameter `move_odds`.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from numpy.linalg import matrix_rank

from scr_models import papers
from scr_models.errors import DataError
from scr_models.formulas.life_terms import STATE, TO
from scr_models.formulas.new_rows import design_at, level_places
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.model.cohorts import Cohorts
from scr_models.model.life_tables import rate_table
from scr_models.model.notes import Note, Prediction, Quantity, Units
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter, storable
from scr_models.populations.open.priors import OVER_INTERVAL
from scr_models.populations.open.rates import RateDesign

ODDS = "move_odds"


def shares_parameter(
    name: str, dim: str, labels: list[str], start: np.ndarray, row_dim: str | None = None
) -> Parameter:
    prior = partial(pm.Dirichlet.dist, np.ones(start.shape))
    start = start / start.sum(axis=-1, keepdims=True)
    return Parameter(name, "simplex", prior, start, dim, labels, may_be_zero=True, row_dim=row_dim)


def _possible_moves(design: RateDesign) -> np.ndarray:
    """As (state, next state): False for a move that is fixed at 0 for every animal at all times."""
    predictor = design.predictors["transition"]
    table = design.tables["transition"]
    return np.any(np.isnan(predictor.fixed_at(predictor.matrix))[table.row] & table.is_needed, axis=(0, 1))


def with_own_odds(cohorts: Cohorts, predictor: Predictor) -> Predictor:
    """With the anchor `ODDS`, if its terms and a share for each move could not both be estimated."""
    table = rate_table(cohorts, "transition")
    n_states = cohorts.conditions.n_states
    _, _, state, to = np.nonzero(table.is_needed)
    rows, first = np.unique(table.row[table.is_needed], return_index=True)
    is_move = (state != to)[first] & np.isnan(predictor.fixed_at(predictor.matrix[rows]))
    moves = np.eye(n_states**2)[(state * n_states + to)[first][is_move]]
    terms = predictor.matrix[rows[is_move], : len(predictor.terms)] / predictor.spread
    is_redundant = terms.size and matrix_rank(np.hstack([moves, terms])) < matrix_rank(moves) + terms.shape[1]
    return replace(predictor, anchor=ODDS) if is_redundant else predictor


class Transitions:
    def __init__(self, design: RateDesign) -> None:
        self._design = design
        self._predictor = design.predictors["transition"]
        self._states = list(design.cohorts.data.states)
        self._possible = _possible_moves(design)

    @property
    def parameters(self) -> list[Parameter]:
        states = self._states
        for state in np.array(states)[~self._possible.any(axis=1)][:1]:
            raise DataError(f"Every transition from {state} is fixed at 0, staying too. Leave one free.")
        start = 1 + 2 * len(states) * np.eye(len(states))
        if self._predictor.anchor:
            return []
        if self._possible.all():
            return [shares_parameter("transition", "to", states, start, "from")]
        parameters = []
        for state, some, weights in zip(states, self._possible, start, strict=True):
            if some.sum() > 1:
                names = storable(f"transition_from_{state}"), storable(f"to_from_{state}")
                parameters.append(shares_parameter(*names, np.array(states)[some].tolist(), weights[some]))
        return parameters

    def weights(self, values: Values, xp: Backend) -> Array:
        """What the formula multiplies. Where some moves are impossible, each state has a parameter for the others."""
        if self._predictor.anchor:
            return as_data(1.0 * self._possible, xp)
        if self._possible.all():
            return values["transition"]
        rows = []
        for state, possible in zip(self._states, self._possible, strict=True):
            shares = values[storable(f"transition_from_{state}")] if possible.sum() > 1 else np.ones(1)
            rows.append(take(xp.concatenate([np.zeros(1), shares]), possible.cumsum() * possible, xp))
        return xp.stack(rows)

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        """The one matrix, where there is one and it is no parameter."""
        predictor = self._predictor
        if self._possible.all() if not predictor.anchor else set(map(str.casefold, predictor.effects)) - {STATE, TO}:
            return {}
        matrix = self.weights(values, xp)
        if predictor.anchor:
            table = self._design.tables["transition"]
            row = table.row[table.is_needed.all(axis=(2, 3))][0]
            odds = matrix * xp.exp(take(predictor.linked(values, xp), row, xp) * (1 - np.eye(len(row))))
            matrix = odds / odds.sum(axis=1, keepdims=True)
        return {"transition": Quantity(matrix, ("from", "to"), "logit")}

    def _at(self, table: pd.DataFrame) -> Callable[[Values], np.ndarray]:
        if not {STATE, TO} <= set(table):
            raise DataError(f"To predict a transition, the table needs the columns {STATE} and {TO}. Add them.")
        predictor = self._predictor
        states = np.array(self._states, dtype=object)
        origin, goal = (level_places(column, table[column], states, "the table") for column in (STATE, TO))
        every_move = table.loc[table.index.repeat(len(states))].assign(**{TO: np.tile(states, len(table))})
        matrix = design_at(predictor, every_move.reset_index(drop=True), "the table")
        # As in the process, the terms act on the odds of each move against staying.
        acts = (every_move[TO].to_numpy() != states[origin].repeat(len(states))) | ~np.isnan(predictor.fixed_at(matrix))

        def chances(values: Values) -> np.ndarray:
            odds = np.exp(predictor.linked(values, np, matrix) * acts).reshape(len(table), -1)
            weights = odds * (self.weights(values, np)[origin] + 1e-100)
            return weights[np.arange(len(table)), goal] / weights.sum(axis=1)

        return chances

    def notes(self) -> Iterator[Note]:
        levels = pd.DataFrame(itertools.product(self._states, self._states), columns=[STATE, TO])
        yield Prediction("transition", _no_curve, "logit", self._at, levels)
        yield Units({"transition": OVER_INTERVAL})
        yield papers.STATES


def _no_curve(values: Values, matrix: np.ndarray) -> np.ndarray:
    raise DataError(
        "Each transition depends on the others from its state, so it has no curve of its own. scr.estimates "
        "gives them all, for each class and session."
    )
