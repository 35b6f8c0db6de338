"""Detections at traps, given the places that the sampler put the animals in.

Some animals are known from their records. The others are anonymous, and show only in a *pool* of counts: that of the
unmarked animals, or that of the marked animals' detections that were not identified.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scr_models.data.counts import Counts
from scr_models.data.layout import Layout, session_of_traps, stacked
from scr_models.data.resightings import Marked
from scr_models.likelihood import bursts
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.modelling.draws import Draw
from scr_models.modelling.support import Observed
from scr_models.parameters.algebra import Values
from scr_models.zoo.spatial.support import WithFixes
from scr_models.zoo.spatial.tracks import Tracks
from scr_models.zoo.unmarked.options import ResightOptions

UNMARKED, UNIDENTIFIED = range(2)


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


class Stage(NamedTuple):
    """The sighting of marked animals, or their marking."""

    name: str
    at: Detectors
    marked: Marked

    def histories(self, n_marked: int) -> np.ndarray:
        """As (animal, trap, occasion)."""
        histories = np.zeros((n_marked, *self.at.effort.shape), dtype=int)
        animal, trap, occasion, count = self.marked.rows.to_numpy(dtype=int).T
        histories[animal, trap, occasion] = count
        return histories


class Placed(NamedTuple):
    """Animals whose activity centres are known."""

    xy: Array
    session: Array
    kind: Array


class Counted(WithFixes):
    y_dims = ("trap", "occasion")
    uses_kernel = False
    scores_covariates = False
    continuous = True  # whether a centre lies anywhere in its cell

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return self.data.layouts

    @property
    def pools(self) -> dict[int, Counts]:
        """The first is `y`."""
        return {UNMARKED: self.data}

    @property
    def counts(self) -> Counts:
        return next(iter(self.pools.values()))

    @property
    def stages(self) -> list[Stage]:
        return []

    @property
    def detector(self) -> str:
        of_cameras = [
            *(pool.detector for pool in self.pools.values()),
            *(one.marked.detector for one in self.stages[:1]),
        ]
        return "count" if set(of_cameras) == {"count"} else "proximity"

    @cached_property
    def tracks(self) -> Tracks | None:
        return Tracks(self.description, self.continuous) if self.data.telemetry else None

    def further_observed(self) -> dict[str, Observed]:
        """Any fixes are potentials."""
        return {}

    def marked_share(self, values: Values) -> Array:
        """Of the anonymous animals."""
        return values["marked_share"] if ResightOptions.of(self.description).natural else 0.0

    def share_in(self, pool: int, values: Values) -> Array:
        """The share of an animal's detections that its pool counts."""
        return 1.0 if pool == UNMARKED else 1 - self.p_identified(values)

    def p_identified(self, values: Values) -> Array:
        return values["p_identified"] if UNIDENTIFIED in self.pools else 1.0

    @cached_property
    def cameras(self) -> Detectors:
        return Detectors.of(self.layouts)

    @cached_property
    def settings(self) -> np.ndarray:
        return stacked(self.description.settings)

    @cached_property
    def usual_settings(self) -> np.ndarray:
        """One of each session, whose sigma holds for the marking and for fixes."""
        pairs = zip(self.description.settings, self.layouts, strict=True)
        return np.array([settings[layout.effort > 0][0] for settings, layout in pairs])

    @cached_property
    def cell_session(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.layouts)), np.diff(self.habitat.starts))

    @cached_property
    def marked_session(self) -> np.ndarray:
        return np.array([self.sessions.index(name) for name in self.data.animals["session"]], dtype=int)

    def log_weights(self, values: Values, xp: Backend) -> Array:
        """The log of each share of the population, as (kind, cell)."""
        by_layer = self.habitat.cell_weights(values, xp).reshape((self.habitat.n_layers, -1))
        return (
            self.description.kind_weights(values, xp)[:, None] + by_layer[as_data(self.description.layer_of_kind, xp)]
        )

    def curves(self, values: Values, xp: Backend) -> Array:
        """`theta`, as (3, kind, setting)."""
        return self.theta(values, xp).reshape((3, -1, self.n_settings))

    def placed(self, cells: Array, offsets: Array, kinds: Array, xp: Backend) -> Placed:
        """An offset is a place within its cell, in the cell's widths."""
        spaces = self.habitat.spaces
        bases = np.array([space.lattice.basis for space in spaces])[self.cell_session] * self.continuous
        xy, bases, session = (
            as_data(one, xp) for one in (np.vstack([one.xy for one in spaces]), bases, self.cell_session)
        )
        return Placed(xy[cells] + (offsets[:, :, None] * bases[cells]).sum(axis=1), session[cells], kinds)

    def _unit_hazard(self, values: Values, animals: Placed, xp: Backend, marking: Detectors | None) -> Array:
        """As (animal, trap, occasion); the last is 1 where the occasions are alike."""
        at, rule = marking or self.cameras, self.description.rule
        settings = self.usual_settings[at.session][:, None] if marking else self.settings
        settings = settings[:, :1] if (settings == settings[:, :1]).all() else settings
        theta = self.curves(values, xp)[:, animals.kind][:, :, as_data(settings, xp)]
        distance = xp.sqrt(((animals.xy[:, None] - at.xy) ** 2).sum(axis=2) + 1e-200)[:, :, None]
        same_session = (abs(animals.session[:, None] - at.session) < 0.5)[:, :, None]
        if marking:
            return values["lam0_marking"] * xp.exp(rule.predictor(distance, theta, xp) - theta[0]) * same_session
        return rule.hazard(distance, theta, xp) * same_session

    def hazard(self, values: Values, animals: Placed, xp: Backend, marking: Detectors | None = None) -> Array:
        """The expected visits to the cameras, or to the traps of the marking, as (animal, trap, occasion)."""
        return self._unit_hazard(values, animals, xp, marking) * (marking or self.cameras).effort

    def summed_hazard(self, values: Values, animals: Placed, weights: Array, xp: Backend) -> Array:
        """That of several animals at the cameras, as (trap, occasion)."""
        return (self._unit_hazard(values, animals, xp, None) * weights[:, None, None]).sum(axis=0) * self.cameras.effort

    def burst_shape(self, values: Values, xp: Backend) -> Array:
        """None where counts are Poisson."""
        return xp.exp(bursts.log_shape(values[self.dispersion], xp)) if self.dispersion else None

    def coords(self) -> dict[str, ArrayLike]:
        traps = self.data.traps
        names = traps["session"] + "/" + traps["trap"] if "session" in traps else traps["trap"]
        of_animals = super().coords() if self.description.n else {}
        occasions = np.arange(1, self.counts.matrix.shape[1] + 1)
        return of_animals | {"trap": list(names), "occasion": occasions}

    def observed(self) -> np.ndarray:
        return self.counts.matrix

    def animals_in(self, draw: Draw, rng: np.random.Generator) -> tuple[Placed, np.ndarray]:
        """Every animal of a draw, the known ones first; and the pool of each."""
        real, latent = draw.cells >= 0, draw.draws.idata["latent"]
        kinds = draw.kinds[real] if "kind" in latent else np.zeros(real.sum(), dtype=int)
        pool = np.where(np.arange(real.sum()) < self.description.n, UNIDENTIFIED, self.marked_share(draw.values) > 0)
        pool = draw.draws.latent("has_marks")[draw.number][real] if "has_marks" in latent else pool
        return self.placed(draw.cells[real], rng.uniform(-0.5, 0.5, (real.sum(), 2)), kinds, np), pool

    def mean_visits(self, pool: int, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        """Those that a pool counts, at each trap and occasion."""
        animals, pools = self.animals_in(draw, rng)
        return self.summed_hazard(draw.values, animals, 1.0 * (pools == pool), np) * self.share_in(pool, draw.values)


class Resighted(Counted):
    @property
    def pools(self) -> dict[int, Counts]:
        return {UNMARKED: self.data.counts} | ({UNIDENTIFIED: self.data.unidentified} if self.data.unidentified else {})

    @cached_property
    def stages(self) -> list[Stage]:  # type: ignore[override]
        marking = self.data.marking
        of_marking = [Stage("marking", Detectors.of(marking.layouts), marking)] if marking else []
        return [Stage("sightings", self.cameras, self.data.sightings), *of_marking]


class PartlyIdentified(Counted):
    """Every animal has marks, and some of its detections are not identified."""

    continuous = False

    @property
    def pools(self) -> dict[int, Counts]:
        return {UNIDENTIFIED: self.data.unidentified}

    def marked_share(self, values: Values) -> Array:
        return 1.0

    @cached_property
    def stages(self) -> list[Stage]:  # type: ignore[override]
        rows = self.data.detections[["animal", "trap", "occasion", "count"]].assign(trap=self.data.trap_rows)
        return [Stage("sightings", self.cameras, Marked(self.data.layouts, self.data.fitted_as, rows))]


class PartlyIdentifiedAnywhere(PartlyIdentified):
    continuous = True


def expected_detections(detector: str, hazard: np.ndarray, shape: float | None = None) -> np.ndarray:
    """Its last two axes are traps and occasions. `shape` is that of any bursts."""
    if detector == "multi":
        total = np.maximum(hazard.sum(axis=-2, keepdims=True), 1e-300)
        return hazard / total * -np.expm1(-total)
    return hazard * (bursts.mean_burst(shape) if shape else 1) if detector == "count" else -np.expm1(-hazard)


def draw_detections(
    detector: str, hazard: np.ndarray, rng: np.random.Generator, shape: float | None = None
) -> np.ndarray:
    if detector == "count":
        return bursts.draw_counts(rng.poisson(hazard), shape, rng) if shape else rng.poisson(hazard)
    wait = rng.standard_exponential(hazard.shape) / np.maximum(hazard, 1e-300)
    return ((wait < 1) & ((wait == wait.min(axis=-2, keepdims=True)) | (detector != "multi"))).astype(int)
