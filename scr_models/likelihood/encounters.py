"""A survey at traps as numbers: the effort, the cells, and who was detected where.

A *kind* is a combination of an animal's covariates. A *profile* is one set of detection parameters: a kind, in a
behavioural state, at one *setting* of trap and occasion.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scr_models.data.searched import Searched
from scr_models.likelihood.arrays import Array
from scr_models.likelihood.detection import Detection
from scr_models.likelihood.tree import compact_order

# Responses to capture, each with its flag.
WITHIN_SESSIONS = {"b": 1, "B": 2, "bk": 4}
BETWEEN_SESSIONS = {"marked": 8, "caught_last": 16, "marked_here": 32}
BEHAVIOURS = WITHIN_SESSIONS | BETWEEN_SESSIONS
AT_ONE_TRAP = BEHAVIOURS["bk"] | BEHAVIOURS["marked_here"]


def behaviour_states(behaviours: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The states that these terms tell apart, and the place among them of each sum of flags."""
    mask = sum(BEHAVIOURS[name] for name in behaviours)
    # An animal caught last time, or before at this trap, has been caught before.
    possible = np.array([0, 1, 3, 5, 7])
    states = np.unique(np.add.outer(possible, 8 * possible) & mask)
    return states, np.searchsorted(states, np.arange(64) & mask)


@dataclass(frozen=True, eq=False)
class Session:
    traps: np.ndarray  # (trap, 2)
    effort: np.ndarray  # (trap, occasion)
    setting: np.ndarray  # (trap, occasion)
    cells: np.ndarray  # (cell, 2)
    searched: Searched | None = None  # where the traps are plots or lines


@dataclass(frozen=True, eq=False)
class Animal:
    session: int
    trap: np.ndarray
    occasion: np.ndarray
    count: np.ndarray
    present: int  # occasions until its removal, or all of them
    kinds: np.ndarray  # those that agree with its recorded covariates
    xy: np.ndarray | None = None  # in a search, the place of each detection
    tracked: np.ndarray | None = None  # with records that are not at traps, the cells that its centre can be in
    earlier: np.ndarray | int = 0  # the flags of its captures in earlier sessions, as (trap, 1)


@dataclass(frozen=True, eq=False)
class Encounters:
    detection: Detection
    detector: str
    totals: bool
    sessions: list[Session]
    animals: list[Animal]
    n_settings: int
    behaviours: tuple[str, ...]
    distances: str  # "straight", "fixed", or least-cost "paths"
    typical_sigma: float
    bursts: bool = False  # whether each visit gives a burst of counts, as `likelihood.bursts` says

    @cached_property
    def state_index(self) -> np.ndarray:
        return behaviour_states(self.behaviours)[1]

    @cached_property
    def profiles_per_kind(self) -> int:
        return len(behaviour_states(self.behaviours)[0]) * self.n_settings

    @cached_property
    def cell_starts(self) -> np.ndarray:
        return np.cumsum([0, *(len(session.cells) for session in self.sessions)])

    @cached_property
    def cell_orders(self) -> list[np.ndarray]:
        return [cell_order(session.cells, self.distances) for session in self.sessions]

    @cached_property
    def fatal_shares(self) -> list[np.ndarray]:
        """In each session, the share of the animals caught on each occasion that were removed, with one to come."""
        tallies = [np.zeros((2, session.effort.shape[1])) for session in self.sessions]
        for animal in self.animals:
            caught, removed = tallies[animal.session]
            caught[np.unique(animal.occasion)] += 1
            removed[animal.present - 1] += animal.present < len(removed)
        return [fatal_shares(caught, removed) for caught, removed in tallies]

    def profile(self, kind: Array, flags: Array, setting: Array) -> Array:
        return kind * self.profiles_per_kind + self.state_index[flags] * self.n_settings + setting

    def history(self, animal: Animal) -> np.ndarray:
        """The animal's detections as a (trap, occasion) array."""
        counts = np.zeros(self.sessions[animal.session].effort.shape)
        np.add.at(counts, (animal.trap, animal.occasion), animal.count)
        return counts

    def cell_distances(self, index: int, given: Array, cells: np.ndarray | slice = slice(None)) -> Array:
        """Distances from a session's traps to its cells, as (trap, cell)."""
        session = self.sessions[index]
        if self.distances == "straight":
            return np.linalg.norm(session.traps[:, None] - session.cells[cells], axis=-1)
        return given[: len(session.traps)][:, self.cell_starts[index] + np.argsort(self.cell_orders[index])[cells]]


def fatal_shares(caught: np.ndarray, removed: np.ndarray) -> np.ndarray:
    """The share of each occasion's captures that were fatal. One with no captures has that of all but the last."""
    return np.where(caught > 0, removed / np.maximum(caught, 1), removed.sum() / max(caught[:-1].sum(), 1))


def cell_order(cells: np.ndarray, distances: str) -> np.ndarray:
    """The order in which distances to these cells are given. Fixed ones keep the cells' own."""
    return np.arange(len(cells)) if distances == "fixed" else compact_order(cells)


def behaviour_flags(history: np.ndarray) -> np.ndarray:
    """The sum of the flags that hold at each (trap, occasion), from a history of that session."""
    caught = history > 0
    here = np.cumsum(caught, axis=1) - caught > 0
    last_time = np.append(False, caught.any(axis=0)[:-1])
    return BEHAVIOURS["b"] * here.any(axis=0) + BEHAVIOURS["B"] * last_time + BEHAVIOURS["bk"] * here


def lasting_flags(ever: np.ndarray, last: np.ndarray, here: np.ndarray | int = 0) -> np.ndarray:
    """The flags of an animal that was caught in any earlier session, in the last one, and earlier at this trap."""
    return BEHAVIOURS["marked"] * ever + BEHAVIOURS["caught_last"] * last + BEHAVIOURS["marked_here"] * here
