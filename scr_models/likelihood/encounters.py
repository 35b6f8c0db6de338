"""What every model hands to the likelihood: a support, the effort, and who was detected where.

The support is cells x kinds. A *cell* is a position: a habitat cell, a distance from the line, a
node of a random effect. A *kind* is a combination of an animal's covariates. A *profile* is one
set of detection parameters: a kind, in a behavioural state, at one *setting* of trap and occasion.
Kinds that are spread alike over the cells share a *layer* of weights.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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


class Inputs(NamedTuple):
    """The likelihood's arguments, as arrays or tensors."""

    theta: Array  # (3, profile): intercept, log sigma, log shape
    cell_weights: Array  # (layer x cell,) logs; they sum to 1 over the layers and the cells of all sessions
    kind_weights: Array  # (kind,) logs; they sum to 1 over the population's kinds in each layer
    distances: Array  # (trap of its session, cell); for straight lines, one row of any offsets and then any dynamics


@dataclass(frozen=True, eq=False)
class Session:
    traps: np.ndarray  # (trap, 2)
    effort: np.ndarray  # (trap, occasion)
    setting: np.ndarray  # (trap, occasion)
    cells: np.ndarray  # (cell, 2)
    # Later cells are the known positions of detected animals, not part of the population's integral.
    population_cells: int
    searched: Searched | None = None  # where the traps are plots or lines


@dataclass(frozen=True, eq=False)
class Animal:
    session: int
    trap: np.ndarray
    occasion: np.ndarray
    count: np.ndarray
    present: int  # occasions until its removal, or all of them
    kinds: np.ndarray  # those that agree with its recorded covariates
    cells: tuple[int, int] | None = None  # the range it is known to be in
    log_unit: float = 0.0  # turns the probability of its cell into a density
    xy: np.ndarray | None = None  # in a search, the place of each detection
    tracked: np.ndarray | None = None  # with offsets, the cells that its centre can be in
    earlier: np.ndarray | int = 0  # the flags of its captures in earlier sessions, as (trap, 1)
    copies: int = 1  # the animals with just this record, all of which it stands for


class Life(NamedTuple):
    """An animal of an open population."""

    # Its place among the closed model's animals, in each session with captures or with a response to earlier ones.
    records: dict[int, int]
    kinds: np.ndarray
    removed: bool = False  # at its last capture
    found: int = -1  # the session after which it was found dead


class Turnover(NamedTuple):
    """An open population's dynamics, each by kind and session. Nothing survives past the last session."""

    entry: Array  # the share of all animals that enters by a session
    log_dispersal: Array
    survival: Array  # over the interval after it, with a last axis for the cells or of length 1
    found: Array  # the chance of dying in that interval and being found, in the same shape


@dataclass(frozen=True, eq=False)
class Lives:
    """What an open population adds. Every session has the same cells."""

    animals: list[Life]
    movement: str
    by_cell: bool  # whether survival or recovery differs between cells
    finds_unmarked: bool  # whether animals that were never caught are found dead too
    grid: np.ndarray  # (cell, 2): its row and column
    spacing: np.ndarray  # between rows, and between columns


@dataclass(frozen=True, eq=False)
class Encounters:
    detection: Detection
    detector: str
    totals: bool
    sessions: list[Session]
    animals: list[Animal]
    in_population: np.ndarray  # (kind,) False for a kind that is one animal's exact measurement
    n_settings: int
    behaviours: tuple[str, ...]
    distances: str  # "straight", "fixed", "moving", or "paths": moving ones that are given in `cell_orders`
    typical_sigma: float
    layer_of_kind: np.ndarray  # (kind,) which run of the cells' weights it has
    lives: Lives | None = None
    # Where several surveys watch these animals: those at traps, each with the same cells, kinds and list of animals.
    linked: "tuple[Encounters, ...] | None" = None
    has_other_hazards: bool = False  # whether the offsets begin with the hazards of surveys of other kinds
    bursts: bool = False  # whether each visit gives a burst of counts, as `likelihood.bursts` says

    @property
    def trap_surveys(self) -> "tuple[Encounters, ...]":
        return (self,) if self.linked is None else self.linked

    @cached_property
    def profile_starts(self) -> np.ndarray:
        """Where each of the `trap_surveys` begins among a kind's profiles."""
        return np.cumsum([0, *(survey.profiles_per_kind for survey in self.trap_surveys)])

    @cached_property
    def state_index(self) -> np.ndarray:
        return behaviour_states(self.behaviours)[1]

    @cached_property
    def profiles_per_kind(self) -> int:
        if self.linked:
            return int(self.profile_starts[-1])
        return len(behaviour_states(self.behaviours)[0]) * self.n_settings

    @cached_property
    def cell_starts(self) -> np.ndarray:
        return np.cumsum([0, *(len(session.cells) for session in self.sessions)])

    @cached_property
    def cell_orders(self) -> list[np.ndarray]:
        """The order in which the kernel takes each session's cells.

        Other distances than paths are given in the cells' own order, and known positions are ranges in that.
        """
        free = self.distances in ("straight", "paths") and all(animal.cells is None for animal in self.animals)
        return [compact_order(one.cells) if free else np.arange(len(one.cells)) for one in self.sessions]

    @cached_property
    def fatal_shares(self) -> list[np.ndarray]:
        """In each session, the share of the animals caught on each occasion that were removed, with one to come."""
        tallies = [np.zeros((2, session.effort.shape[1])) for session in self.sessions]
        for animal in self.animals:
            caught, removed = tallies[animal.session]
            caught[np.unique(animal.occasion)] += 1
            removed[animal.present - 1] += animal.present < len(removed)
        return [
            np.where(caught > 0, removed / np.maximum(caught, 1), removed.sum() / max(caught[:-1].sum(), 1))
            for caught, removed in tallies
        ]

    @property
    def n_layers(self) -> int:
        return int(self.layer_of_kind.max()) + 1

    def offsets_in(self, inputs: Inputs) -> Array:
        """What the caller computed of other records, followed by an open population's dynamics.

        First is any other surveys' hazard, by session, kind and cell. Then for each tracked animal, by kind and cell,
        is the log of P(its fixes and its records in those surveys) / P(no record in them).
        """
        return inputs.distances.ravel()

    @property
    def n_dynamics(self) -> int:
        assert self.lives is not None
        return 2 * len(self.in_population) * len(self.sessions) * (1 + len(self.lives.grid) ** self.lives.by_cell)

    def dynamics_in(self, inputs: Inputs) -> Turnover:
        shape, given = (2, len(self.in_population), len(self.sessions)), inputs.distances.ravel()[-self.n_dynamics :]
        steps, fates = given[: math.prod(shape)].reshape(shape), given[math.prod(shape) :].reshape((*shape, -1))
        return Turnover(steps[0], steps[1], fates[0], fates[1])

    def weights_of(self, session: int, kind: int) -> slice:
        first = self.layer_of_kind[kind] * self.cell_starts[-1]
        return slice(first + self.cell_starts[session], first + self.cell_starts[session + 1])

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


def behaviour_flags(history: np.ndarray) -> np.ndarray:
    """The sum of the flags that hold at each (trap, occasion), from a history of that session."""
    caught = history > 0
    here = np.cumsum(caught, axis=1) - caught > 0
    last_time = np.append(False, caught.any(axis=0)[:-1])
    return BEHAVIOURS["b"] * here.any(axis=0) + BEHAVIOURS["B"] * last_time + BEHAVIOURS["bk"] * here


def lasting_flags(ever: np.ndarray, last: np.ndarray, here: np.ndarray | int = 0) -> np.ndarray:
    """The flags of an animal that was caught in any earlier session, in the last one, and earlier at this trap."""
    return BEHAVIOURS["marked"] * ever + BEHAVIOURS["caught_last"] * last + BEHAVIOURS["marked_here"] * here
