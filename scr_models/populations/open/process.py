"""A life as a Markov chain. This is its one definition: every engine, simulator and forecast takes it from here.

Arrays have the shapes of `rates`. An animal survives by its condition and its cell, then moves, and may then switch
to another condition.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from scr_models.formulas.intervals import n_intervals
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.detection import softplus
from scr_models.likelihood.forward import in_succession
from scr_models.populations.open.dispersal import CellMoves
from scr_models.populations.open.rates import Rates


class Ground(NamedTuple):
    """Where an open population lives in space."""

    moves: CellMoves
    settling: Array  # each cell's share of the entrants


class Process:
    def __init__(self, rates: Rates, ground: Ground | None = None, length: float | None = None) -> None:
        """`length` replaces that of every step."""
        calendar = rates.design.cohorts.calendar
        self.rates = rates
        self.ground = ground
        self.calendar = calendar if length is None else calendar._replace(lengths=0 * calendar.lengths + length)
        self._xp = rates.xp
        self._is_last = 1.0 * (np.arange(len(calendar.steps)) == len(calendar.steps) - 1)[:, None]

    @cached_property
    def log_survival_by_step(self) -> Array:
        return -self.calendar.lengths[:, None] * softplus(-self.rates.linked("phi"), self._xp)

    @cached_property
    def _deaths_by_step(self) -> tuple[Array, Array]:
        """Those that are reported, and the others."""
        dying = -self._xp.expm1(self.log_survival_by_step)
        if "recovery" not in self.rates.given:
            return 0 * dying, dying
        found = dying * self.rates.chance("recovery")
        lost = dying * self.rates.chance("recovery", of_failing=True)
        data = self.rates.design.cohorts.data
        if n_intervals(data, "recovery") == len(data.intervals):
            return found, lost
        only_collars = self._is_last[self.calendar.session]
        return found * (1 - only_collars), lost + found * only_collars

    @cached_property
    def _fates(self) -> tuple[Array, Array, Array]:
        """Over each whole interval: the chance of being alive in each next condition, and of each of those deaths."""
        xp = self._xp
        alive = xp.exp(self.log_survival_by_step)[..., None] * self.rates.switching
        if not self.calendar.is_stepped:
            return alive, *self._deaths_by_step
        deaths = [part[..., None] for part in self._deaths_by_step]
        fates = xp.concatenate([alive + 0 * deaths[0], *deaths], axis=-1)
        fates = in_succession(fates, self.calendar.steps, len(self.rates.design.cohorts.conditions.state), xp)
        return fates[..., :-2], fates[..., -2], fates[..., -1]

    @property
    def step(self) -> Array:
        """The chance of surviving an interval, and of being in each next condition."""
        return self._fates[0]

    @cached_property
    def survival(self) -> Array:
        return self.step.sum(axis=-1) if self.calendar.is_stepped else self._xp.exp(self.log_survival_by_step)

    @cached_property
    def switching(self) -> Array:
        """A survivor's chance of each next condition over a whole interval, which is the same in every cell."""
        if not self.calendar.is_stepped:
            return self.rates.switching
        switching = (self.step + 1e-300) / (self.step + 1e-300).sum(axis=-1, keepdims=True)
        by_cell = max(map(self.rates.design.n_cells, ("phi", "recovery"))) > 1
        return switching[0] if by_cell else switching

    @cached_property
    def dying(self) -> Array:
        return self._fates[1] + self._fates[2]

    @property
    def found(self) -> Array:
        return self._fates[1]

    @cached_property
    def lost(self) -> Array:
        """The chance that a marked animal's story ends in this interval, with no report of it."""
        return self._fates[2] + self._is_last * self.survival

    @cached_property
    def lost_unmarked(self) -> Array:
        finds_unmarked = self.rates.design.cohorts.data.finds_unmarked
        return self.lost if finds_unmarked else self.dying + self._is_last * self.survival


def cells_last(array: Array, xp: Backend) -> Array:
    """One draw of a rate, with its axis of cells moved to the end, or with one of length 1 there."""
    return xp.transpose(array, (1, 2, 3, 0)) if array.ndim == 4 else array[..., None]
