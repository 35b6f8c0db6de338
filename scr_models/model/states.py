"""What may be unknown of an animal: its session, its class and its place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.classes import Classes
from scr_models.model.cohorts import Cohorts
from scr_models.model.habitat import Habitat
from scr_models.parameters.algebra import Values
from scr_models.space.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class States:
    """The sessions, classes and places of a population. With no habitat, each session is one place."""

    sessions: tuple[str, ...]
    classes: Classes
    habitat: Habitat | None = None
    cohorts: Cohorts | None = None  # where animals are followed from session to session

    @property
    def spaces(self) -> Sequence[StateSpace]:
        return self.habitat.spaces if self.habitat else ()

    @property
    def starts(self) -> np.ndarray:
        """Where each session begins among the places of all."""
        return self.habitat.starts if self.habitat else np.arange(len(self.sessions) + 1)

    def of(self, rows: np.ndarray) -> Self:
        """The same states, for some of the animals at hand."""
        return replace(self, classes=self.classes.of(rows))

    def sessions_of(self, animals: pd.DataFrame) -> np.ndarray:
        """The number of each animal's session."""
        if len(self.sessions) == 1:
            return np.zeros(len(animals), dtype=int)
        return pd.Index(self.sessions).get_indexer(animals["session"])

    def place_weights(self, values: Values, xp: Backend) -> Array:
        """The log of each place's share of the population, layer by layer."""
        if self.habitat:
            return self.habitat.cell_weights(values, xp)
        return xp.log(values["session_share"]) if len(self.sessions) > 1 else as_data(np.zeros(1), xp)

    def session_shares(self, values: Values, xp: Backend) -> Array:
        """The share of a closed population that is in each session."""
        return self.habitat.shares(values, xp).sum(axis=1) if self.habitat else xp.exp(self.place_weights(values, xp))

    def kind_sessions(self, place_weights: Array, xp: Backend) -> Array:
        """The share of a closed population that is in each session, and in each kind's layer."""
        if len(self.sessions) == 1 and not self.classes.layered:
            return xp.ones((1, 1))
        if not self.habitat:
            return xp.exp(place_weights)[:, None]
        return self.habitat.shares_from(place_weights, xp)[:, self.classes.layer_of_kind]

    def kind_shares(self, values: Values) -> np.ndarray:
        """Each kind's share of the population."""
        shares = self.classes.layer_shares(values)
        if not (self.habitat and self.classes.layered):
            return shares
        return shares * self.habitat.shares(values, np).sum(axis=0)[self.classes.layer_of_kind]


class Animals(NamedTuple):
    """Some animals whose states are known, since they were simulated or drawn from a posterior."""

    session: np.ndarray
    kind: np.ndarray
    place: np.ndarray  # within its session
    xy: np.ndarray | None = None  # where a centre is not that of its cell

    def some(self, chosen: np.ndarray) -> "Animals":
        return Animals(
            self.session[chosen], self.kind[chosen], self.place[chosen], None if self.xy is None else self.xy[chosen]
        )
