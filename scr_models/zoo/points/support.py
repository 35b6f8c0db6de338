"""Every point is detected, and its cell is known."""

import numpy as np
from numpy.typing import ArrayLike

from scr_models.likelihood.arrays import Backend, as_data
from scr_models.likelihood.encounters import Animal, Inputs
from scr_models.likelihood.sampling import pick
from scr_models.modelling.observations import Observations, digest
from scr_models.modelling.support import Cells, Landmarks, Margin, Support
from scr_models.parameters.algebra import Values


class SeenDirectly(Support):
    intercept = 40.0  # a logit that is certainty in double precision
    y_dims = ("individual", "axis")
    y_dtype = "float64"

    @property
    def distances(self) -> str:
        return "fixed"

    def animals(self) -> list[Animal]:
        cells, log_areas = self.description.spaces[0].locate(self.data.xy), self.habitat.log_areas
        return [self.seen_once(index, (cell, cell + 1), -log_areas[cell]) for index, cell in enumerate(cells)]

    def cells(self, values: Values, xp: Backend) -> Cells:
        return Cells(self.habitat.cell_weights(values, xp), as_data(np.zeros((1, self.habitat.starts[-1])), xp))

    def coords(self) -> dict[str, ArrayLike]:
        return super().coords() | {"axis": ["x", "y"]}

    def observed(self) -> np.ndarray:
        return self.data.xy

    def observations(self) -> Observations:
        searched = f"{self.description.spaces[0].area:.3g}"
        return Observations("points", self.data.n, digest(self.data.xy.round(6).tolist()), searched)

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        return {"x": Margin("individual", y[:, 0]), "y": Margin("individual", y[:, 1])}

    def landmarks(self, session: int) -> Landmarks:
        return Landmarks("point", self.data.xy)

    def replicate(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        return self.description.spaces[0].scatter(pick(np.exp(inputs.cell_weights), rng, self.data.n), rng)
