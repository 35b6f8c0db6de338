"""Random lives under a process: for the simulators, and for replicates of a survey."""

from typing import NamedTuple

import numpy as np

from scr_models.likelihood.sampling import pick, pick_each
from scr_models.populations.open.dispersal import next_cells
from scr_models.populations.open.process import Process, cells_last


class Paths(NamedTuple):
    """Each as (animal, session)."""

    condition: np.ndarray  # -1 where it is not alive
    cell: np.ndarray  # within the session; 0 where there are no places
    found: np.ndarray  # whether it dies in the interval after, and would be reported
    dies: np.ndarray  # whether it dies in that interval at all


class Beginnings(NamedTuple):
    """Where some lives begin."""

    session: np.ndarray
    condition: np.ndarray
    cell: np.ndarray


def one_of_each(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A place along the last axis for each row, in proportion to its weights."""
    return pick_each(weights, rng.random(len(weights)))


def draw_entries(process: Process, shares: np.ndarray, cohort: np.ndarray, rng: np.random.Generator) -> Beginnings:
    """`shares` are the process's `entering`."""
    session, condition = np.divmod(one_of_each(shares.reshape(len(shares), -1)[cohort], rng), shares.shape[-1])
    cell = pick(process.ground.settling, rng, len(cohort)) if process.ground else 0 * cohort
    return Beginnings(session, condition, cell)


def draw_paths(process: Process, cohort: np.ndarray, first: Beginnings, rng: np.random.Generator) -> Paths:
    rates = process.rates
    n_sessions = len(process.calendar.steps)
    animals = np.arange(len(cohort))
    condition = np.full((len(cohort), n_sessions + 1), -1)
    cell = np.zeros(condition.shape, dtype=int)
    found = np.zeros((len(cohort), n_sessions), dtype=bool)
    dies = np.zeros(found.shape, dtype=bool)
    condition[animals, first.session] = first.condition
    cell[animals, first.session] = first.cell
    stays = np.ones(len(cohort), dtype=bool)
    if "transient" in rates.given:
        stays = rng.random(len(cohort)) >= rates.chance("transient")[cohort, first.session, first.condition]
    dying, reported = np.broadcast_arrays(cells_last(process.dying, np), cells_last(process.found, np))
    for session in range(n_sessions):
        who = np.flatnonzero((condition[:, session] >= 0) & stays)
        where = cohort[who], session, condition[who, session], cell[who, session] % dying.shape[-1]
        luck = rng.random(len(who))
        dies[who, session] = luck < dying[where]
        found[who, session] = luck < reported[where]
        who = who[~dies[who, session]]
        now = cohort[who], session, condition[who, session]
        condition[who, session + 1] = one_of_each(process.switching[now], rng)
        if process.ground and session < n_sessions - 1:
            log_dispersal = rates.log_dispersal[now] if "dispersal" in rates.given else np.zeros(0)
            moves, settling = process.ground
            cell[who, session + 1] = next_cells(moves, cell[who, session], log_dispersal, settling, rng)
    return Paths(condition[:, :-1], cell[:, :-1], found, dies)
