"""A closed population: in each session, animals neither enter nor leave.

N ~ Binomial(M, psi), and each animal has a session, a class and a cell
P(its cell) is in proportion to the cell's area times D[cell]
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend
from scr_models.model.defaults import Default, slopes_only
from scr_models.model.draws import Draws
from scr_models.model.notes import Derived, LongTail, Mass, Note, Quantity
from scr_models.model.protocols import Drawn, Extent
from scr_models.model.quantities import abundances, realised_counts
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter
from scr_models.populations.checks import habitat_notes


@dataclass(frozen=True, eq=False)
class ClosedPopulation:
    states: States
    caught: tuple[int, ...] = ()  # in each of several sessions with no habitat, from which their shares start
    things: str = "animals"
    groups: ClassVar[None] = None
    timeline: ClassVar[None] = None
    coords: ClassVar[dict[str, Sequence[str]]] = {}
    defaults: ClassVar[dict[str, Default]] = {"D": slopes_only(2)}

    @property
    def predictors(self) -> dict[str, Predictor]:
        return {"D": self.states.habitat.density} if self.states.habitat else {}

    @property
    def parameters(self) -> list[Parameter]:
        """With no habitat, each of several sessions has its own share of the animals, and so its own N."""
        if len(self.caught) < 2:
            return []
        start = np.add(self.caught, 1.0)
        prior = partial(pm.Dirichlet.dist, np.ones(len(start)))
        return [Parameter("session_share", "simplex", prior, start / start.sum(), "session", self.states.sessions)]

    @property
    def extent(self) -> Extent:
        areas = self.states.habitat.areas if self.states.habitat else None
        return Extent(areas, areas, things=self.things)

    @property
    def _class_areas(self) -> np.ndarray | None:
        return self.states.habitat.areas[:, None] if self.states.habitat else None

    def _derived(self, total: Array, values: Values, xp: Backend) -> dict[str, Quantity]:
        quantities = {}
        habitat = self.states.habitat
        if habitat and habitat.density.width:
            quantities["D0"] = Quantity(xp.exp(habitat.log_density(total, values, xp, habitat.density.zero_row)[0]))
        return quantities | abundances(self.states, total, self.extent.areas, self._class_areas, values, xp)

    def log_density(self, total: Array, values: Values, matrix: np.ndarray) -> np.ndarray:
        assert self.states.habitat is not None
        return self.states.habitat.log_density(total, values, np, matrix)

    def realised(self, draws: Draws, drawn: Drawn, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        totals = realised_counts(draws, drawn.N, self.extent.areas)
        if drawn.by_class is not None:
            totals |= realised_counts(draws, drawn.by_class, self._class_areas, "class")
        return totals

    def notes(self) -> Iterator[Note]:
        yield Derived(self._derived)
        yield LongTail(4.0)
        if self.states.habitat:
            yield Mass(self.states.habitat.log_mass)
            yield from habitat_notes(self.states.habitat)
