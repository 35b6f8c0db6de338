"""A life as a hidden Markov chain, from the model's parameters.

A living animal is in a *place*: one of the states, and either present or away. Each part of the model sets one factor
of the chain. An interval that holds unsurveyed years has a *step* for each. NumPy arrays may have
an axis of draws before those that are named.
"""

from functools import cached_property

import numpy as np

from scr_models.families.lives.design import CAUGHT_LAST, MARKED, STATUS_FLAGS, UNMARKED, LifeDesign
from scr_models.families.open.dynamics import Dynamics, even_dynamics, uneven_dynamics
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.likelihood.detection import log_one_minus_exp, softplus
from scr_models.likelihood.forward import advance, in_succession, look_back
from scr_models.parameters.algebra import Values, from_link


class Chain:
    """`rates` holds each predictor on its link scale, and the parameters that have none, as `rates_of` gives them."""

    def __init__(self, design: LifeDesign, rates: Values, xp: Backend, length: float | None = None) -> None:
        """`length` replaces that of every step."""
        self.design = design
        self.rates = rates
        self.xp = xp
        self.n_sessions = design.n_sessions
        self.has_emigration = "leave" in rates
        self.n_places = design.n_states * (2 if self.has_emigration else 1)
        self.is_away, self.state = np.divmod(np.arange(self.n_places), design.n_states)
        self.lengths = design.step_lengths if length is None else np.full(len(design.step_lengths), length)
        self._is_last = 1.0 * (np.arange(self.n_sessions) == self.n_sessions - 1)[:, None]

    def linked(self, name: str) -> Array:
        """A parameter on its link scale: by cohort, session and place; or for p and transition, as their tables are."""
        row = self.design.table(name).row
        result = take(self.rates[name], row[:, :, self.state] if row.ndim == 3 else row, self.xp)
        if name in self.design.effects:
            predictor = self.design.description.predictors[name]
            axes = (None,) * (row.ndim - 1)
            is_free = np.isnan(predictor.fixed_at(predictor.matrix))[row[:, :, self.state] if row.ndim == 3 else row]
            effects = as_data(self.design.effects[name][:, *axes] * is_free, self.xp)
            result = result + self.rates[f"sd of {name}"][..., None, *axes] * effects
        return result

    def chance(self, name: str) -> Array:
        return from_link("logit", self.linked(name), self.xp)

    # Captures

    @cached_property
    def log_miss(self) -> Array:
        """On one occasion, as (cohort, session, state, occasion, behaviour). Effort multiplies the hazard."""
        effort = self.design.by_occasion([layout.effort for layout in self.design.data.layouts])
        return -as_data(effort[:, None, :, None], self.xp) * softplus(self.linked("p"), self.xp)

    @cached_property
    def log_hit(self) -> Array:
        if all(np.isin(layout.effort, (0, 1)).all() for layout in self.design.data.layouts):
            return -softplus(-self.linked("p"), self.xp)
        return log_one_minus_exp(1e-300 - self.log_miss, self.xp)

    @cached_property
    def log_missed(self) -> Array:
        """In a whole session, as (cohort, session, status, place). Nobody who is away is caught."""
        design = self.design
        behaviour = design.behaviour_of_flags[STATUS_FLAGS]
        places = self.state * design.n_behaviours + behaviour[:, None]
        entries = np.arange(design.n_cohorts * self.n_sessions).reshape(-1, self.n_sessions, 1, 1)
        index = entries * design.n_states * design.n_behaviours + places
        return take(self.log_miss.sum(axis=-2), index, self.xp, axes=4) * (1.0 - self.is_away)

    @cached_property
    def missed(self) -> Array:
        return self.xp.exp(self.log_missed)

    # Survival and recovery, as (cohort, step or session, place)

    @cached_property
    def log_survival_by_step(self) -> Array:
        return -self.lengths[:, None] * softplus(-self.linked("phi"), self.xp)

    @cached_property
    def _deaths_by_step(self) -> tuple[Array, Array]:
        """Those that are reported, and the others."""
        dying = -self.xp.expm1(self.log_survival_by_step)
        if "recovery" not in self.rates:
            return 0 * dying, dying
        return dying * self.chance("recovery"), dying * from_link("logit", -self.linked("recovery"), self.xp)

    @cached_property
    def _fates(self) -> tuple[Array, Array, Array]:
        """Over each whole interval: the chance of being alive in each next place, and of each of those deaths."""
        alive = self.xp.exp(self.log_survival_by_step)[..., None] * self.moves_by_step
        if not self.design.is_stepped:
            return alive, *self._deaths_by_step
        fates = self.xp.concatenate([alive, *(part[..., None] for part in self._deaths_by_step)], axis=-1)
        fates = in_succession(fates, self.design.steps, self.n_places, self.xp)
        return fates[..., :-2], fates[..., -2], fates[..., -1]

    @cached_property
    def survival(self) -> Array:
        return self.step.sum(axis=-1) if self.design.is_stepped else self.xp.exp(self.log_survival_by_step)

    @cached_property
    def dying(self) -> Array:
        return self._fates[1] + self._fates[2]

    @property
    def found(self) -> Array:
        return self._fates[1]

    @cached_property
    def lost(self) -> Array:
        """The chance that a marked animal's story ends in this interval, with no report of it."""
        return self._fates[2] + self._is_last * self.survival

    @cached_property
    def lost_unmarked(self) -> Array:
        return self.lost if self.design.data.finds_unmarked else self.dying + self._is_last * self.survival

    # Moves, as (cohort, step or session, place, next place)

    @cached_property
    def between_states(self) -> Array:
        """A formula multiplies the odds of each move against staying."""
        predictor = self.design.description.predictors["transition"]
        row = self.design.table("transition").row
        acts = (1 - np.eye(self.design.n_states)) + np.eye(self.design.n_states) * ~np.isnan(
            predictor.fixed_at(predictor.matrix)
        )[row]
        weights = self.rates["moves"][..., None, None, :, :] * self.xp.exp(
            self.linked("transition") * as_data(acts, self.xp)
        )
        shares = weights / weights.sum(axis=-1, keepdims=True)
        return take(
            shares, np.arange(row.size).reshape(row.shape)[:, :, self.state[:, None], self.state], self.xp, axes=4
        )

    @cached_property
    def logit_away(self) -> Array:
        """Of being away in the next session, as (cohort, session, place)."""
        leave = self.linked("leave")
        return (
            leave * (1.0 - self.is_away) + self.linked("stay_away") * self.is_away
            if "stay_away" in self.rates
            else leave
        )

    @cached_property
    def moves_by_step(self) -> Array:
        stay = self.xp.ones_like(self.log_survival_by_step[..., None])
        moves = self.between_states if self.design.n_states > 1 else stay
        if self.has_emigration:
            moves = moves * from_link("logit", self.logit_away[..., None] * (2.0 * self.is_away - 1), self.xp)
        return moves

    @property
    def step(self) -> Array:
        """The chance of surviving an interval, and of being in each next place."""
        return self._fates[0]

    @cached_property
    def unseen_after(self) -> Array:
        """The chance of no later record of an animal that is alive and was missed, as (cohort, session, place)."""
        carried = self.step[..., :-1, :, :] * self.missed[..., 1:, MARKED, None, :]
        after = [self.lost[..., -1, :]]
        for session in reversed(range(self.n_sessions - 1)):
            after.append(self.lost[..., session, :] + look_back(carried[..., session, :, :], after[-1]))
        return self.xp.stack(after[::-1], axis=-2)

    @cached_property
    def unseen_after_capture(self) -> Array:
        onward = look_back(
            self.step[..., :-1, :, :], (self.missed[..., CAUGHT_LAST, :] * self.unseen_after)[..., 1:, :]
        )
        return self.xp.concatenate([self.lost[..., :-1, :] + onward, self.lost[..., -1:, :]], axis=-2)

    # Entry, where the animals that were never caught are counted too

    @cached_property
    def settling(self) -> Array:
        """Where entrants are, as (cohort, session, place). As many are away as would be in the long run."""
        shares = self.xp.ones_like(self.survival)
        if self.design.n_states > 1:
            shares = shares * take(self.rates["entry_state"], self.state, self.xp)[..., None, None, :]
        if self.has_emigration:
            leave = self.chance("leave")
            away = leave / (leave + 1 - self.chance("stay_away") + 1e-300) if "stay_away" in self.rates else leave
            away = away[..., as_data(np.maximum(self.design.first_step - 1, 0), self.xp), :]
            shares = shares * (1 - self.is_away + (2.0 * self.is_away - 1) * away)
        return shares

    @cached_property
    def log_f(self) -> Array:
        return self.linked("f")[..., :-1, 0]

    @cached_property
    def dynamics(self) -> Dynamics:
        """By cohort."""
        design = self.design
        removed = self.rates.get("removed")
        removed = None if removed is None else removed[..., as_data(design.kind, self.xp), :]
        if design.n_states == 1:
            within = 1.0 * (design.session_of_step == np.arange(self.n_sessions - 1)[:, None])
            log_survival = self.log_survival_by_step[..., 0]
            log_survival = (
                (log_survival[..., None, :] * within).sum(axis=-1) if design.is_stepped else log_survival[..., :-1]
            )
            return even_dynamics(log_survival, self.log_f, within @ self.lengths, removed, self.xp)

        def moved(step: int, survivors: Array) -> Array:
            return advance(survivors, self.moves_by_step[..., step, :, :])

        steps = np.split(self.lengths, design.first_step[1:])[:-1]
        survival = self.xp.exp(self.log_survival_by_step)
        return uneven_dynamics(survival, moved, self.settling, self.log_f, steps, removed, self.xp)

    @cached_property
    def entering(self) -> Array:
        arriving = self.dynamics.arriving
        return self.dynamics.entry[..., None] * (self.settling if arriving is None else arriving)

    @cached_property
    def unseen_before(self) -> Array:
        """The chance of being alive and never yet caught when a session opens, as (cohort, session, place)."""
        carried = self.missed[..., UNMARKED, :, None] * self.step
        before = [self.entering[..., 0, :]]
        for session in range(self.n_sessions - 1):
            before.append(advance(before[-1], carried[..., session, :, :]) + self.entering[..., session + 1, :])
        return self.xp.stack(before, axis=-2)

    @cached_property
    def first_caught(self) -> Array:
        return self.unseen_before * -self.xp.expm1(self.log_missed[..., UNMARKED, :])

    @cached_property
    def still_unseen(self) -> Array:
        """As `unseen_before`, when the session has ended."""
        return self.unseen_before * self.missed[..., UNMARKED, :]

    @cached_property
    def detected(self) -> Array:
        """Each cohort's chance of being caught or found at all."""
        first = self.first_caught
        if self.design.data.finds_unmarked:
            first = first + self.still_unseen * self.found
        return first.sum(axis=(-2, -1))
