"""Random lives and captures under a chain: for the simulator, and for replicates of a survey."""

from typing import NamedTuple

import numpy as np

from scr_models.families.lives.chain import Chain
from scr_models.families.lives.design import CAUGHT_LAST, MARKED
from scr_models.families.lives.histories import LifeHistories
from scr_models.families.open.support import Fates
from scr_models.likelihood.encounters import BEHAVIOURS, lasting_flags


def one_of_each(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A place along the last axis for each row, in proportion to its weights."""
    edges = weights.cumsum(axis=-1)
    return np.sum(edges[:, :-1] < rng.random((len(weights), 1)) * edges[:, -1:], axis=1)


class Paths(NamedTuple):
    """Each as (animal, session)."""

    place: np.ndarray  # -1 where it is not alive
    found: np.ndarray  # whether it dies in the interval after, and would be reported


def draw_paths(
    chain: Chain, cohort: np.ndarray, first: np.ndarray, start: np.ndarray, rng: np.random.Generator
) -> Paths:
    """The lives of animals that begin in the sessions `first`, at the places `start`."""
    place = np.full((len(cohort), chain.n_sessions + 1), -1)
    found = np.zeros((len(cohort), chain.n_sessions), dtype=bool)
    place[np.arange(len(cohort)), first] = start
    stays = np.ones(len(cohort), dtype=bool)
    if "transient" in chain.rates:
        stays = rng.random(len(cohort)) >= chain.chance("transient")[cohort, first, start]
    for session in range(chain.n_sessions):
        who = np.flatnonzero((place[:, session] >= 0) & stays)
        where = (cohort[who], session, place[who, session])
        luck = rng.random(len(who))
        survives = luck >= chain.dying[where]
        found[who, session] = "recovery" in chain.rates and luck < chain.found[where]
        place[who[survives], session + 1] = one_of_each(chain.step[where][survives], rng)
    return Paths(place[:, :-1], found)


def draw_captures(
    chain: Chain, cohort: np.ndarray, place: np.ndarray, released: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """As (animal, session, occasion). An animal is certain to be caught as the session of its release opens."""
    design = chain.design
    caught = np.zeros((len(cohort), *design.surveyed.shape), dtype=bool)
    for session, occasion in np.argwhere(design.surveyed):
        earlier = caught[:, :session].any(axis=2)
        within = caught[:, session, :occasion]
        flags = lasting_flags(earlier.any(axis=1), earlier[:, -1:].any(axis=1))
        flags += BEHAVIOURS["b"] * within.any(axis=1) + BEHAVIOURS["B"] * within[:, -1:].any(axis=1)
        here = place[:, session]
        log_miss = chain.log_miss[cohort, session, chain.state[here], occasion, design.behaviour_of_flags[flags]]
        is_present = (here >= 0) & (chain.is_away[here] == 0)
        caught[:, session, occasion] = is_present & (rng.exponential(size=len(cohort)) < -log_miss)
        caught[:, session, occasion] |= (released == session) & (occasion == 0)
    return caught


def _cohorts(histories: LifeHistories, chain: Chain, rng: np.random.Generator) -> np.ndarray:
    """For each animal, one that agrees with its recorded covariates."""
    design = histories.design
    weights = np.exp(histories.log_shares(chain)) * (1 if design.conditional else chain.detected) + 1e-300
    shares = (
        weights[design.option_cohort]
        / np.bincount(design.option_sort, weights[design.option_cohort])[design.option_sort]
    )
    chosen = np.searchsorted(shares.cumsum(), design.sort + rng.random(len(design.sort)))
    ends = np.searchsorted(design.option_sort, [design.sort, design.sort + 1])
    return design.option_cohort[np.clip(chosen, ends[0], ends[1] - 1)]


def replicate_fates(histories: LifeHistories, chain: Chain, rng: np.random.Generator) -> Fates:
    data = histories.design.data
    cohort = _cohorts(histories, chain, rng)
    animals = np.arange(data.n)
    first = data.caught.argmax(axis=1)
    is_marked = np.ones(data.n, dtype=bool)
    start = data.seen_in[animals, first]
    if not histories.design.conditional:
        ways = np.stack(
            [chain.first_caught, *([chain.still_unseen * chain.found] if data.finds_unmarked else [])], axis=1
        )
        way, first, start = np.unravel_index(one_of_each(ways.reshape(len(ways), -1)[cohort], rng), ways.shape[1:])
        is_marked = way == 0
    place, found = draw_paths(chain, cohort, first, start, rng)
    place[~is_marked], found[~is_marked] = -1, first[~is_marked, None] == np.arange(chain.n_sessions)
    caught = np.zeros(place.shape, dtype=bool)
    for session in range(chain.n_sessions):
        here = place[:, session]
        status = np.where(caught[:, session - 1], CAUGHT_LAST, MARKED)
        is_missed = rng.random(data.n) < chain.missed[cohort, session, status, here]
        caught[:, session] = (here >= 0) & (~is_missed | (first == session))
    return Fates(np.where(caught, chain.state[place], -1), found).with_removals(data, rng)
