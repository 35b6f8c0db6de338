"""The visits to an array of detectors by animals whose activity centres are known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scr_models.data.layout import Layout, session_of_traps, stacked
from scr_models.likelihood import bursts
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.parameters.algebra import Values
from scr_models.surveys.traps.array import TrapArray

UNMARKED, UNIDENTIFIED = range(2)  # the pools


class Cameras(NamedTuple):
    """The detectors of all sessions, one after another."""

    xy: np.ndarray
    session: np.ndarray
    effort: np.ndarray  # (trap, occasion)

    @classmethod
    def of(cls, layouts: Sequence[Layout]) -> "Cameras":
        return cls(
            np.vstack([one.xy for one in layouts]), session_of_traps(layouts), stacked([one.effort for one in layouts])
        )


class Centres(NamedTuple):
    """Animals whose activity centres are known."""

    xy: Array
    session: Array
    kind: Array


@dataclass(frozen=True, eq=False)
class Visiting:
    array: TrapArray

    @cached_property
    def cameras(self) -> Cameras:
        return Cameras.of(self.array.layouts)

    @cached_property
    def settings(self) -> np.ndarray:
        return stacked(self.array.settings)

    @cached_property
    def usual_settings(self) -> np.ndarray:
        """One of each session, whose sigma holds for the marking and for fixes."""
        pairs = zip(self.array.settings, self.array.layouts, strict=True)
        return np.array([settings[layout.effort > 0][0] for settings, layout in pairs])

    @cached_property
    def cell_session(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.array.layouts)), np.diff(self.array.habitat.starts))

    def log_weights(self, values: Values, xp: Backend) -> Array:
        """The log of each share of the population, as (kind, cell)."""
        by_layer = self.array.habitat.cell_weights(values, xp).reshape((self.array.habitat.n_layers, -1))
        return (
            self.array.states.classes.kind_weights(values, xp)[:, None]
            + by_layer[as_data(self.array.states.classes.layer_of_kind, xp)]
        )

    def curves(self, values: Values, xp: Backend) -> Array:
        """`theta`, as (3, kind, setting)."""
        return self.array.theta(values, xp).reshape((3, -1, self.array.n_settings))

    def placed(self, cells: Array, offsets: Array, kinds: Array, xp: Backend) -> Centres:
        """An offset is a place within its cell, in the cell's widths."""
        spaces = self.array.habitat.spaces
        bases = np.array([space.lattice.basis for space in spaces])[self.cell_session] * self.array.habitat.continuous
        xy, bases, session = (
            as_data(one, xp) for one in (np.vstack([one.xy for one in spaces]), bases, self.cell_session)
        )
        return Centres(xy[cells] + (offsets[:, :, None] * bases[cells]).sum(axis=1), session[cells], kinds)

    def _unit_hazard(self, values: Values, animals: Centres, xp: Backend, marking: Cameras | None) -> Array:
        """As (animal, trap, occasion); the last is 1 where the occasions are alike."""
        at = marking or self.cameras
        rule = self.array.rule
        settings = self.usual_settings[at.session][:, None] if marking else self.settings
        settings = settings[:, :1] if (settings == settings[:, :1]).all() else settings
        theta = self.curves(values, xp)[:, animals.kind][:, :, as_data(settings, xp)]
        distance = xp.sqrt(((animals.xy[:, None] - at.xy) ** 2).sum(axis=2) + 1e-200)[:, :, None]
        same_session = (abs(animals.session[:, None] - at.session) < 0.5)[:, :, None]
        if marking:
            return values["lam0_marking"] * xp.exp(rule.predictor(distance, theta, xp) - theta[0]) * same_session
        return rule.hazard(distance, theta, xp) * same_session

    def hazard(self, values: Values, animals: Centres, xp: Backend, marking: Cameras | None = None) -> Array:
        """The expected visits to the cameras, or to the traps of the marking, as (animal, trap, occasion)."""
        return self._unit_hazard(values, animals, xp, marking) * (marking or self.cameras).effort

    def summed_hazard(self, values: Values, animals: Centres, weights: Array, xp: Backend) -> Array:
        """That of several animals at the cameras, as (trap, occasion)."""
        return (self._unit_hazard(values, animals, xp, None) * weights[:, None, None]).sum(axis=0) * self.cameras.effort

    def burst_shape(self, values: Values, xp: Backend) -> Array:
        """None where counts are Poisson."""
        return xp.exp(bursts.log_shape(values[self.array.dispersion], xp)) if self.array.dispersion else None
