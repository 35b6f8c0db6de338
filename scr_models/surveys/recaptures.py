"""Capture histories with no places, of animals that are followed from session to session.

y[i, s, k] ~ Bernoulli(p), on occasion k of session s, while animal i is alive and not away
logit p is linear in its formula's terms, which may change through the animal's life; effort multiplies the hazard
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, cast

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.layout import stacked
from scr_models.data.seasons import Seasons
from scr_models.formulas.blocks import EXTREME
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.likelihood.detection import log_one_minus_exp, softplus
from scr_models.likelihood.encounters import (
    BEHAVIOURS,
    BETWEEN_SESSIONS,
    behaviour_flags,
    behaviour_states,
    lasting_flags,
)
from scr_models.likelihood.runs import distinct_rows
from scr_models.model.cohorts import CAUGHT_LAST, MARKED, STATUS_FLAGS, UNMARKED, Cohorts
from scr_models.model.defaults import Default, beta
from scr_models.model.life_records import life_margins
from scr_models.model.life_tables import LifeTable, life_table, linked_values, looked_up
from scr_models.model.notes import Check, Evidence, Finding, Note
from scr_models.model.specification import Specification
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter
from scr_models.surveys.traps.records import trapped_observations


def unused_sessions(data: Seasons, *, is_conditional: bool) -> int:
    """Nothing is recaptured on the very first occasion, so it must not have a level of its own."""
    return int(is_conditional and np.count_nonzero(data.layouts[0].effort) == 1)


def by_occasion(by_layout: Sequence[np.ndarray]) -> np.ndarray:
    """As (session, occasion), with 0 after a session's last."""
    return stacked([row[:1] for row in by_layout])


def detection_table(cohorts: Cohorts, settings: Sequence[np.ndarray], behaviours: tuple[str, ...]) -> LifeTable:
    """As (cohort, session, state, occasion, behaviour)."""
    listed = cohorts.listed
    surveyed = by_occasion([layout.effort for layout in cohorts.data.layouts]) > 0
    states, state_of_flags = behaviour_states(behaviours)
    setting = by_occasion(settings)[:, None, :, None]
    kind = listed.kind[:: listed.n_nodes, None, None, None, None]
    plain = (kind * len(states) + np.arange(len(states))) * (setting.max() + 1) + setting
    since = (np.arange(len(surveyed)) - listed.first[:: listed.n_nodes, None])[:, :, None, None]
    is_repeat = (surveyed.cumsum(axis=1) > 1)[:, None, :]
    needed = np.zeros(plain.shape, dtype=bool)
    can_be = {
        UNMARKED: (since >= 0) & (is_repeat | (not cohorts.is_conditional)),
        MARKED: since > 1,
        CAUGHT_LAST: since > 0,
    }
    for (status, possible), flags in itertools.product(can_be.items(), (0, 1, 3)):
        place = state_of_flags[STATUS_FLAGS[status] + flags]
        needed[..., place] |= possible & surveyed[:, None, :] & (is_repeat | (not flags))
    return life_table(cohorts, "p", plain, needed, is_split=bool(BETWEEN_SESSIONS.keys() & behaviours))


class Patterns(NamedTuple):
    """The distinct histories within a session."""

    of_record: np.ndarray  # with -1 at the end, for no record
    caught: np.ndarray  # (pattern, occasion)
    at_risk: np.ndarray  # whether the animal was still there


class Catching(NamedTuple):
    """The chances of capture, at one draw or along a first axis of draws."""

    log_miss: Array  # on one occasion, as (cohort, session, state, occasion, behaviour)
    log_hit: Array
    log_missed: Array  # in a whole session, as (cohort, session, status, condition)


@dataclass(frozen=True, eq=False)
class RecaptureSurvey:
    name: str
    data: Seasons
    states: States
    p: Predictor
    settings: tuple[np.ndarray, ...]  # for each session, one row of its occasions
    behaviours: tuple[str, ...] = ()

    parameters: ClassVar[tuple[Parameter, ...]] = ()

    @property
    def _cohorts(self) -> Cohorts:
        assert self.states.cohorts is not None
        return self.states.cohorts

    @cached_property
    def table(self) -> LifeTable:
        return detection_table(self._cohorts, self.settings, self.behaviours)

    @cached_property
    def _effort(self) -> np.ndarray:
        return by_occasion([layout.effort for layout in self.data.layouts])

    @property
    def _is_even(self) -> bool:
        return bool(np.isin(self._effort, (0, 1)).all())

    @cached_property
    def _behaviour_of_flags(self) -> np.ndarray:
        return behaviour_states(self.behaviours)[1]

    @property
    def predictors(self) -> dict[str, Predictor]:
        return {} if self.data.fates and self.data.fates.stand_alone else {"p": self.p}

    @property
    def defaults(self) -> dict[str, Default]:
        effort = self._effort.sum(axis=1)
        p = beta(1, 1, start=min(1 / effort[effort > 0].mean(), 0.5), slope_sd=2.5)
        return {self.p.name: p._replace(may_be_zero=True, unit="probability per occasion")}

    def given(self, values: Values, xp: Backend) -> dict[str, Array]:
        """What `catching` takes. Where only collars were followed, nobody is ever recaptured."""
        if not self.predictors:
            return {"p": as_data(np.full(len(self.p.matrix), -EXTREME), xp)}
        return linked_values(self._cohorts, self.predictors, values, xp)

    @cached_property
    def _session_entries(self) -> np.ndarray:
        """The flat place of each cohort, session, status and condition among the sums over a session's occasions."""
        n_cohorts, n_sessions, n_states, _, n_behaviours = self.table.row.shape
        places = self._cohorts.conditions.state * n_behaviours + self._behaviour_of_flags[STATUS_FLAGS][:, None]
        return np.arange(n_cohorts * n_sessions).reshape(-1, n_sessions, 1, 1) * n_states * n_behaviours + places

    def catching(self, given: Values, xp: Backend) -> Catching:
        logits = looked_up(self._cohorts, "p", self.p, self.table.row, given, xp)
        log_miss = -as_data(self._effort[:, None, :, None], xp) * softplus(logits, xp)
        log_hit = -softplus(-logits, xp) if self._is_even else log_one_minus_exp(1e-300 - log_miss, xp)
        log_missed = take(log_miss.sum(axis=-2), self._session_entries, xp, axes=4)
        return Catching(log_miss, log_hit, log_missed * (1.0 - self._cohorts.conditions.is_away))

    @cached_property
    def patterns(self) -> Patterns:
        rows = self.data.captures.detections
        caught, removed = np.zeros((2, self.data.captures.n, self._effort.shape[1]), dtype=int)
        caught[rows["animal"], rows["occasion"]] = 1
        removed[rows["animal"], rows["occasion"]] = rows["removed"]
        at_risk = removed.cumsum(axis=1) == removed
        first, pattern = distinct_rows(*caught.T, at_risk.sum(axis=1))
        return Patterns(np.append(pattern, -1), caught[first], at_risk[first])

    def log_likelihood(self, records: pd.DataFrame) -> Callable[[Catching, Backend], Array]:
        """That of some sessions with captures, each by its `cohort`, `session`, `state`, `status` and `pattern`."""
        patterns = self.patterns
        caught = patterns.caught[records["pattern"]]
        shape = self.table.row.shape
        flags = np.array([behaviour_flags(row[None])[0] for row in patterns.caught])[records["pattern"]]
        behaviour = self._behaviour_of_flags[flags + STATUS_FLAGS[records["status"], None]]
        where = (records[name].to_numpy()[:, None] for name in ("cohort", "session", "state"))
        index = np.ravel_multi_index((*where, np.arange(shape[3]), behaviour), shape)
        counts = patterns.at_risk[records["pattern"]] & (self._effort[records["session"]] > 0)
        if self._cohorts.is_conditional:  # on the first capture
            counts &= (records["status"] != UNMARKED).to_numpy()[:, None] | (caught.cumsum(axis=1) > caught)

        def log_p(catching: Catching, xp: Backend) -> Array:
            hits = take(catching.log_hit, index, xp, axes=5) * as_data(1.0 * counts * caught, xp)
            misses = take(catching.log_miss, index, xp, axes=5) * as_data(1.0 * counts * (1 - caught), xp)
            return hits.sum(axis=-1) + misses.sum(axis=-1)

        return log_p

    def simulate(
        self, values: Values, cohort: np.ndarray, condition: np.ndarray, released: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """As (animal, session, occasion). An animal is certain to be caught as the session of its release opens."""
        _, state, is_away = self._cohorts.conditions
        log_miss = self.catching(self.given(values, np), np).log_miss
        caught = np.zeros((len(cohort), *self._effort.shape), dtype=bool)
        for session, occasion in np.argwhere(self._effort > 0):
            earlier = caught[:, :session].any(axis=2)
            within = caught[:, session, :occasion]
            flags = lasting_flags(earlier.any(axis=1), earlier[:, -1:].any(axis=1))
            flags += BEHAVIOURS["b"] * within.any(axis=1) + BEHAVIOURS["B"] * within[:, -1:].any(axis=1)
            here = condition[:, session]
            hazard = -log_miss[cohort, session, state[here], occasion, self._behaviour_of_flags[flags]]
            is_present = (here >= 0) & (is_away[here] == 0)
            caught[:, session, occasion] = is_present & (rng.exponential(size=len(cohort)) < hazard)
            caught[:, session, occasion] |= (released == session) & (occasion == 0)
        return caught

    def _check_effort(self, spec: Specification, values: Values) -> Iterator[Finding]:
        if not self._is_even:
            problem = "Effort differs between occasions, and multiplies the hazard of capture. p is at the mean effort."
            yield Finding("effort", problem, "To estimate its effect, fit 'p ~ log(effort)'.", serious=False)

    def notes(self) -> Iterator[Note]:
        yield Evidence(
            partial(trapped_observations, cast(Captures, self.data.captures)), partial(life_margins, self.data)
        )
        yield Check({"effort": "Is effort even, or does the formula of p allow for it?"}, self._check_effort)
