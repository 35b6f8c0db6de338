"""A cell is a piece of habitat that may hold an activity centre."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from scr_models.data.captures import Captures
from scr_models.data.layout import Layout
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.encounters import Animal, Inputs
from scr_models.likelihood.leastcost import LeastCost, Network, network, shortest_paths
from scr_models.modelling.algebra import Values, as_data
from scr_models.modelling.observations import Observations, digest
from scr_models.modelling.predictors import Predictor
from scr_models.modelling.replicates import Detections, replicate_detections
from scr_models.modelling.support import NO_DISTANCES, Cells, Support


def observed_detections(data: Captures) -> Detections:
    animal, occasion, count = data.detections[["animal", "occasion", "count"]].to_numpy(dtype=int).T
    return Detections(animal, data.trap_rows, occasion, count)


def by_animal_and_trap(data: Captures, rows: Detections) -> np.ndarray:
    totals = np.zeros((data.n, sum(len(layout.traps) for layout in data.layouts)), dtype=np.int32)
    np.add.at(totals, (rows.animal, rows.trap), rows.count)
    return totals


def trapped_animals(data: Captures, kinds: Sequence[np.ndarray]) -> list[Animal]:
    animals, sessions = [], data.animal_sessions
    columns = data.detections[["trap", "occasion", "count", "removed"]].to_numpy(dtype=int)
    for index, rows in sorted(data.detections.groupby("animal").indices.items()):
        trap, occasion, count, removed = columns[rows].T
        present = occasion.max() + 1 if removed.any() else data.layouts[sessions[index]].effort.shape[1]
        animals.append(Animal(int(sessions[index]), trap, occasion, count.astype(float), present, kinds[index]))
    return animals


def trapped_observations(data: Captures) -> Observations:
    kind = "captures at traps, " + ("summed over occasions" if data.totals else "by occasion")
    rows = data.captures.filter(["session", "individual", "trap", "occasion", "count", "removed"])
    trials = data.totals and data.detector == "proximity"
    running = [
        (layout.session, name, effort.tolist() if trials else digest(np.flatnonzero(effort).tolist()))
        for layout in data.layouts
        for name, effort in zip(layout.traps["trap"], layout.effort, strict=True)
        if effort.any()
    ]
    detections = digest(sorted(rows.to_numpy().tolist()))
    return Observations(kind, data.n, detections, digest(sorted(running)), f"{data.detector} detectors")


class Trapped(Support):
    y_dims = ("individual", "trap")

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return self.data.layouts

    @property
    def detector(self) -> str:
        return self.data.detector

    @property
    def totals(self) -> bool:
        return self.data.totals

    @property
    def distances(self) -> str:
        if "cost" in self.description.predictors:
            return "moving"
        return "straight" if self.description.distances is None else "fixed"

    def animals(self) -> list[Animal]:
        return trapped_animals(self.data, self.description.kinds.of_animal)

    @cached_property
    def networks(self) -> list[Network]:
        """Sessions with fewer traps repeat theirs, so that all their distances fit one matrix."""
        most = max(len(layout.traps) for layout in self.layouts)
        pairs = zip(self.description.spaces, self.layouts, strict=True)
        return [network(space, np.resize(layout.xy, (most, 2))) for space, layout in pairs]

    def _least_cost(self, cost: Predictor, values: Values, xp: Backend) -> Array:
        parts, log_cost = [], cost.linked(values, xp)
        for session, paths in enumerate(self.networks):
            here = log_cost[self.habitat.cells_of(session)]
            parts.append(
                shortest_paths(here, paths) if xp is np else LeastCost()(here, *(as_data(part, xp) for part in paths))
            )
        return parts[0] if len(parts) == 1 else xp.concatenate(parts, axis=1)

    def cells(self, values: Values, xp: Backend) -> Cells:
        weights, given = self.habitat.cell_weights(values, xp), self.description.distances
        if cost := self.description.predictors.get("cost"):
            return Cells(weights, self._least_cost(cost, values, xp))
        return Cells(weights, as_data(NO_DISTANCES if given is None else given, xp))

    def coords(self) -> dict[str, ArrayLike]:
        traps = self.data.traps
        names = traps["session"] + "/" + traps["trap"] if "session" in traps else traps["trap"]
        return super().coords() | {"trap": list(names)}

    def observed(self) -> np.ndarray:
        return by_animal_and_trap(self.data, observed_detections(self.data))

    def observations(self) -> Observations:
        return trapped_observations(self.data)

    def replicate(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        return by_animal_and_trap(self.data, replicate_detections(self, inputs, rng))
