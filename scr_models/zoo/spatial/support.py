"""A cell is a piece of habitat that may hold an activity centre."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from scr_models.data.captures import Captures
from scr_models.data.layout import Layout
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.encounters import Animal, Inputs
from scr_models.likelihood.leastcost import LeastCost, network, shortest_paths
from scr_models.modelling.observations import Observations, digest
from scr_models.modelling.replicates import Detections, replicate_detections
from scr_models.modelling.support import NO_DISTANCES, Cells, Observed, Support
from scr_models.parameters.algebra import Values
from scr_models.zoo.spatial.tracks import Tracks


def observed_detections(data: Captures) -> Detections:
    animal, occasion, count = (data.detections[name].to_numpy(dtype=int) for name in ("animal", "occasion", "count"))
    return Detections(animal, data.trap_rows, occasion, count)


def by_animal_and_trap(data: Captures, rows: Detections) -> np.ndarray:
    totals = np.zeros((data.n, sum(len(layout.traps) for layout in data.layouts)), dtype=np.int32)
    np.add.at(totals, (rows.animal, rows.trap), rows.count)
    return totals


def trapped_animals(data: Captures, kinds: Sequence[np.ndarray]) -> list[Animal]:
    animals, sessions = [], data.animal_sessions
    columns = data.detections[["trap", "occasion", "count", "removed"]].to_numpy(dtype=int)
    xy = data.detection_xy if data.layouts[0].searched else None
    for index, rows in sorted(data.detections.groupby("animal").indices.items()):
        trap, occasion, count, removed = columns[rows].T
        present = occasion.max() + 1 if removed.any() else data.layouts[sessions[index]].effort.shape[1]
        animals.append(
            Animal(
                int(sessions[index]),
                trap,
                occasion,
                count.astype(float),
                present,
                kinds[index],
                xy=None if xy is None else xy[rows],
            )
        )
    return animals


def trapped_observations(data: Captures) -> Observations:
    kind = ("detections in searches, " if data.layouts[0].searched else "captures at traps, ") + (
        "summed over occasions" if data.totals else "by occasion"
    )
    rows = data.captures.filter(["session", "individual", "trap", "occasion", "count", "removed"])
    trials = data.totals and data.detector == "proximity"
    running = [
        (layout.session, name, effort.tolist() if trials else digest(np.flatnonzero(effort).tolist()))
        for layout in data.layouts
        for name, effort in zip(layout.traps["trap"], layout.effort, strict=True)
        if effort.any()
    ]
    if data.layouts[0].searched:
        rows = rows.assign(x=data.detection_xy[:, 0].round(6), y=data.detection_xy[:, 1].round(6))
        running += [
            (layout.session, "", digest(sorted(layout.searched.outlines))) for layout in data.layouts if layout.searched
        ]
    detections = digest(sorted(rows.to_numpy().tolist()))
    if fixes := data.telemetry:
        kind += f", with {len(fixes.xy)} fixes{'' if fixes.linked else ' that are not linked'}"
        detections = digest(detections, sorted(fixes.xy.round(6).tolist()))
    return Observations(kind, data.n, detections, digest(sorted(running)), f"{data.fitted_as} detectors")


class WithFixes(Support):
    """A survey that may have telemetry. Fixes that are linked to no captures are an observed variable of their own."""

    @cached_property
    def tracks(self) -> Tracks | None:
        return None

    @property
    def has_fixes(self) -> bool:
        return bool(self.data.telemetry)

    def with_tracks(self, animals: list[Animal]) -> list[Animal]:
        for track in self.tracks.linked if self.tracks else ():
            animals[track.caught] = replace(animals[track.caught], tracked=track.cells)
        return animals

    @property
    def fix_coords(self) -> dict[str, ArrayLike]:
        fixes = self.further_observed().get("fixes")
        return {"fix": np.arange(len(fixes.value)), "axis": ["x", "y"]} if fixes else {}

    def further_observed(self) -> dict[str, Observed]:
        if not (self.tracks and self.tracks.apart):
            return {}
        return {"fixes": Observed(("fix", "axis"), np.concatenate([track.fixes for track in self.tracks.apart]))}

    def further_log_p(self, values: Values, xp: Backend) -> dict[str, Array]:
        return {"fixes": self.tracks.log_apart(values, xp)} if self.tracks and self.tracks.apart else {}

    def further_animals(self) -> dict[str, list[str]]:
        if not (self.tracks and self.tracks.apart):
            return {}
        collars = self.tracks.telemetry.animals[[track.caught < 0 for track in self.tracks.all]]
        names = collars["session"] + "/" + collars["individual"] if len(self.layouts) > 1 else collars["individual"]
        return {"fixes": [f"collar {name}" for name in names]}

    def further_replicate(self, name: str, values: Values, rng: np.random.Generator) -> np.ndarray:
        assert self.tracks is not None
        return np.concatenate([self.tracks.replicate(track, values, rng) for track in self.tracks.apart])


class TrapSupport(WithFixes):
    y_dims = ("individual", "trap")
    continuous = False

    @cached_property
    def detections(self) -> Detections:
        return observed_detections(self.data)

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return self.data.layouts

    @property
    def detector(self) -> str:
        return self.data.fitted_as

    @property
    def totals(self) -> bool:
        return self.data.totals

    @property
    def distances(self) -> str:
        if "cost" in self.description.predictors:
            return "paths"
        return "straight" if self.description.distances is None else "fixed"

    def animals(self) -> list[Animal]:
        return self.with_tracks(trapped_animals(self.data, self.description.kinds.of_animal))

    @cached_property
    def tracks(self) -> Tracks | None:
        return Tracks(self.description, self.continuous) if self.data.telemetry else None

    @property
    def is_plain(self) -> bool:
        return super().is_plain and not self.data.telemetry and "use" not in self.description.predictors

    @cached_property
    def _cell_of_setting(self) -> np.ndarray:
        """Under selection, each setting is of one trap. This is its nearest cell."""
        cells = np.zeros(self.n_settings, dtype=int)
        for session, (layout, settings) in enumerate(zip(self.layouts, self.description.settings, strict=True)):
            nearest = self.habitat.starts[session] + KDTree(self.habitat.spaces[session].xy).query(layout.xy)[1]
            cells[settings[layout.effort > 0]] = nearest[np.nonzero(layout.effort)[0]]
        return cells

    def theta(self, values: Values, xp: Backend = np) -> Array:
        theta, use = super().theta(values, xp), self.description.predictors.get("use")
        if use is None:
            return theta
        cells = np.tile(self._cell_of_setting, math.prod(self.profile_shape[:2]))
        return xp.stack([theta[0] + use.linked(values, xp, use.matrix[cells]), theta[1], theta[2]])

    @cached_property
    def networks(self) -> list[np.ndarray]:
        """Sessions with fewer traps repeat theirs, so that all their distances fit one matrix."""
        most = max(len(layout.traps) for layout in self.layouts)
        each = zip(self.description.spaces, self.layouts, self.survey.cell_orders, strict=True)
        return [network(space, np.resize(layout.xy, (most, 2)), order) for space, layout, order in each]

    def _least_cost(self, cost: Predictor, values: Values, xp: Backend) -> Array:
        parts, log_cost = [], cost.linked(values, xp)
        for session, paths in enumerate(self.networks):
            here = log_cost[self.habitat.cells_of(session)]
            parts.append(shortest_paths(here, paths) if xp is np else LeastCost()(here, as_data(paths, xp)))
        return parts[0] if len(parts) == 1 else xp.concatenate(parts, axis=1)

    def cells(self, values: Values, xp: Backend) -> Cells:
        weights, given = self.habitat.cell_weights(values, xp), self.description.distances
        if cost := self.description.predictors.get("cost"):
            return Cells(weights, self._least_cost(cost, values, xp))
        if self.tracks and self.tracks.linked:
            return Cells(weights, self.tracks.offsets(values, xp))
        return Cells(weights, as_data(NO_DISTANCES if given is None else given, xp))

    def coords(self) -> dict[str, ArrayLike]:
        traps = self.data.traps
        names = traps["session"] + "/" + traps["trap"] if "session" in traps else traps["trap"]
        return super().coords() | {"trap": list(names)} | self.fix_coords

    def observed(self) -> np.ndarray:
        return by_animal_and_trap(self.data, self.detections)

    def observations(self) -> Observations:
        return trapped_observations(self.data)

    def replicate(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        return by_animal_and_trap(self.data, replicate_detections(self, inputs, rng))


class ContinuousSupport(TrapSupport):
    """The cells are only a grid to integrate on."""

    continuous = True
