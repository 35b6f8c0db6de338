"""The classes of animal that a model tells apart."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import CHANGING, Kinds, Trait, kinds_of
from scr_models.parameters.dependence import Follower


def _names_classes(trait: Trait) -> bool:
    return trait.distribution == "categorical" or (trait.distribution == CHANGING and trait.values.dtype == object)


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
        places = [index for index, trait in enumerate(self.traits) if _names_classes(trait)]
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
    def conditionals(self) -> dict[str, Follower]:
        """The distributions of the traits that follow others, by their names."""
        followers = (trait for trait in self.free_traits if trait.follows is not None)
        return {trait.name: Follower(self.traits, trait, self.kinds.table) for trait in followers}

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
