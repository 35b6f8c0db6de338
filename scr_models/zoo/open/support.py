"""An animal is in one of a session's cells, or has not yet entered, or is dead. Without places there is one cell."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from scr_models.data.layout import Layout
from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.encounters import Animal, Inputs, Life, Lives
from scr_models.modelling.observations import Observations, digest
from scr_models.modelling.support import Cells, Margin, Positions
from scr_models.parameters.algebra import Values, as_data
from scr_models.space.statespace import StateSpace
from scr_models.zoo.open.dynamics import dynamics_of, left_of
from scr_models.zoo.open.options import OpenOptions
from scr_models.zoo.open.population import replicate_lives
from scr_models.zoo.spatial.support import WithFixes, trapped_animals, trapped_observations
from scr_models.zoo.spatial.tracks import Tracks


def grid_of(space: StateSpace, movement: str) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's row and column, and the spacing of each."""
    index, basis = space.lattice.index[:, ::-1], space.lattice.basis[::-1]
    spacing = np.linalg.norm(basis, axis=1)
    if movement in ("static", "independent"):
        # No distance is needed, so any grid will do that is full and keeps neighbours near.
        side = int(np.ceil(np.sqrt(len(space))))
        row = np.argsort(np.lexsort(space.xy.T)) // side
        return np.column_stack([row, np.argsort(np.lexsort([space.xy[:, 0], row])) % side]), spacing
    if not space.lattice.is_rectangular(space.xy):
        raise DataError(
            f"{movement!r} movement needs cells on a regular grid with right angles. Make the state-space with "
            "StateSpace.from_buffer, from_raster or from_polygon."
        )
    return index - index.min(axis=0), spacing


class OpenSupport(WithFixes):
    y_dims = ("individual", "session")
    spans_sessions = True
    conditional = False  # on each animal's first capture

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return self.data.layouts

    @property
    def detector(self) -> str:
        return self.data.captures.fitted_as

    @property
    def totals(self) -> bool:
        return self.data.totals

    @property
    def times(self) -> np.ndarray:
        return self.data.times

    def positions(self) -> list[Positions]:
        return super().positions() if self.description.spaces else [Positions(np.zeros((1, 2)), 1)] * len(self.layouts)

    @cached_property
    def _kinds_of_record(self) -> list[np.ndarray]:
        return [self.description.kinds.of_animal[animal] for animal in self.data.animal_of_record]

    @cached_property
    def tracks(self) -> Tracks | None:
        """Fixes are linked to their animal's captures in the same session."""
        if not self.data.telemetry:
            return None
        return Tracks(self.description.seen_by(self.data.captures, self._kinds_of_record), continuous=False)

    @property
    def is_plain(self) -> bool:
        return super().is_plain and not self.data.telemetry

    def animals(self) -> list[Animal]:
        records = self.with_tracks(trapped_animals(self.data.captures, self._kinds_of_record))
        for first in (
            self.data.records[np.arange(self.data.n), self.data.caught.argmax(axis=1)] if self.conditional else ()
        ):
            records[first] = replace(records[first], released=int(records[first].occasion.min()) + 1)
        return records

    def lives(self) -> Lives:
        movement, spaces = OpenOptions.of(self.description).movement or "static", self.description.spaces
        grid, spacing = grid_of(spaces[0], movement) if spaces else (np.zeros((1, 2), dtype=int), np.ones(2))
        animals = [
            Life({session: record for session, record in enumerate(row.tolist()) if record >= 0}, removed)
            for row, removed in zip(self.data.records, self.data.removed.any(axis=1).tolist(), strict=True)
        ]
        return Lives(animals, movement, self.conditional, grid, spacing)

    def cells(self, values: Values, xp: Backend) -> Cells:
        survival, entry, log_dispersal, _ = dynamics_of(self.description, values, xp)
        even = as_data(np.full(len(self.layouts), -np.log(len(self.layouts))), xp)
        weights = self.habitat.cell_weights(values, xp) if self.description.spaces else even
        offsets = [self.tracks.offsets(values, xp)[0]] if self.tracks and self.tracks.linked else []
        return Cells(weights, xp.concatenate([*offsets, survival.ravel(), entry.ravel(), log_dispersal.ravel()])[None])

    @property
    def draw_size(self) -> float:
        """A draw holds each animal's cell in every session, and each kind's chance of every span of life."""
        n_sessions, n_kinds = len(self.layouts), len(self.description.kinds.table)
        return self.data.n * (1 + n_sessions / 8) + n_kinds * n_sessions**2 / 5

    def presence(self, values: Values) -> np.ndarray:
        return len(self.layouts) * left_of(self.description, values, np).T

    def kind_sessions(self, cell_weights: Array, xp: Backend) -> Array:
        return xp.ones((1, 1))

    def detected_in(self, session: int) -> np.ndarray:
        return np.flatnonzero(self.data.caught[:, session])

    def coords(self) -> dict[str, ArrayLike]:
        return {"individual": list(self.data.animals["individual"]), "session": self.sessions} | self.fix_coords

    def observed(self) -> np.ndarray:
        return self.data.caught

    def observations(self) -> Observations:
        within = trapped_observations(self.data.captures)
        kind = "recaptures of marked animals" if self.conditional else "captures"
        kind += " in an open population, " + ("at traps" if self.data.has_places else "without places")
        return within._replace(kind=kind, n=self.data.n, digest=digest(within.digest, self.sessions))

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        return {
            "animal_totals": Margin("individual", y.sum(axis=1)),
            "session_totals": Margin("session", y.sum(axis=0)),
        }

    def replicate(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        return replicate_lives(self, inputs, rng).astype(self.y_dtype)


class ConditionalOpenSupport(OpenSupport):
    conditional = True
