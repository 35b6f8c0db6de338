"""A census: every point in the state-space was found, and its place recorded."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.data.points import Points
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.defaults import Default
from scr_models.model.notes import Evidence, Landmarks, Margin, Note, Wording
from scr_models.model.observations import Observations, digest
from scr_models.model.protocols import Observed, RecordTerms
from scr_models.model.states import Animals, States
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter

ASSUMPTION = "The model assumes that every point was recorded, and that points lie independently of each other."


@dataclass(frozen=True, eq=False)
class CensusSurvey:
    name: str
    data: Points
    states: States
    predictors: ClassVar[dict[str, Predictor]] = {}
    defaults: ClassVar[dict[str, Default]] = {}
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    coords: ClassVar[dict[str, ArrayLike]] = {"axis": ["x", "y"]}

    @property
    def animals(self) -> pd.DataFrame:
        return self.data.animals

    @property
    def y(self) -> Observed:
        return Observed(("individual", "axis"), self.data.xy.astype(float))

    @cached_property
    def cells(self) -> np.ndarray:
        return self.states.spaces[0].locate(self.data.xy)

    def log_missed(self, values: Values, session: int, xp: Backend) -> Array:
        return as_data(np.full((1, 1), -np.inf), xp)

    def log_likelihood(
        self, values: Values, session: int, rows: np.ndarray, kinds: np.ndarray, xp: Backend
    ) -> RecordTerms:
        """A point is uniform over its cell."""
        cells = self.cells[rows, None]
        return RecordTerms(as_data(-np.log(self.states.spaces[0].cell_areas)[cells], xp), cells)

    def replicate(self, values: Values, animals: Animals, rng: np.random.Generator) -> np.ndarray:
        return self.states.spaces[0].scatter(animals.place, rng)

    def _observations(self) -> Observations:
        searched = f"{self.states.spaces[0].area:.3g}"
        return Observations("points", self.data.n, digest(self.data.xy.round(6).tolist()), searched)

    def _margins(self, y: np.ndarray) -> dict[str, Margin]:
        return {"x": Margin("individual", y[:, 0]), "y": Margin("individual", y[:, 1])}

    def notes(self) -> Iterator[Note]:
        yield Evidence(self._observations, self._margins, lambda session: Landmarks("point", self.data.xy))
        yield Wording("Poisson point process", "Locations", ASSUMPTION)
