"""When the animals were alive, given their histories: exact draws of the numbers, or each animal's probabilities.

Animals that share a cohort and a capture are followed together, onward from the last and back from the first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.families.lives.chain import Chain
from scr_models.families.lives.design import CAUGHT_LAST, MARKED
from scr_models.families.lives.histories import LifeHistories
from scr_models.likelihood.arrays import take

# Shares out numbers of animals in proportion to weights, along a last axis.
type Split = Callable[[np.ndarray, np.ndarray], np.ndarray]


def in_proportion(numbers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weights = weights + 1e-300
    return numbers[..., None] * (weights / weights.sum(axis=-1, keepdims=True))


def at_random(rng: np.random.Generator) -> Split:
    def split(numbers: np.ndarray, weights: np.ndarray) -> np.ndarray:
        parts = np.zeros(weights.shape, dtype=int)
        some = numbers > 0
        parts[some] = rng.multinomial(numbers[some].astype(int), in_proportion(np.ones(1), weights[some]))
        return parts

    return split


class Lifespans(NamedTuple):
    """Each has a first axis of draws, and then one of pools."""

    alive: np.ndarray  # by session
    entrants: np.ndarray  # by session
    left: np.ndarray  # by place, after the last session


class Pools:
    """Sets of cases that are followed together: each case alone, or those of each cohort."""

    def __init__(self, histories: LifeHistories, chain: Chain, split: Split, *, by_cohort: bool) -> None:
        self.histories = histories
        self.chain = chain
        self.split = split
        self.of_case = histories.cohort if by_cohort else np.arange(len(histories.cohort))
        self.cohort = np.arange(histories.design.n_cohorts) if by_cohort else histories.cohort

    def numbers_in_cases(self, copies: np.ndarray) -> np.ndarray:
        """The animals of each record, shared among its cases."""
        histories = self.histories
        n_draws = len(self.chain.survival)
        numbers = np.zeros((n_draws, len(histories.record) + 1))
        if len(histories.record) == len(copies):
            return numbers[:, :-1] + copies
        logs = np.pad(histories.log_cases(self.chain), [(0, 0), (0, 1)], constant_values=-np.inf)
        for table in histories.by_record.tables:
            weights = np.exp(logs[:, table] - logs[:, table].max(axis=-1, keepdims=True))
            numbers[:, table] = self.split(np.tile(copies[histories.record[table[:, 0]]], (n_draws, 1)), weights)
        return numbers[:, :-1]

    def gathered(self, numbers: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
        """The numbers in these rows' cases, as (draw, pool, session, place)."""
        shape = (len(self.cohort), self.chain.n_sessions, self.chain.n_places)
        where = np.ravel_multi_index((self.of_case[rows["case"]], rows["session"], rows["state"]), shape)
        flat = (np.arange(len(numbers))[:, None] * np.prod(shape) + where).ravel()
        return np.bincount(flat, numbers[:, rows["case"]].ravel(), len(numbers) * np.prod(shape)).reshape(-1, *shape)

    def _after(self, released: np.ndarray) -> np.ndarray:
        """The animals that are alive and unseen since their last capture, as (draw, pool, session, place)."""
        chain = self.chain
        cohort = self.cohort
        alive = np.zeros_like(released)
        for session in range(chain.n_sessions - 1):
            for numbers, status in ((released, CAUGHT_LAST), (alive, MARKED)):
                future = chain.missed[:, cohort, session + 1, status] * chain.unseen_after[:, cohort, session + 1]
                onward = chain.step[:, cohort, session] * future[..., None, :]
                weights = np.concatenate([onward, chain.lost[:, cohort, session, :, None]], axis=-1)
                alive[:, :, session + 1] += self.split(numbers[:, :, session], weights)[..., :-1].sum(axis=2)
        return alive

    def _before(self, arriving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For animals that are known to reach a session unseen: their earlier sessions alive, and their entry."""
        chain = self.chain
        cohort = self.cohort
        alive = np.zeros_like(arriving)
        entrants = np.zeros(arriving.shape[:3])
        for session in range(chain.n_sessions - 1, 0, -1):
            earlier = chain.still_unseen[:, cohort, session - 1, :, None] * chain.step[:, cohort, session - 1]
            weights = np.concatenate([earlier.swapaxes(-1, -2), chain.entering[:, cohort, session, :, None]], axis=-1)
            parts = self.split(arriving[:, :, session] + alive[:, :, session], weights).sum(axis=2)
            alive[:, :, session - 1], entrants[:, :, session] = parts[..., :-1], parts[..., -1]
        entrants[:, :, 0] = (arriving + alive)[:, :, 0].sum(axis=-1)
        return alive, entrants

    def _residents(self, numbers: np.ndarray, lasts: pd.DataFrame) -> np.ndarray:
        """Without the transients among the animals that were caught in one session only."""
        once = lasts[lasts["is_first"]]
        numbers = numbers.copy()
        index = self.histories.entries(once)
        chain = self.chain
        transient, unseen = (
            take(part, index, np, axes=3) for part in (chain.chance("transient"), chain.unseen_after_capture)
        )
        weights = np.stack([(1 - transient) * unseen, transient], axis=-1)
        numbers[:, once["case"]] = self.split(numbers[:, once["case"]], weights)[..., 0]
        return numbers

    def lifespans(self, numbers: np.ndarray, never_seen: np.ndarray | float = 0) -> Lifespans:
        """`numbers` are by case. `never_seen` counts further animals by the last session and place of their lives."""
        histories = self.histories
        chain = self.chain
        captures = self.histories.captures
        firsts = captures[captures["is_first"]]
        lasts = captures[captures["is_last"]]
        found = histories.found[lasts["case"]]
        at_large = lasts[(found < 0) & ~histories.removed[lasts["case"]]]
        released = self.gathered(self._residents(numbers, at_large) if histories.has_transients else numbers, at_large)
        unseen = self._after(released)
        arriving = self.gathered(numbers, firsts)
        ending = self.gathered(numbers, lasts.assign(session=np.maximum(found, lasts["session"])))
        known = (arriving.cumsum(axis=2) - ending.cumsum(axis=2) + ending).sum(axis=-1)
        left = (
            released
            + unseen
            + self.gathered(numbers, lasts[found == chain.n_sessions - 1].assign(session=chain.n_sessions - 1))
        )[:, :, -1]
        if histories.design.conditional:
            return Lifespans(known + unseen.sum(axis=-1), arriving.sum(axis=-1), left)
        never_caught = np.zeros_like(arriving) + never_seen
        if len(histories.only_found):
            dead = self.gathered(numbers, histories.only_found.assign(state=0))[..., 0]
            never_caught += self.split(dead, (chain.still_unseen * chain.found)[:, self.cohort])
        earlier, entrants = self._before(arriving + never_caught)
        return Lifespans(
            known + (unseen + never_caught + earlier).sum(axis=-1), entrants, left + never_caught[:, :, -1]
        )
