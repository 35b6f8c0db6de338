"""An open population's rates, for each cohort, time and condition.

Arrays are (cohort, step or session, condition). One that follows the habitat has an axis of cells before those, and
NumPy arrays may have one of draws instead.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scr_models.formulas.intervals import n_intervals
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.likelihood.detection import softplus
from scr_models.model.cohorts import BY_STEP, Cohorts
from scr_models.model.life_tables import LifeTable, looked_up, rate_table
from scr_models.parameters.algebra import Values, from_link

DENSITY = "density"  # the term for the expected number in the session that opens an interval, over that in the first


@dataclass(frozen=True, eq=False)
class RateDesign:
    cohorts: Cohorts
    predictors: Mapping[str, Predictor]

    @cached_property
    def tables(self) -> dict[str, LifeTable]:
        return {name: rate_table(self.cohorts, name) for name in self.predictors}

    def n_cells(self, rate: str) -> int:
        """1 unless the rate follows the habitat."""
        if rate not in self.predictors:
            return 1
        plain_row = self.tables[rate].plain_row
        n_plain = len(self.cohorts.classes.kinds.table) * n_intervals(self.cohorts.data, rate)
        return len(self.predictors[rate].matrix) // (n_plain if plain_row is None else len(plain_row))

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """Each rate's row of its design, in the shape that the rate has."""
        rows = {}
        for name, table in self.tables.items():
            row = table.row if name == "transition" else table.row[:, :, self.cohorts.conditions.state]
            n_cells = self.n_cells(name)
            rows[name] = row * n_cells + np.arange(n_cells)[:, None, None, None] if n_cells > 1 else row
        return rows


class Rates:
    """`given` holds each predictor on its link scale, and the parameters that have none."""

    def __init__(self, design: RateDesign, given: Values, xp: Backend) -> None:
        self.design = design
        self.given = given
        self.xp = xp
        self._conditions = design.cohorts.conditions
        self._calendar = design.cohorts.calendar

    def linked(self, name: str) -> Array:
        design = self.design
        result = looked_up(design.cohorts, name, design.predictors[name], design.rows[name], self.given, self.xp)
        if (slope := self.given.get(f"{name}_{DENSITY}")) is None:
            return result
        session = self._calendar.session if name in BY_STEP else np.arange(len(self._calendar.steps))
        change = self.xp.expand_dims(slope, -1) * (take(self.given[DENSITY], session, self.xp) - 1)
        predictor = design.predictors[name]
        is_free = np.isnan(predictor.fixed_at(predictor.matrix))[design.rows[name]]
        return result + change[..., *(None,) * (is_free.ndim - 2), :, None] * as_data(1.0 * is_free, self.xp)

    def chance(self, name: str, *, of_failing: bool = False) -> Array:
        return from_link("logit", -self.linked(name) if of_failing else self.linked(name), self.xp)

    @cached_property
    def between_states(self) -> Array:
        """As (cohort, step, condition, next condition). A formula multiplies the odds of each move against staying."""
        n_states, state, _ = self._conditions
        predictor = self.design.predictors["transition"]
        row = self.design.rows["transition"]
        acts = (1 - np.eye(n_states)) + np.eye(n_states) * ~np.isnan(predictor.fixed_at(predictor.matrix))[row]
        odds = self.xp.exp(self.linked("transition") * as_data(acts, self.xp))
        weights = self.given["moves"][..., None, None, :, :] * odds
        shares = weights / weights.sum(axis=-1, keepdims=True)
        return take(shares, np.arange(row.size).reshape(row.shape)[:, :, state[:, None], state], self.xp, axes=4)

    @cached_property
    def switching(self) -> Array:
        """A survivor's chance of each next condition, in one step."""
        n_states, state, is_away = self._conditions
        if n_states > 1:
            switching = self.between_states
        else:
            switching = as_data(np.ones((*self.design.tables["phi"].row.shape[:2], len(state), 1)), self.xp)
        if "leave" not in self.given:
            return switching
        logit = self.linked("leave")
        if "stay_away" in self.given:
            logit = logit * (1.0 - is_away) + self.linked("stay_away") * is_away
        return switching * from_link("logit", logit[..., None] * (2.0 * is_away - 1), self.xp)

    @cached_property
    def settling(self) -> Array:
        """The conditions of a session's entrants. As many are away as would be in the long run."""
        n_states, state, is_away = self._conditions
        n_cohorts = len(self.design.cohorts.listed.kind)
        shares = as_data(np.ones((n_cohorts, len(self._calendar.steps), len(state))), self.xp)
        if n_states > 1:
            shares = shares * take(self.given["entry_state"], state, self.xp)[..., None, None, :]
        if "leave" not in self.given:
            return shares
        away = self.chance("leave")
        if "stay_away" in self.given:
            away = away / (away + 1 - self.chance("stay_away") + 1e-300)
        away = away[..., as_data(np.maximum(self._calendar.first - 1, 0), self.xp), :]
        return shares * (1 - is_away + (2.0 * is_away - 1) * away)

    @cached_property
    def newly_caught(self) -> Array:
        """The conditions of those first caught in a session. Where states are always recorded, each is given."""
        _, state, is_away = self._conditions
        shape = len(self.design.cohorts.listed.kind), len(self._calendar.steps), len(state)
        shares = as_data(np.ones(shape) * (1 - is_away), self.xp)
        if "first_state" not in self.given:
            return shares
        return shares * take(self.given["first_state"], state, self.xp)[..., None, None, :]

    @cached_property
    def log_classified(self) -> Array:
        """That a capture's state is recorded, and that it is not, along a further axis."""
        return -softplus(self.linked("p_classified")[..., None] * np.array([-1.0, 1.0]), self.xp)

    @cached_property
    def log_dispersal(self) -> Array:
        """Over each whole interval. The variance of a move grows with the steps in that."""
        data = self.design.cohorts.data
        steps = np.pad(data.steps, (0, len(data.times) - len(data.steps)), constant_values=1)
        return self.linked("dispersal") + np.log(steps)[:, None] / 2
