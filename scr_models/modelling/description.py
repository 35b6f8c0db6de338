"""A model as plain data: all that is needed to evaluate it, with no graph and no formula to run."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scr_models.data.survey import Survey
from scr_models.errors import DataError
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import RULES, Detection
from scr_models.modelling.habitat import Habitat
from scr_models.modelling.options import Options
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Kinds, Trait, kinds_of
from scr_models.parameters.dependence import Conditional
from scr_models.space.statespace import StateSpace


class Classes(NamedTuple):
    """The combinations of the categorical traits' levels."""

    labels: list[str]
    members: np.ndarray  # (kind, class): 1 where a kind is of a class


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """How one of several surveys sees the population."""

    detection: str
    predictors: dict[str, Predictor]  # by their names within the survey; each one's own `name` is the model's
    settings: tuple[np.ndarray, ...] = ()
    traits: tuple[Trait, ...] = ()  # with the values of its own animals
    behaviours: tuple[str, ...] = ()
    typical_sigma: float = 1.0
    counts: str | None = None  # their distribution, where this survey's own records chose it
    availability: tuple[np.ndarray, ...] = ()  # as in a description
    factors: dict[str, tuple[float, ...]] = field(default_factory=dict)  # what allows for its departures, by name

    @property
    def names(self) -> list[str]:
        """The model's names for its predictors."""
        return [predictor.name for predictor in self.predictors.values()]


@dataclass(frozen=True, eq=False)
class Description:
    model: str  # the factory's name
    data: Survey
    detection: str
    predictors: dict[str, Predictor]
    settings: tuple[np.ndarray, ...]  # for each session, (trap, occasion)
    typical_sigma: float = 1.0
    spaces: tuple[StateSpace, ...] = ()
    traits: tuple[Trait, ...] = ()
    behaviours: tuple[str, ...] = ()
    distances: np.ndarray | None = None  # (trap of its session, cell), where they are given
    availability: tuple[np.ndarray, ...] = ()  # for each session, what multiplies the effort, if anything
    M: float = math.inf
    automatic_M: bool = False
    fixed: dict[str, np.ndarray] = field(default_factory=dict)
    start: dict[str, np.ndarray] = field(default_factory=dict)  # from the pilot fit, with its `p_star`
    options: Options = field(default_factory=Options)
    notes: tuple[str, ...] = ()  # doubts from building the model, for `check` to repeat
    warnings: tuple[str, ...] = ()  # those that the factory gave
    choices: tuple[str, ...] = ()  # what the survey led the factory to allow for, in sentences
    beside: "Description | None" = None  # other surveys, which share this one's density
    survey: str | None = None  # this one's name among them, which ends that of its baseline

    @property
    def rule(self) -> Detection:
        return RULES[self.detection]

    @property
    def baseline(self) -> Predictor | None:
        names = (f"{name}_{self.survey}" if self.survey else name for name in ("p", "p0", "lam0"))
        return next((self.predictors[name] for name in names if name in self.predictors), None)

    @property
    def n(self) -> int:
        """The number of animals detected; 0 where they cannot be told apart."""
        return self.data.n

    @property
    def all_warnings(self) -> list[str]:
        """The warnings from reading the survey and its habitat, and from building the model."""
        readings = [part.reading for part in (self.data, *self.spaces)]
        readings += [self.beside.data.reading] if self.beside else []
        return list(dict.fromkeys(text for source in (*readings, self) for text in source.warnings))

    @property
    def unused_covariates(self) -> list[str]:
        """The covariates of the survey and of its habitat that no formula names."""
        offered = {
            *self.data.covariate_names,
            *(name for one in self.spaces for name in one.covariates),
        }
        used = " ".join([*(one.formula for one in self.predictors.values()), *(trait.name for trait in self.traits)])
        used += " effort" * (bool(self.availability) and not self.data.layouts)
        return sorted(name for name in offered if not re.search(rf"(?<!\w){re.escape(name)}(?!\w)", used))

    @property
    def straight(self) -> bool:
        """Whether animals are as far from traps as the crow flies."""
        return self.distances is None and "cost" not in self.predictors

    @property
    def ways_to_peak(self) -> float:
        """In how many ways the likelihood may have further peaks.

        Each coefficient of cost may have one of either sign. Unseen classes and free shapes have any number.
        """
        unseen = any(trait.distribution == "categorical" and np.mean(trait.code < 0) > 0.5 for trait in self.traits)
        if unseen or self.options.may_have_peaks or "shape" in self.predictors:
            return math.inf
        return self.predictors["cost"].width if "cost" in self.predictors else 0

    @property
    def may_have_peaks(self) -> bool:
        return self.ways_to_peak > 0

    @property
    def size_name(self) -> str:
        """The parameter that sets the population's size."""
        if math.isfinite(self.M):
            return "psi"
        if self.options.extrapolates:
            return "E_N_counted"
        return "E_N" if len(self.settings) == 1 else "E_N_total"

    @property
    def recorded_traits(self) -> list[Trait]:
        return [trait for trait in self.traits if (trait.code >= 0).any()]

    @cached_property
    def kinds(self) -> Kinds:
        return kinds_of(self.traits, self.n)

    def seen_by(self, data: Survey, kinds_of_animal: list[np.ndarray], **changes: Any) -> "Description":
        """The model for some other records of the same population, whose classes of animal stay as they are."""
        view = replace(self, data=data, **changes)
        vars(view)["kinds"] = replace(self.kinds, of_animal=kinds_of_animal)
        return view

    @cached_property
    def classes(self) -> Classes:
        places = [index for index, trait in enumerate(self.traits) if trait.distribution == "categorical"]
        if not places:
            return Classes([], np.zeros((len(self.kinds.table), 0)))
        combinations, of_kind = np.unique(self.kinds.table[:, places], axis=0, return_inverse=True)
        levels = [self.traits[place].levels for place in places]
        labels = [", ".join(names[code] for names, code in zip(levels, row, strict=True)) for row in combinations]
        return Classes(labels, np.eye(len(labels))[of_kind.ravel()])

    @cached_property
    def habitat(self) -> Habitat:
        if not self.spaces:
            raise DataError(
                f"{self.model} has no state-space, so it has no map. Its N is in scr.summary; to map a density "
                "over a habitat, pass space=."
            )
        return Habitat(self.spaces, self.predictors["D"])

    @property
    def layered_traits(self) -> list[Trait]:
        """The individual covariates that the density formula names, and whose shares follow from it."""
        names = self.predictors["D"].classes if "D" in self.predictors else ()
        return [trait for trait in self.traits if trait.name in names]

    @property
    def free_traits(self) -> list[Trait]:
        return [trait for trait in self.traits if trait not in self.layered_traits]

    @cached_property
    def layer_of_kind(self) -> np.ndarray:
        layer = np.zeros(len(self.kinds.table), dtype=int)
        for trait in self.layered_traits:
            layer = layer * trait.n_nodes + self.kinds.table[:, self.traits.index(trait)]
        return layer

    @cached_property
    def conditionals(self) -> dict[str, Conditional]:
        """Of the traits that follow others, by their names."""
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
        """Each kind's share of its layer."""
        return np.exp(self.kind_weights(values, np)) * self.kinds.in_population

    def kind_shares(self, values: Values) -> np.ndarray:
        """Each kind's share of the population."""
        if not self.layered_traits:
            return self.layer_shares(values)
        return self.layer_shares(values) * self.habitat.shares(values, np).sum(axis=0)[self.layer_of_kind]

    def divisor(self, values: Values) -> Array:
        """From what was counted to animals."""
        return math.prod((values[name] for name in self.options.divisors), start=1.0)

    def expected_total(self, values: Values, xp: Backend = np) -> Array:
        size = values[self.size_name]
        if certain := self.options.n_certain:
            return certain + size * as_data(float(self.M - certain), xp)
        return size * as_data(float(self.M), xp) if math.isfinite(self.M) else size
