"""Detections at traps, given the places that the sampler put the animals in."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scr_models.data.counts import Counts
from scr_models.data.layout import Layout, session_of_traps, stacked
from scr_models.data.resightings import Marked
from scr_models.likelihood.arrays import Array, Backend
from scr_models.modelling.draws import Draw
from scr_models.modelling.support import Support
from scr_models.parameters.algebra import Values


class Detectors(NamedTuple):
    """The detectors of all sessions, one after another."""

    xy: np.ndarray
    session: np.ndarray
    effort: np.ndarray  # (trap, occasion)

    @classmethod
    def of(cls, layouts: Sequence[Layout]) -> "Detectors":
        return cls(
            np.vstack([one.xy for one in layouts]), session_of_traps(layouts), stacked([one.effort for one in layouts])
        )

    def nearness(self, centres: Array, session: Array, sigma: Array, xp: Backend) -> Array:
        """As (animal, trap)."""
        return xp.exp(-((centres[:, None] - self.xy) ** 2).sum(axis=2) / (2 * sigma**2)) * (
            abs(session[:, None] - self.session) < 0.5
        )


class Stage(NamedTuple):
    """The sighting of marked animals, or their marking."""

    name: str
    at: Detectors
    marked: Marked

    def histories(self, n_marked: int) -> np.ndarray:
        """As (animal, trap, occasion)."""
        histories, (animal, trap, occasion, count) = (
            np.zeros((n_marked, *self.at.effort.shape), dtype=int),
            self.marked.rows.to_numpy(dtype=int).T,
        )
        histories[animal, trap, occasion] = count
        return histories


class Counted(Support):
    y_dims = ("trap", "occasion")
    uses_kernel = False

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return self.data.layouts

    @property
    def counts(self) -> Counts:
        return self.data

    @property
    def stages(self) -> list[Stage]:
        return []

    @cached_property
    def cameras(self) -> Detectors:
        return Detectors.of(self.layouts)

    @cached_property
    def settings(self) -> np.ndarray:
        return stacked(self.description.settings)

    @cached_property
    def cell_session(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.layouts)), np.diff(self.habitat.starts))

    def rates(self, values: Values, xp: Backend, stage: Stage | None = None) -> Array:
        """At each trap and occasion, of an animal centred on the trap."""
        if stage and stage.name == "marking":
            return values["lam0_marking"] * stage.at.effort
        return xp.exp(self.description.predictors["lam0"].linked(values, xp))[self.settings] * self.cameras.effort

    def centres(self, cells: Array, offsets: Array, xp: Backend) -> Array:
        """An offset is a place within its cell, in the cell's widths."""
        spaces = self.habitat.spaces
        xy, bases = np.vstack([space.xy for space in spaces]), np.array([space.lattice.basis for space in spaces])
        xy, bases = (array if xp is np else xp.constant(array) for array in (xy, bases[self.cell_session]))
        return xy[cells] + (offsets[:, :, None] * bases[cells]).sum(axis=1)

    def coords(self) -> dict[str, ArrayLike]:
        traps = self.data.traps
        names = traps["session"] + "/" + traps["trap"] if "session" in traps else traps["trap"]
        return {"trap": list(names), "occasion": np.arange(1, self.counts.matrix.shape[1] + 1)}

    def observed(self) -> np.ndarray:
        return self.counts.matrix

    def nearness_in(self, draw: Draw, at: Detectors, rng: np.random.Generator) -> np.ndarray:
        """The fall-off from every animal in a draw to each detector, the marked animals first."""
        cells = draw.cells[draw.cells >= 0]
        centres = self.centres(cells, rng.uniform(-0.5, 0.5, (len(cells), 2)), np)
        return at.nearness(centres, self.cell_session[cells], draw.values["sigma"], np)

    def mean_counts(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        """The expected count of unmarked animals at each trap and occasion."""
        return self.nearness_in(draw, self.cameras, rng)[self.description.n :].sum(axis=0)[:, None] * self.rates(
            draw.values, np
        )


class Resighted(Counted):
    @property
    def counts(self) -> Counts:
        return self.data.counts

    @property
    def stages(self) -> list[Stage]:
        marking = (
            [Stage("marking", Detectors.of(self.data.marking.layouts), self.data.marking)] if self.data.marking else []
        )
        return [Stage("sightings", self.cameras, self.data.sightings), *marking]

    def coords(self) -> dict[str, ArrayLike]:
        return Support.coords(self) | super().coords()


def expected_detections(detector: str, hazard: np.ndarray) -> np.ndarray:
    """Its last two axes are traps and occasions."""
    if detector == "multi":
        total = np.maximum(hazard.sum(axis=-2, keepdims=True), 1e-300)
        return hazard / total * -np.expm1(-total)
    return hazard if detector == "count" else -np.expm1(-hazard)


def draw_detections(detector: str, hazard: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if detector == "count":
        return rng.poisson(hazard)
    wait = rng.standard_exponential(hazard.shape) / np.maximum(hazard, 1e-300)
    return ((wait < 1) & ((wait == wait.min(axis=-2, keepdims=True)) | (detector != "multi"))).astype(int)
