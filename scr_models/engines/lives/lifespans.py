"""When the animals were alive, given their histories: exact draws of the numbers, or each animal's probabilities.

A *span* is one way for a case to have lived between its first record and its last. Animals are followed together,
onward from the last and back from the first.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from scr_models.engines.lives.chain import LifeChain
from scr_models.likelihood.arrays import Array
from scr_models.likelihood.runs import Runs
from scr_models.model.cohorts import CAUGHT_LAST, MARKED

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
    left: np.ndarray  # by condition, after the last session


class Weigher(Protocol):
    """One way to compute the likelihood of the cases."""

    @property
    def spans(self) -> pd.DataFrame: ...

    def log_cases(self, chain: LifeChain) -> Array: ...

    def log_spans(self, chain: LifeChain) -> np.ndarray: ...


def numbers_in_spans(weigher: Weigher, chain: LifeChain, copies: np.ndarray, split: Split) -> np.ndarray:
    """The animals of each record, shared among its spans, as (draw, span)."""
    record = weigher.spans["record"].to_numpy()
    n_draws = len(chain.log_shares)
    numbers = np.zeros((n_draws, len(record) + 1))
    if len(record) == len(copies):
        return numbers[:, :-1] + copies
    logs = np.pad(weigher.log_spans(chain), [(0, 0), (0, 1)], constant_values=-np.inf)
    for table in Runs(record, np.arange(len(record)), len(copies)).tables:
        weights = np.exp(logs[:, table] - logs[:, table].max(axis=-1, keepdims=True))
        numbers[:, table] = split(np.tile(copies[record[table[:, 0]]], (n_draws, 1)), weights)
    return numbers[:, :-1]


class Pools:
    """Sets of spans that are followed together: each span alone, or those of each cohort.

    Arrays are (draw, pool, session, condition).
    """

    def __init__(self, spans: pd.DataFrame, chain: LifeChain, split: Split, *, by_cohort: bool) -> None:
        cohorts = chain.process.rates.design.cohorts
        self._spans = spans
        self._chain = chain
        self._split = split
        self._of_span = spans["cohort"].to_numpy() if by_cohort else np.arange(len(spans))
        self._cohort = np.arange(len(cohorts.listed.kind)) if by_cohort else spans["cohort"].to_numpy()
        self._shape = len(self._cohort), len(cohorts.data.times), len(cohorts.conditions.state)

    def _gathered(self, numbers: np.ndarray, chosen: pd.Series | None, session: str, condition: str) -> np.ndarray:
        """The numbers in the chosen spans, where these two of their columns put them."""
        rows = self._spans if chosen is None else self._spans[chosen]
        size = math.prod(self._shape)
        where = np.ravel_multi_index((self._of_span[rows.index], rows[session], rows[condition]), self._shape)
        flat = (np.arange(len(numbers))[:, None] * size + where).ravel()
        return np.bincount(flat, numbers[:, rows.index].ravel(), len(numbers) * size).reshape(-1, *self._shape)

    def _after(self, released: np.ndarray, alive: np.ndarray) -> np.ndarray:
        """The animals alive after their last record. That was a capture; or a collar showed them to be `alive`."""
        chain = self._chain
        cohort = self._cohort
        later = np.zeros(released.shape)
        for session in range(self._shape[1] - 1):
            missed = alive[:, :, session] + later[:, :, session]
            for numbers, status in ((released[:, :, session], CAUGHT_LAST), (missed, MARKED)):
                future = chain.missed[:, cohort, session + 1, status] * chain.unseen_after[:, cohort, session + 1]
                onward = chain.process.step[:, cohort, session] * future[..., None, :]
                weights = np.concatenate([onward, chain.process.lost[:, cohort, session, :, None]], axis=-1)
                later[:, :, session + 1] += self._split(numbers, weights)[..., :-1].sum(axis=2)
        return later

    def _before(self, arriving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For animals that are known to reach a session unseen: their earlier sessions alive, and their entry."""
        chain = self._chain
        cohort = self._cohort
        alive = np.zeros(arriving.shape)
        entrants = np.zeros(arriving.shape[:3])
        for session in range(self._shape[1] - 1, 0, -1):
            earlier = chain.still_unseen[:, cohort, session - 1, :, None] * chain.process.step[:, cohort, session - 1]
            weights = np.concatenate([earlier.swapaxes(-1, -2), chain.entering[:, cohort, session, :, None]], axis=-1)
            parts = self._split(arriving[:, :, session] + alive[:, :, session], weights).sum(axis=2)
            alive[:, :, session - 1] = parts[..., :-1]
            entrants[:, :, session] = parts[..., -1]
        entrants[:, :, 0] = (arriving + alive)[:, :, 0].sum(axis=-1)
        return alive, entrants

    def _residents(self, numbers: np.ndarray) -> np.ndarray:
        """Without the transients among the animals that were recorded in one session only."""
        chain = self._chain
        if "transient" not in chain.process.rates.given:
            return numbers
        once = self._spans.query("is_at_large and first == last")
        where = slice(None), once["cohort"], once["first"], once["start"]
        transient = chain.process.rates.chance("transient")[where]
        weights = np.stack([(1 - transient) * chain.unseen_after_capture[where], transient], axis=-1)
        numbers = numbers.copy()
        numbers[:, once.index] = self._split(numbers[:, once.index], weights)[..., 0]
        return numbers

    def lifespans(self, numbers: np.ndarray, never_seen: np.ndarray | float = 0) -> Lifespans:
        """`numbers` are by span. `never_seen` counts further animals by their last session and condition."""
        spans = self._spans
        at_large = spans["is_at_large"]
        released = self._gathered(self._residents(numbers), at_large & spans["is_released"], "last", "end")
        collared = self._gathered(numbers, at_large & ~spans["is_released"], "last", "end")
        later = self._after(released, collared)
        arriving = self._gathered(numbers, None, "first", "start")
        ending = self._gathered(numbers, None, "known", "end")
        known = (arriving.cumsum(axis=2) - ending.cumsum(axis=2) + ending).sum(axis=-1)
        ended = self._gathered(numbers, ~at_large & ~spans["is_removed"], "known", "end")
        left = (released + collared + later + ended)[:, :, -1]
        if self._chain.process.rates.design.cohorts.is_conditional:
            return Lifespans(known + later.sum(axis=-1), arriving.sum(axis=-1), left)
        never_caught = np.zeros(arriving.shape) + never_seen
        earlier, entrants = self._before(arriving + never_caught)
        return Lifespans(known + (later + never_caught + earlier).sum(axis=-1), entrants, left + never_caught[:, :, -1])
