"""An open model as plain data."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scr_models.data.seasons import Seasons
from scr_models.families.options import OpenOptions
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend
from scr_models.model.habitat import Habitat
from scr_models.model.size import Size
from scr_models.model.states import Classes, States
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Kinds, Trait
from scr_models.space.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Description:
    model: str  # the factory's name
    data: Seasons
    detection: str
    predictors: dict[str, Predictor]
    settings: tuple[np.ndarray, ...]  # for each session, (trap, occasion)
    options: OpenOptions = field(default_factory=OpenOptions)
    typical_sigma: float = 1.0
    spaces: tuple[StateSpace, ...] = ()
    traits: tuple[Trait, ...] = ()
    behaviours: tuple[str, ...] = ()
    availability: tuple[np.ndarray, ...] = ()  # for each session, what multiplies the effort, if anything
    size: Size = field(default_factory=lambda: Size(0, "E_N_total"))
    table_sigma: float | None = None  # that the kernel's tables are made for, if not the typical one

    @property
    def n(self) -> int:
        return self.data.n

    @cached_property
    def states(self) -> States:
        habitat = Habitat(self.spaces, self.predictors["D"]) if self.spaces else None
        return States(tuple(self.data.sessions), Classes(self.traits, self.n), habitat)

    @property
    def classes(self) -> Classes:
        return self.states.classes

    @property
    def kinds(self) -> Kinds:
        return self.classes.kinds

    def kind_weights(self, values: Values, xp: Backend) -> Array:
        return self.classes.kind_weights(values, xp)

    def kind_shares(self, values: Values) -> np.ndarray:
        return self.classes.layer_shares(values)
