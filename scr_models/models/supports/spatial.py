"""Spatial models. A cell is a piece of habitat that may hold an activity centre."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from scr_models.data.layout import Layout
from scr_models.likelihood.encounters import Animal, Inputs
from scr_models.likelihood.sampling import pick
from scr_models.models.algebra import Values, held, logsumexp
from scr_models.models.supports.base import Support, one_trap
from scr_models.space.leastcost import LeastCost, Network, network, shortest_paths


class Habitat(Support):
    """Density over cells, which all spatial models share."""

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return self.data.layouts

    @property
    def areas(self) -> np.ndarray:
        return np.array([space.area for space in self.description.spaces])

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *map(len, self.description.spaces)])

    @cached_property
    def log_areas(self) -> np.ndarray:
        return np.concatenate([np.full(len(space), np.log(space.cell_area)) for space in self.description.spaces])

    @cached_property
    def even_weights(self) -> np.ndarray:
        return self.log_areas - np.log(self.areas.sum())

    @property
    def uniform(self) -> bool:
        density = self.description.predictors["D"]
        return not (density.terms or density.anchor)

    def log_mass(self, values: Values, xp: Any) -> Any:
        """log(area x relative density) of each cell."""
        return held(self.log_areas, xp) + self.description.predictors["D"].linked(values, xp)

    def cell_weights(self, values: Values, xp: Any) -> Any:
        if self.uniform:
            return held(self.even_weights, xp)
        mass = self.log_mass(values, xp)
        return mass - logsumexp(mass, xp)

    def positions(self) -> list[tuple[np.ndarray, int]]:
        return [(space.xy, len(space)) for space in self.description.spaces]


class Trapped(Habitat):
    y_dims = ("individual", "trap")

    @property
    def distances(self) -> str:  # type: ignore[override]
        if "cost" in self.description.predictors:
            return "moving"
        return "straight" if self.description.distances is None else "fixed"

    def animals(self) -> list[Animal]:
        animals, sessions = [], self.data.animal_sessions
        columns = self.data.detections[["animal", "trap", "occasion", "count", "removed"]].to_numpy(dtype=int)
        columns = columns[np.argsort(columns[:, 0], kind="stable")]
        for index, rows in enumerate(
            np.split(columns, np.flatnonzero(np.diff(columns[:, 0])) + 1) if len(columns) else ()
        ):
            _, trap, occasion, count, removed = rows.T
            present = occasion.max() + 1 if removed.any() else self.layouts[sessions[index]].effort.shape[1]
            kinds = self.description.kinds.of_animal[index]
            animals.append(Animal(int(sessions[index]), trap, occasion, count.astype(float), present, kinds))
        return animals

    @cached_property
    def networks(self) -> list[Network]:
        """Sessions with fewer traps repeat theirs, so that all their distances fit one matrix."""
        most = max(len(layout.traps) for layout in self.layouts)
        pairs = zip(self.description.spaces, self.layouts, strict=True)
        return [network(space, np.resize(layout.xy, (most, 2))) for space, layout in pairs]

    def cells(self, values: Values, xp: Any) -> tuple[Any, Any]:
        weights, cost = self.cell_weights(values, xp), self.description.predictors.get("cost")
        if cost is None:
            given = self.description.distances
            return weights, self.straight(xp) if given is None else held(given, xp)
        parts, slopes = [], values[cost.slopes]
        for paths, design in zip(self.networks, np.split(cost.matrix, self.starts[1:-1]), strict=True):
            if xp is np:
                parts.append(shortest_paths(design @ slopes, np.zeros((len(design), 0)), *paths)[0].T)
            else:
                parts.append(LeastCost()(slopes, *(held(array, xp) for array in (design, *paths)))[0].T)
        return weights, parts[0] if len(parts) == 1 else xp.concatenate(parts, axis=1)

    def coords(self) -> dict[str, Any]:
        traps = self.data.traps
        return super().coords() | {
            "trap": list(traps["session"] + "/" + traps["trap"] if "session" in traps else traps["trap"])
        }

    def _totals(self, animal: Any, trap: Any, count: Any) -> np.ndarray:
        totals = np.zeros((self.data.n, sum(len(layout.traps) for layout in self.layouts)), dtype=np.int32)
        np.add.at(totals, (animal, trap), count)
        return totals

    def observed(self) -> np.ndarray:
        return self._totals(self.data.detections["animal"], self.data.trap_rows, self.data.detections["count"])

    def replicate(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        return self._totals(*self.replicate_detections(inputs, rng)[:, [0, 1, 3]].T)


class SeenDirectly(Habitat):
    """A point process: every point is detected, and its cell is known."""

    intercept = 40.0  # a logit that is certainty in double precision
    distances = "fixed"
    y_dims = ("individual", "axis")
    y_dtype = "float64"

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return [one_trap()]

    def animals(self) -> list[Animal]:
        cells = self.description.spaces[0].locate(self.data.xy)
        return [self.seen_once(index, (cell, cell + 1), -self.log_areas[cell]) for index, cell in enumerate(cells)]

    def cells(self, values: Values, xp: Any) -> tuple[Any, Any]:
        return self.cell_weights(values, xp), held(np.zeros((1, self.starts[-1])), xp)

    def coords(self) -> dict[str, Any]:
        return super().coords() | {"axis": ["x", "y"]}

    def observed(self) -> np.ndarray:
        return self.data.xy

    def replicate(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        return self.description.spaces[0].scatter(pick(np.exp(inputs.cell_weights), rng, self.data.n), rng)
