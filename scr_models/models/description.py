"""A model as plain data: all that is needed to evaluate it, with no graph and no formula to run."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from scr_models.likelihood.detection import DETECTIONS, Detection
from scr_models.likelihood.encounters import Encounters, Inputs
from scr_models.likelihood.engine import Engine
from scr_models.models.algebra import Values, held
from scr_models.models.formulas import Predictor
from scr_models.models.supports import support_for
from scr_models.models.traits import Kinds, Trait, kinds_of
from scr_models.space.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Description:
    model: str  # the factory's name
    data: Any
    detection: str
    predictors: dict[str, Predictor]
    settings: tuple[np.ndarray, ...]  # for each session, (trap, occasion)
    typical_sigma: float = 1.0
    spaces: tuple[StateSpace, ...] = ()
    traits: tuple[Trait, ...] = ()
    behaviours: tuple[str, ...] = ()
    mixture: str | None = None
    distances: np.ndarray | None = None  # (trap of its session, cell), where they are given
    M: float = math.inf
    automatic_M: bool = False
    fixed: dict[str, np.ndarray] = field(default_factory=dict)
    start: dict[str, np.ndarray] = field(default_factory=dict)  # from the pilot fit, with its `p_star`
    notes: tuple[str, ...] = ()  # doubts found while building, for `check` to repeat

    def but(self, **changes: Any) -> "Description":
        """A copy that keeps the engine, for changes that leave the survey and the design as they are."""
        copy = replace(self, **changes)
        copy.__dict__.update({name: self.__dict__[name] for name in ("survey", "engine") if name in self.__dict__})
        return copy

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @property
    def rule(self) -> Detection:
        return DETECTIONS[self.detection]

    @property
    def baseline(self) -> Predictor | None:
        return next((self.predictors[name] for name in ("p", "p0", "lam0") if name in self.predictors), None)

    @cached_property
    def support(self) -> Any:
        """A `Support`; each family's has further methods of its own."""
        return support_for(self)

    @cached_property
    def kinds(self) -> Kinds:
        return kinds_of(self.traits, getattr(self.data, "n", 0))

    @cached_property
    def survey(self) -> Encounters:
        return self.support.encounters()

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.survey)

    @property
    def sessions(self) -> list[str]:
        return [layout.session for layout in self.support.layouts]

    @cached_property
    def classes(self) -> tuple[list[str], np.ndarray]:
        """The combinations of the categorical traits' levels, and a (kind, class) matrix of who is which."""
        places = [index for index, trait in enumerate(self.traits) if trait.family == "categorical"]
        if not places:
            return [], np.zeros((len(self.kinds.table), 0))
        combinations, of_kind = np.unique(self.kinds.table[:, places], axis=0, return_inverse=True)
        labels = [
            ", ".join(self.traits[at].levels[code] for at, code in zip(places, row, strict=True))
            for row in combinations
        ]
        return labels, np.eye(len(labels))[of_kind.ravel()]

    def kind_weights(self, values: Values, xp: Any) -> Any:
        weights = held(np.zeros(len(self.kinds.table)), xp)
        for index, trait in enumerate(self.traits):
            weights = weights + trait.log_weights(values, xp)[held(self.kinds.table[:, index], xp)]
        return weights

    def theta(self, values: Values, xp: Any) -> Any:
        zeros = held(np.zeros(self.support.n_profiles), xp)
        first = (
            zeros + self.support.intercept
            if self.baseline is None
            else self.rule.intercept(self.baseline.linked(values, xp), xp)
        )
        rest = [
            self.predictors[name].linked(values, xp) if name in self.predictors else zeros
            for name in ("sigma", "shape")
        ]
        return xp.stack([first, *rest])

    def inputs(self, values: Values, xp: Any = np) -> Inputs:
        """The likelihood's arguments at these values of the parameters."""
        cells, distances = self.support.cells(values, xp)
        return Inputs(self.theta(values, xp), cells, self.kind_weights(values, xp), distances)
