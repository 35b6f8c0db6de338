"""Density over the cells of every session's state-space."""

from collections.abc import Sequence

import numpy as np

from scr_models.likelihood.arrays import Array, Backend
from scr_models.modelling.algebra import Values, as_data, logsumexp
from scr_models.modelling.predictors import Predictor
from scr_models.space.statespace import StateSpace


class Habitat:
    def __init__(self, spaces: Sequence[StateSpace], density: Predictor) -> None:
        self.spaces, self.density = spaces, density
        self.areas = np.array([space.area for space in spaces])
        self.starts = np.cumsum([0, *map(len, spaces)])
        self.log_areas = np.concatenate([np.full(len(space), np.log(space.cell_area)) for space in spaces])
        self.uniform = not (density.terms or density.anchor)
        self._even_weights = self.log_areas - np.log(self.areas.sum())

    def cells_of(self, session: int) -> slice:
        return slice(self.starts[session], self.starts[session + 1])

    def log_mass(self, values: Values, xp: Backend) -> Array:
        """log(area x relative density) of each cell."""
        return as_data(self.log_areas, xp) + self.density.linked(values, xp)

    def cell_weights(self, values: Values, xp: Backend) -> Array:
        """The log of each cell's share of the population."""
        if self.uniform:
            return as_data(self._even_weights, xp)
        mass = self.log_mass(values, xp)
        return mass - logsumexp(mass, xp)

    def session_shares(self, values: Values, xp: Backend) -> Array:
        if self.uniform:
            return as_data(self.areas / self.areas.sum(), xp)
        in_session = np.repeat(np.eye(len(self.areas)), np.diff(self.starts), axis=1)
        return (as_data(in_session, xp) * xp.exp(self.cell_weights(values, xp))).sum(axis=1)

    def density_at_zero(self, total: Array, values: Values, xp: Backend) -> Array:
        """Per km², where every covariate is 0."""
        at_zero = self.density.linked(values, xp, np.zeros((1, len(self.density.terms))))[0]
        return total * xp.exp(at_zero - logsumexp(self.log_mass(values, xp), xp))
