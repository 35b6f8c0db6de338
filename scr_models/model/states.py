"""What may be unknown of an animal: its session, its class and its place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.habitat import Habitat
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Kinds, Trait, kinds_of
from scr_models.parameters.dependence import Conditional
from scr_models.space.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Classes:
    """The animals' covariates and hidden classes. A *kind* is one combination of their values.

    Kinds that are spread alike over the habitat are of one *layer*.
    """

    listed: tuple[Trait, ...] = ()  # with the values of every animal that the design was made for
    n_listed: int = 0
    layered: tuple[str, ...] = ()  # the traits that the density formula names, and whose shares follow from it
    rows: np.ndarray | None = None  # of the animals at hand among those listed, unless they are all

    def of(self, rows: np.ndarray) -> Self:
        """The same kinds, for some of the animals at hand."""
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    @cached_property
    def traits(self) -> tuple[Trait, ...]:
        if self.rows is None:
            return self.listed
        return tuple(replace(trait, code=trait.code[self.rows]) for trait in self.listed)

    @cached_property
    def kinds(self) -> Kinds:
        kinds = kinds_of(self.listed, self.n_listed)
        return kinds if self.rows is None else replace(kinds, of_animal=[kinds.of_animal[row] for row in self.rows])

    @property
    def recorded_traits(self) -> list[Trait]:
        return [trait for trait in self.traits if (trait.code >= 0).any()]

    @property
    def layered_traits(self) -> list[Trait]:
        return [trait for trait in self.traits if trait.name in self.layered]

    @property
    def free_traits(self) -> list[Trait]:
        return [trait for trait in self.traits if trait.name not in self.layered]

    @cached_property
    def _combinations(self) -> tuple[list[str], np.ndarray]:
        places = [index for index, trait in enumerate(self.traits) if trait.distribution == "categorical"]
        if not places:
            return [], np.zeros((len(self.kinds.table), 0))
        combinations, of_kind = np.unique(self.kinds.table[:, places], axis=0, return_inverse=True)
        levels = [self.traits[place].levels for place in places]
        labels = [", ".join(names[code] for names, code in zip(levels, row, strict=True)) for row in combinations]
        return labels, np.eye(len(labels))[of_kind.ravel()]

    @property
    def labels(self) -> list[str]:
        """The names of the classes, which are the combinations of the categorical traits' levels."""
        return self._combinations[0]

    @property
    def members(self) -> np.ndarray:
        """1 where a kind is of a class, as (kind, class)."""
        return self._combinations[1]

    @cached_property
    def layer_of_kind(self) -> np.ndarray:
        layer = np.zeros(len(self.kinds.table), dtype=int)
        for trait in self.layered_traits:
            layer = layer * trait.n_nodes + self.kinds.table[:, self.traits.index(trait)]
        return layer

    @cached_property
    def conditionals(self) -> dict[str, Conditional]:
        """The distributions of the traits that follow others, by their names."""
        followers = (trait for trait in self.free_traits if trait.follows is not None)
        return {trait.name: Conditional(self.traits, trait, self.kinds.table) for trait in followers}

    def kind_weights(self, values: Values, xp: Backend) -> Array:
        """The log of each kind's share of its layer."""
        weights = as_data(np.zeros(len(self.kinds.table)), xp)
        for trait in self.free_traits:
            if trait.name in self.conditionals:
                weights = weights + self.conditionals[trait.name].log_weights(values, xp)
            else:
                codes = as_data(self.kinds.table[:, self.traits.index(trait)], xp)
                weights = weights + trait.log_weights(values, xp)[codes]
        return weights

    def layer_shares(self, values: Values) -> np.ndarray:
        """Each kind's share of its layer. A kind that is one animal's exact measurement has none."""
        return np.exp(self.kind_weights(values, np)) * self.kinds.in_population


@dataclass(frozen=True, eq=False)
class States:
    """The sessions, classes and places of a population. With no habitat, each session is one place."""

    sessions: tuple[str, ...]
    classes: Classes
    habitat: Habitat | None = None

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
