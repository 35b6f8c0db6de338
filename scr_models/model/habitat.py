"""Density over the cells of every session's state-space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from scr_models.errors import figure, listing
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.parameters.algebra import Values, distinct_rows, logsumexp
from scr_models.space.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Habitat:
    """Where density differs by class, each class has a *layer* of all the cells. Weights run layer by layer."""

    spaces: tuple[StateSpace, ...]
    density: Predictor
    continuous: bool = False  # whether a centre lies anywhere in its cell

    @cached_property
    def areas(self) -> np.ndarray:
        return np.array([space.area for space in self.spaces])

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *map(len, self.spaces)])

    @property
    def n_layers(self) -> int:
        return len(self.density.matrix) // self.starts[-1]

    @cached_property
    def log_areas(self) -> np.ndarray:
        return np.tile(np.log(np.concatenate([space.cell_areas for space in self.spaces])), self.n_layers)

    @property
    def uniform(self) -> bool:
        return not (self.density.width or self.density.anchor)

    @cached_property
    def _even_weights(self) -> np.ndarray:
        return self.log_areas - np.log(self.areas.sum())

    @property
    def cell_table(self) -> pd.DataFrame:
        """The places and covariates of the cells of all sessions."""
        tables = [pd.DataFrame(space.xy, columns=["x", "y"]).assign(**space.covariates) for space in self.spaces]
        return pd.concat(tables, ignore_index=True)

    def cells_of(self, session: int, layer: int = 0) -> slice:
        first = layer * self.starts[-1]
        return slice(first + self.starts[session], first + self.starts[session + 1])

    def log_mass(self, values: Values, xp: Backend) -> Array:
        """log(area x relative density) of each cell."""
        return as_data(self.log_areas, xp) + self.density.linked(values, xp)

    def cell_weights(self, values: Values, xp: Backend) -> Array:
        """The log of each cell's share of the population."""
        if self.uniform:
            return as_data(self._even_weights, xp)
        mass = self.log_mass(values, xp)
        return mass - logsumexp(mass, xp)

    def shares_from(self, cell_weights: Array, xp: Backend) -> Array:
        """The share of the population in each session and layer."""
        weights = xp.exp(cell_weights)
        sessions = range(len(self.spaces))
        layers = range(self.n_layers)
        return xp.stack([xp.stack([weights[self.cells_of(k, layer)].sum() for layer in layers]) for k in sessions])

    def shares(self, values: Values, xp: Backend) -> Array:
        if self.uniform or len(self.spaces) * self.n_layers == 1:
            return as_data(self.areas[:, None] / self.areas.sum(), xp)
        return self.shares_from(self.cell_weights(values, xp), xp)

    def log_density(self, total: Array, values: Values, xp: Backend, matrix: np.ndarray) -> Array:
        """Per km², at rows of the design."""
        rows, log_areas = self._distinct
        log_mass = as_data(log_areas, xp) + self.density.linked(values, xp, rows)
        return xp.log(total) + self.density.linked(values, xp, matrix) - logsumexp(log_mass, xp)

    @cached_property
    def _distinct(self) -> tuple[np.ndarray | None, np.ndarray]:
        """The rows of the design that differ, and the log of each one's area. None stands for all the rows."""
        if not self.density.width or self.density.index is not None:
            return None, self.log_areas
        first, place = distinct_rows(self.density.matrix.T)
        return self.density.matrix[first], np.log(np.bincount(place, np.exp(self.log_areas)))


def unlike_sampled(values: pd.Series, near: pd.Series) -> tuple[np.ndarray, str]:
    """Which cells are well outside what was sampled, and words for what was."""
    if not pd.api.types.is_numeric_dtype(values):
        return ~values.isin(near).to_numpy(), listing(sorted(set(near)))
    low = float(near.min())
    high = float(near.max())
    margin = (high - low) / 4
    return ~values.astype(float).between(low - margin, high + margin).to_numpy(), f"{figure(low)} to {figure(high)}"
