"""The likelihood of life histories as it reads on paper: the forward algorithm over each one's conditions.

It serves states that were not recorded and known fates, and is the standard that `Stretches` must meet.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from scr_models.engines.lives.cases import Cases
from scr_models.engines.lives.chain import LifeChain
from scr_models.engines.lives.ends import classified_in
from scr_models.engines.lives.segments import TINY, safe_log
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.likelihood.forward import advance
from scr_models.likelihood.kernel.lives import DIED, FOUND, OUTLIVED, REMOVED, UNSEEN
from scr_models.likelihood.runs import distinct_rows
from scr_models.model.cohorts import CAUGHT_LAST, MARKED, STATUS_FLAGS, UNMARKED
from scr_models.populations.open.rates import RateDesign
from scr_models.surveys.recaptures import RecaptureSurvey


class Forward:
    def __init__(self, survey: RecaptureSurvey, cases: Cases, design: RateDesign) -> None:
        data = survey.data
        n_states, state, is_away = design.cohorts.conditions
        sessions = np.arange(len(data.times))
        caught = data.caught[cases.animal]
        self._cases = cases
        self._design = design
        # As (case, session, condition): the flat place in an array by cohort, session and condition.
        opening = cases.cohort[:, None] * len(sessions) + sessions
        self._entries = opening[..., None] * len(state) + np.arange(len(state))
        was_caught = np.pad(caught[:, :-1], [(0, 0), (1, 0)])
        status = np.where(was_caught, CAUGHT_LAST, np.where(was_caught.cumsum(axis=1) > 0, MARKED, UNMARKED))
        self._misses = (opening * len(STATUS_FLAGS) + status)[..., None] * len(state) + np.arange(len(state))
        self._is_missed = 1.0 * ~caught[..., None]
        seen_in = data.seen_in[cases.animal][..., None]
        self._may_be = 1.0 * (((seen_in == state) | (seen_in == n_states)) & (is_away == 0))
        self._classified = 1.0 * classified_in(data)[cases.animal][:, :, None]
        rows = cases.captures.loc[cases.captures.index.repeat(n_states)]
        rows = rows.assign(state=np.tile(np.arange(n_states), len(cases.captures)))
        first, place = distinct_rows(*rows[["cohort", "session", "state", "status", "pattern"]].to_numpy().T)
        self._log_hits = survey.log_likelihood(rows.iloc[first])
        self._hits = np.zeros(self._entries.shape, dtype=int)
        self._hits[rows["case"], rows["session"], rows["state"]] = place

    def _emissions(self, chain: LifeChain) -> Array:
        """P(a session's record | condition), as (case, session, condition)."""
        xp = chain.xp
        log_hits = take(self._log_hits(chain.catching, xp), self._hits, xp)
        if "p_classified" in self._design.predictors:
            each = take(chain.process.rates.log_classified, 2 * self._entries[..., None] + np.arange(2), xp, axes=4)
            log_hits = log_hits + (each * as_data(self._classified, xp)).sum(axis=-1)
        missed = take(chain.missed, self._misses, xp, axes=4)
        return xp.exp(log_hits) * as_data(self._may_be, xp) + missed * as_data(self._is_missed, xp)

    def _at(self, array: Array, sessions: np.ndarray, xp: Backend) -> Array:
        """For each case in its own session, as (case, condition)."""
        return take(array, self._entries[np.arange(len(sessions)), sessions], xp, axes=3)

    def _beginning_and_ending(self, chain: LifeChain) -> tuple[Array, Array]:
        xp = chain.xp
        process = chain.process
        first = self._cases.first
        known, ending = self._cases.ends
        is_released = self._is_missed[np.arange(len(known)), known, 0] == 0
        ways = [
            ((ending == UNSEEN) & is_released, lambda: chain.unseen_after_capture),
            ((ending == UNSEEN) & ~is_released, lambda: chain.unseen_after),
            (ending == FOUND, lambda: process.found),
            (ending == DIED, lambda: process.dying),
            (ending == OUTLIVED, lambda: process.survival),
        ]
        after = as_data(1.0 * (ending == REMOVED)[:, None], xp)
        for holds, chances in ways:
            if holds.any():
                after = after + self._at(chances(), known, xp) * as_data(1.0 * holds[:, None], xp)
        before = self._at(chain.entering if self._design.cohorts.is_conditional else chain.unseen_before, first, xp)
        if "transient" in self._design.predictors:
            transient = self._at(process.rates.chance("transient"), first, xp)
            may_have_left = as_data(1.0 * ((known == first) & np.isin(ending, (UNSEEN, REMOVED)))[:, None], xp)
            before = before * (1 - transient * (1 - may_have_left))
            after = after + (1 - after) * transient * may_have_left
        return before, after

    def _filtered(self, chain: LifeChain, starts: np.ndarray | float = 1.0) -> tuple[Array, Array]:
        """The log of a scale, and over that the chance of each case with each condition in its last known session."""
        xp = chain.xp
        cases = self._cases
        n_conditions = self._entries.shape[2]
        emissions = self._emissions(chain)
        before, after = self._beginning_and_ending(chain)
        message = before * starts
        log_scale = take(chain.log_shares, cases.cohort, xp)
        for session in range(self._entries.shape[1]):
            onward = message
            if session:
                index = self._entries[:, session - 1, :, None] * n_conditions + np.arange(n_conditions)
                goes_on = as_data(1.0 * (session > cases.first)[:, None], xp)
                onward = (
                    goes_on * advance(message, take(chain.process.step, index, xp, axes=4)) + (1 - goes_on) * message
                )
            is_followed = as_data(1.0 * ((session >= cases.first) & (session <= cases.ends.known))[:, None], xp)
            message = is_followed * onward * emissions[..., session, :] + (1 - is_followed) * message
            total = message.sum(axis=-1) + TINY
            message = message / total[..., None]
            log_scale = log_scale + xp.log(total)
        return log_scale, message * after

    def log_cases(self, chain: LifeChain) -> Array:
        """The log probability that an animal is of each case's cohort, and has its history."""
        log_scale, chances = self._filtered(chain)
        return log_scale + safe_log(chances.sum(axis=-1), chain.xp)

    @cached_property
    def _ways(self) -> tuple[np.ndarray, ...]:
        """Each case, with each first and last condition that its records allow."""
        cases = self._cases
        allowed = self._may_be + self._is_missed
        every = np.arange(len(cases.first))
        return np.nonzero(allowed[every, cases.first][:, :, None] * allowed[every, cases.ends.known][:, None, :])

    @cached_property
    def spans(self) -> pd.DataFrame:
        case, start, end = self._ways
        return self._cases.spans(case, start, self._cases.ends.known[case], end)

    def log_spans(self, chain: LifeChain) -> np.ndarray:
        case, start, end = self._ways
        each = [self._filtered(chain, one) for one in np.eye(self._entries.shape[2])]
        logs = np.stack([log_scale[..., None] + safe_log(chances, np) for log_scale, chances in each], axis=-2)
        return logs[..., case, start, end]
