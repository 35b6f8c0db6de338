"""What the kernel sums over, and the inputs that it takes.

Kinds that are spread alike over the cells share a *layer* of weights.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.encounters import Animal, Encounters, cell_order


class Inputs(NamedTuple):
    """The kernel's arguments, as arrays or tensors. Those that a model lacks are empty."""

    theta: Array  # (3, profile): intercept, log sigma, log shape
    cell_weights: Array  # (layer x cell,) logs; they sum to 1 over the layers and the cells of all sessions
    kind_weights: Array  # (kind,) logs; they sum to 1 over the population's kinds in each layer
    distances: Array = np.zeros(0)  # (trap of its session, cell), each survey's below the last; none if straight
    hazards: Array = np.zeros(0)  # of the surveys that are not at traps, by session, kind and cell
    records: Array = np.zeros(0)  # by tracked animal, kind and cell: log P(its other records) / P(none of those)
    dynamics: Array = np.zeros(0)  # a `Turnover`, packed


class Life(NamedTuple):
    """An animal of an open population."""

    # Its place among the closed model's animals, in each session with captures or with a response to earlier ones.
    records: dict[int, int]
    caught: np.ndarray  # (session,)
    classified: np.ndarray  # (session, 2): its captures with a state recorded, and those with none
    kinds: np.ndarray  # the first of each cohort that it may be in
    known: int  # the last session in which it is known to be alive
    ending: int  # how its records end after that, as `kernel.lives` numbers the ways


class Turnover(NamedTuple):
    """An open population's dynamics, each by cohort, session and condition."""

    entry: Array  # the share of all animals that enters by a session; or that of those first caught in it
    log_dispersal: Array
    log_classified: Array  # that a capture's state is recorded, and that it is not, along a last axis
    switching: Array  # a survivor's chance of each next condition
    survival: Array  # over the interval after it, with a last axis for the cells or of length 1
    found: Array  # the chance of dying in that interval and being found, in the same shape

    def packed(self, xp: Backend) -> Array:
        return xp.concatenate([part.ravel() for part in self])


@dataclass(frozen=True, eq=False)
class Lives:
    """What an open population adds. Every session has the same cells."""

    animals: list[Life]
    n_conditions: int  # a cohort is so many kinds in a row, between which its animals may switch
    is_conditional: bool  # on each animal's first capture
    movement: str
    by_cell: bool  # whether survival or recovery differs between cells
    finds_unmarked: bool  # whether animals that were never caught are found dead too
    grid: np.ndarray  # (cell, 2): its row and column
    spacing: np.ndarray  # between rows, and between columns


@dataclass(frozen=True, eq=False)
class Problem:
    """The animals of one population, and the surveys in which an ID is one animal."""

    cells: list[np.ndarray]  # each session's, as (cell, 2)
    in_population: np.ndarray  # (kind,) False for a kind that is one animal's exact measurement
    layer_of_kind: np.ndarray  # (kind,) which run of the cells' weights it has
    animals: list[Animal]  # of which only the session, the kinds and the tracked cells count
    at_traps: tuple[Encounters, ...]  # each with a history for every one of those animals
    typical_sigma: float
    n_elsewhere: int = 0  # the surveys of other kinds, whose `hazards` and `records` the caller computes
    lives: Lives | None = None
    # As (session, kind): the kind whose profiles it is detected under, or -1 where it is away. By default its own.
    guises: np.ndarray | None = None
    n_guises: int | None = None

    @property
    def distances(self) -> str:
        """Where the surveys differ in this, all their distances are given."""
        kinds = {survey.distances for survey in self.at_traps}
        return next((kind for kind in ("paths", "fixed") if kind in kinds), "straight")

    @cached_property
    def profile_starts(self) -> np.ndarray:
        """Where each survey begins among a kind's profiles."""
        return np.cumsum([0, *(survey.profiles_per_kind for survey in self.at_traps)])

    @property
    def profiles_per_kind(self) -> int:
        return max(int(self.profile_starts[-1]), 1)

    @cached_property
    def cell_starts(self) -> np.ndarray:
        return np.cumsum([0, *map(len, self.cells)])

    @cached_property
    def cell_orders(self) -> list[np.ndarray]:
        """The order in which the kernel takes each session's cells."""
        for survey in self.at_traps:
            if survey.distances == self.distances:
                return survey.cell_orders
        return [cell_order(cells, self.distances) for cells in self.cells]

    def guise(self, session: int, kind: int) -> int:
        return kind if self.guises is None else int(self.guises[session, kind])

    @property
    def n_layers(self) -> int:
        return int(self.layer_of_kind.max()) + 1
