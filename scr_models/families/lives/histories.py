"""The likelihood of life histories.

A capture shows where an animal is, so its history falls into stretches from one capture to the next. Few stretches
are distinct, however many animals there are: they are the cells of the m-array. Each is computed once.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd

from scr_models.families.lives.chain import Chain
from scr_models.families.lives.design import CAUGHT_LAST, MARKED, STATUS_FLAGS, UNMARKED, LifeDesign
from scr_models.families.support import HistoryTerms
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.likelihood.encounters import behaviour_flags
from scr_models.likelihood.forward import advance
from scr_models.likelihood.runs import Runs, distinct_rows
from scr_models.parameters.algebra import from_link, logsumexp

TINY = 1e-300


def _log(chance: Array, xp: Backend) -> Array:
    return xp.log(chance + TINY)


class Gaps:
    """The forward algorithm from each release, for as long as any animal of that release went unseen."""

    def __init__(self, design: LifeDesign, n_places: int, stretches: pd.DataFrame) -> None:
        """A stretch has a `cohort`, `session` and `state` at its release, and the sessions `missed` since."""
        first, release = distinct_rows(*stretches[["cohort", "session", "state"]].to_numpy().T)
        longest = stretches["missed"].groupby(release).max().to_numpy()
        order = np.argsort(-longest, kind="stable")
        releases = stretches.iloc[first[order]]
        longest = longest[order]
        self.n_places = n_places
        self.start = np.eye(n_places)[releases["state"]]
        self.counts = [int(np.sum(longest >= lag)) for lag in range(longest.max(initial=0) + 1)]
        opening = (releases["cohort"] * design.n_sessions + releases["session"]).to_numpy()
        lag = np.repeat(np.arange(1, len(self.counts)), self.counts[1:])
        self.arrival = np.concatenate([opening[:count] for count in (0, *self.counts[1:])]) + lag
        self.status = np.where(lag == 1, CAUGHT_LAST, MARKED)
        self.message_of = np.cumsum([0, *self.counts])[stretches["missed"]] + np.argsort(order)[release]

    def messages(self, chain: Chain) -> Array:
        """The chance of being alive in each place, and unseen since release, at the end of each stretch."""
        xp = chain.xp
        size = self.n_places
        places = np.arange(self.n_places)
        step = take(
            chain.step, (self.arrival - 1)[:, None, None] * size**2 + places[:, None] * size + places, xp, axes=4
        )
        missed = take(
            chain.missed, (self.arrival * len(STATUS_FLAGS) + self.status)[:, None] * size + places, xp, axes=4
        )
        carried = step * missed[..., None, :]
        ends = np.cumsum(self.counts[1:]).tolist()
        messages = [as_data(self.start, xp) + 0 * chain.survival[..., :1, 0, :]]
        for count, end in zip(self.counts[1:], ends, strict=True):
            messages.append(advance(messages[-1][..., :count, :], carried[..., end - count : end, :, :]))
        return take(xp.concatenate(messages, axis=-2), self.message_of[:, None] * size + places, xp, axes=2)


class LifeHistories:
    """A *record* is the animals with one history and sort. It has a *case* for each cohort that it may be in."""

    def __init__(self, design: LifeDesign) -> None:
        self.design = design
        data = design.data
        predictors = design.description.predictors
        self.n_places = design.n_states * (1 + ("leave" in predictors))
        self.has_transients = "transient" in predictors
        self._read_occasions()
        pattern = self.pattern_of_record[data.records]
        found = np.where(data.found.any(axis=1), data.found.argmax(axis=1), -1)
        examples, self.record_of_animal = distinct_rows(
            design.sort, found + 1, data.removed.any(axis=1), *(pattern + 1).T, *(data.seen_in + 1).T
        )
        self.copies = np.bincount(self.record_of_animal)
        self.record, self.cohort = design.options_of(design.sort[examples])
        animal = examples[self.record]
        self.found = found[animal]
        self.removed = data.removed.any(axis=1)[animal]
        case, session = np.nonzero(data.caught[animal])
        is_first = np.diff(case, prepend=-1) != 0
        is_last = np.diff(case, append=-1) != 0
        self.captures = pd.DataFrame({"case": case, "cohort": self.cohort[case], "session": session}).assign(
            state=data.seen_in[animal[case], session],
            pattern=pattern[animal[case], session],
            is_first=is_first,
            is_last=is_last,
            status=np.where(is_first, UNMARKED, np.where(np.diff(session, prepend=0) == 1, CAUGHT_LAST, MARKED)),
        )
        self._parts: list[Callable[[Chain], Array]] = []
        self._cases = list[np.ndarray]()
        self._items = list[np.ndarray]()
        self._n_items = 0
        self._add_parts()
        self._terms = Runs(np.concatenate(self._cases), np.concatenate(self._items), len(self.record))
        self.by_record = Runs(self.record, np.arange(len(self.record)), len(examples))

    def _read_occasions(self) -> None:
        """The distinct histories within a session, each with the occasions on which the animal was still there."""
        rows = self.design.data.captures.detections
        n_occasions = self.design.surveyed.shape[1]
        caught, removed = np.zeros((2, self.design.data.captures.n, n_occasions), dtype=int)
        caught[rows["animal"], rows["occasion"]], removed[rows["animal"], rows["occasion"]] = 1, rows["removed"]
        at_risk = removed.cumsum(axis=1) == removed
        first, pattern = distinct_rows(*caught.T, at_risk.sum(axis=1))
        self.pattern_of_record, self.patterns, self.at_risk = np.append(pattern, -1), caught[first], at_risk[first]

    def _add(
        self, table: pd.DataFrame, keys: list[str], part: Callable[[pd.DataFrame], Callable[[Chain], Array]]
    ) -> None:
        """Give each row's case a term of the log-likelihood. `part` prepares those of the distinct rows."""
        if len(table):
            first, place = distinct_rows(*table[keys].to_numpy(dtype=int).T)
            self._parts.append(part(table.iloc[first]))
            self._cases.append(table["case"].to_numpy())
            self._items.append(self._n_items + place)
            self._n_items += len(first)

    def _add_parts(self) -> None:
        captures = self.captures
        where = ["cohort", "session", "state"]
        found = self.found[captures["case"]]
        removed = self.removed[captures["case"]]
        following = captures[["session", "state"]].shift(-1, fill_value=0)
        self._add(captures, [*where, "status", "pattern"], self._sessions_with_captures)
        stretches = captures.assign(
            missed=np.where(captures["is_last"], found, following["session"] - 1) - captures["session"],
            next_state=np.where(captures["is_last"], self.n_places, following["state"]),
        )
        self._add(stretches[~captures["is_last"] | (found >= 0)], [*where, "missed", "next_state"], self._stretches)
        never_again = captures["is_last"] & (found < 0) & ~removed
        self._add(captures[never_again], [*where, "is_first"], self._endings)
        if self.has_transients:
            self._add(captures[captures["is_first"] & (~captures["is_last"] | (found >= 0))], where, self._residents)
        if not self.design.conditional:
            self._add(captures[captures["is_first"]], where, self._beginnings)
            self._add(self.only_found, where[:2], self._first_seen_dead)

    @cached_property
    def only_found(self) -> pd.DataFrame:
        """The cases that were never caught alive."""
        case = np.setdiff1d(np.arange(len(self.record)), self.captures["case"])
        return pd.DataFrame({"case": case, "cohort": self.cohort[case], "session": self.found[case]})

    def entries(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's flat place in an array by cohort, session and place."""
        return (
            (table["cohort"] * self.design.n_sessions + table["session"]) * self.n_places + table["state"]
        ).to_numpy()

    def _sessions_with_captures(self, table: pd.DataFrame) -> Callable[[Chain], Array]:
        design = self.design
        caught = self.patterns[table["pattern"]]
        shape = design.table("p").row.shape
        flags = np.array([behaviour_flags(row[None])[0] for row in self.patterns])[table["pattern"]]
        behaviour = design.behaviour_of_flags[flags + STATUS_FLAGS[table["status"], None]]
        where = (table[name].to_numpy()[:, None] for name in ("cohort", "session", "state"))
        index = np.ravel_multi_index((*where, np.arange(shape[3]), behaviour), shape)
        counts = self.at_risk[table["pattern"]] & design.surveyed[table["session"]]
        if design.conditional:  # on the first capture
            counts &= ~table["is_first"].to_numpy()[:, None] | (caught.cumsum(axis=1) > caught)

        def part(chain: Chain) -> Array:
            hits, misses = (take(log, index, chain.xp, axes=5) for log in (chain.log_hit, chain.log_miss))
            hits = (hits * as_data(1.0 * counts * caught, chain.xp)).sum(axis=-1)
            return hits + (misses * as_data(1.0 * counts * (1 - caught), chain.xp)).sum(axis=-1)

        return part

    def _stretches(self, table: pd.DataFrame) -> Callable[[Chain], Array]:
        """Each ends in a capture in `next_state`, or with the animal found dead, which counts as one more state."""
        gaps = Gaps(self.design, self.n_places, table)
        size = self.n_places
        has_recoveries = bool(self.design.data.recoveries)
        last_unseen = self.entries(table.assign(session=table["session"] + table["missed"], state=0))[
            :, None
        ] + np.arange(size)
        index = last_unseen * (size + has_recoveries) + table["next_state"].to_numpy()[:, None]

        def part(chain: Chain) -> Array:
            onward = (
                chain.xp.concatenate([chain.step, chain.found[..., None]], axis=-1) if has_recoveries else chain.step
            )
            return _log((gaps.messages(chain) * take(onward, index, chain.xp, axes=4)).sum(axis=-1), chain.xp)

        return part

    def _endings(self, table: pd.DataFrame) -> Callable[[Chain], Array]:
        index = self.entries(table)
        is_new = 1.0 * table["is_first"].to_numpy()

        def part(chain: Chain) -> Array:
            unseen = take(chain.unseen_after_capture, index, chain.xp, axes=3)
            if self.has_transients:
                unseen = unseen + (1 - unseen) * take(chain.chance("transient"), index, chain.xp, axes=3) * is_new
            return _log(unseen, chain.xp)

        return part

    @staticmethod
    def _looked_up(chances: Callable[[Chain], Array], index: np.ndarray, chain: Chain) -> Array:
        return _log(take(chances(chain), index, chain.xp, axes=3), chain.xp)

    def _residents(self, table: pd.DataFrame) -> Callable[[Chain], Array]:
        def staying(chain: Chain) -> Array:
            return from_link("logit", -chain.linked("transient"), chain.xp)

        return partial(self._looked_up, staying, self.entries(table))

    def _beginnings(self, table: pd.DataFrame) -> Callable[[Chain], Array]:
        return partial(self._looked_up, lambda chain: chain.unseen_before, self.entries(table))

    def _first_seen_dead(self, table: pd.DataFrame) -> Callable[[Chain], Array]:
        index = (table["cohort"] * self.design.n_sessions + table["session"]).to_numpy()
        return partial(self._looked_up, lambda chain: (chain.still_unseen * chain.found).sum(axis=-1)[..., None], index)

    def log_shares(self, chain: Chain) -> Array:
        """Each cohort's share of the population."""
        return take(chain.rates["log_kinds"], self.design.kind, chain.xp) + as_data(self.design.log_weight, chain.xp)

    def log_cases(self, chain: Chain) -> Array:
        """The log probability that an animal is of each case's cohort, and has its history."""
        terms = chain.xp.concatenate([part(chain) for part in self._parts], axis=-1)
        return self._terms.sum(terms, chain.xp) + take(self.log_shares(chain), self.cohort, chain.xp)

    def terms(self, chain: Chain) -> HistoryTerms:
        xp = chain.xp
        design = self.design
        in_population = self.design.description.kinds.in_population
        detected_as = self.log_shares(chain)
        if design.conditional:
            log_p_star = logsumexp(take(chain.rates["log_kinds"], np.flatnonzero(in_population), xp), xp)
        else:
            detected_as = detected_as + _log(chain.detected, xp)
            log_p_star = xp.minimum(logsumexp(take(detected_as, np.flatnonzero(in_population[design.kind]), xp), xp), 0)
        recorded = self.by_record.logsumexp(take(detected_as, self.cohort, xp), xp)
        return HistoryTerms(
            self.by_record.logsumexp(self.log_cases(chain), xp) - recorded, recorded - log_p_star, log_p_star
        )
