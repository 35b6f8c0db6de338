"""Counts at traps, given the cells that the sampler put the animals in."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from scr_models.data.layout import Layout
from scr_models.modelling.draws import Draw
from scr_models.modelling.support import Support


class Counted(Support):
    y_dims = ("trap", "occasion")

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return self.data.layouts

    def coords(self) -> dict[str, ArrayLike]:
        return {"trap": list(self.data.traps["trap"]), "occasion": np.arange(1, self.data.matrix.shape[1] + 1)}

    def observed(self) -> np.ndarray:
        return self.data.matrix


def expected_at_traps(draw: Draw, rng: np.random.Generator) -> np.ndarray:
    """The mean count at each trap and occasion, given one draw's centres."""
    support, description = draw.draws.support, draw.draws.description
    layout, centres = support.layouts[0], description.spaces[0].scatter(draw.cells[draw.cells >= 0], rng)
    distance = np.linalg.norm(centres[:, None] - layout.xy, axis=2)
    return description.rule.hazard(distance, support.theta(draw.values)[:, 0]).sum(axis=0)[:, None] * layout.effort
