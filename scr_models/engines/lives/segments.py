"""The likelihood of life histories whose states are all known.

A capture shows where an animal is, so its history falls into stretches from one capture to the next. Few stretches
are distinct, however many animals there are: they are the cells of the m-array. Each is computed once.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd

from scr_models.engines.lives.cases import Cases
from scr_models.engines.lives.chain import LifeChain
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.likelihood.forward import advance
from scr_models.likelihood.kernel.lives import FOUND, UNSEEN
from scr_models.likelihood.runs import Runs, distinct_rows
from scr_models.model.cohorts import CAUGHT_LAST, MARKED, STATUS_FLAGS
from scr_models.populations.open.rates import RateDesign
from scr_models.surveys.recaptures import RecaptureSurvey

TINY = 1e-300


def safe_log(chance: Array, xp: Backend) -> Array:
    return xp.log(chance + TINY)


class Gaps:
    """The forward algorithm from each release, for as long as any animal of that release went unseen."""

    def __init__(self, n_sessions: int, n_conditions: int, stretches: pd.DataFrame) -> None:
        """A stretch has a `cohort`, `session` and `state` at its release, and the sessions `missed` since."""
        first, release = distinct_rows(*stretches[["cohort", "session", "state"]].to_numpy().T)
        longest = stretches["missed"].groupby(release).max().to_numpy()
        order = np.argsort(-longest, kind="stable")
        releases = stretches.iloc[first[order]]
        longest = longest[order]
        self.n_conditions = n_conditions
        self.start = np.eye(n_conditions)[releases["state"]]
        self.counts = [int(np.sum(longest >= lag)) for lag in range(longest.max(initial=0) + 1)]
        opening = (releases["cohort"] * n_sessions + releases["session"]).to_numpy()
        lag = np.repeat(np.arange(1, len(self.counts)), self.counts[1:])
        self.arrival = np.concatenate([opening[:count] for count in (0, *self.counts[1:])]) + lag
        self.status = np.where(lag == 1, CAUGHT_LAST, MARKED)
        self.message_of = np.cumsum([0, *self.counts])[stretches["missed"]] + np.argsort(order)[release]

    def messages(self, chain: LifeChain) -> Array:
        """The chance of being alive in each condition, and unseen since release, at the end of each stretch."""
        xp = chain.xp
        size = self.n_conditions
        places = np.arange(self.n_conditions)
        step = take(
            chain.process.step,
            (self.arrival - 1)[:, None, None] * size**2 + places[:, None] * size + places,
            xp,
            axes=4,
        )
        missed = take(
            chain.missed, (self.arrival * len(STATUS_FLAGS) + self.status)[:, None] * size + places, xp, axes=4
        )
        carried = step * missed[..., None, :]
        ends = np.cumsum(self.counts[1:]).tolist()
        messages = [as_data(self.start, xp) + 0 * chain.process.survival[..., :1, 0, :]]
        for count, end in zip(self.counts[1:], ends, strict=True):
            messages.append(advance(messages[-1][..., :count, :], carried[..., end - count : end, :, :]))
        return take(xp.concatenate(messages, axis=-2), self.message_of[:, None] * size + places, xp, axes=2)


class Stretches:
    """Each case's likelihood as a sum of terms, many of which it shares with others."""

    def __init__(self, survey: RecaptureSurvey, cases: Cases, design: RateDesign) -> None:
        self._survey = survey
        self._cases = cases
        self._is_conditional = design.cohorts.is_conditional
        self._n_sessions = len(survey.data.times)
        self._n_conditions = len(design.cohorts.conditions.state)
        self._has_transients = "transient" in design.predictors
        self._parts: list[Callable[[LifeChain], Array]] = []
        self._owners = list[np.ndarray]()
        self._items = list[np.ndarray]()
        self._n_items = 0
        self._add_parts()
        self._terms = Runs(np.concatenate(self._owners), np.concatenate(self._items), len(cases.record))

    def _add(
        self, table: pd.DataFrame, keys: list[str], part: Callable[[pd.DataFrame], Callable[[LifeChain], Array]]
    ) -> None:
        """Give each row's case a term of the log-likelihood. `part` prepares those of the distinct rows."""
        if len(table):
            first, place = distinct_rows(*table[keys].to_numpy(dtype=int).T)
            self._parts.append(part(table.iloc[first]))
            self._owners.append(table["case"].to_numpy())
            self._items.append(self._n_items + place)
            self._n_items += len(first)

    def _add_parts(self) -> None:
        cases = self._cases
        captures = cases.captures
        where = ["cohort", "session", "state"]
        known, ending = (part[captures["case"]] for part in cases.ends)
        found = np.where(ending == FOUND, known, -1)
        following = captures[["session", "state"]].shift(-1, fill_value=0)
        self._add(captures, [*where, "status", "pattern"], self._sessions_with_captures)
        stretches = captures.assign(
            missed=np.where(captures["is_last"], found, following["session"] - 1) - captures["session"],
            next_state=np.where(captures["is_last"], self._n_conditions, following["state"]),
        )
        self._add(stretches[~captures["is_last"] | (found >= 0)], [*where, "missed", "next_state"], self._stretches)
        never_again = captures["is_last"] & (ending == UNSEEN)
        self._add(captures[never_again], [*where, "is_first"], self._endings)
        if self._has_transients:
            self._add(captures[captures["is_first"] & (~captures["is_last"] | (found >= 0))], where, self._residents)
        if not self._is_conditional:
            case = np.setdiff1d(np.arange(len(cases.record)), captures["case"])
            only_found = pd.DataFrame({"case": case, "cohort": cases.cohort[case], "session": cases.first[case]})
            self._add(captures[captures["is_first"]], where, self._beginnings)
            self._add(only_found, where[:2], self._first_seen_dead)

    def _entries(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's flat place in an array by cohort, session and condition."""
        return (
            (table["cohort"] * self._n_sessions + table["session"]) * self._n_conditions + table["state"]
        ).to_numpy()

    def _sessions_with_captures(self, table: pd.DataFrame) -> Callable[[LifeChain], Array]:
        log_p = self._survey.log_likelihood(table)
        return lambda chain: log_p(chain.catching, chain.xp)

    def _stretches(self, table: pd.DataFrame) -> Callable[[LifeChain], Array]:
        """Each ends in a capture in `next_state`, or with the animal found dead, which counts as one more state."""
        gaps = Gaps(self._n_sessions, self._n_conditions, table)
        size = self._n_conditions
        has_recoveries = bool(self._survey.data.recoveries)
        last_unseen = self._entries(table.assign(session=table["session"] + table["missed"], state=0))[
            :, None
        ] + np.arange(size)
        index = last_unseen * (size + has_recoveries) + table["next_state"].to_numpy()[:, None]

        def part(chain: LifeChain) -> Array:
            onward = (
                chain.xp.concatenate([chain.process.step, chain.process.found[..., None]], axis=-1)
                if has_recoveries
                else chain.process.step
            )
            return safe_log((gaps.messages(chain) * take(onward, index, chain.xp, axes=4)).sum(axis=-1), chain.xp)

        return part

    def _endings(self, table: pd.DataFrame) -> Callable[[LifeChain], Array]:
        index = self._entries(table)
        is_new = 1.0 * table["is_first"].to_numpy()

        def part(chain: LifeChain) -> Array:
            unseen = take(chain.unseen_after_capture, index, chain.xp, axes=3)
            if self._has_transients:
                unseen = (
                    unseen
                    + (1 - unseen) * take(chain.process.rates.chance("transient"), index, chain.xp, axes=3) * is_new
                )
            return safe_log(unseen, chain.xp)

        return part

    @staticmethod
    def _looked_up(chances: Callable[[LifeChain], Array], index: np.ndarray, chain: LifeChain) -> Array:
        return safe_log(take(chances(chain), index, chain.xp, axes=3), chain.xp)

    def _residents(self, table: pd.DataFrame) -> Callable[[LifeChain], Array]:
        def staying(chain: LifeChain) -> Array:
            return chain.process.rates.chance("transient", of_failing=True)

        return partial(self._looked_up, staying, self._entries(table))

    def _beginnings(self, table: pd.DataFrame) -> Callable[[LifeChain], Array]:
        return partial(self._looked_up, lambda chain: chain.unseen_before, self._entries(table))

    def _first_seen_dead(self, table: pd.DataFrame) -> Callable[[LifeChain], Array]:
        index = (table["cohort"] * self._n_sessions + table["session"]).to_numpy()
        return partial(
            self._looked_up, lambda chain: (chain.still_unseen * chain.process.found).sum(axis=-1)[..., None], index
        )

    def log_cases(self, chain: LifeChain) -> Array:
        """The log probability that an animal is of each case's cohort, and has its history."""
        terms = chain.xp.concatenate([part(chain) for part in self._parts], axis=-1)
        return self._terms.sum(terms, chain.xp) + take(chain.log_shares, self._cases.cohort, chain.xp)

    @cached_property
    def spans(self) -> pd.DataFrame:
        """One for each case. An animal that was only found dead is put in the first condition."""
        cases = self._cases
        captures = cases.captures
        start, end = np.zeros((2, len(cases.record)), dtype=int)
        last = cases.first.copy()
        firsts = captures[captures["is_first"]]
        lasts = captures[captures["is_last"]]
        start[firsts["case"]] = firsts["state"]
        end[lasts["case"]] = lasts["state"]
        last[lasts["case"]] = lasts["session"]
        return cases.spans(np.arange(len(last)), start, last, end)

    def log_spans(self, chain: LifeChain) -> np.ndarray:
        return self.log_cases(chain)
